"""The reorder stage: passes live samples straight on, and hands all samples to their spacecraft's track in batches."""

import json
import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import structlog
from numpy.typing import NDArray

from boresight.estimators import TIME, Samples
from boresight.pipeline.core.partitions import UNKNOWN, Indices, runs
from boresight.pipeline.core.sample_records import read_samples, sample_batch
from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.stages.reorder.buffer import ReorderBuffer
from boresight.pipeline.stages.reorder.outbox import Outbox
from boresight.schemas import records
from boresight.schemas.time import SECOND

log = structlog.get_logger()

LATENESS_BOUNDS_S = (1, 5, 30, 120, 600, 3600, 86400)
_LATENESS_KEYS = [f"lateness_le_{bound}" for bound in (*LATENESS_BOUNDS_S, "inf")]
_LATENESS_BOUNDS_NS = np.array(LATENESS_BOUNDS_S) * SECOND

# Tracks cost Python time for each spacecraft, so arrivals gather in an inbox for this long, or up to this many.
_GATHER_S, _GATHER_ROWS = 1.0, 20_000
_GATHER_S_CROWDED, _CROWD = 2.0, 100  # in a partition with more spacecraft than this
# Rows that re-runs may send in one step. Live estimates wait behind them.
_RERUN_ROWS, _RERUN_ROWS_LIVE = 131_072, 16_384


class Reorder(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._outbox = Outbox(context.partition_index)
        self._tracks = [
            ReorderBuffer(context, index, self._outbox) for index in range(len(context.partition_index.spacecraft))
        ]
        self._newest = np.array([track.marks.trusted for track in self._tracks], np.int64)
        is_live = any(source.is_live for craft in context.partition_index.spacecraft for source in craft.sources)
        self._budget = _RERUN_ROWS_LIVE if is_live else _RERUN_ROWS
        self._gather_s = _GATHER_S_CROWDED if len(self._tracks) > _CROWD else _GATHER_S
        self._inbox: list[tuple[Indices, Samples]] = []
        self._inbox_rows, self._sorted_at = 0, 0.0
        if stored := context.store.get("inbox"):
            header, _, body = stored.partition(b"\n")
            self._sorted_at = json.loads(header)["sorted_at"]
            if body:
                self._receive(records.from_bytes(body))
        self._plan()

    def step(self, step: Step) -> Iterator[OutputBatch]:
        batches = [input_batch.batches["arrivals"] for input_batch in step.inputs if "arrivals" in input_batch.batches]
        self.context.totals["samples"] += sum(map(len, batches))
        live = [rows for rows in map(self._receive, batches) if rows]
        if live:
            yield OutputBatch([self._live_batch(*map(np.concatenate, zip(*live, strict=True)))])
        due = self.due(step.drained)
        if self._inbox_rows >= _GATHER_ROWS or (due is not None and due <= step.now):
            self._advance_tracks(step)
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
        for track in self._tracks:
            track.save()
        stored = json.dumps({"sorted_at": self._sorted_at}).encode() + b"\n"
        if self._inbox:
            spacecraft, samples = map(np.concatenate, zip(*self._inbox, strict=True))
            unknown = pa.nulls(len(samples), pa.int64())
            stored += records.to_bytes(
                sample_batch(records.ARRIVALS, self.context.partition_index, spacecraft, samples, unknown)
            )
        self.context.store.put("inbox", stored)

    def _receive(self, batch: pa.RecordBatch) -> tuple[Indices, Samples, NDArray[np.int64]] | None:
        """Put a batch in the inbox. Returns those of its rows that have an arrival time."""
        spacecraft, samples = read_samples(batch, self.context.partition_index)
        received = batch.column("received_ns")
        if (unknown := spacecraft == UNKNOWN).any():
            self._outbox.set_aside_unknown(batch.filter(unknown))
            self.context.totals["set_aside"] += int(unknown.sum())
            spacecraft, samples, received = spacecraft[~unknown], samples[~unknown], received.filter(~unknown)
        if len(samples):
            self._inbox.append((spacecraft, samples))
            self._inbox_rows += len(samples)
        if received.null_count == len(received):
            return None
        if received.null_count:
            timed = received.is_valid().to_numpy(zero_copy_only=False)
            spacecraft, samples, received = spacecraft[timed], samples[timed], received.drop_null()
        return spacecraft, samples, received.to_numpy()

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

    def _advance_tracks(self, step: Step) -> None:
        heard = set()
        if self._inbox:
            spacecraft, samples = (
                self._inbox[0] if len(self._inbox) == 1 else map(np.concatenate, zip(*self._inbox, strict=True))
            )
            if (spacecraft[1:] < spacecraft[:-1]).any():
                order = spacecraft.argsort(kind="stable")
                spacecraft, samples = spacecraft[order], samples.take(order, axis=0)
            for index, rows in runs(spacecraft):
                self._tracks[index].take(samples[rows], step.now)
                self._newest[index] = self._tracks[index].marks.trusted
                heard.add(index)
            self._inbox, self._inbox_rows, self._sorted_at = [], 0, step.now
        budget = self._budget
        for index, track in enumerate(self._tracks):
            if index in heard or ((due := track.due(step.drained)) is not None and due <= step.now):
                revision = track.marks.revision
                budget -= track.advance(step.now, step.drained, budget)
                if track.marks.revision != revision and not self.context.replaying:
                    log.info(
                        "merging late data",
                        spacecraft=self.context.partition_index.spacecraft[index].name,
                        revision=revision + 1,
                    )
        self._plan()

    def _plan(self) -> None:
        self._due = {
            drained: min((due for track in self._tracks if (due := track.due(drained)) is not None), default=None)
            for drained in (False, True)
        }
