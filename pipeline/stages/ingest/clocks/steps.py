"""Finds where a clock stepped or rolled over in a feed's files, and sets aside the samples that it tagged after that.

A jump in a sensor's tags is a step if the attitude goes on unbroken across it, or if another sensor shows such a step
at the same time. It is a rollover if it goes back by the counter's whole range.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, Event, Samples, sensors_of
from boresight.pipeline.core.epochs import unset_ranges
from boresight.pipeline.core.partitions import runs
from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.clocks.continuity import FEWEST_SAMPLES, MOST_SAMPLES, is_unbroken
from boresight.schemas.mission import Feed, Spacecraft
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.records import ROLLED_OVER, STEPPED
from boresight.schemas.time import DAY, SECOND, utc_text

Ints = NDArray[np.int64]
_LEAST_STEP_NS = 300 * SECOND  # above what a routine setting of the clock makes
_TOLERANCE_NS = 60 * SECOND  # within which two sensors' jumps are the same
_ROLLOVER_TOLERANCE = 0.02
_SENSOR_BITS = 6


class _Step(NamedTuple):
    at: int  # the last tag before it
    size: int


@dataclass
class _Series:
    """One sensor's tags, in the order of the files."""

    craft: Spacecraft
    sensor: AnySensor
    last: int | None = None
    file: str = ""
    error: int = 0  # how far the tags are off; while that is not zero, samples are set aside
    last_good: int = 0
    reason: str = ""
    tail: Samples | None = field(default=None, repr=False)  # the last samples since a jump

    @property
    def name(self) -> str:
        return f"{self.craft.name}\t{self.sensor.name}"

    @property
    def period(self) -> int:
        """Of the rollover, or zero."""
        clock = self.sensor.time
        return round(clock.rollover * clock.units[0] * SECOND) if clock.rollover and clock.units else 0


class _Part(NamedTuple):
    """A series' share of one chunk."""

    spacecraft: int
    series: _Series
    rows: NDArray[np.intp]
    tags: Ints
    steps: Ints  # from the tag before
    jumps: NDArray[np.intp]  # the steps that are far longer than usual, or go far back
    tolerance: int


