"""A bounded, sorted excerpt of each spacecraft's telemetry, straight from the readers."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import KEY, TIME, VALUES, Samples, sensors_of, values_of
from boresight.pipeline.core.ordering import distinct, winners
from boresight.pipeline.core.partitions import runs
from boresight.pipeline.stages.ingest.chunk import Chunk, DeadLetter, Reader
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.pipeline.tools.reasons import kind_of_reason
from boresight.pipeline.tools.setup.signals import Signal, signals_of
from boresight.schemas.mission import Feed, Mission, Spacecraft
from boresight.schemas.time import EARLIEST, LATEST, SECOND

_MOST_SAMPLES = 5_000_000  # of all spacecraft together
_MOST_SEARCHED = 20_000_000  # packets or rows of one source, in search of a sensor that has not shown up
_MOST_REASONS = 100
_POLL_S = 0.02


@dataclass
class SourceCounts:
    """What became of one source's packets or rows."""

    feed: Feed
    decoded: int = 0
    ignored: int = 0
    rejected: int = 0
    reasons: Counter[str] = field(default_factory=Counter)  # by kind
    examples: dict[str, DeadLetter] = field(default_factory=dict)
    whole: bool = False  # the source was read to its end

    @property
    def received(self) -> int:
        return self.decoded + self.ignored + self.rejected

    def add(self, chunk: Chunk) -> None:
        self.decoded += chunk.decoded
        self.ignored += chunk.ignored
        self.rejected += chunk.rejected
        for letter in chunk.dead_letters:
            kind = kind_of_reason(letter.reason)
            if kind in self.reasons or len(self.reasons) < _MOST_REASONS:
                self.reasons[kind] += 1
                self.examples.setdefault(kind, letter)


