"""From tags as the spacecraft's clock read to true times, by the mission's correlation tables."""

import os
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, Samples, sensors_of
from boresight.pipeline.stages.ingest.chunk import Arrivals, Chunk
from boresight.schemas.mission import Feed, Mission, Spacecraft
from boresight.schemas.mission.timeline import Correlation
from boresight.schemas.time import EARLIEST, LATEST, SECOND

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
_LEAST_RESET_NS = 60 * SECOND  # tags that go back by less are merely out of order


class _Run:
    """One table, as arrays."""

    def __init__(self, table: Correlation, craft: Spacecraft) -> None:
        self.table, self._bounds = table, table.bounds
        self._received = table.received.bounds if table.received else None
        self._sensor = [sensor.name for sensor in craft.sensors].index(table.sensor) if table.sensor else None
        self._tags, true = np.array(table.points_ns, np.int64).T
        self._offsets = true - self._tags
        self._drifts = np.diff(self._offsets) / np.diff(self._tags) if len(true) > 1 else np.zeros(1)

    def takes_file(self, file: str | None) -> bool:
        if file is None:
            return self.table.files is None and self.table.resets is None
        return any(fnmatchcase(name, self.table.files or "*") for name in (file, os.path.basename(file)))

    def matches(self, samples: Samples, received_ns: Ints, resets: Ints | None) -> Mask:
        matches = _within(samples[:, TIME], self._bounds)
        if self._received:
            matches &= _within(received_ns, self._received)
        if self._sensor is not None:
            matches &= sensors_of(samples) == self._sensor
        return matches if self.table.resets is None else matches & (resets == self.table.resets)

    def true_times(self, tags: Ints) -> Ints:
        """Linear between the points, and at the nearest two points' rate beyond them."""
        piece = np.clip(self._tags.searchsorted(tags, side="right") - 1, 0, len(self._drifts) - 1)
        true = tags + self._offsets[piece] + np.rint((tags - self._tags[piece]) * self._drifts[piece]).astype(np.int64)
        return np.where(_within(true, (EARLIEST, LATEST)), true, tags)


class Correlator:
    def __init__(self, feed: Feed, state: dict[str, Any] | None = None) -> None:
        self._fleet = {tap.index: tap.spacecraft for tap in feed.taps if tap.spacecraft.correlation}
        self._runs = {index: [_Run(table, c) for table in c.correlation] for index, c in self._fleet.items()}
        # By file, then by spacecraft and sensor: the last tag, and how often the tags have gone back.
        self._resets: dict[str, dict[str, list[int]]] = {file: dict(own) for file, own in (state or {}).items()}

    def apply(self, arrivals: Arrivals, file: str | None = None) -> tuple[Arrivals, Mask | None]:
        """The arrivals at their true times, and which of them a table covers. The first table that matches applies."""
        if not self._runs:
            return arrivals, None
        samples, covered = arrivals.samples.copy(), np.zeros(len(arrivals.samples), bool)
        for index in self._runs.keys() & np.unique(arrivals.spacecraft).tolist():
            rows = np.flatnonzero(arrivals.spacecraft == index)
            own, runs = arrivals.take(rows), [run for run in self._runs[index] if run.takes_file(file)]
            counts = any(run.table.resets is not None for run in runs)
            resets = self._count_resets(file, self._fleet[index], own.samples) if file and counts else None
            for run in runs:
                taken = rows[run.matches(own.samples, own.received_ns, resets) & ~covered[rows]]
                samples[taken, TIME], covered[taken] = run.true_times(samples[taken, TIME]), True
        return arrivals._replace(samples=samples), covered

    def forget(self, file: str) -> None:
        self._resets.pop(file, None)

    def state(self) -> dict[str, Any]:
        return {file: dict(own) for file, own in self._resets.items()}

    def _count_resets(self, file: str, craft: Spacecraft, samples: Samples) -> Ints:
        """For each sample, how often its sensor's tags have gone back in this file."""
        resets, sensors, known = (
            np.zeros(len(samples), np.int64),
            sensors_of(samples),
            self._resets.setdefault(file, {}),
        )
        for sensor in np.unique(sensors).tolist():
            name, rows = f"{craft.name}\t{craft.sensors[sensor].name}", sensors == sensor
            tags = samples[rows, TIME]
            last, count = known.get(name, (tags[0], 0))
            resets[rows] = counts = count + np.cumsum(np.diff(tags, prepend=last) < -_LEAST_RESET_NS)
            known[name] = [int(tags[-1]), int(counts[-1])]
        return resets


class CorrelatedReader:
    """A reader of something other than files, with its tags corrected. All else is the reader's own."""

    def __init__(self, reader: Any, feed: Feed) -> None:
        self._reader, self._correlator = reader, Correlator(feed)

    def read(self) -> Chunk | None:
        if chunk := self._reader.read():
            chunk.arrivals = self._correlator.apply(chunk.arrivals)[0]
            chunk.deliveries = [each._replace(gave=self._correlator.apply(each.gave)[0]) for each in chunk.deliveries]
        return chunk

    def reconfigure(self, mission: Mission, feed: Feed) -> None:
        self._reader.reconfigure(mission, feed)
        self._correlator = Correlator(feed)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)


def _within(times: Ints, bounds: tuple[int, int]) -> Mask:
    return (times >= bounds[0]) & (times < bounds[1])
