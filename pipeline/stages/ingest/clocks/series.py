"""What is remembered of one sensor's tags, from one chunk of a feed's files to the next and from run to run."""

import base64
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from boresight.estimators import Samples
from boresight.schemas.mission import Spacecraft
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.time import SECOND

_STORED_TAIL = 32


class Jump(NamedTuple):
    at: int  # the last tag before it
    size: int


@dataclass
class Series:
    craft: Spacecraft
    sensor: AnySensor
    last: int | None = None
    file: str = ""
    error: int = 0  # how far the tags are off; while that is not zero, samples are set aside
    last_good: int = 0
    reason: str = ""
    jump: Jump | None = None  # the last, unless it undid the one before
    fitting_gaps: int = 0  # in a row, across which the sequence count went as far as the tags
    tail: Samples | None = field(default=None, repr=False)  # the last samples since a jump
    unjudged: Samples | None = field(default=None, repr=False)  # those before it, while the tail is too short

    @property
    def name(self) -> str:
        return f"{self.craft.name}\t{self.sensor.name}"

    @property
    def shows_attitude(self) -> bool:
        return self.sensor.kind in ("quaternion", "vector")

    @property
    def period(self) -> int:
        """Of the rollover, or zero."""
        clock = self.sensor.time
        return round(clock.rollover * clock.units[0] * SECOND) if clock.rollover and clock.units else 0

    def state(self, with_tail: bool) -> list[Any] | None:
        state: list[Any] = [self.last, self.file, self.error, self.last_good, self.reason]
        if with_tail and self.tail is not None:
            tail = base64.b64encode(self.tail[-_STORED_TAIL:].tobytes()).decode()
            return [*state, self.jump, self.fitting_gaps, self.tail.shape[1], tail]
        return state if self.last is not None and (self.error or self.period) else None

    def restore(self, state: list[Any]) -> None:
        self.last, self.file, self.error, self.last_good, self.reason, *more = state
        if more:
            jump, self.fitting_gaps, columns, tail = more
            self.jump = Jump(*jump) if jump else None
            self.tail = np.frombuffer(base64.b64decode(tail), np.int64).reshape(-1, columns)

    def tail_like(self, samples: Samples) -> Samples:
        """Empty if there is none, or if the mission's samples have changed their width since."""
        is_usable = self.tail is not None and self.tail.shape[1] == samples.shape[1]
        return self.tail if self.tail is not None and is_usable else samples[:0]
