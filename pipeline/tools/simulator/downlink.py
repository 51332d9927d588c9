"""The way to the ground, which repeats samples and changes their order."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from boresight.pipeline.tools.simulator.motion import Period
from boresight.pipeline.tools.simulator.noise import Noise
from boresight.pipeline.tools.simulator.quantities import Array
from boresight.pipeline.tools.simulator.sampling import Readings, nanoseconds
from boresight.schemas.mission.base import Duration, Table
from boresight.schemas.time import SECOND


class Downlink(Table):
    duplicates: float = Field(default=0.0, ge=0, le=1)  # the fraction that a second station hears too
    duplicate_delay: Duration = 2.0
    shuffle: Duration = 0.0  # each sample is held back for a random time, up to this
    pass_every: Period | None = None
    pass_duration: Period | None = None

    def deliver(self, readings: Readings, noise: Noise) -> Readings:
        if not len(readings.number):
            return readings
        rows = range(readings.number[0], readings.number[-1] + 1)
        place = readings.number - rows.start
        received = readings.received_ns + nanoseconds(self._time_on_recorder(readings.received_ns / SECOND))
        if self.shuffle:
            received += nanoseconds(self.shuffle * noise.of("shuffle").uniform(rows)[place])
        readings = readings._replace(received_ns=received)
        if not self.duplicates:
            return readings
        twice = noise.of("duplicates").uniform(rows)[place] < self.duplicates
        echo = readings._replace(received_ns=received + nanoseconds(self.duplicate_delay))
        return Readings._make(np.concatenate([once, again[twice]]) for once, again in zip(readings, echo, strict=True))

    def _time_on_recorder(self, t: Array) -> Array | float:
        """A pass carries real-time data throughout, and in its second half what was recorded since the last."""
        if self.pass_every is None or self.pass_duration is None:
            return 0.0
        since_rise = t % self.pass_every
        place_in_dump = (since_rise - self.pass_duration) / (self.pass_every - self.pass_duration)
        wait = self.pass_every - since_rise + self.pass_duration * (1 + place_in_dump) / 2
        return np.where(place_in_dump < 0, 0.0, wait)

    @model_validator(mode="after")
    def _whole_passes(self) -> Self:
        if (self.pass_every is None) != (self.pass_duration is None):
            raise ValueError('give both "pass_every" and "pass_duration", or neither')
        if self.pass_every and self.pass_duration and self.pass_duration >= self.pass_every:
            raise ValueError('"pass_duration" must be shorter than "pass_every"')
        return self
