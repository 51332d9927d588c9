"""The library's clients: opened when needed, replaced after a failure, and retried until Kafka counts as away."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any, TypeVar

import structlog
from kafka import KafkaAdminClient, KafkaConsumer, OffsetSpec, TopicPartition

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka import workarounds
from boresight.pipeline.bus.kafka.errors import (
    CONNECT_TIMEOUT_S,
    LIBRARY_ERRORS,
    Misconfigured,
    Transient,
    explaining_bootstrap,
    probe,
    raise_if_refusal,
)
from boresight.pipeline.bus.kafka.security import Security
from boresight.pipeline.bus.kafka.settings import Address
from boresight.schemas.errors import BoresightError

PATIENCE_S = 12.0  # a cluster takes 9 s to notice a dead broker and elect other leaders
REQUEST_TIMEOUT_S = 10.0
_REST_S, _REMINDER_S = 1.0, 30.0
_COMMON = {
    "client_id": "boresight",
    "bootstrap_timeout_ms": 1000 * CONNECT_TIMEOUT_S,
    "request_timeout_ms": int(1000 * REQUEST_TIMEOUT_S),
    "reconnect_backoff_max_ms": 1000,
    "metadata_max_age_ms": 30_000,  # the longest that a reader stays with a leader that was cut off and replaced
}
_CONSUMER = {
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "max_poll_records": 1 << 30,
    "metrics_enabled": False,
}

log = structlog.get_logger()
T = TypeVar("T")


def describe(place: TopicPartition) -> str:
    return f"topic {place.topic}, partition {place.partition}"


class Cluster:
    """What the clients of all threads share."""

    def __init__(self, servers: list[Address], security: Security) -> None:
        workarounds.check_library()
        self.servers, self.security = servers, security
        self.in_use = False  # until then a failure is an error for the caller, and not an outage to log
        self.admin = Client(self, KafkaAdminClient, "a request")
        self._topic_ids: dict[str, str] = {}
        self._away = False
        self._warned_at = -math.inf

    def consumer(self, about: str, **config: Any) -> "Client":
        return Client(self, KafkaConsumer, about, **_CONSUMER | config)

    def check_version(self, oldest: tuple[int, int], patience_s: float | None = None) -> None:
        self.admin.call(lambda _: None, patience_s)  # which says best why it cannot connect
        # The admin client's own ways to ask fail, one on brokers before 3.7 and the other on the newest.
        with closing(self.consumer("a request")) as client:
            found = tuple(client.call(lambda consumer: consumer.config["api_version"], patience_s))
        if found < oldest:
            found_text, oldest_text = (".".join(map(str, each)) for each in (found, oldest))
            raise BoresightError(
                f"Kafka at {self.servers[0]} is version {found_text}; {oldest_text} or later is needed"
            )

    def topics(self, names: Iterable[str], patience_s: float | None = None) -> dict[str, Any]:
        """Each topic's metadata, which has an error code."""
        found = {t["name"]: t for t in self.admin.call(lambda admin: admin.describe_topics(list(names)), patience_s)}
        for name, topic in found.items():
            topic_id = topic["topic_id"] = str(topic["topic_id"])
            if not topic["error_code"] and self._topic_ids.setdefault(name, topic_id) != topic_id:
                raise BoresightError(f"Kafka topic {name} was deleted and made anew while in use, so its data is gone")
        return found

    def offsets(self, places: Iterable[TopicPartition], which: Any, **options: Any) -> dict[TopicPartition, int]:
        wanted = dict.fromkeys(places, which)
        found = self.admin.call(lambda admin: admin.list_partition_offsets(wanted, **options)) if wanted else {}
        return {place: answer.offset for place, answer in found.items()}

    def end(self, place: TopicPartition) -> int:
        """Past everything that has been written, committed or not."""
        return self.offsets([place], OffsetSpec.LATEST)[place]

    def failed(self, reason: str) -> None:
        if self.in_use and time.monotonic() - self._warned_at > (_REMINDER_S if self._away else CONNECT_TIMEOUT_S):
            self._away, self._warned_at = True, time.monotonic()
            log.warning("Kafka is unavailable; waiting for it", reason=reason)

    def answered(self) -> None:
        if self._away:
            self._away = False
            log.info("Kafka answers again")

    def close(self) -> None:
        self.admin.close()


class Client:
    """One producer, consumer or admin client. Threads that share it take turns."""

    def __init__(self, cluster: Cluster, kind: Any, about: str, **config: Any) -> None:
        self._cluster, self._kind, self._about, self._config = cluster, kind, about, config
        self.on_open: Callable[[Any], object] = lambda _: None
        self._open: Any = None
        self._lock = threading.RLock()
        self._failing_since: float | None = None
        self._resting_until, self._reason = -math.inf, ""

    def call(self, action: Callable[[Any], T], patience_s: float | None = None) -> T:
        """Repeat an action until it succeeds. Once Kafka has been away for long, calls fail at once."""
        if patience_s is None:
            patience_s = PATIENCE_S if self._cluster.in_use else CONNECT_TIMEOUT_S
        with self._lock:
            if time.monotonic() < self._resting_until:
                raise BusUnavailable(self._reason)
            while True:
                started = time.monotonic()
                try:
                    result = self._attempt(action)
                except Transient as error:
                    if isinstance(error, Misconfigured) and not self._cluster.in_use:
                        raise BoresightError(f"Kafka at {error}") from None
                    self._failing_since = self._failing_since or started
                    if (failing_s := time.monotonic() - self._failing_since) >= patience_s:
                        raise self._give_up(str(error)) from None
                    time.sleep(min(0.02 + failing_s / 2, 0.5))
                else:
                    self._failing_since = None
                    if self is self._cluster.admin:  # a consumer's poll succeeds with no broker at all
                        self._cluster.answered()
                    return result

    def close(self) -> None:
        """The next call opens another."""
        with self._lock:
            client, self._open = self._open, None
            if client is not None:
                workarounds.close(client)

    def _attempt(self, action: Callable[[Any], T]) -> T:
        try:
            if self._open is None:
                self._open = self._connect()
                self.on_open(self._open)
            return action(self._open)
        except LIBRARY_ERRORS as error:
            # After an error a producer is of no more use, a consumer may loop, and an admin client has stale routes.
            self.close()
            raise_if_refusal(error, self._about)
            raise Transient(f"{self._about}: {error}") from None

    def _connect(self) -> Any:
        servers, security = self._cluster.servers, self._cluster.security
        if self._failing_since or self is self._cluster.admin:
            probe(servers, security)
        config = _COMMON | security.client_config() | self._config
        with explaining_bootstrap(servers, security):
            return workarounds.construct(self._kind, bootstrap_servers=list(map(str, servers)), **config)

    def _give_up(self, reason: str) -> BusUnavailable:
        self._resting_until, self._reason = time.monotonic() + _REST_S, f"Kafka is unavailable: {reason}"
        self._cluster.failed(reason)
        return BusUnavailable(self._reason)
