"""What kafka-python 3.0.13 gets wrong. This is the only file that reaches past its documented interface.

Each has a test that fails without it: the outage in tests/bus/test_kafka.py, and test_kafka_library.py.
"""

from contextlib import suppress
from functools import partial
from typing import Any

from kafka import KafkaConsumer, KafkaProducer
from kafka.consumer.fetcher import Fetcher
from kafka.errors import KafkaConnectionError, KafkaError


def construct(kind: Any, **config: Any) -> Any:
    """A producer, consumer or admin client that makes no topic by asking about it, and leaks nothing if it fails."""
    networks = []

    def open_network(**settings: Any) -> Any:
        networks.append(kind.DEFAULT_CONFIG["kafka_client"](**settings))
        networks[0].cluster.config["allow_auto_create_topics"] = False  # the option of this name is not passed on
        networks[0].await_ready = partial(_is_ready, networks[0].await_ready)
        return networks[0]

    try:
        return kind(kafka_client=open_network, **config)
    except BaseException:
        for network in networks:
            network.close()
        raise


def close(client: Any) -> None:
    """Without waiting for a broker that is away."""
    with suppress(KafkaError):
        if isinstance(client, KafkaProducer):
            client._sender.force_close()  # its own close gives up, still open, if a record is unsent
            client.close(timeout=0)
        elif isinstance(client, KafkaConsumer):
            client.close(timeout_ms=2000)
        else:
            client.close()


def keep_joining(consumer: Any) -> None:
    """A join that new metadata set off, and that outlasts its poll, is forgotten, and never tried again."""
    consumer._coordinator.request_rejoin()


def _is_ready(await_ready: Any, node: object, timeout_ms: float) -> bool:
    """If this raises, a producer drops the request that it had for a coordinator, and the commit never ends."""
    try:
        return bool(await_ready(node, timeout_ms))
    except KafkaConnectionError:
        return False


def _contains_abort_marker(_: object, batch: Any) -> bool:
    """Compaction can leave a transaction's marker as an empty batch, which the library's version cannot get past."""
    marker = next(batch, None) if batch.is_control_batch else None
    return bool(marker and marker.abort)


Fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
