"""The reorder stage: passes live samples straight on, and hands all samples to their spacecraft's buffer in batches."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import structlog
from numpy.typing import NDArray

from boresight.estimators import TIME, Event, Samples
from boresight.pipeline.core import leaps
from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.core.partitions import UNKNOWN, Indices
from boresight.pipeline.core.sample_records import read_samples, sample_batch
from boresight.pipeline.runtime.damage import Loss
from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.stages.reorder.buffer import ReorderBuffer
from boresight.pipeline.stages.reorder.inbox import Inbox, Schedule
from boresight.pipeline.stages.reorder.outbox import Outbox
from boresight.pipeline.stages.reorder.sensor_counts import SensorCounts
from boresight.pipeline.storage.archive import Archive
from boresight.schemas import records
from boresight.schemas.time import SECOND

log = structlog.get_logger()

LATENESS_BOUNDS_S = (1, 5, 30, 120, 600, 3600, 86400)
_LATENESS_KEYS = [f"lateness_le_{bound}" for bound in (*LATENESS_BOUNDS_S, "inf")]
_LATENESS_BOUNDS_NS = np.array(LATENESS_BOUNDS_S) * SECOND

# Rows that re-runs may send in one step. Live estimates wait behind them.
_RERUN_ROWS, _RERUN_ROWS_LIVE = 131_072, 16_384
# So long a cohort waits for a step without live samples, whose estimates would otherwise queue behind its settling.
_AFTER_LIVE_S = 0.2
_SAVED_AT_ONCE = 100  # spacecraft
_NOTICE_EVERY_S = 10.0  # in a live run, since a fleet's notice is large


class Reorder(Stage):
    def __init__(self, context: Context, root: Path | None = None) -> None:
        """`root` is the output folder, whose measurements stand in for history that is found damaged."""
        super().__init__(context)
        self._root = root
        fleet = context.partition_index.spacecraft
        self._outbox, self._counts = Outbox(context.partition_index, not context.replaying), SensorCounts(context)
        self._leap_state = leaps.unheard(len(fleet))
        self._buffers = [
            ReorderBuffer(context, index, self._outbox, self._counts, row, self._archived)
            for index, row in enumerate(self._leap_state)
        ]
        self._checks_clock = np.array([craft.check_clock for craft in fleet], bool)
        self._has_ranges = np.array([bool(buffer.exclusions.named) for buffer in self._buffers], bool)
        self._now, self._early_saves = 0.0, 0
        if context.mission.is_live:
            self.notice_every_s = _NOTICE_EVERY_S
        self._newest = np.array([buffer.marks.trusted for buffer in self._buffers], np.int64)
        is_live = any(source.is_live for craft in context.partition_index.spacecraft for source in craft.sources)
        self._budget = _RERUN_ROWS_LIVE if is_live else _RERUN_ROWS
        at_once = Schedule.all_at_once(len(fleet))
        self._inbox = self._load_inbox(Schedule.for_live(len(fleet), context.mission.max_delay) if is_live else at_once)
        self._due = np.full((2, len(fleet)), np.inf)  # of each buffer: while input flows, and once it is drained
        self._plan(range(len(fleet)))

    def step(self, step: Step) -> Iterator[OutputBatch]:
        self._now, live = step.now, []
        for kind, batch in (item for input_batch in step.inputs for item in input_batch.batches.items()):
            if kind == "arrivals" and (rows := self._receive(batch)):
                live.append(rows)
            elif kind in ("set_aside", "backlog", "events"):
                self._take_note(kind, batch)
        if live:
            yield OutputBatch([self._live_batch(*map(np.concatenate, zip(*live, strict=True)))])
        drained = np.full(len(self._buffers), step.drained)
        if step.in_round:  # waiting for the other spacecraft would give each one's last rows files of their own
            drained[[name in step.in_round.read_through for name in self.context.partition_index.index]] = True
        due = self.due(bool(drained.any()))
        is_hurried = bool(live) and self._inbox.schedule.cohorts > 1
        if due is not None and due + _AFTER_LIVE_S * is_hurried <= step.now:
            self._advance_buffers(step.now, drained)
        if settled := self._outbox.empty():
            yield OutputBatch(settled)

    def due(self, drained: bool) -> float | None:
        times = self._first_due[drained], self._inbox.due(drained)
        return min((time for time in times if time is not None), default=None)

    def note_loss(self, loss: Loss, now: float) -> None:
        index = self.context.partition_index.index
        for name in sorted(loss.since.keys() & index.keys()):
            self._buffers[index[name]].make_up_for(loss, loss.since[name], now)
        self._plan(index.values())

    def save(self) -> None:
        for buffer in self._buffers:
            buffer.save()
        self._counts.save()
        self._early_saves = 0
        self._save_inbox(self._inbox)

    def save_some(self) -> bool:
        unsaved = [buffer for buffer in self._buffers if buffer.is_unsaved]
        for buffer in unsaved[:_SAVED_AT_ONCE]:
            buffer.save()
        self._early_saves += 1
        # Where steps change them faster than they are saved, it must not go on for ever.
        return len(unsaved) <= _SAVED_AT_ONCE or self._early_saves > 2 * len(self._buffers) / _SAVED_AT_ONCE

    def notice(self) -> bytes:
        return self._counts.to_json()

    def _archived(self, name: str, start_ns: int, end_ns: int) -> Iterator[Samples]:
        with suppress(Damaged):  # the archive reports its own
            for batch in Archive(self._root).batches("measurements", name, start_ns, end_ns) if self._root else ():
                spacecraft, samples = read_samples(batch.cast(records.MEASUREMENTS), self.context.partition_index)
                yield samples[spacecraft != UNKNOWN]

    def _load_inbox(self, schedule: Schedule) -> Inbox:
        """Steps must be replayed on the schedule that they ran on, or they would not settle what they sent."""
        partition_index = self.context.partition_index
        header, _, body = (self.context.store.get("inbox") or b'{"sorted_at": 0.0}').partition(b"\n")
        stored = json.loads(header)
        as_run = Schedule(*stored.get("schedule", Schedule.all_at_once(len(partition_index.spacecraft))))
        inbox = Inbox(partition_index, as_run if self.context.replaying else schedule, stored["sorted_at"])
        if body:
            inbox.put_back(*self._known(records.from_bytes(body))[:2], stored.get("dealt_rows", 0))
        if inbox.schedule != as_run:
            self._save_inbox(inbox)
        return inbox

    def _save_inbox(self, inbox: Inbox) -> None:
        waiting, dealt_rows = inbox.contents()
        header = {"sorted_at": inbox.sorted_at, "schedule": inbox.schedule, "dealt_rows": dealt_rows}
        stored = json.dumps(header).encode() + b"\n"
        if waiting:
            unknown = pa.nulls(len(waiting[0]), pa.int64())
            stored += records.to_bytes(sample_batch(records.ARRIVALS, self.context.partition_index, *waiting, unknown))
        self.context.store.put("inbox", stored)

    def _known(self, batch: pa.RecordBatch) -> tuple[Indices, Samples, pa.Array]:
        """The rows of the mission's sensors, with the batch's last column. The others are set aside."""
        spacecraft, samples = read_samples(batch, self.context.partition_index)
        if not (unknown := spacecraft == UNKNOWN).any():
            return spacecraft, samples, batch.columns[-1]
        self._outbox.set_aside_unknown(batch.filter(unknown))
        self.context.totals["set_aside"] += int(unknown.sum())
        return spacecraft[~unknown], samples[~unknown], batch.columns[-1].filter(~unknown)

    def _receive(self, batch: pa.RecordBatch) -> tuple[Indices, Samples, NDArray[np.int64]] | None:
        """Put a batch in the inbox. Returns those of its rows that are for the live estimate."""
        self.context.totals["samples"] += len(batch)
        spacecraft, samples, received = self._known(batch)
        self._counts.add_given(spacecraft, samples)
        if received.null_count == len(received):
            self._inbox.add(spacecraft, samples)
            return None
        is_live = received.is_valid().to_numpy(zero_copy_only=False).copy()
        for index in np.unique(spacecraft[self._has_ranges[spacecraft]]).tolist():
            own, exclusions = np.flatnonzero(spacecraft == index), self._buffers[index].exclusions
            is_live[own] &= ~exclusions.names(samples[own])
        rows = slice(None) if is_live.all() else np.flatnonzero(is_live)
        live = (
            spacecraft[rows],
            samples[rows],
            (received.fill_null(0) if received.null_count else received).to_numpy()[rows],
        )
        if (leapt := leaps.find_leaps(self._leap_state, *live) & self._checks_clock[live[0]]).any():
            self._set_aside(live[0][leapt], live[1][leapt], records.LEAPT)
            kept = np.delete(np.arange(len(samples)), np.flatnonzero(is_live)[leapt])
            spacecraft, samples, live = (
                spacecraft[kept],
                samples[kept],
                (live[0][~leapt], live[1][~leapt], live[2][~leapt]),
            )
        self._inbox.add(spacecraft, samples)
        return live if len(live[0]) else None

    def _set_aside(self, spacecraft: Indices, samples: Samples, reason: str) -> None:
        for index in (touched := np.unique(spacecraft).tolist()):
            self._buffers[index].set_aside(samples[spacecraft == index], reason, self._now)
        self._plan(touched)

    def _take_note(self, kind: str, batch: pa.RecordBatch) -> None:
        """What ingest has found out about a source, or about its time tags."""
        if kind == "set_aside":
            self.context.totals["samples"] += len(batch)
            spacecraft, samples, reasons = self._known(batch)
            self._counts.add_given(spacecraft, samples)
            for code, reason in enumerate(reasons.dictionary.to_pylist()):
                own = reasons.indices.to_numpy() == code
                self._set_aside(spacecraft[own], samples[own], reason)
            return
        for row in batch.drop_columns(["time"] if kind == "events" else []).to_pylist():
            if (index := self.context.partition_index.index.get(row["spacecraft"])) is None:
                continue
            if kind == "backlog":
                self._buffers[index].note_backlog(row["source"], row["behind"])
            else:
                self._outbox.report(index, Event(*(row[field] for field in Event._fields)))

    def _live_batch(self, spacecraft: Indices, samples: Samples, received: NDArray[np.int64]) -> pa.RecordBatch:
        newest, (beat_s, cohorts) = self._newest[spacecraft], self._inbox.schedule
        if cohorts > 1:  # a buffer's newest time may be a whole round old
            newest = self._leap_state[spacecraft, leaps.NEWEST].clip(newest, newest + round(beat_s * cohorts * SECOND))
        self._count_lateness(newest, samples[:, TIME])
        order = spacecraft.argsort(kind="stable")
        rows = spacecraft[order], samples.take(order, axis=0), pa.array(received[order])
        return sample_batch(records.ARRIVALS, self.context.partition_index, *rows)

    def _count_lateness(self, newest: NDArray[np.int64], tai_ns: NDArray[np.int64]) -> None:
        lateness = np.maximum(newest - tai_ns, 0)
        counts = np.bincount(_LATENESS_BOUNDS_NS.searchsorted(lateness), minlength=len(_LATENESS_KEYS))
        self.context.totals.update(dict(zip(_LATENESS_KEYS, counts.tolist(), strict=True)))
        self.context.totals["lateness_ms"] += int((lateness // 1_000_000).sum())

    def _advance_buffers(self, now: float, drained: NDArray[np.bool_]) -> None:
        touched = set(due := np.flatnonzero(np.where(drained, self._due[1], self._due[0]) <= now).tolist())
        for index, samples in self._inbox.take(now, bool(drained.any()), due):
            self._buffers[index].take(samples, now)
            self._newest[index] = self._buffers[index].marks.trusted
            touched.add(index)
        budget = self._budget
        for index in sorted(touched):
            buffer = self._buffers[index]
            revision = buffer.marks.revision
            budget -= buffer.advance(now, bool(drained[index]), budget)
            if buffer.marks.revision != revision and not self.context.replaying:
                name = self.context.partition_index.spacecraft[index].name
                log.info("merging late data", spacecraft=name, revision=revision + 1)
        self._plan(touched)

    def _plan(self, changed: Iterable[int]) -> None:
        for index in changed:
            for drained in (False, True):
                due = self._buffers[index].due(drained)
                self._due[int(drained), index] = np.inf if due is None else due
        self._first_due = [None if due == np.inf else due for due in self._due.min(axis=1, initial=np.inf).tolist()]
