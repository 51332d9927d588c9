"""The reorder stage: passes live samples straight on, and hands all samples to their spacecraft's buffer in batches."""

import json
import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import structlog
from numpy.typing import NDArray

from boresight.estimators import TIME, Event, Samples
from boresight.pipeline.core import leaps
from boresight.pipeline.core.partitions import UNKNOWN, Indices, runs
from boresight.pipeline.core.sample_records import read_samples, sample_batch
from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.stages.reorder.buffer import ReorderBuffer
from boresight.pipeline.stages.reorder.outbox import Outbox
from boresight.pipeline.stages.reorder.sensor_counts import SensorCounts
from boresight.schemas import records
from boresight.schemas.time import SECOND

log = structlog.get_logger()

LATENESS_BOUNDS_S = (1, 5, 30, 120, 600, 3600, 86400)
_LATENESS_KEYS = [f"lateness_le_{bound}" for bound in (*LATENESS_BOUNDS_S, "inf")]
_LATENESS_BOUNDS_NS = np.array(LATENESS_BOUNDS_S) * SECOND

# Buffers cost Python time for each spacecraft, so arrivals gather in an inbox for this long, or up to this many.
_GATHER_S, _GATHER_ROWS = 1.0, 20_000
_GATHER_S_CROWDED, _CROWD = 2.0, 100  # in a partition with more spacecraft than this
# Rows that re-runs may send in one step. Live estimates wait behind them.
_RERUN_ROWS, _RERUN_ROWS_LIVE = 131_072, 16_384
_NOTICE_EVERY_S = 10.0  # in a live run, since a fleet's notice is large


