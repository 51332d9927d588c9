"""The ingest stage. It commits each reader's position together with what the reader gave."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from boresight.pipeline.runtime.progress import total_bytes
from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.stages.ingest.chunk import Arrivals, Chunk, DeadLetter, Delivery, joined
from boresight.pipeline.stages.ingest.inputs import Input, OpenReader
from boresight.pipeline.stages.ingest.kept import raw_batch
from boresight.pipeline.stages.ingest.ownership import own_inputs, read_together
from boresight.pipeline.stages.ingest.router import Router
from boresight.pipeline.stages.ingest.status import SourceStatus
from boresight.schemas import records

_STEP_SAMPLES = 65_536
_QUIET_AFTER_S, _QUIET_POLL_S = 10.0, 0.2  # between passes, live sources are read less often
_BUSY_SAMPLES_PER_S, _BUSY_POLL_S = 15_000, 0.08  # so too under a load that needs the time which each read costs
# How long a read of files may hold up the other sources. It is shared, since a file system hangs for many at once.
_PATIENCE_S = 1.0


class Ingest(Stage):
    replayable = False
    scans_sources = True

    def __init__(self, context: Context, router: Router, open_reader: OpenReader, poll_s: float) -> None:
        super().__init__(context)
        self._poll_s, self._router, self._status = poll_s, router, SourceStatus(context.store)
        self._inputs = list(own_inputs(context, open_reader))
        self._overdue: set[Input] = set()
        try:
            for own in self._inputs:
                own.open(self._patience_s())
                self._note_if_overdue(own)
        except BaseException:
            self.close()
            raise
        self._urls = [own for own in self._inputs if own.feed.source.url]
        self._watched = deque(own for own in self._inputs if own.feed.source.watch)
        self._finite = read_together([own for own in self._inputs if not own.feed.source.is_live])
        self._poll_at = self._heard_at = self._counted_at = self._recent_samples = 0.0
        self._has_stepped = False
        self._said_behind: dict[Input, bool] = {}
        self._passed: list[tuple[Input, Chunk]] = []  # in this step, to their ends
        self._load = 0  # of this step, in samples

    def step(self, step: Step) -> Iterator[OutputBatch]:
        self._passed, self._load = [], 0
        yield from self._backlogs([] if self._has_stepped else self._inputs, True)
        self._has_stepped = True
        arrivals = [self._pass_on(own) for own in self._urls if self._fill(own)]
        most = self._load + _STEP_SAMPLES
        for _ in range(len(self._watched)):
            if self._load >= most:
                break
            self._watched.rotate(-1)
            if self._fill(self._watched[-1]):
                arrivals.append(self._pass_on(self._watched[-1]))
        is_busy = self._samples_per_s(sum(len(each.samples) for each in arrivals), step.now) > _BUSY_SAMPLES_PER_S
        self._heard_at = step.now if arrivals else self._heard_at
        self._poll_at = step.now if self._load >= _STEP_SAMPLES // 8 else self._next_beat(step.now, is_busy)
        arrivals += self._read_finite()
        yield from self._backlogs(self._inputs, True)
        if arrivals:
            yield from self._router.route(joined(arrivals))
        yield from self._side_output()
        yield from self._backlogs(self._inputs, False)
        self._status.update(self._inputs, self._passed)

    def due(self, drained: bool) -> float | None:
        if any(self._overdue.isdisjoint(group) for group in self._finite):
            return 0.0
        is_retrying = self.context.mission.is_live and self._status.has_troubles
        return self._poll_at if self._urls or self._watched or self._finite or is_retrying else None

    def notice(self) -> bytes:
        return self._status.notice

    def bytes_read(self) -> tuple[int, int]:
        return total_bytes([reader.progress() for own in self._inputs if (reader := own.reader)])

    def unread(self) -> Iterator[str]:
        return (tap.spacecraft.name for own in self._inputs if not own.drained for tap in own.feed.taps)

    def close(self) -> None:
        for own in self._inputs:
            own.close()

    def _samples_per_s(self, count: int, now: float) -> float:
        """Over about the last second, since one read says little."""
        self._recent_samples = self._recent_samples * math.exp(min(self._counted_at - now, 0.0)) + count
        self._counted_at = now
        return self._recent_samples

    def _next_beat(self, now: float, is_busy: bool) -> float:
        """All partitions share it, so that the stages downstream wake once for them."""
        is_quiet = now >= self._heard_at + _QUIET_AFTER_S
        period = max(self._poll_s, _QUIET_POLL_S * is_quiet, _BUSY_POLL_S * is_busy)
        return (now // period + 1.02) * period

    def _patience_s(self) -> float:
        return _PATIENCE_S / (1 + len(self._overdue))

    def _note_if_overdue(self, own: Input) -> None:
        (self._overdue.add if own.is_overdue else self._overdue.discard)(own)

    def _fill(self, own: Input) -> bool:
        filled = own.fill(self._patience_s())
        self._note_if_overdue(own)
        return filled

    def _read_finite(self) -> Iterator[Arrivals]:
        """One group after another, passing over any that a read holds up."""
        if self.context.mission.is_live and self._status.has_troubles:
            self._finite += [[own] for own in self._inputs if own.retry()]
        place = 0
        while place < len(self._finite) and self._load < _STEP_SAMPLES:
            filled = [own for own in self._finite[place] if self._fill(own)]
            if not self._overdue.isdisjoint(self._finite[place]):
                place += 1
            elif filled:
                yield self._pass_on(filled[0]) if len(filled) == 1 else self._interleave(filled)
                self._load += _STEP_SAMPLES // 64  # so that a file of junk takes steps too
            else:
                del self._finite[place]

    def _pass_on(self, own: Input, until: int | None = None) -> Arrivals:
        """The next samples of a chunk, up to a row or to its end. A chunk counts when the last of it has gone."""
        arrivals, finished = own.take(until)
        self._load += len(arrivals.samples)
        if finished:
            self._passed.append((own, finished))
            self._load += finished.side_load()
        own.save(self.context.store)
        return arrivals

    def _interleave(self, inputs: list[Input]) -> Arrivals:
        """Replay several tables in the order of their arrival times, as far as all of them have been read."""
        clocks = [np.maximum.accumulate(own.chunk.arrivals.received_ns) for own in inputs if own.chunk]
        limit = min(clock[-1] if len(clock) else np.iinfo(np.int64).min for clock in clocks)
        parts, times = [], []
        for own, clock in zip(inputs, clocks, strict=True):
            until = max(own.passed, int(clock.searchsorted(limit, side="right")))
            times.append(clock[own.passed : until])
            parts.append(self._pass_on(own, until))
        order = np.concatenate(times).argsort(kind="stable")
        return joined(parts).take(order)

    def _side_output(self) -> Iterator[OutputBatch]:
        """All that this step's chunks hold besides their samples."""
        letters: list[DeadLetter] = []
        deliveries: list[tuple[str, Delivery]] = []
        for own, chunk in self._passed:
            counts = {"decoded": chunk.decoded, "ignored": chunk.ignored, "rejected": chunk.rejected}
            self.context.totals.update(counts, received=sum(counts.values()), dead_letters=len(chunk.dead_letters))
            letters += chunk.dead_letters
            deliveries += own.to_keep(chunk)
            for arrivals, reason in chunk.set_aside:
                yield from self._router.route(arrivals, reason)
            yield from (self._router.event(*each) for each in chunk.events)
        partition = self.context.partition_index.partition
        if letters:
            columns = list(zip(*letters, strict=True))
            yield OutputBatch([pa.record_batch(columns, schema=records.DEAD_LETTERS)], partition)
        if deliveries:
            yield OutputBatch([raw_batch(self._router.fleet, deliveries)], partition)

    def _backlogs(self, inputs: list[Input], behind: bool) -> Iterator[OutputBatch]:
        """Tell reorder of the sources that have fallen behind, or of those that have caught up."""
        if self.context.mission.is_live:
            changed = [own for own in inputs if own.is_behind is behind and self._said_behind.get(own) is not behind]
            self._said_behind |= dict.fromkeys(changed, behind)
            yield from self._router.backlogs([tap for own in changed for tap in own.feed.taps], behind)
