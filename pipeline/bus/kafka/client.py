"""Finds the broker that a request must go to, tries again for a few seconds, and says when Kafka is away."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import structlog
from kafka.protocol.metadata import FindCoordinatorRequest, MetadataRequest

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.connection import Connection
from boresight.pipeline.bus.kafka.errors import Busy, Disconnected, Transient, check
from boresight.pipeline.bus.kafka.settings import Address, Security
from boresight.schemas.errors import BoresightError

PATIENCE_S = 5.0  # long enough for a change of leader, short enough that a signal is soon obeyed
REST_S = 1.0
GROUP, TRANSACTION = 0, 1  # kinds of coordinator
_REMINDER_S = 30.0

log = structlog.get_logger()
T = TypeVar("T")


class Place(NamedTuple):
    """A partition of a topic, by its full name."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"topic {self.topic}, partition {self.partition}"


def by_topic(values: Mapping[Place, T]) -> Iterable[tuple[str, dict[int, T]]]:
    """Nested as Kafka's requests are."""
    nested: dict[str, dict[int, T]] = defaultdict(dict)
    for place, value in values.items():
        nested[place.topic][place.partition] = value
    return nested.items()


class Cluster:
    """What the clients of all threads share."""

    def __init__(self, servers: list[Address], security: Security) -> None:
        self.servers, self.security = servers, security
        self.brokers: dict[int, Address] = {}
        self.topic_ids: dict[str, str] = {}
        self.in_use = False  # until then a failure is an error for the caller, and not an outage to log
        self._away = False
        self._warned_at = -math.inf

    def failed(self, reason: str) -> None:
        if self.in_use and time.monotonic() - self._warned_at > (_REMINDER_S if self._away else PATIENCE_S):
            self._away, self._warned_at = True, time.monotonic()
            log.warning("Kafka is unavailable; waiting for it", reason=reason)

    def answered(self) -> None:
        if self._away:
            self._away = False
            log.info("Kafka answers again")


class Client:
    """One thread's connections and routes."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._connections: dict[Address, Connection] = {}
        self._leaders: dict[Place, Address] = {}
        self._coordinators: dict[tuple[int, str], Address] = {}
        self._failing_since: float | None = None
        self._resting_until, self._reason = -math.inf, ""

    def persist(self, action: Callable[[], T], patience_s: float = PATIENCE_S) -> T:
        """Repeat an action until it succeeds. Once Kafka has been away for long, calls fail at once."""
        if time.monotonic() < self._resting_until:
            raise BusUnavailable(self._reason)
        pause_s = 0.002
        while True:
            started = time.monotonic()
            try:
                result = action()
            except Transient as error:
                self._failing_since = self._failing_since or started
                if not isinstance(error, Busy):
                    self._leaders.clear()
                    self._coordinators.clear()
                if time.monotonic() - self._failing_since >= patience_s:
                    raise self._give_up(str(error)) from None
                time.sleep(pause_s)
                pause_s = min(1.5 * pause_s, 0.25)
            else:
                self._failing_since = None
                self.cluster.answered()
                return result

    def connection(self, address: Address) -> Connection:
        known = self._connections.get(address)
        if known is None or not known.usable:
            if known:
                known.close()
            known = self._connections[address] = Connection(address, self.cluster.security)
        return known

    def ask_any(self, request: Any) -> Any:
        connected = [address for address, connection in self._connections.items() if connection.usable]
        *others, last = dict.fromkeys([*connected, *self.cluster.brokers.values(), *self.cluster.servers])
        for address in others:
            with suppress(Disconnected):
                return self.connection(address).ask(request)
        return self.connection(last).ask(request)

    def describe(self, topics: Iterable[str]) -> dict[str, Any]:
        """Each topic's metadata, which has an error code."""
        wanted = [MetadataRequest.MetadataRequestTopic(name=name) for name in topics]
        try:
            answer = self.ask_any(MetadataRequest(version=10, topics=wanted, allow_auto_topic_creation=False))
        except Disconnected as error:
            security = self.cluster.security
            if security.mechanism or self.cluster.in_use or not str(error).endswith("closed the connection"):
                raise
            raise Disconnected(f"{error}. It may want SASL ({security.variables}USERNAME)") from None
        brokers = self.cluster.brokers = {b.node_id: Address(b.host, b.port) for b in answer.brokers}
        for topic in answer.topics:
            if not topic.error_code:
                self._check_same(topic.name, str(topic.topic_id))
            for partition in topic.partitions:
                if partition.leader_id in brokers:
                    self._leaders[Place(topic.name, partition.partition_index)] = brokers[partition.leader_id]
        return {topic.name: topic for topic in answer.topics}

    def leader(self, place: Place) -> Address:
        if place not in self._leaders:
            check(self.describe([place.topic])[place.topic].error_code, f"topic {place.topic}")
        if place not in self._leaders:
            raise Transient(f"{place} has no leader")
        return self._leaders[place]

    def by_leader(self, values: Mapping[Place, T]) -> dict[Address, dict[Place, T]]:
        shares: dict[Address, dict[Place, T]] = defaultdict(dict)
        for place, value in values.items():
            shares[self.leader(place)][place] = value
        return shares

    def coordinator(self, kind: int, key: str) -> Connection:
        if (kind, key) not in self._coordinators:
            answer = self.ask_any(FindCoordinatorRequest(version=3, key=key, key_type=kind))
            check(answer.error_code, f"{'group' if kind == GROUP else 'transactional id'} {key}")
            self._coordinators[kind, key] = Address(answer.host, answer.port)
        return self.connection(self._coordinators[kind, key])

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()

    def _check_same(self, topic: str, topic_id: str) -> None:
        if self.cluster.topic_ids.setdefault(topic, topic_id) != topic_id:
            raise BoresightError(f"Kafka topic {topic} was deleted and made anew while in use, so its data is gone")

    def _give_up(self, reason: str) -> BusUnavailable:
        self._resting_until, self._reason = time.monotonic() + REST_S, f"Kafka is unavailable: {reason}"
        self.cluster.failed(reason)
        return BusUnavailable(self._reason)
