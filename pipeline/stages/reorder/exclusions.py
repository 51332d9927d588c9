"""Ranges of time whose samples are set aside: those that the mission names, and those of a clock that is not set."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from boresight.estimators import TIME, Samples, sensors_of
from boresight.pipeline.core.epochs import LONG_AFTER_NS, unset_ranges
from boresight.pipeline.stages.reorder.quarantine import EXCLUDED, NOT_VALID, UNSET
from boresight.pipeline.stages.reorder.watermarks import WatermarkState
from boresight.schemas.mission import Spacecraft
from boresight.schemas.time import DAY, EARLIEST, LATEST


class Range(NamedTuple):
    start: int
    end: int  # not included
    sensor: str | None
    reason: str


class Exclusions:
    def __init__(self, craft: Spacecraft, marks: WatermarkState, set_aside: Callable[[Samples, str], None]) -> None:
        self._marks, self._set_aside = marks, set_aside
        self._sensors = [sensor.name for sensor in craft.sensors]
        self.named = [Range(*each.bounds, each.sensor, EXCLUDED) for each in craft.exclude]
        if craft.valid:
            start, end = craft.valid.bounds
            self.named += [Range(*r, None, NOT_VALID) for r in ((EARLIEST, start), (end, LATEST)) if r[0] < r[1]]
        is_guessed = craft.check_clock and not (craft.valid and craft.valid.start)
        self._unset = unset_ranges(craft) if is_guessed else []
        self.ranges: list[Range] = []
        self._judged_day: int | None = None
        self.judge_epochs(marks.trusted)

    def judge_epochs(self, trusted: int) -> None:
        """The days after an epoch are an unset clock's once there is data from years later, and none from between."""
        if trusted // DAY == self._judged_day:
            return
        self._judged_day, lived = trusted // DAY, self._marks.lived_epochs
        today = self._judged_day * DAY
        lived += [start for start, end in self._unset if end < today <= end + LONG_AFTER_NS and start not in lived]
        unset = [(start, end) for start, end in self._unset if today > end + LONG_AFTER_NS and start not in lived]
        self.ranges = [*self.named, *(Range(start, end, None, UNSET) for start, end in unset)]
        self._are_applied = False

    @property
    def are_applied(self) -> bool:
        """Whether the samples that were taken in earlier have been checked against the present ranges."""
        self._are_applied = self._are_applied or self._marks.excluded == [list(each) for each in self.ranges]
        return self._are_applied

    def take_new(self) -> list[Range]:
        """The ranges that have not been applied to earlier samples. The caller does so."""
        marks = self._marks
        new = [each for each in self.ranges if list(each) not in marks.excluded]
        marks.excluded = [list(each) for each in self.ranges]
        return new

    def screen(self, samples: Samples, ranges: Sequence[Range] | None = None) -> Samples:
        """Set aside the sorted samples that lie in a range, and return the others."""
        first, last = (int(samples[0, TIME]), int(samples[-1, TIME])) if len(samples) else (LATEST, EARLIEST)
        for each in self.ranges if ranges is None else ranges:
            if each.start <= last and first < each.end and (inside := self._inside(samples, each)).any():
                self._set_aside(samples[inside], each.reason)
                samples = samples[~inside]
        return samples

    def names(self, samples: Samples) -> np.ndarray:
        """Whether each sample lies in a range that the mission names."""
        first, last = int(samples[:, TIME].min()), int(samples[:, TIME].max())
        near = [each for each in self.named if each.start <= last and first < each.end]
        return np.any([np.zeros(len(samples), bool), *(self._inside(samples, each) for each in near)], axis=0)

    def _inside(self, samples: Samples, span: Range) -> np.ndarray:
        inside = (samples[:, TIME] >= span.start) & (samples[:, TIME] < span.end)
        return inside & (sensors_of(samples) == self._sensors.index(span.sensor)) if span.sensor else inside
