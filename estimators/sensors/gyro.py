"""Rate gyros. The body rate is `(I + D) (mounting @ scale @ reading - bias)`, and the nine elements of D are learnt."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from boresight.estimators.blocks import Block
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import Hook
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import apply, block, dot, put3, times, vec3
from boresight.estimators.sensors.base import (
    AGEING,
    IDENTITY,
    Sensor,
    check_not_negative,
    finite,
    scale_parameters,
    variance_of,
)
from boresight.estimators.sensors.records import RATE, Reading, SensorSetup

_FASTEST = 1e3  # rad/s; more than this is damage, not motion
_NEARLY = 0.999  # of its range, at which a reading counts as saturated
_SATURATES_AT, _IS_CONFIGURED = range(2)  # in the constants


@routine
def read(reading: Reading, setup: SensorSetup, values: Floats, constants: Floats) -> None:
    x, y, z = vec3(values, 0)
    body = apply(block(setup.to_body, 0, 0), (x, y, z))
    put3(reading.body, 0, body)
    put3(reading.raw, 0, body)
    reading.saturated = max(abs(x), abs(y), abs(z)) >= constants[_SATURATES_AT]
    reading.configuration, reading.usable = 0.0, dot(body, body) < _FASTEST**2
    if constants[_IS_CONFIGURED]:
        reading.configuration = values[3]
        put3(reading.variance, 0, times(vec3(reading.variance, 0), values[4] * values[4]))


@dataclass(frozen=True, kw_only=True)
class Gyro(Sensor):
    """A value for each of `axes`: a rate, or for "increment" and "count" an angle. `angle_random_walk` is each one's.

    An estimator sees only three-axis rates. If its gyro is `configured`, each sample has two more values: a number that
    changes when the rate comes from other hardware, and a factor on the sigma of its noise.
    """

    angle_random_walk: float  # rad/s^0.5
    rate_random_walk: float  # rad/s^1.5
    bias_sigma: float  # rad/s, at the start
    sample: Literal["instant", "mean", "increment", "count"] = "instant"
    axes: Sequence[Sequence[float]] | None = None  # in sensor axes; None for x, y and z
    axis_names: Sequence[str] | None = field(default=None, repr=False)  # for events
    modulus: float | None = None  # rad, where a count wraps
    scale: Sequence[Sequence[float]] = IDENTITY
    scale_sigma: float | None = None
    range: float | None = None  # rad/s
    resolution: float | None = None  # rad/s
    configured: bool = False

    quantity: ClassVar[int] = RATE
    hooks: ClassVar[dict[str, Hook]] = {"read": read}
    uncertainties: ClassVar[tuple[str, ...]] = ("scale_sigma",)

    @property
    def width(self) -> int:
        return 5 if self.configured else 3 if self.axes is None else len(self.axes)

    def fill(self, setup: SensorSetup) -> Sequence[float]:
        super().fill(setup)
        setup.variance[:] = variance_of(self.angle_random_walk, "angle_random_walk")
        setup.to_body[:] = setup.to_body @ finite(self.scale, "scale")
        for key in ("rate_random_walk", "bias_sigma", "scale_sigma", "range", "resolution"):
            check_not_negative(self, key)
        if self.sample not in ("instant", "mean"):
            raise ValueError('sample must be "instant", "mean", "increment" or "count"')
        # The last step below the range may be all that a quantised gyro can say.
        return _NEARLY * self.range - (self.resolution or 0.0) if self.range else math.inf, self.configured

    def blocks(self, tracker: Sensor | None) -> Iterator[Block]:
        # Gyros that are noisier are also less true to scale: 0.3% for an optical one, and 1% for MEMS.
        usual = min(max(1e3 * self.angle_random_walk, 3e-3), 1e-2)
        if sigma := usual if self.scale_sigma is None else self.scale_sigma:
            parameters = scale_parameters(self.rotation(), np.array(self.scale), np.eye(9).reshape(9, 3, 3))
            meaning = self.mounting, self.scale, self.axes
            yield Block(
                "gyro_scale", 9, self.name, sigma, AGEING * sigma, reopens=True, meaning=meaning, parameters=parameters
            )
