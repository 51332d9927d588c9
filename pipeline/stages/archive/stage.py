"""The archive stage. Its backlog waits on the bus, so that it holds nothing between steps and writes few files."""

import math
import os
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from boresight.pipeline.bus.interface import ORDERED, PRODUCTS, Bus, BusUnavailable, PartitionLost
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.stages.archive.moments import ARCHIVED_OFFSET, DifferentMoments, is_behind
from boresight.pipeline.stages.archive.staging import spread, stage_rows
from boresight.pipeline.stages.archive.writing import write_rows
from boresight.pipeline.storage.gathered import gather
from boresight.pipeline.storage.index import read_listing_if_sound
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.retention import EXPIRED, expire
from boresight.pipeline.storage.staged_file import COHORTS, STAGED, all_staged, cohort_folder
from boresight.pipeline.storage.survey import Owner
from boresight.schemas.mission import Mission
from boresight.schemas.products import STORED

_EXPIRE_EVERY_S = 3600.0
# In a step at most, and again in reading for it, so that it gets on even if the other stages never rest.
_GIVE_WAY_S = 5.0
_STEP_BYTES, _LIVE_STEP_BYTES = 32 << 20, 48 << 20
# A live partition of more spacecraft than this stages the topics that have rows for each of them in every step.
LARGE_PARTITION, _STAGED_TOPICS = 100, (ORDERED, PRODUCTS)
_STAGE_EVERY_S, _SPREAD_EVERY_S = 15.0, 600.0
_SPREAD_SPACECRAFT = 32  # about so many in a step


def stages_rows(mission: Mission, spacecraft_count: int) -> bool:
    """Whether a partition of so many spacecraft does."""
    return mission.is_live and spacecraft_count > LARGE_PARTITION


class Archiver(Stage):
    replayable = False
    kinds = frozenset((*STORED, "spans"))

    def __init__(self, context: Context, root: Path, topic: str, bus: Bus, idle_gate: IdleGate) -> None:
        super().__init__(context)
        self._topic, self._bus, self._idle_gate = topic, bus, idle_gate
        self._patience_s = _GIVE_WAY_S * context.mission.is_live
        owner = Owner(topic, context.partition_index.partition, context.partition_index.partition_count)
        mission, count = context.mission, len(context.partition_index.spacecraft)
        self._stages = stages_rows(mission, count) and topic in _STAGED_TOPICS
        self._journal = Journal(root, owner, mission.backfill)
        if is_behind(self._journal.entry, context.totals):  # the partition has come from a worker on another disk
            raise DifferentMoments(root, owner, "archive", "bus")
        self._journal.at_least = Counter({key: n for key, n in context.totals.items() if key.startswith(EXPIRED)})
        self._expire_at = 0.0 if context.mission.retention else math.inf
        # When each cohort that has staged rows is to be spread.
        folders = {
            *map(os.path.dirname, all_staged(root, owner)),
            *read_listing_if_sound(root, str(owner), STAGED),
        }
        cohorts = [cohort for cohort in range(COHORTS) if cohort_folder(owner, cohort) in folders]
        self._spread_at = {
            cohort: self._next_spread(cohort, time.time()) if self._stages else 0.0 for cohort in cohorts
        }
        # Any other step writes a file or more for each spacecraft, so a larger fleet takes fewer steps.
        self.linger_s = _STAGE_EVERY_S if self._stages else min(2 + 0.1 * len(mission.spacecraft), 120)
        self.max_bytes = _LIVE_STEP_BYTES if mission.is_live else _STEP_BYTES

    def step(self, step: Step) -> Iterator[OutputBatch]:
        self._patience_s = patience_s = _GIVE_WAY_S * (self.context.mission.is_live and not step.urgent)
        has_new_day, retention = self._spread(step), self.context.mission.retention
        if step.now >= self._expire_at:
            expire(self._journal, retention)
            self._expire_at = step.now + _EXPIRE_EVERY_S
            self.context.store.put("expired_at", str(step.now).encode())  # so that the totals commit without input
        # The files commit before the bus does, so after a crash they may be ahead of it.
        inputs = [each for each in step.inputs if each.offset > self._journal.offset]
        if gathered := gather(inputs):
            sent_bytes, put_off = step.in_round[:2] if step.in_round else (self._sync_bus(), None)
            with self._journal.transaction(inputs[-1].offset, sent_bytes, self.give_way, put_off) as changes:
                if self._stages:
                    for cohort in stage_rows(changes, gathered, self.give_way):
                        self._spread_at.setdefault(cohort, self._next_spread(cohort, step.now))
                else:
                    write_rows(changes, gathered, self.give_way)
            has_new_day |= changes.has_new_day
            if changes.has_new_rows:
                self.context.totals[ARCHIVED_OFFSET] = max(int(rows.offsets[-1]) for rows in gathered.values())
        if retention and has_new_day:
            self._expire_at = 0.0  # in the next step, by when these rows have committed
        counts = self._journal.rows | self._journal.at_least
        # These are the current rows of each product, so they are not added up.
        dict.update(self.context.totals, dict.fromkeys(self.context.totals.keys() & STORED.keys(), 0) | counts)
        self._patience_s = patience_s
        return iter(())

    def due(self, drained: bool) -> float | None:
        """Retention applies at the start, even if no data comes. No rows stay staged when a run ends."""
        if not self._expire_at or (drained and self._spread_at):
            return 0.0
        return min(self._spread_at.values(), default=None)

    def give_way(self) -> None:
        began = time.monotonic()
        self._idle_gate.wait(self._patience_s)
        self._patience_s -= time.monotonic() - began

    def _spread(self, step: Step) -> bool:
        """Of the cohorts that are due, as many as keep a step short. Says whether a day's folder was begun."""
        due = sorted((at, cohort) for cohort, at in self._spread_at.items() if step.drained or step.now >= at)
        if self._stages:  # otherwise this step's rows go straight to the folders, and must come after them all
            due = due[: 1 + _SPREAD_SPACECRAFT * COHORTS // len(self.context.partition_index.spacecraft)]
        if not due:
            return False
        with self._journal.transaction() as changes:
            for _, cohort in due:
                spread(changes, cohort, self.give_way)
        for _, cohort in due:
            del self._spread_at[cohort]
        return changes.has_new_day

    def _next_spread(self, cohort: int, now: float) -> float:
        """Each cohort of each journal has its own phase, so that the work is level."""
        topic, partition, count = self._journal.owner
        phase = (cohort + (partition + _STAGED_TOPICS.index(topic) / len(_STAGED_TOPICS)) / count) / COHORTS
        return (math.floor(now / _SPREAD_EVERY_S - phase) + 1 + phase) * _SPREAD_EVERY_S

    def _sync_bus(self) -> int:
        """Make the bus outlast a power cut as far as the files will. Returns how far that is, as `moments` counts."""
        try:
            progress = read_progress(self._bus).groups[f"archive.{self._topic}"]
        except BusUnavailable as error:
            raise PartitionLost(str(error)) from None
        self._bus.sync()
        return progress.sent_bytes[self._journal.owner.partition]
