"""Finds where a clock stepped or rolled over in a feed's files, and sets aside the samples that it tagged after that.

A jump in a sensor's tags is a step if there is `evidence` of one, in that sensor or in another that jumps alike. It is
a rollover if it goes back by the counter's whole range.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, sensors_of
from boresight.pipeline.core.partitions import runs
from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.clocks.continuity import FEWEST_SAMPLES
from boresight.pipeline.stages.ingest.clocks.evidence import ROLLOVER_TOLERANCE, Doubt, Part, examine
from boresight.pipeline.stages.ingest.clocks.series import Jump, Series
from boresight.schemas.mission import Feed
from boresight.schemas.records import ROLLED_OVER, STEPPED
from boresight.schemas.time import DAY, SECOND

_LEAST_STEP_NS = 300 * SECOND  # above what a routine setting of the clock makes
_TOLERANCE_NS = 60 * SECOND  # within which two sensors' jumps are the same
_SENSOR_BITS = 6


class StepDetector:
    def __init__(self, feed: Feed, state: dict[str, Any] | None) -> None:
        self._series = {
            tap.index << _SENSOR_BITS | index: Series(tap.spacecraft, sensor)
            for tap in feed.taps
            for index, sensor in tap.sensors.items()
            if tap.spacecraft.check_clock
        }
        for series in self._series.values():
            if stored := (state or {}).get(series.name):
                series.restore(stored)
        self._steps: dict[int, deque[Jump]] = defaultdict(lambda: deque(maxlen=32))

    def screen(self, chunk: Chunk, file: str, vouched: NDArray[np.bool_] | None) -> None:
        """Move the chunk's wrongly tagged samples to its `set_aside`. Those that are `vouched` for stay."""
        parts, doubts = list(self._parts(chunk)), list[tuple[int, Doubt]]()
        for part in parts:
            for found in examine(part, chunk, file):
                if isinstance(found, Doubt):
                    doubts.append((part.spacecraft, found))
                elif found.is_past:
                    self._begin_late(part.spacecraft, found.jump, file)
                else:
                    self._steps[part.spacecraft].append(found.jump)
        wrong: dict[str, list[NDArray[np.intp]]] = defaultdict(list)
        for part in parts:
            for rows, reason in self._follow(part, file):
                wrong[reason].append(rows if vouched is None else rows[~vouched[rows]])
            part.series.last, part.series.file = int(part.tags[-1]), file
        aside = {reason: np.sort(np.concatenate(rows)) for reason, rows in wrong.items()}
        for spacecraft, (row, event) in doubts:
            if (vouched is None or not vouched[row]) and not any(row in rows for rows in aside.values()):
                chunk.events.append((spacecraft, event))
        chunk.move_aside(aside)

    def rest(self) -> None:
        for series in self._series.values():
            series.tail = series.unjudged = None

    def state(self, with_tails: bool) -> dict[str, Any]:
        return {series.name: state for series in self._series.values() if (state := series.state(with_tails))}

    def _parts(self, chunk: Chunk) -> Iterator[Part]:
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
                yield Part(key >> _SENSOR_BITS, series, order[rows], tags, steps, jumps, tolerance)

    def _begin_late(self, spacecraft: int, step: Jump, file: str) -> None:
        """The few samples that came right after the step have gone on. The rest are set aside."""
        for key, series in self._series.items():
            jump = series.jump if key >> _SENSOR_BITS == spacecraft and not series.error else None
            if jump and max(abs(jump.at - step.at), abs(jump.size - step.size)) <= _TOLERANCE_NS:
                series.error, series.last_good, series.reason = step.size, jump.at, _reason(series, step.size, file)

    def _follow(self, part: Part, file: str) -> Iterator[tuple[NDArray[np.intp], str]]:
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
            known[np.abs(sizes + period) <= period * ROLLOVER_TOLERANCE] = -period
        if not series.error and not known.any():
            return
        for at, size, step_size in zip(jumps.tolist(), sizes.tolist(), known.tolist(), strict=True):
            if series.error:
                yield part.rows[start:at], series.reason
                is_new_file = at == 0 and file != series.file
                series.error = _error_after(series, size, step_size, int(part.tags[at]), is_new_file)
            elif step_size:
                series.error, series.last_good = step_size, int(part.tags[at]) - size
                series.reason = _reason(series, step_size, file)
            start = at
        if series.error:
            yield part.rows[start:], series.reason


def _error_after(series: Series, jump: int, step_size: int, tag: int, is_new_file: bool) -> int:
    """How far tags that were off are still known to be, after another jump."""
    if abs(series.error + jump) <= min(abs(series.error) // 2, DAY):
        return 0
    if step_size:
        return series.error + step_size
    # The clock may have been set right during a gap, but not to a time that it had passed already.
    is_behind = series.error < 0 and tag <= series.last_good
    return series.error if is_behind and (not is_new_file or series.reason.startswith(ROLLED_OVER)) else 0


def _reason(series: Series, size: int, file: str) -> str:
    what = ROLLED_OVER if size == -series.period else f"{STEPPED} by {size / SECOND:+.0f} s"
    return f"{what} in {file}"
