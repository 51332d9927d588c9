"""The other sensor models, and the list of all. Each gives its values, and what a filter should be told of it."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from boresight.estimators import sensors as described
from boresight.pipeline.tools.simulator import orbit
from boresight.pipeline.tools.simulator.attitude_sensors import Tracker, Vector
from boresight.pipeline.tools.simulator.faults import WheelSpike
from boresight.pipeline.tools.simulator.gyro import Gyro
from boresight.pipeline.tools.simulator.quantities import Array, SignedAngle
from boresight.pipeline.tools.simulator.sampling import Sensor, Shot
from boresight.schemas import units
from boresight.schemas.mission.base import Name, Triple, measured_in

__all__ = ["AnySensor", "Gps", "Gyro", "Momentum", "Position", "Torque", "Tracker", "Vector"]


class Momentum(Sensor):
    kind: Literal["momentum"] = "momentum"
    name: Name = "wheels"
    sigma: Annotated[float, measured_in(units.MOMENTUM), Field(ge=0)] = 0.0

    def describe(self) -> described.Momentum:
        return described.Momentum(**self._described())

    def measure(self, shot: Shot) -> Array:
        values = shot.in_sensor_axes(shot.installed.body.wheel_momentum(shot.t)) + self.sigma * shot.white_noise(3)
        for spike in shot.installed.suffering(WheelSpike):
            values[shot.struck_by(spike)] += spike.momentum
        return values


class Torque(Sensor):
    kind: Literal["torque"] = "torque"
    name: Name = "torque"
    sigma: Annotated[float, measured_in(units.TORQUE), Field(ge=0)] = 0.0

    def describe(self) -> described.Torque:
        return described.Torque(**self._described())

    def measure(self, shot: Shot) -> Array:
        return shot.in_sensor_axes(shot.installed.body.known_torque(shot.t)) + self.sigma * shot.white_noise(3)


class Position(Sensor):
    """The orbit, exactly: position and velocity in the reference frame."""

    kind: Literal["position"] = "position"
    name: Name = "orbit"

    def describe(self) -> described.Position:
        return described.Position(name=self.name, frame="gcrf", has_velocity=True)

    def measure(self, shot: Shot) -> Array:
        return np.hstack(orbit.circle(shot.t, orbit.RADIUS, orbit.PLANE))


class Gps(Sensor):
    """One baseline, which tracks the highest `satellites` above `mask` over the local horizon."""

    kind: Literal["gps"] = "gps"
    name: Name = "gps"
    baseline: Triple  # wavelengths
    sigma: float = Field(default=0.026, gt=0)  # cycles
    doppler_sigma: float = Field(default=0.002, gt=0)  # cycles/s
    doppler: bool = True
    satellites: int = Field(default=6, ge=1, le=orbit.GPS_SATELLITES)
    mask: SignedAngle = math.radians(10)

    def describe(self) -> described.Gps:
        doppler_sigma = self.doppler_sigma if self.doppler else None
        return described.Gps(**self._described(), baseline=self.baseline, sigma=self.sigma, doppler_sigma=doppler_sigma)

    def measure(self, shot: Shot) -> Array:
        sight, sight_rate = orbit.gps_sight_lines(shot.t)
        body = shot.installed.body.kinematics(shot.t)
        attitude, rate = body.attitude, body.rate
        in_body = shot.mounting.apply(self.baseline)
        baseline, swing = attitude.apply(in_body)[:, None], attitude.apply(np.cross(rate, in_body))[:, None]
        noise = shot.white_noise(orbit.GPS_SATELLITES, 2)
        phase = np.sum(baseline * sight, axis=2) + self.sigma * noise[..., 0]
        doppler = np.sum(swing * sight + baseline * sight_rate, axis=2) + self.doppler_sigma * noise[..., 1]
        if not self.doppler:
            doppler[:], sight_rate[:] = np.nan, np.nan
        height = -np.sum(sight * orbit.nadir(shot.t)[:, None], axis=2)
        lowest_tracked = np.sort(height, axis=1)[:, -self.satellites, None]
        phase[(height < math.sin(self.mask)) | (height < lowest_tracked)] = np.nan
        return np.dstack([phase, doppler, sight, sight_rate])

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if not any(self.baseline):
            raise ValueError('"baseline" has no length')
        return self


AnySensor = Gyro | Tracker | Vector | Momentum | Torque | Position | Gps
