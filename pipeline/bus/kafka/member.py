"""One worker's place in a group: takes partitions as they are assigned, reads them, and commits their steps."""

import itertools
import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import structlog
from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from boresight.pipeline.bus.interface import WRITES, BusUnavailable, Message, PartitionLost, Transaction
from boresight.pipeline.bus.kafka import upgrade
from boresight.pipeline.bus.kafka.client import Cluster, describe
from boresight.pipeline.bus.kafka.commit_queue import CommitQueue
from boresight.pipeline.bus.kafka.commits import Committer, Holding, Step
from boresight.pipeline.bus.kafka.cursors import Cursors, Mark, Owner
from boresight.pipeline.bus.kafka.follower import Follower, Track
from boresight.pipeline.bus.kafka.group import Membership
from boresight.pipeline.bus.kafka.messages import to_entry, to_message
from boresight.pipeline.bus.kafka.producer import Producer
from boresight.pipeline.bus.kafka.scan import Scanner
from boresight.pipeline.bus.kafka.settings import Settings
from boresight.pipeline.bus.kafka.state import MissingChunk, State
from boresight.pipeline.bus.kafka.topics import Topics
from boresight.pipeline.bus.recent import RecentMessages
from boresight.schemas.errors import BoresightError

_IDLE_S, _REMINDER_S = 60.0, 30.0
_RENEW_S = 86_400.0  # brokers forget a transactional id that is unused for a week
_SETTLED_WAIT_MS = 1000
_MIXED_WAIT_S = 0.02  # a wait for Kafka cannot be ended by a message from this process
_MARKER_WAIT_S = 1.0

log = structlog.get_logger()


