"""What can go wrong. Each fault starts `at` a time in the flight and, without a `duration`, stays."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from boresight.pipeline.tools.simulator.quantities import (
    Accelerations,
    Angles,
    Array,
    Momenta,
    Rates,
    SignedDuration,
    Torques,
)
from boresight.schemas.mission.base import Angle, Duration, Table


class Fault(Table):
    at: Duration = 0.0
    duration: Annotated[Duration, Field(gt=0)] | None = None

    @property
    def end(self) -> float:
        return self.at + (self.duration or math.inf)

    def active(self, t: Array) -> NDArray[np.bool_]:
        return (t >= self.at) & (t < self.end)


class SensorFault(Fault):
    """Without `sensor`, it strikes the first sensor of the first of its `kinds` that is aboard."""

    kinds: ClassVar[tuple[str, ...]] = ("quaternion", "vector", "gps", "gyro", "momentum", "torque")
    sensor: str | None = None


class BiasStep(SensorFault):
    kinds = ("gyro",)
    kind: Literal["bias_step"] = "bias_step"
    size: Rates

    def bias(self, t: Array) -> Array:
        return np.outer(self.active(t), self.size)


class BiasRamp(SensorFault):
    """The bias grows for `duration`, and keeps what it has reached."""

    kinds = ("gyro",)
    kind: Literal["bias_ramp"] = "bias_ramp"
    slope: Accelerations

    def bias(self, t: Array) -> Array:
        return np.outer(np.clip(t, self.at, self.end) - self.at, self.slope)


class Spike(SensorFault):
    """A false value added to one sample, or for `duration`. `every` repeats it."""

    every: Annotated[Duration, Field(ge=0.001)] | None = None


class GyroSpike(Spike):
    kinds = ("gyro",)
    kind: Literal["gyro_spike"] = "gyro_spike"
    rate: Rates


class WheelSpike(Spike):
    kinds = ("momentum",)
    kind: Literal["wheel_spike"] = "wheel_spike"
    momentum: Momenta


class Frozen(SensorFault):
    """The last value repeats, under fresh time tags."""

    kinds = ("quaternion", "vector", "gyro", "momentum", "torque")
    kind: Literal["frozen"] = "frozen"


class Noisier(SensorFault):
    kind: Literal["noisier"] = "noisier"
    factor: float = Field(default=3.0, ge=0)


class Outliers(SensorFault):
    """A random `fraction` of samples is turned by `size`, about a random axis."""

    kinds = ("quaternion", "vector", "gps")
    kind: Literal["outliers"] = "outliers"
    fraction: float = Field(default=0.01, gt=0, le=1)
    size: Angle = math.radians(1)


class MountingShift(SensorFault):
    """The sensor turns on its bracket, by a rotation vector in its own axes."""

    kind: Literal["mounting_shift"] = "mounting_shift"
    angle: Angles

    def turn(self, t: Array) -> Array:
        return np.outer(self.active(t), self.angle)


class MountingDrift(SensorFault):
    """The sensor turns steadily on its bracket for `duration`, and stays where it has got to."""

    kind: Literal["mounting_drift"] = "mounting_drift"
    rate: Rates

    def turn(self, t: Array) -> Array:
        return np.outer(np.clip(t, self.at, self.end) - self.at, self.rate)


class TimeOffset(SensorFault):
    """Time tags are `offset` later than the instants that were measured."""

    kind: Literal["time_offset"] = "time_offset"
    offset: Annotated[SignedDuration, Field(ge=-1e9, le=1e9)]


class Outage(SensorFault):
    kind: Literal["outage"] = "outage"


class Gap(Fault):
    """No sensor delivers anything."""

    kind: Literal["gap"] = "gap"


class UnmodelledTorque(Fault):
    """An external torque in body axes that no sensor reports."""

    kind: Literal["unmodelled_torque"] = "unmodelled_torque"
    torque: Torques


AnyFault = (
    BiasStep
    | BiasRamp
    | GyroSpike
    | WheelSpike
    | Frozen
    | Noisier
    | Outliers
    | MountingShift
    | MountingDrift
    | TimeOffset
    | Outage
    | Gap
    | UnmodelledTorque
)
