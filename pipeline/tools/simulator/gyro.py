"""The gyro model."""

import builtins
import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from boresight.estimators import sensors as described
from boresight.pipeline.tools.simulator import orbit
from boresight.pipeline.tools.simulator.faults import BiasRamp, BiasStep, GyroSpike
from boresight.pipeline.tools.simulator.quantities import ARCSEC, AngleOrZero, Array, Direction, Rate, Rates, Share
from boresight.pipeline.tools.simulator.sampling import Frequency, Installed, Sensor, Shot
from boresight.schemas import units
from boresight.schemas.mission.base import Name, measured_in

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# Flicker noise is made of Gauss-Markov processes with these time constants, in s. Its spectrum, B^2 / (2 pi f) on both
# sides (IEEE 952), holds a variance of B^2 ln(10) / pi in each decade.
_FLICKER_TIMES = (1.0, 10.0, 100.0, 1000.0, 10_000.0)
_FLICKER_SHARE = math.sqrt(math.log(10) / math.pi)


class Gyro(Sensor):
    """Farrenkopf's (1978) model, discretised exactly: white noise on the rate, and a bias that walks.

    A filter is told the data sheet's figures. It is told nothing of the scale, flicker or thermal swing.
    """

    kind: Literal["gyro"] = "gyro"
    name: Name = "gyro"
    rate: Frequency = 10.0
    angle_random_walk: Annotated[float, measured_in(units.ANGLE_RANDOM_WALK), Field(gt=0)] = 3e-6
    rate_random_walk: Annotated[float, measured_in(units.RATE_RANDOM_WALK), Field(ge=0)] = 1e-8
    bias_sigma: Annotated[Rate, Field(ge=0)] = 10 * ARCSEC
    bias: Rates | None = None  # at the start, in sensor axes; drawn with bias_sigma if left out
    sample: Literal["instant", "mean", "increment"] = "instant"
    axes: Annotated[tuple[Direction, ...], Field(min_length=3, max_length=16)] | None = None  # by default x, y and z
    scale_error: Share = 0.0  # each axis's scale factor is drawn with this sigma
    axis_error: AngleOrZero = 0.0  # and its lean towards each other axis with this
    flicker: Annotated[Rate, Field(ge=0)] = 0.0  # the bias instability
    thermal: Annotated[Rate, Field(ge=0)] = 0.0  # the amplitude of the bias's swing over each orbit
    range: Annotated[Rate, Field(gt=0)] | None = None
    resolution: Annotated[Rate, Field(gt=0)] | None = None

    def describe(self) -> described.Gyro:
        return described.Gyro(**self._described())

    def stated(self) -> dict[str, Any]:
        stated = {"angle_random_walk", "rate_random_walk", "bias_sigma", "sample", "axes", "range", "resolution"}
        return self.model_dump(include=stated, exclude_none=True)

    def calibration(self, installed: Installed) -> dict[str, Any]:
        return {"scale": np.linalg.inv(self._response(installed))}

    def measure(self, shot: Shot) -> Array:
        step, installed = 1 / self.rate, shot.installed
        # Row k of the walk is one step before sample k, so these are the two ends of each sample's interval.
        walk = self._walk(installed, range(shot.rows.start, shot.rows.stop + 1))
        sigma = math.sqrt(self.angle_random_walk**2 / step + self.rate_random_walk**2 * step / 12)
        values = shot.in_sensor_axes(self._true_rate(shot)) + (walk[:-1] + walk[1:]) / 2
        values += self._steady_bias(installed, shot.t)
        if self.scale_error or self.axis_error:
            values = np.einsum("ij,nj->ni", self._response(installed), values)
        for spike in installed.suffering(GyroSpike):
            values[shot.struck_by(spike)] += spike.rate
        if self.axes:
            values = np.einsum("ij,nj->ni", self.axes, values)
        values += sigma * shot.white_noise(values.shape[1])
        if self.resolution:
            values = self.resolution * np.rint(values / self.resolution)
        if self.range:
            values = np.clip(values, -self.range, self.range)
        return values * self._intervals(shot)[:, None] if self.sample == "increment" else values

    def true_bias(self, installed: Installed, t: Array) -> Array:
        """In body axes."""
        if not len(t):
            return np.empty((0, 3))
        place = np.maximum((t - self.phase) * self.rate + 1, 0)
        rows = range(int(place.min()), int(place.max()) + 2)
        grid = np.arange(rows.start, rows.stop)
        bias = np.column_stack([np.interp(place, grid, axis) for axis in self._walk(installed, rows).T])
        return Rotation.from_quat(self.mounting).apply(bias + self._steady_bias(installed, t))

    def _response(self, installed: Installed) -> Array:
        """The reading for each unit of rate."""
        sigmas = np.where(np.eye(3), self.scale_error, self.axis_error)
        return np.eye(3) + sigmas * installed.noise.of("scale").generator().standard_normal((3, 3))

    def _walk(self, installed: Installed, rows: builtins.range) -> Array:
        noise = installed.noise
        start = self.bias or self.bias_sigma * noise.of("bias").generator().standard_normal(3)
        walk = start + self.rate_random_walk / math.sqrt(self.rate) * noise.of("walk").walk(rows)
        for seconds in _FLICKER_TIMES if self.flicker else ():
            walk += self.flicker * _FLICKER_SHARE * noise.of(f"flicker {seconds}").markov(rows, seconds * self.rate)
        return walk

    def _steady_bias(self, installed: Installed, t: Array) -> Array | int:
        """The part of the bias that is a function of time."""
        faulty = sum(fault.bias(t) for fault in installed.faults if isinstance(fault, BiasStep | BiasRamp))
        return faulty + self.thermal * orbit.thermal_cycle(t) if self.thermal else faulty

    def _true_rate(self, shot: Shot) -> Array:
        body = shot.installed.body
        if self.sample == "instant":
            return body.kinematics(shot.t).rate
        half = self._intervals(shot) / 2
        rates = [body.kinematics(shot.t + half * (node - 1)).rate for node in _NODES]
        return np.average(rates, axis=0, weights=_WEIGHTS)

    def _intervals(self, shot: Shot) -> Array:
        """The time since the sample before."""
        first = shot.rows.start
        before = shot.installed.times(range(first - 1, first)) if first else shot.t[:1] - 1 / self.rate
        return np.diff(shot.t, prepend=before)
