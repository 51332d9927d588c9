"""The ingest stage. It commits each reader's position together with what the reader gave."""

import zlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.stages.ingest.chunk import Arrivals, Chunk, DeadLetter, joined
from boresight.pipeline.stages.ingest.inputs import Input, OpenReader, own_inputs, read_together
from boresight.pipeline.stages.ingest.router import Router
from boresight.schemas import records

_STEP_SAMPLES = 65_536
_QUIET_AFTER_S, _QUIET_POLL_S = 10.0, 0.2  # between passes, live sources are read less often


class Ingest(Stage):
    replayable = False
    scans_sources = True

    def __init__(self, context: Context, router: Router, open_reader: OpenReader, poll_s: float) -> None:
        super().__init__(context)
        self._poll_s = poll_s
        self._router, self._inputs = router, list(own_inputs(context))
        try:
            for own in self._inputs:
                own.reader = open_reader(context.mission, own.feed, own.position)
        except BaseException:
            self.close()
            raise
        self._live = [own for own in self._inputs if own.feed.source.is_live]
        self._finite = read_together([own for own in self._inputs if not own.feed.source.is_live])
        self._poll_at = self._heard_at = 0.0
        self._letters: list[DeadLetter] = []

    def step(self, step: Step) -> Iterator[OutputBatch]:
        arrivals = [self._pass_on(own) for own in self._live if self._fill(own)]
        count = sum(len(some.samples) for some in arrivals)
        self._heard_at = step.now if arrivals else self._heard_at
        self._poll_at = step.now if count >= _STEP_SAMPLES // 8 else self._next_beat(step.now)
        while self._finite and count < _STEP_SAMPLES:
            if filled := [own for own in self._finite[0] if self._fill(own)]:
                arrivals.append(self._pass_on(filled[0]) if len(filled) == 1 else self._interleave(filled))
                count += max(len(arrivals[-1].samples), _STEP_SAMPLES // 64)  # so that a file of junk takes steps too
            else:
                del self._finite[0]
        if arrivals:
            yield from self._router.route(joined(arrivals))
        if self._letters:
            letters, self._letters = self._letters, []
            yield OutputBatch(
                [pa.record_batch(list(zip(*letters, strict=True)), schema=records.DEAD_LETTERS)],
                self.context.partition_index.partition,
            )

    def due(self, drained: bool) -> float | None:
        return 0.0 if self._finite else self._poll_at if self._live else None

    def bytes_read(self) -> tuple[int, int]:
        """And bytes known of."""
        sizes = [own.reader.progress() for own in self._inputs if own.reader]
        return sum(read for read, _ in sizes), sum(known for _, known in sizes)

    def close(self) -> None:
        for own in self._inputs:
            if own.reader:
                own.reader.close()

    def _next_beat(self, now: float) -> float:
        """All partitions share it, so that the stages downstream wake once for them."""
        period = self._poll_s if now < self._heard_at + _QUIET_AFTER_S else max(self._poll_s, _QUIET_POLL_S)
        return (now // period + 1.02) * period

    def _fill(self, own: Input) -> bool:
        assert own.reader
        if own.chunk is None and not own.drained:
            own.chunk = own.reader.read()
            if own.passed and (own.chunk is None or _checksum(own.chunk, own.passed) != own.checksum):
                own.passed = 0
            own.drained = own.chunk is None and not own.feed.source.is_live
        return own.chunk is not None

    def _pass_on(self, own: Input, until: int | None = None) -> Arrivals:
        """The next samples of a chunk, up to a row or to its end. A chunk counts when the last of it has gone."""
        assert own.chunk and own.reader
        arrivals = own.chunk.arrivals.take(slice(own.passed, until))
        if until is None or until >= len(own.chunk.arrivals.samples):
            self._count(own.chunk)
            own.chunk, own.position, own.passed = None, own.reader.position(), 0
        else:
            own.passed, own.checksum = until, _checksum(own.chunk, until)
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

    def _count(self, chunk: Chunk) -> None:
        counts = {"decoded": chunk.decoded, "ignored": chunk.ignored, "rejected": chunk.rejected}
        self.context.totals.update(counts, received=sum(counts.values()), dead_letters=len(chunk.dead_letters))
        self._letters += chunk.dead_letters


def _checksum(chunk: Chunk, count: int) -> int:
    return zlib.crc32(chunk.arrivals.samples[:count].tobytes())
