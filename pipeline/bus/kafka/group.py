"""Membership of a consumer group, kept by a consumer that reads nothing, on a thread of its own.

So a rebalance never waits for a long step, and partitions that stay are not interrupted. Safety rests on the
generation that every commit names: the broker refuses one that has passed.
"""

import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import structlog
from kafka import ConsumerRebalanceListener, TopicPartition
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from kafka.errors import InconsistentGroupProtocolError, KafkaTimeoutError
from kafka.structs import MemberState

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.client import Cluster
from boresight.pipeline.bus.kafka.errors import Transient

STUCK_S = 300.0  # a worker that takes no turn for this long gives its partitions away
_POLL_MS, _LEAVE_S, _JOIN_MARGIN_S = 100, 3.0, 10.0

log = structlog.get_logger()


class Assignment(NamedTuple):
    tokens: Mapping[int, object]  # a partition's token stays the same for as long as nobody else can have had it
    generation: Any = None  # the library's ConsumerGroupMetadata


class Membership(ConsumerRebalanceListener):
    def __init__(self, cluster: Cluster, name: str, topic: str, timeout_s: int) -> None:
        self.name, self.topic, self._heartbeat_s = name, topic, min(1.0, timeout_s / 6)
        self._longest_join_s = 2 * timeout_s + _JOIN_MARGIN_S  # the broker waits that long for other members
        self._client = cluster.consumer(
            f"group {name}",
            group_id=name,
            partition_assignment_strategy=[StickyPartitionAssignor],
            session_timeout_ms=1000 * timeout_s,
            max_poll_interval_ms=2000 * timeout_s,
            heartbeat_interval_ms=1000 * self._heartbeat_s,
        )
        self._client.on_open = self._subscribe
        self._assignment, self._changed = Assignment({}), threading.Condition()
        self._asked_at = time.monotonic()
        self._failure: Exception | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name=f"{name} membership", daemon=True)
        self._thread.start()

    def assignment(self) -> Assignment:
        if self._failure:
            raise self._failure
        self._asked_at = time.monotonic()
        return self._assignment

    def wait_for_change(self, known: Assignment, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._assignment is not known, seconds)

    @property
    def has_left(self) -> bool:
        return self._stop.is_set()

    def leave(self) -> None:
        self._stop.set()
        self._thread.join(_LEAVE_S)

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        for place in assigned:
            self._consumer.pause(place)
            self._consumer.seek(place, 0)  # or it would ask for a position
        (tokens, last), now = self._assignment, self._consumer.group_metadata()
        is_unbroken = last and (last.member_id, last.generation_id + 1) == (now.member_id, now.generation_id)
        kept = tokens if is_unbroken else {}
        self._publish(Assignment({p: kept.get(p) or object() for _, p in assigned}, now))
        if now.generation_id > 1 and kept.keys() != self._assignment.tokens.keys():
            log.info("partitions shared out", group=self.name, mine=sorted(self._assignment.tokens))

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Work goes on through a rebalance, until its outcome is known."""

    def on_partitions_lost(self, lost: Collection[TopicPartition]) -> None:
        self._publish(Assignment({}))

    def _subscribe(self, consumer: Any) -> None:
        self._consumer = consumer
        consumer.subscribe([self.topic], listener=self)
        # This learns the topic's partitions. A join without them would be followed by a second, which may be forgotten.
        with suppress(KafkaTimeoutError):
            consumer.beginning_offsets([TopicPartition(self.topic, 0)], 2000)
        self._stable_at = time.monotonic()

    def _publish(self, assignment: Assignment) -> None:
        with self._changed:
            self._assignment = assignment
            self._changed.notify_all()

    def _keep_up(self) -> None:
        try:
            while not self._stop.is_set():
                is_joining = False
                if time.monotonic() - self._asked_at < STUCK_S:
                    with suppress(BusUnavailable):
                        is_joining = self._client.call(self._poll)
                if not is_joining:  # a join that ends between two polls is begun again
                    self._stop.wait(self._heartbeat_s / 2)
        except Exception as error:
            self._failure = error
        finally:
            self._client.close()

    def _poll(self, consumer: Any) -> bool:
        """Says whether a join is under way."""
        try:
            is_stable = consumer.group_metadata().state == MemberState.STABLE
            consumer.poll(_POLL_MS if is_stable else 5 * _POLL_MS)
        except InconsistentGroupProtocolError:
            raise Transient(f"group {self.name} still has workers of an earlier release, which must stop") from None
        if consumer.group_metadata().state == MemberState.STABLE:
            self._stable_at = time.monotonic()
            return False
        # The library forgets a join that new metadata set off, if it outlasts its poll. A new consumer starts over.
        if time.monotonic() > self._stable_at + self._longest_join_s:
            raise KafkaTimeoutError(f"not joined in {self._longest_join_s:g} s")
        return True
