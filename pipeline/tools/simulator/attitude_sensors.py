"""Star trackers and direction sensors."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy.spatial.transform import Rotation

from boresight.estimators import sensors as described
from boresight.pipeline.tools.simulator import orbit
from boresight.pipeline.tools.simulator.quantities import ARCSEC, AngleOrZero, Array, Direction, Share
from boresight.pipeline.tools.simulator.sampling import Installed, Sensor, Shot
from boresight.schemas.mission.base import Angle, Duration, Name

_FOR_EACH_AXIS = BeforeValidator(lambda value: [value] * 3 if isinstance(value, str | int | float) else value)


class AttitudeSensor(Sensor):
    """A filter is told the size of the slow errors and of the time offset, as a data sheet would give them."""

    correlated_sigma: Annotated[tuple[AngleOrZero, AngleOrZero, AngleOrZero], _FOR_EACH_AXIS] = (0.0, 0.0, 0.0)
    correlated_time: Annotated[Duration, Field(gt=0)] = 100.0
    thermal: AngleOrZero = 0.0  # the amplitude of a swing about each axis, over each orbit
    time_sigma: Duration | None = None  # what the filter is told; by default the size of `time_offset`
    mounting_sigma: AngleOrZero | None = None  # what the filter is told; by default nothing
    use: Literal["fuse", "compare"] = "fuse"
    limit: Angle | None = None

    def stated(self) -> dict[str, Any]:
        keys = self.model_dump(include={"mounting_sigma", "use", "limit"}, exclude_defaults=True)
        if time_sigma := abs(self.time_offset) if self.time_sigma is None else self.time_sigma:
            keys["time_sigma"] = time_sigma
        # A sine has lost all but 1/e of its correlation after this long. Two slow errors are told as one.
        swing_variance, swing_time = self.thermal**2 / 2, math.acos(1 / math.e) / orbit.MEAN_MOTION
        if any(self.correlated_sigma) or self.thermal:
            keys["correlated_sigma"] = tuple(math.sqrt(sigma**2 + swing_variance) for sigma in self.correlated_sigma)
            keys["correlated_time"] = self.correlated_time if any(self.correlated_sigma) else swing_time
        return keys

    def _described(self) -> dict[str, Any]:
        return {"correlated_sigma": self.correlated_sigma, **super()._described()}

    def calibration(self, installed: Installed) -> dict[str, Any]:
        mounting = Rotation.from_quat(self.mounting) * Rotation.from_rotvec(self.misalignment)
        return {"mounting": mounting.as_quat(), "time.offset": -self.time_offset}

    def _disturbed(self, shot: Shot, white: Array) -> Rotation:
        """The attitude that the sensor seems to have, with its white and slow errors."""
        error = white + self.thermal * orbit.thermal_cycle(shot.t) if self.thermal else white
        if any(self.correlated_sigma):
            slow = shot.installed.noise.of("correlated").markov(shot.rows, self.correlated_time * self.rate)
            error = error + slow * self.correlated_sigma
        return shot.attitude * Rotation.from_rotvec(error)


class Tracker(AttitudeSensor):
    """Its boresight is its z axis."""

    kind: Literal["quaternion"] = "quaternion"
    name: Name = "tracker"
    sigma: Annotated[tuple[Angle, Angle, Angle], _FOR_EACH_AXIS] = (10 * ARCSEC,) * 3
    sign: Literal["positive", "random"] = "positive"  # of the scalar part
    aberration: bool = False  # velocity aberration is left in its readings

    def describe(self) -> described.Quaternion:
        return described.Quaternion(**self._described())

    def stated(self) -> dict[str, Any]:
        return {"sigma": self.sigma, **super().stated(), **({"aberration": True} if self.aberration else {})}

    def measure(self, shot: Shot) -> Array:
        attitude = self._disturbed(shot, shot.white_noise(3) * self.sigma)
        if self.aberration:
            # Stars seem nearer to the direction of travel, so the tracker believes that it points further from it.
            velocity = orbit.barycentric_velocity(shot.installed.start_ns, shot.t)
            attitude = (
                Rotation.from_rotvec(np.cross(velocity / orbit.LIGHT_SPEED, attitude.apply([0, 0, 1]))) * attitude
            )
        q = attitude.as_quat(canonical=True)
        if self.sign == "random":
            q[shot.installed.noise.of("sign").uniform(shot.rows) < 0.5] *= -1
        return q


class Vector(AttitudeSensor):
    """One direction, with `sigma` about each axis across it. Nadir and the dipole are always telemetered.

    With a `unit` it is a magnetometer: its length is that of the field, and has as much noise as its direction.
    """

    kind: Literal["vector"] = "vector"
    name: Name = "vector"
    sigma: Angle = 1e-3
    reference: Literal["nadir", "dipole", "sun"] | Direction = (1.0, 0.0, 0.0)
    telemetered: bool = False
    length: float = Field(default=1.0, gt=0)
    eclipses: bool = False  # it is silent while the Earth hides its reference
    unit: Literal["nT"] | None = None
    offset_error: float = Field(default=0.0, ge=0)  # each axis's offset is drawn with this sigma, in its unit
    scale_error: Share = 0.0  # and its scale factor with this
    axis_error: AngleOrZero = 0.0  # and the lean of each two axes towards each other with this

    @property
    def sends_reference(self) -> bool:
        return self.telemetered or self.reference in ("nadir", "dipole")

    def describe(self) -> described.Vector:
        if self.telemetered or self.reference == "nadir" or self.reference == "dipole":
            return described.Vector(**self._described(), reference="telemetered")
        return described.Vector(**self._described(), reference=self.reference)

    def stated(self) -> dict[str, Any]:
        return {**self.model_dump(include={"sigma", "unit"}, exclude_none=True), **super().stated()}

    def calibration(self, installed: Installed) -> dict[str, Any]:
        response, offset = self._response(installed)
        return {**super().calibration(installed), "scale": np.linalg.inv(response), "offset": offset}

    def measure(self, shot: Shot) -> Array:
        reference = self._reference(shot.installed.start_ns, shot.t)
        seen = self.length * self._disturbed(shot, self.sigma * shot.white_noise(3)).apply(reference, inverse=True)
        if self.unit:
            seen *= 1 + self.sigma * shot.white_noise(1, purpose="length")
        if self.offset_error or self.scale_error or self.axis_error:
            response, offset = self._response(shot.installed)
            seen = np.einsum("ij,nj->ni", response, seen) + offset
        if self.eclipses:
            seen[orbit.is_hidden(shot.t, reference)] = np.nan
        return np.hstack([seen, reference]) if self.sends_reference else seen

    def _reference(self, start_ns: int, t: Array) -> Array:
        if self.reference == "sun":
            return orbit.sun(start_ns, t)
        if self.unit:
            return orbit.magnetic_field(t)
        if isinstance(self.reference, str):
            return (orbit.nadir if self.reference == "nadir" else orbit.dipole)(t)
        return np.tile(self.reference, (len(t), 1))

    def _response(self, installed: Installed) -> tuple[Array, Array]:
        """The matrix and offset from truth to reading. The matrix is symmetric: a turn would be a `misalignment`."""
        draws = installed.noise.of("scale").generator().standard_normal((4, 3))
        symmetric = np.triu(draws[:3]) + np.triu(draws[:3], 1).T
        sigmas = np.where(np.eye(3), self.scale_error, self.axis_error)
        return np.eye(3) + sigmas * symmetric, self.offset_error * draws[3]

    @model_validator(mode="after")
    def _only_a_field_has_a_unit(self) -> Self:
        if self.unit and (self.reference != "dipole" or self.length != 1):
            raise ValueError('"unit" is for a magnetometer: it needs reference = "dipole", and no "length"')
        return self