class KafkaMember:
    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        cursors: Cursors,
        settings: Settings,
        recent: RecentMessages,
        group: str,
        topic: str,
    ) -> None:
        self._cluster, self._topics, self._cursors, self._settings = cluster, topics, cursors, settings
        self._group, self._topic, name = group, topic, topics.name(group)
        self._recent, self._news = recent, threading.Event()
        self._holdings: dict[int, Holding] = {}
        self._numbers, self._warned_at = itertools.count(1), -math.inf
        topics.provide_state(group)
        self._producer = Producer(cluster, name, settings.transaction_timeout_s)
        self._follower = Follower(cluster, f"topic {topics.name(topic)}", self._on_deleted)
        # It jumps about, so its fetches are small, and one that finds nothing must not hold up the next.
        jumping = {"fetch_max_wait_ms": 10, "max_partition_fetch_bytes": 1 << 18}
        places = [place for p in range(topics.partition_count) for place in topics.state_places(group, p)]
        self._scanner = Scanner(cluster.consumer(f"the state of {name}", group_id=name, **jumping), places)
        self._membership = Membership(cluster, name, topics.name(topic), settings.group_timeout_s)
        self._seen = self._membership.assignment()
        self._committer = Committer(self._producer, self._membership, topics, recent, group, settings.group_timeout_s)
        self._queue, self._is_gathering = CommitQueue(self._committer, group, self._drop), False

    def partitions(self) -> Mapping[int, int]:
        self._seen = self._membership.assignment()
        tokens = self._seen.tokens
        for partition in [p for p, holding in self._holdings.items() if tokens.get(p) is not holding.token]:
            self._drop(partition)
        if new := {p: tokens[p] for p in sorted(tokens.keys() - self._holdings.keys())}:
            try:
                self._take(new)
            except (BusUnavailable, PartitionLost) as error:
                if time.monotonic() > self._warned_at + _REMINDER_S:
                    self._warned_at = time.monotonic()
                    log.warning("cannot take up partitions yet", group=self._group, cause=str(error))
        self._renew_marks(_IDLE_S)
        return {partition: holding.number for partition, holding in self._holdings.items()}

    def cursor(self, partition: int) -> bytes | None:
        with self._holding(partition) as holding:
            return holding.mark.cursor if holding.mark else None

    def get(self, partition: int, key: str) -> bytes | None:
        with self._holding(partition) as holding:
            try:
                return holding.state.get(key)
            except MissingChunk:
                if not self._committer.confirm({partition: (holding.token, holding.mark)}):
                    raise PartitionLost(f'a later owner has replaced the state "{key}"') from None
                raise

    def keys(self, partition: int, start: str, stop: str) -> list[str]:
        with self._holding(partition) as holding:
            return holding.state.keys(start, stop)

    def read(self, partition: int, offset: int, max_bytes: int) -> list[Message]:
        place = self._input(partition)
        with self._holding(partition, flushed=False) as holding:
            messages = self._recent.read(self._news, (self._topic, partition), offset, max_bytes)
            holding.is_local = messages is not None
            if messages is not None:
                holding.read_until = None
                self._follower.tracks.pop(place, None)
                return messages
            if offset != holding.read_until:
                self._follow(partition, offset)
            records = self._follower.take(place, max_bytes)
            holding.read_until = records[-1].offset + 1 if records else offset
        return [to_message(self._topic, record) for record in records]

    def commit(self, transaction: Transaction) -> None:
        partition, next_offset = transaction.partition, transaction.next_offset
        with self._holding(partition) as holding:
            mark = Mark(transaction.cursor, next_offset, self._empty_until(partition, next_offset))
            entries = [to_entry(self._topics.place(m.topic, m.partition), m) for m in transaction.messages]
            entries += holding.state.tombstones(transaction.state)
            entries.append(mark.entry(self._cursors.place, Owner(self._group, partition)))
            size = sum(len(value) for value in (*transaction.state.values(), *(e.value for e in entries)) if value)
            self._queue.add(
                partition, Step(holding, mark, transaction.messages, entries, dict(transaction.state), size)
            )
            if self._is_gathering:
                self._queue.begin_if_due()
            else:
                self._queue.flush(partition)

    @contextmanager
    def commit_together(self) -> Iterator[None]:
        self._is_gathering = True
        try:
            yield
        finally:
            self._is_gathering = False
            self._queue.flush()

    def wait(self, seconds: float) -> None:
        has_local = any(holding.is_local for holding in self._holdings.values())
        if self._follower.tracks:
            self._follower.wait(min(seconds, _MIXED_WAIT_S) if has_local else seconds)
        elif has_local:
            self._news.wait(seconds)
            self._news.clear()
        else:
            self._membership.wait_for_change(self._seen, seconds)

    def close(self) -> None:
        if self._membership.has_left:
            return
        try:
            self._pass_markers()
            with self.commit_together():
                self._renew_marks(0.0)
        finally:
            for partition in list(self._holdings):
                self._drop(partition)
            self._membership.leave()
            for part in (self._producer, self._follower, self._scanner.client):
                part.close()

    def _input(self, partition: int) -> TopicPartition:
        return self._topics.place(self._topic, partition)

    def _follow(self, partition: int, offset: int) -> None:
        holding = self._holdings[partition]
        mark, holding.read_until = holding.mark, offset
        start = max(offset, mark.empty_until) if mark and offset >= mark.next_offset else offset
        self._follower.tracks[self._input(partition)] = Track(start)

    def _pass_markers(self) -> None:
        """Messages that came from this process's memory did not show where their transaction's marker lies."""
        starts = {}
        for partition, holding in self._holdings.items():
            if holding.is_local and holding.mark and holding.mark.empty_until == holding.mark.next_offset:
                self._follow(partition, holding.mark.next_offset)
                starts[self._input(partition)] = holding.mark.next_offset
        self._follower.move_on_from(starts, _MARKER_WAIT_S)

    def _take(self, tokens: Mapping[int, object]) -> None:
        """The last owners can begin no more commits. What they committed is final once those under way have ended."""
        self._producer.settle()
        for partition in tokens:
            upgrade.fence(self._cluster, self._topics.name(str(Owner(self._group, partition))))
        if not all(self._scanner.client.call(partial(self._is_settled, partition=p)) for p in tokens):
            return
        everyones = self._cursors.snapshot()
        marks = {partition: everyones.get(Owner(self._group, partition)) for partition in tokens}
        # A worker that was frozen finds out here that it is no longer the owner.
        for partition in sorted(self._committer.confirm({p: (token, marks[p]) for p, token in tokens.items()})):
            index, values = self._topics.state_places(self._group, partition)
            state = State(self._scanner, index, values, self._cluster.end(index))
            self._holdings[partition] = Holding(next(self._numbers), tokens[partition], state, marks[partition])

    def _is_settled(self, consumer: Any, partition: int) -> bool:
        """The broker keeps a group's offset from a reader of committed records while a transaction has it pending."""
        try:
            consumer.committed(self._input(partition), timeout_ms=_SETTLED_WAIT_MS)
        except KafkaTimeoutError:
            return False
        return True

    def _drop(self, partition: int) -> None:
        if holding := self._holdings.pop(partition, None):
            holding.state.close()
        self._queue.waiting.pop(partition, None)
        self._follower.tracks.pop(self._input(partition), None)
        self._recent.leave(self._news, (self._topic, partition))
        if written := WRITES.get(self._group):  # so that readers here look at once for what the next owner sends
            self._recent.forget((written, each) for each in range(self._topics.partition_count))

    @contextmanager
    def _holding(self, partition: int, flushed: bool = True) -> Iterator[Holding]:
        if partition not in self._holdings:
            raise PartitionLost(f"partition {partition} of {self._group} is not held")
        try:
            self._queue.await_begun(partition)
            if flushed and partition in self._queue.waiting:
                self._queue.flush(partition)
            yield self._holdings[partition]
        except BaseException as error:
            self._drop(partition)
            if isinstance(error, BusUnavailable):
                raise PartitionLost(str(error)) from None
            raise

    def _empty_until(self, partition: int, next_offset: int) -> int:
        holding = self._holdings[partition]
        if holding.read_until == next_offset:
            return self._follower.tracks[self._input(partition)].next_offset
        return holding.mark.empty_until if holding.mark and holding.mark.next_offset == next_offset else next_offset

    def _renew_marks(self, idle_s: float) -> None:
        """Record that idle partitions have passed markers, so that their deletion is not taken for lost input."""
        for partition, holding in list(self._holdings.items()):
            mark, idle_for = holding.mark, time.monotonic() - holding.committed_at
            if mark is None or idle_for < idle_s:
                continue
            if idle_for > _RENEW_S or self._empty_until(partition, mark.next_offset) > mark.empty_until:
                with suppress(PartitionLost):
                    self.commit(Transaction(partition, mark.cursor, mark.next_offset, mark.next_offset))

    def _on_deleted(self, place: TopicPartition, offset: int, first: int) -> None:
        loss = (
            f"Kafka deleted offsets {offset} to {first - 1} of {describe(place)}, which {self._group} still had to read"
        )
        if not self._settings.skip_lost:
            raise BoresightError(
                f"{loss}. Run the sources again under a new prefix, or accept the loss with skip_lost=true in the URL"
            )
        log.error(f"{loss}; going on without them")
