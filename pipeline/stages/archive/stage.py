"""The archive stage. Its backlog waits on the bus, so that it holds nothing between steps and writes few files."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import Bus, BusUnavailable, PartitionLost
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.runtime.stage import Context, InputBatch, OutputBatch, Stage, Step
from boresight.pipeline.stages.archive.moments import ARCHIVED_OFFSET, DifferentMoments, is_behind
from boresight.pipeline.stages.archive.own_process import write_in_own_process
from boresight.pipeline.stages.archive.writing import Written, write_step
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.retention import EXPIRED, expire
from boresight.pipeline.storage.survey import Owner
from boresight.schemas.products import STORED

_EXPIRE_EVERY_S = 3600.0
_GIVE_WAY_S = 30.0  # from one step to the next at most, so that it gets on even if the other stages never rest
# A live step with so many spacecraft and rows is worth the start of a process.
_LARGE_FLEET, _LARGE_STEP_ROWS = 100, 10_000
_BYTES_PER_SPACECRAFT, _MOST_BYTES = 384 << 10, 384 << 20  # in a step. The first is about 100 s of products at 10 Hz


class Archiver(Stage):
    replayable = False

    def __init__(self, context: Context, root: Path, topic: str, bus: Bus, idle_gate: IdleGate) -> None:
        super().__init__(context)
        self._topic, self._bus, self._idle_gate = topic, bus, idle_gate
        self._patience_s = 0.0
        owner = Owner(topic, context.partition_index.partition, context.partition_index.partition_count)
        self._journal = Journal(root, owner, context.mission.backfill)
        if is_behind(self._journal.entry, context.totals):  # the partition has come from a worker on another disk
            raise DifferentMoments(root, owner, "archive", "bus")
        self._journal.at_least = Counter({key: n for key, n in context.totals.items() if key.startswith(EXPIRED)})
        self._expire_at = 0.0 if context.mission.retention else math.inf
        # Each step writes a file or more for each spacecraft, so a larger fleet takes fewer steps.
        self.linger_s = min(2 + 0.1 * len(context.mission.spacecraft), 120)
        self.max_bytes = (96 if context.mission.is_live else 32) << 20
        # Steps of one size come more often and cost more as a fleet grows, so a large one would never catch up.
        self.catch_up = min(1 + len(context.partition_index.spacecraft) // 300, 4) if context.mission.is_live else 1
        # On Kafka the archive can be given workers of its own.
        count = len(context.partition_index.spacecraft)
        self._is_large = context.mission.is_live and isinstance(bus, EmbeddedBus) and count > _LARGE_FLEET
        if self._is_large:
            self.max_bytes = min(max(self.max_bytes, count * _BYTES_PER_SPACECRAFT), _MOST_BYTES)
            self.catch_up = min(self.catch_up, _MOST_BYTES // self.max_bytes)

    def step(self, step: Step) -> Iterator[OutputBatch]:
        self._patience_s = _GIVE_WAY_S * (self.context.mission.is_live and not step.urgent)
        inputs, has_new_day = self._unstored(step.inputs), False
        if self._is_large and _row_count(inputs) >= _LARGE_STEP_ROWS:
            before = self._journal
            has_new_day = self._write(write_in_own_process, inputs)
            self._journal = Journal(before.root, before.owner, before.backfill_s)
            self._journal.at_least = before.at_least
            inputs = self._unstored(inputs)
        if any(each.batches for each in inputs):
            has_new_day |= self._write(write_step, inputs)
        if self.context.mission.retention and (has_new_day or step.now >= self._expire_at):
            expire(self._journal, self.context.mission.retention)
            self._expire_at = step.now + _EXPIRE_EVERY_S
            self.context.store.put("expired_at", str(step.now).encode())  # so that the totals commit without input
        counts = self._journal.rows | self._journal.at_least
        # These are the current rows of each product, so they are not added up.
        dict.update(self.context.totals, dict.fromkeys(self.context.totals.keys() & STORED.keys(), 0) | counts)
        return iter(())

    def due(self, drained: bool) -> float | None:
        """Retention applies at the start, even if no data comes."""
        return None if self._expire_at else 0.0

    def give_way(self) -> None:
        began = time.monotonic()
        self._idle_gate.wait(self._patience_s)
        self._patience_s -= time.monotonic() - began

    def _unstored(self, inputs: list[InputBatch]) -> list[InputBatch]:
        """The files commit before the bus does, so after a crash they may be ahead of it."""
        return [
            InputBatch({kind: rows for kind, rows in batches.items() if kind in STORED or kind == "spans"}, offset)
            for batches, offset in inputs
            if offset > self._journal.offset
        ]

    def _write(self, write: Callable[..., Written], inputs: list[InputBatch]) -> bool:
        """Says whether a day's folder was begun."""
        written = write(self._journal, inputs, self._sync_bus(), self.give_way)
        if written.has_new_rows:
            self.context.totals[ARCHIVED_OFFSET] = inputs[-1].offset
        return written.has_new_day

    def _sync_bus(self) -> int:
        """Make the bus outlast a power cut as far as the files will. Returns how far that is, as `moments` counts."""
        try:
            progress = read_progress(self._bus).groups[f"archive.{self._topic}"]
        except BusUnavailable as error:
            raise PartitionLost(str(error)) from None
        self._bus.sync()
        return progress.sent_bytes[self._journal.owner.partition]


def _row_count(inputs: list[InputBatch]) -> int:
    return sum(len(rows) for each in inputs for kind, rows in each.batches.items() if kind in STORED)
