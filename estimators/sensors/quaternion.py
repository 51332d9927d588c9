"""Star trackers, and whatever else gives a whole attitude."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import Hook
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import apply, block, diagonal, put3, put_block, vec3
from boresight.estimators.math.quaternions import (
    conjugate,
    dot4,
    multiply,
    normalized,
    put4,
    quat,
    times4,
    turn_between,
)
from boresight.estimators.sensors.base import AttitudeSensor, variance_of
from boresight.estimators.sensors.records import ATTITUDE, Reading, SensorSetup


@routine
def read(reading: Reading, setup: SensorSetup, values: Floats, constants: Floats) -> None:
    x, y, z, w = q = quat(values)
    # One sign for q and -q, so that they give the same bits.
    leading = w if w != 0.0 else z if z != 0.0 else y if y != 0.0 else x
    body = multiply(normalized(times4(q, math.copysign(1.0, leading))), conjugate(quat(setup.mounting)))
    put4(reading.raw, body)
    put4(reading.q, body)
    reading.usable = 0.25 < dot4(q, q) < 4.0


@routine
def linearise(reading: Reading, own: Floats, sensitivity: Floats) -> None:
    """The residual is the turn from the prediction to the reading, about sensor axes (Lee et al. 2008, eq. 69)."""
    axes = block(reading.axes, 0, 0)
    put3(reading.residual, 0, apply(axes, turn_between(quat(reading.predicted_q), quat(reading.raw))))
    put_block(reading.by_angles, 0, 0, axes)
    put_block(reading.noise, 0, 0, diagonal(vec3(reading.variance, 0)))
    reading.components = 3


@dataclass(frozen=True, kw_only=True)
class Quaternion(AttitudeSensor):
    sigma: float | Sequence[float]  # rad, one value or one for each sensor axis
    relative_to: Literal["lvlh"] | None = None  # None for the reference frame
    aberration: bool = False  # the readings still hold velocity aberration, which is to be taken out
    boresight: Sequence[float] = (0.0, 0.0, 1.0)  # in sensor axes

    quantity: ClassVar[int] = ATTITUDE
    hooks: ClassVar[dict[str, Hook]] = {"read": read, "linearise": linearise}
    usual_mounting_sigma: ClassVar[float] = math.radians(0.3)

    @property
    def width(self) -> int:
        return 4

    def fill(self, setup: SensorSetup) -> Sequence[float]:
        setup.variance[:] = variance_of(self.sigma)
        return super().fill(setup)
