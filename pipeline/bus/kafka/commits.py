"""Commits the steps of one worker's partitions, several in a transaction, under its group's current generation."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from kafka import TopicPartition

from boresight.pipeline.bus.interface import ARRIVALS, WRITES, Message, PartitionLost
from boresight.pipeline.bus.kafka.cursors import Mark
from boresight.pipeline.bus.kafka.group import Assignment, Membership
from boresight.pipeline.bus.kafka.messages import Entry
from boresight.pipeline.bus.kafka.producer import Producer, Write
from boresight.pipeline.bus.kafka.state import Index, State
from boresight.pipeline.bus.kafka.topics import Topics
from boresight.pipeline.bus.recent import RecentMessages


@dataclass
class Holding:
    """A partition that this worker has restored."""

    number: int
    token: object
    state: State
    mark: Mark | None
    read_until: int | None = None  # one past the last message handed out from Kafka
    is_local: bool = False  # whether its messages are coming from this process's memory instead
    committed_at: float = field(default_factory=time.monotonic)


class Step(NamedTuple):
    holding: Holding
    mark: Mark
    messages: Sequence[Message]
    entries: list[Entry]  # the first are those of the messages
    changes: Mapping[str, bytes | None]
    size: int  # of the entries and changes, in bytes


class Committer:
    def __init__(
        self,
        producer: Producer,
        membership: Membership,
        topics: Topics,
        recent: RecentMessages,
        group: str,
        patience_s: float,
    ) -> None:
        self._producer, self._membership, self._topics, self._recent = producer, membership, topics, recent
        self._group, self._patience_s = group, patience_s

    def commit(self, steps: Mapping[int, Step]) -> set[int]:
        """Gives the partitions whose steps were committed. The others have gone to another worker."""
        indexes: dict[int, Index] = {}
        offsets: dict[int, list[int]] = {}

        def fill(write: Write, partitions: set[int]) -> None:
            own = {partition: step for partition, step in steps.items() if partition in partitions}
            indexes.update({p: step.holding.state.write_chunks(step.changes, write) for p, step in own.items()})
            entries = {p: step.entries + step.holding.state.entries(indexes[p]) for p, step in own.items()}
            written = iter(write(chain(*entries.values())))
            offsets.update({p: list(islice(written, len(each))) for p, each in entries.items()})

        try:
            done, assignment = self._transact({p: (step.holding.token, step.mark) for p, step in steps.items()}, fill)
        except BaseException:
            self._recent.forget({message[:2] for step in steps.values() for message in step.messages})
            raise
        for partition, step in ((p, step) for p, step in steps.items() if p in done):
            step.holding.state.apply(indexes[partition])
            step.holding.mark, step.holding.committed_at = step.mark, time.monotonic()
            for message, offset in zip(step.messages, offsets[partition], strict=False):
                if self._is_only_sender(assignment, partition, message):
                    self._recent.add([message._replace(offset=offset)], assignment)
                else:
                    self._recent.forget([message[:2]])
        return done

    def confirm(self, claims: Mapping[int, tuple[object, Mark | None]]) -> set[int]:
        """Those of the partitions, each with its token, that the broker agrees are still this worker's."""
        return self._transact(claims, lambda write, partitions: None)[0]

    def _is_only_sender(self, assignment: Assignment, partition: int, message: Message) -> bool:
        """For as long as this generation lasts. Ingest sends to every partition, and the other stages to their own."""
        if message.topic != WRITES.get(self._group):
            return False
        if message.topic == ARRIVALS:
            return len(assignment.tokens) == self._topics.partition_count
        return message.partition == partition

    def _transact(
        self, claims: Mapping[int, tuple[object, Mark | None]], fill: Callable[..., None]
    ) -> tuple[set[int], Assignment]:
        """A transaction that a rebalance overtakes is made again, for the partitions that have stayed."""
        while True:
            assignment = self._membership.assignment()
            own = {p: mark for p, (token, mark) in claims.items() if assignment.tokens.get(p) is token}
            topic = self._membership.topic
            offsets = {TopicPartition(topic, p): mark.empty_until if mark else 0 for p, mark in own.items()}
            if not own or self._producer.commit(partial(fill, partitions={*own}), offsets, assignment.generation):
                return {*own}, assignment
            if not self._membership.wait_for_change(assignment, self._patience_s):
                raise PartitionLost(f"group {self._membership.name} no longer counts this worker as a member")
