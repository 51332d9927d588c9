"""GPS antenna baselines. One reading fixes too little to linearise about, so `filters/gps` fits whole epochs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import Hook
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import ZERO, dot, put3, unit, vec3
from boresight.estimators.sensors.base import Sensor, finite, variance_of
from boresight.estimators.sensors.records import PHASE, Reading, SensorSetup


@routine
def read(reading: Reading, setup: SensorSetup, values: Floats, constants: Floats) -> None:
    reading.phase, reading.doppler = values[0], values[1]
    sight, sight_rate = unit(vec3(values, 2)), vec3(values, 5)
    put3(reading.body, 0, vec3(setup.direction, 0))
    put3(reading.reference, 0, sight)
    put3(reading.reference_rate, 0, sight_rate if math.isfinite(dot(sight_rate, sight_rate)) else ZERO)
    reading.usable = math.isfinite(reading.phase) and dot(sight, sight) > 0.5


@dataclass(frozen=True, kw_only=True)
class Gps(Sensor):
    """One antenna baseline. Each satellite in view is a channel, with its integer ambiguity resolved."""

    baseline: Sequence[float]  # wavelengths, in sensor axes
    sigma: float  # cycles
    doppler_sigma: float | None = None  # cycles/s; None where there is no Doppler

    quantity: ClassVar[int] = PHASE
    hooks: ClassVar[dict[str, Hook]] = {"read": read}

    @property
    def width(self) -> int:
        return 8

    def fill(self, setup: SensorSetup) -> Sequence[float]:
        super().fill(setup)
        doppler = math.nan if self.doppler_sigma is None else variance_of(self.doppler_sigma, "doppler_sigma")
        setup.variance[:] = variance_of(self.sigma), doppler, 1.0
        setup.direction[:] = setup.to_body @ finite(self.baseline, "baseline")
        return ()
