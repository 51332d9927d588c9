"""Commits the steps of one worker's partitions, several in a transaction, under its group's current generation."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from kafka import TopicPartition

from boresight.pipeline.bus.interface import PartitionLost
from boresight.pipeline.bus.kafka.cursors import Mark
from boresight.pipeline.bus.kafka.group import Membership
from boresight.pipeline.bus.kafka.messages import Entry
from boresight.pipeline.bus.kafka.producer import Producer, Write
from boresight.pipeline.bus.kafka.state import Index, State


@dataclass
class Holding:
    """A partition that this worker has restored."""

    number: int
    token: object
    state: State
    mark: Mark | None
    read_until: int | None = None  # one past the last message handed out
    committed_at: float = field(default_factory=time.monotonic)


class Step(NamedTuple):
    holding: Holding
    mark: Mark
    entries: list[Entry]
    changes: Mapping[str, bytes | None]
    size: int  # of the entries and changes, in bytes


class Committer:
    def __init__(self, producer: Producer, membership: Membership, topic: str, patience_s: float) -> None:
        self._producer, self._membership, self._topic, self._patience_s = producer, membership, topic, patience_s

    def commit(self, steps: Mapping[int, Step]) -> set[int]:
        """Gives the partitions whose steps were committed. The others have gone to another worker."""
        indexes: dict[int, Index] = {}

        def fill(write: Write, partitions: set[int]) -> None:
            own = {partition: step for partition, step in steps.items() if partition in partitions}
            indexes.update({p: step.holding.state.write_chunks(step.changes, write) for p, step in own.items()})
            write(entry for p, step in own.items() for entry in step.entries + step.holding.state.entries(indexes[p]))

        done = self._transact({p: (step.holding.token, step.mark) for p, step in steps.items()}, fill)
        for partition in done:
            holding = steps[partition].holding
            holding.state.apply(indexes[partition])
            holding.mark, holding.committed_at = steps[partition].mark, time.monotonic()
        return done

    def confirm(self, claims: Mapping[int, tuple[object, Mark | None]]) -> set[int]:
        """Those of the partitions, each with its token, that the broker agrees are still this worker's."""
        return self._transact(claims, lambda write, partitions: None)

    def _transact(self, claims: Mapping[int, tuple[object, Mark | None]], fill: Callable[..., None]) -> set[int]:
        """A transaction that a rebalance overtakes is made again, for the partitions that have stayed."""
        while True:
            assignment = self._membership.assignment()
            own = {p: mark for p, (token, mark) in claims.items() if assignment.tokens.get(p) is token}
            offsets = {TopicPartition(self._topic, p): mark.empty_until if mark else 0 for p, mark in own.items()}
            if not own or self._producer.commit(partial(fill, partitions={*own}), offsets, assignment.generation):
                return {*own}
            if not self._membership.wait_for_change(assignment, self._patience_s):
                raise PartitionLost(f"group {self._membership.name} no longer counts this worker as a member")