class Reorder(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        fleet = context.partition_index.spacecraft
        self._outbox, self._counts = Outbox(context.partition_index, not context.replaying), SensorCounts(context)
        self._leap_state = leaps.unheard(len(fleet))
        self._buffers = [
            ReorderBuffer(context, index, self._outbox, self._counts, row) for index, row in enumerate(self._leap_state)
        ]
        self._checks_clock = np.array([craft.check_clock for craft in fleet], bool)
        self._has_ranges = np.array([bool(buffer.exclusions.named) for buffer in self._buffers], bool)
        self._now = self._noticed_at = 0.0
        self._is_live = context.mission.is_live
        self._newest = np.array([buffer.marks.trusted for buffer in self._buffers], np.int64)
        is_live = any(source.is_live for craft in context.partition_index.spacecraft for source in craft.sources)
        self._budget = _RERUN_ROWS_LIVE if is_live else _RERUN_ROWS
        self._gather_s = _GATHER_S_CROWDED if len(self._buffers) > _CROWD else _GATHER_S
        self._inbox: list[tuple[Indices, Samples]] = []
        self._inbox_rows, self._sorted_at = 0, 0.0
        if stored := context.store.get("inbox"):
            header, _, body = stored.partition(b"\n")
            self._sorted_at = json.loads(header)["sorted_at"]
            if body:
                self._gather(*self._known(records.from_bytes(body))[:2])
        self._plan()

    def step(self, step: Step) -> Iterator[OutputBatch]:
        self._now, live = step.now, []
        for kind, batch in (item for input_batch in step.inputs for item in input_batch.batches.items()):
            if kind == "arrivals" and (rows := self._receive(batch)):
                live.append(rows)
            elif kind in ("set_aside", "backlog", "events"):
                self._take_note(kind, batch)
        if live:
            yield OutputBatch([self._live_batch(*map(np.concatenate, zip(*live, strict=True)))])
        due = self.due(step.drained)
        if self._inbox_rows >= _GATHER_ROWS or (due is not None and due <= step.now):
            self._advance_buffers(step)
        if settled := self._outbox.empty():
            yield OutputBatch(settled)

    def due(self, drained: bool) -> float | None:
        due = self._due[drained]
        if not self._inbox:
            return due
        # Each partition has its own beat, so that live samples never wait behind all of them at once.
        beat = self.context.partition_index.partition / self.context.partition_index.partition_count
        next_beat = math.floor(self._sorted_at / self._gather_s - beat + 1e-3) + 1 + beat
        sort_at = 0.0 if drained else next_beat * self._gather_s
        return sort_at if due is None else min(sort_at, due)

    def save(self) -> None:
        for buffer in self._buffers:
            buffer.save()
        self._counts.save()
        self._noticed_at = 0.0
        stored = json.dumps({"sorted_at": self._sorted_at}).encode() + b"\n"
        if self._inbox:
            spacecraft, samples = map(np.concatenate, zip(*self._inbox, strict=True))
            unknown = pa.nulls(len(samples), pa.int64())
            stored += records.to_bytes(
                sample_batch(records.ARRIVALS, self.context.partition_index, spacecraft, samples, unknown)
            )
        self.context.store.put("inbox", stored)

    def notice(self) -> bytes | None:
        if self._is_live and self._now < self._noticed_at + _NOTICE_EVERY_S:
            return None
        self._noticed_at = self._now
        return self._counts.to_json()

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
            self._gather(spacecraft, samples)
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
        self._gather(spacecraft, samples)
        return live if len(live[0]) else None

    def _gather(self, spacecraft: Indices, samples: Samples) -> None:
        if len(samples):
            self._inbox.append((spacecraft, samples))
            self._inbox_rows += len(samples)

    def _set_aside(self, spacecraft: Indices, samples: Samples, reason: str) -> None:
        for index in np.unique(spacecraft).tolist():
            self._buffers[index].set_aside(samples[spacecraft == index], reason, self._now)
        self._plan()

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
        self._count_lateness(self._newest[spacecraft], samples[:, TIME])
        order = spacecraft.argsort(kind="stable")
        rows = spacecraft[order], samples.take(order, axis=0), pa.array(received[order])
        return sample_batch(records.ARRIVALS, self.context.partition_index, *rows)

    def _count_lateness(self, newest: NDArray[np.int64], tai_ns: NDArray[np.int64]) -> None:
        lateness = np.maximum(newest - tai_ns, 0)
        counts = np.bincount(_LATENESS_BOUNDS_NS.searchsorted(lateness), minlength=len(_LATENESS_KEYS))
        self.context.totals.update(dict(zip(_LATENESS_KEYS, counts.tolist(), strict=True)))
        self.context.totals["lateness_ms"] += int((lateness // 1_000_000).sum())

    def _advance_buffers(self, step: Step) -> None:
        heard = set()
        if self._inbox:
            spacecraft, samples = (
                self._inbox[0] if len(self._inbox) == 1 else map(np.concatenate, zip(*self._inbox, strict=True))
            )
            if (spacecraft[1:] < spacecraft[:-1]).any():
                order = spacecraft.argsort(kind="stable")
                spacecraft, samples = spacecraft[order], samples.take(order, axis=0)
            for index, rows in runs(spacecraft):
                self._buffers[index].take(samples[rows], step.now)
                self._newest[index] = self._buffers[index].marks.trusted
                heard.add(index)
            self._inbox, self._inbox_rows, self._sorted_at = [], 0, step.now
        budget = self._budget
        for index, buffer in enumerate(self._buffers):
            if index in heard or ((due := buffer.due(step.drained)) is not None and due <= step.now):
                revision = buffer.marks.revision
                budget -= buffer.advance(step.now, step.drained, budget)
                if buffer.marks.revision != revision and not self.context.replaying:
                    log.info(
                        "merging late data",
                        spacecraft=self.context.partition_index.spacecraft[index].name,
                        revision=revision + 1,
                    )
        self._plan()

    def _plan(self) -> None:
        self._due = {
            drained: min((due for buffer in self._buffers if (due := buffer.due(drained)) is not None), default=None)
            for drained in (False, True)
        }