@dataclass(frozen=True)
class Excerpt:
    spacecraft: Spacecraft
    samples: Samples  # as a filter takes them
    duplicates: int
    conflicts: int  # samples that share a sensor and a time with another, and differ from it
    settings_from: int = EARLIEST  # of dated settings, `spacecraft` has those that apply from this time

    @cached_property
    def signals(self) -> dict[int, Signal]:
        return signals_of(self.spacecraft, self.samples)

    def of(self, sensor: int) -> Samples:
        return self.samples[sensors_of(self.samples) == sensor]

    def delayed(self, seconds: Sequence[float]) -> "Excerpt":
        """With this much added to the times of each sensor."""
        samples = self.samples.copy()
        samples[:, TIME] += np.rint(np.multiply(seconds, SECOND)).astype(np.int64)[sensors_of(samples)]
        return replace(self, samples=samples[np.lexsort((samples[:, KEY], samples[:, TIME]))])

    def series(self, sensor: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """A sensor's times, in seconds from the excerpt's middle, and its values."""
        rows, width = self.of(sensor), self.spacecraft.sensors[sensor].width
        middle = self.samples[len(self.samples) // 2, TIME] if len(rows) else 0
        return (rows[:, TIME] - middle) * 1e-9, values_of(rows)[:, :width]


def read_excerpts(
    mission: Mission, limit: int, listen_s: float = 0.0, span: tuple[int, int] = (EARLIEST, LATEST)
) -> tuple[list[Excerpt], list[SourceCounts]]:
    """The first `limit` samples of each sensor in `span`. Live sources are heard side by side for `listen_s` s."""
    sensor_count = sum(len(craft.sensors) for craft in mission.spacecraft)
    share = _MOST_SAMPLES // sensor_count if len(mission.spacecraft) > 1 else limit
    collector = _SampleCollector(mission, max(1, min(limit, share)), span)
    tallies = [SourceCounts(feed) for feed in mission.feeds]
    with ExitStack() as stack:
        live = []
        for tally in tallies:
            reader = stack.enter_context(closing(open_reader(mission, tally.feed)))
            if tally.feed.source.is_live:
                live.append((reader, tally))
            else:
                _drain(reader, tally, collector)
        _listen(live, collector, listen_s)
        for reader, tally in live:
            if tally.feed.source.url and not tally.received and (trouble := getattr(reader, "trouble", None)):
                raise trouble
    return list(collector.excerpts()), tallies


class _SampleCollector:
    def __init__(self, mission: Mission, limit: int, span: tuple[int, int]) -> None:
        self._mission, self._limit, self._span = mission, limit, span
        self._parts: list[list[Samples]] = [[] for _ in mission.spacecraft]
        self._counts = [np.zeros(len(craft.sensors), np.int64) for craft in mission.spacecraft]
        self._full_at: dict[tuple[int, int], int] = {}  # the newest time of each sensor that had more to give

    def add(self, chunk: Chunk, tally: SourceCounts) -> None:
        tally.add(chunk)
        owners, samples, _ = chunk.arrivals
        keys = owners.astype(np.int64) << 8 | sensors_of(samples)
        order = keys.argsort(kind="stable")
        for key, rows in runs(keys[order]):
            craft, sensor = key >> 8, key & 0xFF
            taken = self._wanted(samples[order[rows]], craft, sensor)[: self._limit - self._counts[craft][sensor]]
            if len(taken):
                self._parts[craft].append(taken)
                self._counts[craft][sensor] += len(taken)
                if self._counts[craft][sensor] == self._limit:
                    self._full_at[craft, sensor] = int(taken[:, TIME].max())

    def _wanted(self, samples: Samples, craft: int, sensor: int) -> Samples:
        times, spacecraft = samples[:, TIME], self._mission.spacecraft[craft]
        kept = (times >= self._span[0]) & (times <= self._span[1])
        if spacecraft.valid:
            kept &= (times >= spacecraft.valid.bounds[0]) & (times < spacecraft.valid.bounds[1])
        for excluded in spacecraft.exclude:
            if excluded.sensor in (None, spacecraft.sensors[sensor].name):
                kept &= (times < excluded.bounds[0]) | (times >= excluded.bounds[1])
        return samples[kept]

    def has_enough(self, feed: Feed) -> bool:
        counts = (self._counts[tap.index][list(tap.sensors)] for tap in feed.taps)
        return all(own.max() == self._limit and own.min() > 0 for own in counts)

    def excerpts(self) -> Iterator[Excerpt]:
        nothing = np.empty((0, VALUES + self._mission.width), np.int64)
        for index, (craft, parts) in enumerate(zip(self._mission.spacecraft, self._parts, strict=True)):
            different = distinct(nothing, *parts)
            samples = winners(different)
            duplicates, conflicts = sum(map(len, parts)) - len(different), len(different) - len(samples)
            start, craft, samples = _under_one_setting(craft, self._while_all_last(index, samples))
            yield Excerpt(craft, samples, duplicates, conflicts, start)

    def _while_all_last(self, craft: int, samples: Samples) -> Samples:
        """End where the first sensor was cut off, or it would seem to have fallen silent."""
        ends = [end for (owner, _), end in self._full_at.items() if owner == craft]
        kept = samples[samples[:, TIME] <= min(ends)] if ends else samples
        return kept if len(np.unique(sensors_of(kept))) == np.count_nonzero(self._counts[craft]) else samples


def _under_one_setting(craft: Spacecraft, samples: Samples) -> tuple[int, Spacecraft, Samples]:
    """Of the stretches between dated changes to the sensors, the one with most samples."""
    versions = [next(same) for _, same in groupby(craft.timeline(), lambda version: version[1].sensors)]
    parts = np.split(samples, samples[:, TIME].searchsorted([start for start, _ in versions[1:]]))
    place = max(range(len(parts)), key=lambda place: len(parts[place]))
    return *versions[place], parts[place]


def _drain(reader: Reader, tally: SourceCounts, collector: _SampleCollector) -> None:
    while not collector.has_enough(tally.feed) and tally.received < _MOST_SEARCHED:
        if (chunk := reader.read()) is None:
            tally.whole = True
            return
        collector.add(chunk, tally)


def _listen(live: list[tuple[Reader, SourceCounts]], collector: _SampleCollector, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while live:
        is_last_turn = time.monotonic() >= deadline
        chunks = [(chunk, tally) for reader, tally in live if (chunk := reader.read())]
        for chunk, tally in chunks:
            collector.add(chunk, tally)
        live = [(reader, tally) for reader, tally in live if not is_last_turn and not collector.has_enough(tally.feed)]
        if not chunks:
            time.sleep(_POLL_S)
