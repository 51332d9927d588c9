"""Earlier releases had a transactional id for each partition of each group, and only its epoch fenced them.

Whatever such a worker left open holds up readers, and a frozen one could still commit, until its id is claimed.
"""

from collections.abc import Collection
from contextlib import closing
from typing import Any

from kafka import KafkaProducer
from kafka.errors import TransactionalIdNotFoundError

from boresight.pipeline.bus.kafka.client import Client, Cluster
from boresight.pipeline.bus.kafka.producer import PRODUCER

_EARLIER_TIMEOUT_MS, _FENCED_TIMEOUT_MS = 60_000, 10_000  # by which an id shows who claimed it last


def abort_open_transactions(cluster: Cluster, names: Collection[str]) -> None:
    by_broker = cluster.admin.call(lambda admin: admin.list_transactions(state_filters=["Ongoing"]))
    for name in {listing.transactional_id for listings in by_broker.values() for listing in listings} & {*names}:
        fence(cluster, name)


def fence(cluster: Cluster, name: str) -> None:
    def is_unfenced(admin: Any) -> bool:
        try:
            return bool(admin.describe_transactions([name])[name].transaction_timeout_ms == _EARLIER_TIMEOUT_MS)
        except TransactionalIdNotFoundError:
            return False

    if cluster.admin.call(is_unfenced):
        config = PRODUCER | {"transactional_id": name, "transaction_timeout_ms": _FENCED_TIMEOUT_MS}
        with closing(Client(cluster, KafkaProducer, f"transactional id {name}", **config)) as client:
            client.call(lambda producer: producer.init_transactions())