class StepDetector:
    def __init__(self, feed: Feed, state: dict[str, Any] | None) -> None:
        self._series = {
            tap.index << _SENSOR_BITS | index: _Series(tap.spacecraft, sensor)
            for tap in feed.taps
            for index, sensor in tap.sensors.items()
            if tap.spacecraft.check_clock
        }
        for series in self._series.values():
            if stored := (state or {}).get(series.name):
                series.last, series.file, series.error, series.last_good, series.reason = stored
        self._steps: dict[int, deque[_Step]] = defaultdict(lambda: deque(maxlen=32))

    def screen(self, chunk: Chunk, file: str, vouched: NDArray[np.bool_] | None) -> None:
        """Move the chunk's wrongly tagged samples to its `set_aside`. Those that are `vouched` for stay."""
        parts = list(self._parts(chunk))
        for part in parts:
            if part.series.sensor.kind in ("quaternion", "vector"):
                self._steps[part.spacecraft] += self._steps_shown(part, chunk.arrivals.samples, file)
        wrong: dict[str, list[NDArray[np.intp]]] = defaultdict(list)
        for part in parts:
            for rows, reason in self._follow(part, file):
                wrong[reason].append(rows if vouched is None else rows[~vouched[rows]])
            if doubt := _possible_rollover(part, file):
                chunk.events.append((part.spacecraft, doubt))
            part.series.last, part.series.file = int(part.tags[-1]), file
        chunk.move_aside({reason: np.sort(np.concatenate(rows)) for reason, rows in wrong.items()})

    def rest(self) -> None:
        for series in self._series.values():
            series.tail = None

    def state(self) -> dict[str, Any]:
        known = (s for s in self._series.values() if s.last is not None and (s.error or s.period))
        return {s.name: [s.last, s.file, s.error, s.last_good, s.reason] for s in known}

    def _parts(self, chunk: Chunk) -> Iterator[_Part]:
        spacecraft, samples, _ = chunk.arrivals
        keys = spacecraft.astype(np.int64) << _SENSOR_BITS | sensors_of(samples)
        order = keys.astype(np.min_scalar_type(keys.max(initial=0))).argsort(kind="stable")
        all_tags = samples[:, TIME].take(order)
        for key, rows in runs(keys.take(order)):
            if series := self._series.get(key):
                tags = all_tags[rows]
                steps = np.diff(tags, prepend=tags[0] if series.last is None else series.last)
                jumps, tolerance = np.flatnonzero(np.abs(steps) > _LEAST_STEP_NS), _TOLERANCE_NS
                if len(steps) >= FEWEST_SAMPLES and len(jumps) > len(steps) // 2:  # slow, or shuffled
                    tolerance += 3 * min(int(np.median(np.abs(steps))), DAY)
                    jumps = np.flatnonzero(np.abs(steps) > _LEAST_STEP_NS + tolerance)
                if 0 < series.period < 2 * (_LEAST_STEP_NS + tolerance):
                    jumps, tolerance = np.flatnonzero(np.abs(steps) > series.period // 2), series.period // 2
                yield _Part(key >> _SENSOR_BITS, series, order[rows], tags, steps, jumps, tolerance)

    def _steps_shown(self, part: _Part, samples: Samples, file: str) -> Iterator[_Step]:
        series, rows, jumps = part.series, part.rows, part.jumps
        # Files may be cut from one recording and dated apart, so a step is looked for only within one.
        tail = series.tail if series.tail is not None and series.file == file else samples[:0]
        bounds = np.concatenate(([-len(tail)], jumps, [len(rows)]))
        lengths = np.diff(bounds)

        def between(start: int, stop: int) -> Samples:
            return np.concatenate((tail[len(tail) + min(start, 0) :], samples[rows[max(start, 0) : stop]]))

        for number in np.flatnonzero(np.minimum(lengths[:-1], lengths[1:]) >= FEWEST_SAMPLES).tolist():
            start, at, stop = bounds[number : number + 3].tolist()
            before, after = between(max(start, at - MOST_SAMPLES), at), between(at, min(stop, at + MOST_SAMPLES))
            step = _Step(int(before[-1, TIME]), int(part.steps[at]))
            undoes_a_jump = number > 0 and abs(step.size + int(part.steps[start])) <= part.tolerance
            is_set = step.size > 365 * DAY and any(a <= step.at < b for a, b in unset_ranges(series.craft))
            if not undoes_a_jump and not is_set and is_unbroken(before, after, series.sensor.kind == "quaternion"):
                yield step._replace(size=step.size - int(before[-1, TIME] - before[-2, TIME]))
        series.tail = between(max(int(bounds[-2]), len(rows) - MOST_SAMPLES), len(rows))

    def _follow(self, part: _Part, file: str) -> Iterator[tuple[NDArray[np.intp], str]]:
        """The rows that are off, with the reason."""
        series, start, jumps = part.series, 0, part.jumps
        if series.error and file != series.file and not 0 <= part.steps[0] <= part.tolerance:
            jumps = np.union1d([0], jumps)  # this file does not take up where the last left off
        sizes, since = part.steps[jumps], part.tags[jumps] - part.steps[jumps]
        known = np.zeros(len(jumps), np.int64)  # the size of each jump that is a step or a rollover
        for step in self._steps[part.spacecraft] if len(jumps) else ():
            known[(np.abs(sizes - step.size) <= part.tolerance) & (np.abs(since - step.at) <= part.tolerance)] = (
                step.size
            )
        if period := series.period:
            known[np.abs(sizes + period) <= period * _ROLLOVER_TOLERANCE] = -period
        if not series.error and not known.any():
            return
        for at, size, step_size in zip(jumps.tolist(), sizes.tolist(), known.tolist(), strict=True):
            if series.error:
                yield part.rows[start:at], series.reason
                is_new_file = at == 0 and file != series.file
                series.error = _error_after(series, size, step_size, int(part.tags[at]), is_new_file)
            elif step_size:
                series.error, series.last_good = step_size, int(part.tags[at]) - size
                what = ROLLED_OVER if step_size == -period else f"{STEPPED} by {step_size / SECOND:+.0f} s"
                series.reason = f"{what} in {file}"
            start = at
        if series.error:
            yield part.rows[start:], series.reason


def _error_after(series: _Series, jump: int, step_size: int, tag: int, is_new_file: bool) -> int:
    """How far tags that were off are still known to be, after another jump."""
    if abs(series.error + jump) <= min(abs(series.error) // 2, DAY):
        return 0
    if step_size:
        return series.error + step_size
    # The clock may have been set right during a gap, but not to a time that it had passed already.
    is_behind = series.error < 0 and tag <= series.last_good
    return series.error if is_behind and (not is_new_file or series.reason.startswith(ROLLED_OVER)) else 0


def _possible_rollover(part: _Part, file: str) -> Event | None:
    """A rollover between passes looks like files out of order, so it is only reported."""
    series = part.series
    if not series.period or len(part.jumps) > 1 + len(part.rows) // FEWEST_SAMPLES:
        return None
    back = -part.steps[part.jumps] / series.period
    if not len(found := part.jumps[(back > 0.5) & (back < 1 - _ROLLOVER_TOLERANCE)]):
        return None
    tag, before = int(part.tags[found[0]]), int(part.tags[found[0]] - part.steps[found[0]])
    detail = (
        f"In {file} the tags go back from {utc_text(before)} to {utc_text(tag)}, most of a turn of the counter. "
        "If it has rolled over again, what follows is dated a turn too early, and needs a correlation table."
    )
    return Event(tag, "clock_step", "warning", series.sensor.name, detail)
