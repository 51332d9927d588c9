"""A worker's transactions. It has one transactional id, and the group's generation fences it (KIP-447)."""

import threading
import uuid
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import CommitFailedError, KafkaTimeoutError

from boresight.pipeline.bus.kafka.client import REQUEST_TIMEOUT_S, Client, Cluster
from boresight.pipeline.bus.kafka.messages import Entry

PRODUCER = {
    "compression_type": "lz4",
    "batch_size": 1 << 18,  # a fetch of one state value brings its whole batch, wanted or not
    "max_request_size": 8 << 20,
    "max_block_ms": 1000 * REQUEST_TIMEOUT_S,
    "metrics_enabled": False,
}
_RETRY_BACKOFF_MS = 5  # a transaction cannot begin until the last one's markers are written, which takes about this

Write = Callable[[Iterable[Entry]], list[int]]  # gives the offset of each entry
T = TypeVar("T")


class Producer:
    def __init__(self, cluster: Cluster, group: str, timeout_s: float) -> None:
        name, self._timeout_s = f"{group}.{uuid.uuid4().hex}", timeout_s
        config = {"transaction_timeout_ms": 1000 * timeout_s, "retry_backoff_ms": _RETRY_BACKOFF_MS}
        self._client = Client(
            cluster, KafkaProducer, f"a transaction of {group}", transactional_id=name, **PRODUCER | config
        )
        self._client.on_open = lambda producer: producer.init_transactions()

    def settle(self) -> None:
        """After this, a transaction that failed or timed out has been committed or aborted for good."""
        self._client.call(lambda _: None)

    def commit(self, fill: Callable[[Write], None], offsets: Mapping[TopicPartition, int], generation: Any) -> bool:
        """False if the generation has passed, and nothing was committed. After BusUnavailable the fate is unknown."""
        self.settle()
        committed = self._client.call(
            lambda producer: _watchdog(lambda: _transact(producer, fill, offsets, generation), self._timeout_s),
            patience_s=0,
        )
        if not committed:
            self.close()
            self.settle()  # which aborts it now, so that no reader waits for it to expire
        return committed

    def close(self) -> None:
        self._client.close()


def _transact(
    producer: Any, fill: Callable[[Write], None], offsets: Mapping[TopicPartition, int], generation: Any
) -> bool:
    def write(entries: Iterable[Entry]) -> list[int]:
        sent = [producer.send(e.place.topic, e.value, e.key, list(e.headers), e.place.partition) for e in entries]
        # Each is waited for, since the library can report a commit although one of its records expired or was aborted.
        return [future.get().offset for future in sent]

    producer.begin_transaction()
    fill(write)
    try:
        positions = {place: OffsetAndMetadata(offset, "", -1) for place, offset in offsets.items()}
        producer.send_offsets_to_transaction(positions, generation)
    except CommitFailedError:
        return False
    producer.commit_transaction()
    return True


def _watchdog(action: Callable[[], T], timeout_s: float) -> T:
    """The library's transactional calls cannot time out. One that hangs is left behind, with its closed producer."""
    try:
        return in_background(action).result(timeout_s)
    except TimeoutError:
        raise KafkaTimeoutError(f"no answer to a commit in {timeout_s:g} s") from None


def in_background(action: Callable[[], T]) -> Future[T]:
    """On a thread that, unlike an executor's, cannot keep the process from ending."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="kafka commit", daemon=True).start()
    return outcome
