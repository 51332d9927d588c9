"""How a spacecraft moves: a base motion, then turns about its own axes, each on top of those before it."""

import operator
from functools import reduce
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.simulator import orbit
from boresight.pipeline.tools.simulator.quantities import Array, Attitude, Direction, Rate, Rates, SignedAngle
from boresight.schemas.mission.base import Duration, Table, Triple

# Far from the identity, where a wrong quaternion convention would go unseen.
ASKEW = (0.2, -0.4, 0.4, 0.8)
Period = Annotated[Duration, Field(gt=0)]


class Kinematics(NamedTuple):
    rotations: tuple[Rotation, ...]  # composing them is the slow part, and a gyro has no need of it
    rate: Array  # body axes
    acceleration: Array

    @property
    def attitude(self) -> Rotation:
        return reduce(operator.mul, self.rotations)

    def turned(self, axis: Triple, angle: Array, rate: Array | float, acceleration: Array | float = 0.0) -> Self:
        """The motion of a frame that turns about `axis`, a unit vector fixed in this one."""
        turn = Rotation.from_rotvec(np.outer(angle, axis))
        own_rate, own_acceleration = np.outer(rate, axis), np.outer(acceleration, axis)
        carried_rate, carried_acceleration = (
            turn.apply(vectors, inverse=True) if vectors.any() else vectors
            for vectors in (self.rate, self.acceleration)
        )
        return self._replace(
            rotations=(*self.rotations, turn),
            rate=carried_rate + own_rate,
            acceleration=carried_acceleration + own_acceleration + np.cross(carried_rate, own_rate),
        )


def _at_rest(attitude: Rotation, t: Array) -> Kinematics:
    return Kinematics((attitude,), np.zeros((len(t), 3)), np.zeros((len(t), 3)))


class Hold(Table):
    """Fixed in the reference frame."""

    kind: Literal["hold"] = "hold"
    attitude: Attitude = ASKEW

    def at(self, t: Array) -> Kinematics:
        return _at_rest(Rotation.from_quat(np.tile(self.attitude, (len(t), 1))), t)


class Nadir(Table):
    """z to nadir and x along the velocity."""

    kind: Literal["nadir"] = "nadir"

    def at(self, t: Array) -> Kinematics:
        return _at_rest(orbit.LOCAL_FRAME, t).turned((0, -1, 0), orbit.MEAN_MOTION * t, orbit.MEAN_MOTION)


class Tumble(Table):
    """Uncontrolled: Euler's equations from this start, under the external torques alone."""

    kind: Literal["tumble"] = "tumble"
    rate: Rates
    attitude: Attitude = ASKEW


class Spin(Table):
    """A constant rate."""

    kind: Literal["spin"] = "spin"
    rate: Rates

    def move(self, body: Kinematics, t: Array) -> Kinematics:
        speed = float(np.linalg.norm(self.rate))
        x, y, z = np.divide(self.rate, speed or 1.0)
        return body.turned((x, y, z), speed * t, speed)


class Slew(Table):
    """Rest to rest. The rate rises as a half cosine for `ramp`, holds, and falls likewise. `every` repeats it.

    By default the two ramps fill the `duration`, and the peak rate is twice the mean.
    """

    kind: Literal["slew"] = "slew"
    at: Duration
    duration: Period
    angle: SignedAngle
    axis: Direction = (1.0, 0.0, 0.0)
    every: Period | None = None
    ramp: Period | None = None

    def move(self, body: Kinematics, t: Array) -> Kinematics:
        since = np.maximum(t - self.at, 0.0)
        done, since = np.divmod(since, self.every) if self.every else (0.0, since)
        ramp = self.ramp or self.duration / 2
        peak = self.angle / (self.duration - ramp)
        # The phase goes to pi on the way up, waits there, and goes on to 2 pi on the way down.
        cruised = np.clip(since - ramp, 0.0, self.duration - 2 * ramp)
        phase = np.pi * (np.minimum(since, self.duration) - cruised) / ramp
        return body.turned(
            self.axis,
            self.angle * done + peak * (cruised + ramp * (phase - np.sin(phase)) / (2 * np.pi)),
            peak * (1 - np.cos(phase)) / 2,
            peak * np.pi / (2 * ramp) * np.sin(phase),
        )

    @model_validator(mode="after")
    def _one_at_a_time(self) -> Self:
        if self.every is not None and self.every < self.duration:
            raise ValueError('"every" is shorter than "duration"')
        if self.ramp is not None and 2 * self.ramp > self.duration:
            raise ValueError('"ramp" is longer than half of "duration"')
        return self


class Sinusoid(Table):
    kind: Literal["sinusoid"] = "sinusoid"
    amplitude: SignedAngle
    period: Period
    axis: Direction = (1.0, 0.0, 0.0)
    phase: SignedAngle = 0.0

    def move(self, body: Kinematics, t: Array) -> Kinematics:
        frequency = 2 * np.pi / self.period
        phase = frequency * t + self.phase
        angle = self.amplitude * np.sin(phase)
        return body.turned(self.axis, angle, self.amplitude * frequency * np.cos(phase), -(frequency**2) * angle)


class Coning(Table):
    """The z axis sweeps a cone at `rate`, with no spin about it."""

    kind: Literal["coning"] = "coning"
    half_angle: SignedAngle
    rate: Rate

    def move(self, body: Kinematics, t: Array) -> Kinematics:
        swept = body.turned((0, 0, 1), self.rate * t, self.rate)
        tilted = swept.turned((1, 0, 0), np.full_like(t, self.half_angle), 0.0)
        return tilted.turned((0, 0, 1), -self.rate * t, -self.rate)


Base = Hold | Nadir | Tumble
Turn = Spin | Slew | Sinusoid | Coning
