"""The sensor models. Each gives its values, and the description that a filter should be given of it."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy.spatial.transform import Rotation

from boresight.estimators import sensors as described
from boresight.pipeline.tools.simulator import orbit
from boresight.pipeline.tools.simulator.faults import BiasRamp, BiasStep, GyroSpike
from boresight.pipeline.tools.simulator.quantities import ARCSEC, Array, Direction, Rate, Rates, SignedAngle
from boresight.pipeline.tools.simulator.sampling import Frequency, Installed, Sensor, Shot
from boresight.schemas import units
from boresight.schemas.mission.base import Angle, Name, Triple, measured_in

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Gyro(Sensor):
    """Farrenkopf's (1978) model, discretised exactly: white noise on the rate, and a bias that walks."""

    kind: Literal["gyro"] = "gyro"
    name: Name = "gyro"
    rate: Frequency = 10.0
    angle_random_walk: Annotated[float, measured_in(units.ANGLE_RANDOM_WALK), Field(gt=0)] = 3e-6
    rate_random_walk: Annotated[float, measured_in(units.RATE_RANDOM_WALK), Field(ge=0)] = 1e-8
    bias_sigma: Annotated[Rate, Field(ge=0)] = 10 * ARCSEC
    bias: Rates | None = None  # at the start, in sensor axes; drawn with bias_sigma if left out
    sample: Literal["instant", "mean"] = "instant"

    def describe(self) -> described.Gyro:
        noise = self.model_dump(include={"angle_random_walk", "rate_random_walk", "bias_sigma", "sample"})
        return described.Gyro(**self._described(), **noise)

    def measure(self, shot: Shot) -> Array:
        step = 1 / self.rate
        # Row k of the walk is one step before sample k, so these are the two ends of each sample's interval.
        walk = self._walk(shot.installed, range(shot.rows.start, shot.rows.stop + 1))
        sigma = math.sqrt(self.angle_random_walk**2 / step + self.rate_random_walk**2 * step / 12)
        values = shot.in_sensor_axes(self._true_rate(shot)) + (walk[:-1] + walk[1:]) / 2 + sigma * shot.white_noise(3)
        values += _faulty_bias(shot.installed, shot.t)
        for spike in shot.installed.suffering(GyroSpike):
            is_first = np.arange(shot.rows.start, shot.rows.stop) == self.rows(0, spike.at).stop
            values[spike.active(shot.t) if spike.duration else is_first] += spike.rate
        return values

    def true_bias(self, installed: Installed, t: Array) -> Array:
        """In body axes."""
        if not len(t):
            return np.empty((0, 3))
        place = np.maximum((t - self.phase) * self.rate + 1, 0)
        rows = range(int(place.min()), int(place.max()) + 2)
        grid = np.arange(rows.start, rows.stop)
        bias = np.column_stack([np.interp(place, grid, axis) for axis in self._walk(installed, rows).T])
        return Rotation.from_quat(self.mounting).apply(bias + _faulty_bias(installed, t))

    def _walk(self, installed: Installed, rows: range) -> Array:
        start = self.bias or self.bias_sigma * installed.noise.of("bias").generator().standard_normal(3)
        return start + self.rate_random_walk / math.sqrt(self.rate) * installed.noise.of("walk").walk(rows)

    def _true_rate(self, shot: Shot) -> Array:
        body = shot.installed.body
        if self.sample == "instant":
            return body.kinematics(shot.t).rate
        first = shot.rows.start
        before = shot.installed.times(range(first - 1, first)) if first else shot.t[:1] - 1 / self.rate
        half = np.diff(shot.t, prepend=before) / 2
        rates = [body.kinematics(shot.t + half * (node - 1)).rate for node in _NODES]
        return np.average(rates, axis=0, weights=_WEIGHTS)


def _faulty_bias(installed: Installed, t: Array) -> Array | int:
    return sum(fault.bias(t) for fault in installed.faults if isinstance(fault, BiasStep | BiasRamp))


class Tracker(Sensor):
    kind: Literal["quaternion"] = "quaternion"
    name: Name = "tracker"
    sigma: Annotated[
        tuple[Angle, Angle, Angle], BeforeValidator(lambda s: [s] * 3 if isinstance(s, str | int | float) else s)
    ] = (10 * ARCSEC,) * 3
    sign: Literal["positive", "random"] = "positive"  # of the scalar part

    def describe(self) -> described.Quaternion:
        return described.Quaternion(**self._described(), sigma=self.sigma)

    def measure(self, shot: Shot) -> Array:
        q = (shot.attitude * Rotation.from_rotvec(shot.white_noise(3) * self.sigma)).as_quat(canonical=True)
        if self.sign == "random":
            q[shot.installed.noise.of("sign").uniform(shot.rows) < 0.5] *= -1
        return q


class Vector(Sensor):
    """One direction, with `sigma` about each axis across it. A reference that moves is always telemetered."""

    kind: Literal["vector"] = "vector"
    name: Name = "vector"
    sigma: Angle = 1e-3
    reference: Literal["nadir", "dipole"] | Direction = (1.0, 0.0, 0.0)
    telemetered: bool = False
    length: float = Field(default=1.0, gt=0)

    @property
    def sends_reference(self) -> bool:
        return self.telemetered or isinstance(self.reference, str)

    def describe(self) -> described.Vector:
        if isinstance(self.reference, str) or self.telemetered:
            return described.Vector(**self._described(), sigma=self.sigma, reference="telemetered")
        return described.Vector(**self._described(), sigma=self.sigma, reference=self.reference)

    def measure(self, shot: Shot) -> Array:
        if isinstance(self.reference, str):
            reference = (orbit.nadir if self.reference == "nadir" else orbit.dipole)(shot.t)
        else:
            reference = np.tile(self.reference, (len(shot.t), 1))
        disturbed = shot.attitude * Rotation.from_rotvec(self.sigma * shot.white_noise(3))
        seen = self.length * disturbed.apply(reference, inverse=True)
        return np.hstack([seen, reference]) if self.sends_reference else seen


class Momentum(Sensor):
    kind: Literal["momentum"] = "momentum"
    name: Name = "wheels"
    sigma: Annotated[float, measured_in(units.MOMENTUM), Field(ge=0)] = 0.0

    def describe(self) -> described.Momentum:
        return described.Momentum(**self._described())

    def measure(self, shot: Shot) -> Array:
        return shot.in_sensor_axes(shot.installed.body.wheel_momentum(shot.t)) + self.sigma * shot.white_noise(3)


class Torque(Sensor):
    kind: Literal["torque"] = "torque"
    name: Name = "torque"
    sigma: Annotated[float, measured_in(units.TORQUE), Field(ge=0)] = 0.0

    def describe(self) -> described.Torque:
        return described.Torque(**self._described())

    def measure(self, shot: Shot) -> Array:
        return shot.in_sensor_axes(shot.installed.body.known_torque(shot.t)) + self.sigma * shot.white_noise(3)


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


AnySensor = Gyro | Tracker | Vector | Momentum | Torque | Gps
