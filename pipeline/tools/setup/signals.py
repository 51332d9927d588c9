"""A sensor's part of an excerpt in the form that geometry needs: seconds, three-axis rates and reference vectors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from boresight.estimators import TIME, Samples, for_sensors, sensors_of, values_of
from boresight.estimators import sensors as kinds
from boresight.pipeline.core.filters import describe, read_tle
from boresight.schemas.mission import Spacecraft
from boresight.schemas.mission.sensors import Gyro, Quaternion, Vector

Floats = NDArray[np.float64]
GAP_PERIODS = 3.5  # a longer step between two samples is a gap
_LARGEST_STEP = 0.3  # rad


@dataclass(frozen=True, eq=False)
class Signal:
    index: int
    sensor: Gyro | Quaternion | Vector
    times: Floats  # s, from the excerpt's middle
    values: Floats  # a rate before its `scale`, a quaternion, or a vector as read
    references: Floats  # of a vector, in the reference frame; a field has its strength

    @property
    def is_fused(self) -> bool:
        return not self.sensor.is_compared

    @property
    def sample(self) -> str:
        return getattr(self.sensor, "sample", "instant")

    @property
    def sigma(self) -> Floats:
        return np.broadcast_to(getattr(self.sensor, "sigma", np.nan), 3)

    @property
    def slow_sigma(self) -> Floats:
        return np.broadcast_to(getattr(self.sensor, "correlated_sigma", 0.0), 3)

    @cached_property
    def has_length(self) -> bool:
        """Whether a vector's length follows its reference's. Some magnetometers send only a direction."""
        if self.sensor.kind != "vector":
            return False
        is_normalised = np.allclose(np.linalg.norm(self.values, axis=1), 1, atol=2e-3)
        return self.sensor.unit is not None or (self.sensor.reference == "magnetic" and not is_normalised)

    @cached_property
    def reference_rates(self) -> Floats:
        """A modelled reference is taken at the time tag. A telemetered one is right whatever the tag."""
        if not isinstance(getattr(self.sensor, "reference", None), str):
            return np.zeros_like(self.references)
        return np.gradient(self.references, self.times, axis=0)

    @cached_property
    def with_references(self) -> "Signal":
        """Without the samples whose reference is unknown, as in eclipse."""
        kept = np.isfinite(self.references).all(axis=1)
        return replace(self, times=self.times[kept], values=self.values[kept], references=self.references[kept])

    def values_at(self, times: Floats, speed: float = 0.0) -> tuple[Floats, NDArray[np.bool_]]:
        """Interpolated, and whether that can be trusted. Another sensor's `speed` shows whole turns between samples."""
        spans = np.diff(self.times)
        before = np.clip(self.times.searchsorted(times, "right") - 1, 0, len(spans) - 1)
        shares = (times - self.times[before]) / spans[before]
        is_between = (shares > 0) & (shares < 1) & (spans[before] < GAP_PERIODS * np.median(spans))
        is_between &= np.maximum(np.linalg.norm(self._steps[before], axis=1), speed * spans[before] / 3) < _LARGEST_STEP
        first, along = self.values[before], np.clip(shares, 0, 1)[:, None]
        if self.sensor.kind == "quaternion":
            values = (Rotation.from_quat(first) * Rotation.from_rotvec(self._steps[before] * along)).as_quat()
        else:
            values = first + (self.values[before + 1] - first) * along
        return values, is_between | (shares == 0) | (shares == 1)

    @cached_property
    def speed(self) -> float:
        """How fast the readings usually turn, in rad/s."""
        return float(np.median(np.linalg.norm(self._steps, axis=1) / np.diff(self.times)))

    @cached_property
    def interpolation_error(self) -> float:
        """A usual one, in rad: an eighth of the change from one step to the next."""
        return float(np.median(np.linalg.norm(np.diff(self._steps, axis=0), axis=1))) / 8

    @cached_property
    def _steps(self) -> Floats:
        """From each sample to the next: a rotation vector, or the change of a direction."""
        if self.sensor.kind != "quaternion":
            return np.diff(unit(self.values), axis=0)
        attitudes = Rotation.from_quat(self.values)
        return (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()

    def references_at(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self.times, part) for part in self.references.T])


def signals_of(craft: Spacecraft, samples: Samples) -> dict[int, Signal]:
    """By the index of each gyro, quaternion and vector. An attitude sensor's value that is held over is left out."""
    middle = samples[len(samples) // 2, TIME] if len(samples) else 0
    signals, seconds, owners = {}, (samples[:, TIME] - middle) * 1e-9, sensors_of(samples)
    for index, sensor in enumerate(craft.sensors):
        if not isinstance(sensor, Gyro | Quaternion | Vector):
            continue
        values, modelled = (each[owners == index] for each in _conditioned(craft, samples, index))
        references = np.zeros((len(values), 3))
        if sensor.kind == "vector" and isinstance(sensor.reference, str):
            references = modelled * getattr(describe(sensor), "reference_scale", 1.0)
        elif sensor.kind == "vector":
            references[:] = values[:, 3:6] if sensor.reference is None else sensor.reference
        width = 4 if sensor.kind == "quaternion" else 3
        kept = np.isfinite(values[:, :width]).all(axis=1)
        if sensor.kind != "gyro":
            kept[1:] &= np.diff(values_of(samples[owners == index])[:, :width], axis=0).any(axis=1)
        signals[index] = Signal(index, sensor, seconds[owners == index][kept], values[kept, :width], references[kept])
    return signals


def _conditioned(craft: Spacecraft, samples: Samples, index: int) -> tuple[Floats, Floats]:
    """Each sample's values and modelled reference, with one sensor on its own: no other gyro stands in for it."""
    alone = [
        describe(sensor) if place == index or sensor.kind == "position" else kinds.Sensor(name=sensor.name)
        for place, sensor in enumerate(craft.sensors)
    ]
    if not (conditioner := for_sensors(alone, read_tle(craft.tle))):
        return values_of(samples), np.empty((len(samples), 0))
    conditioned, references, _ = conditioner.run(conditioner.start(), samples)
    return values_of(conditioned), references


def unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def nearest_rotations(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right
