"""The same motion twice: as an attitude sensor saw it from sample to sample, and as the gyro's integral.

Both kinds of attitude sensor give `seen = lever @ turn` for each step, where `turn` is in the gyro's axes. For a
quaternion the lever is the identity, and for a vector it drops the part of the turn that is about that vector.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.signals import GAP_PERIODS, Floats, unit
from boresight.schemas.mission.sensors import Gyro, Quaternion, Vector

Convention = tuple[str, str]  # a quaternion's order and direction

_ORDERS, _DIRECTIONS = ("xyzw", "wxyz"), ("body_in_reference", "reference_in_body")
_MOST_STEPS = 4000
_EASY_TURN = 0.3  # rad; samples are thinned only while a step stays under this
# The fastest that each modelled direction moves in a low orbit, in rad/s.
_REFERENCE_RATES = {"sun": 2e-7, "magnetic": 3.5e-3, "nadir": 1.2e-3, "geodetic_nadir": 1.2e-3}


class GyroIntegral:
    def __init__(self, sensor: Gyro, times: Floats, rates: Floats) -> None:
        rates, spans = _without_spikes(rates @ np.transpose(sensor.scale)), np.diff(times)[:, None]
        self.times, self.period = times, float(np.median(spans))
        is_mean = sensor.sample != "instant"
        self._start = rates[1:] if is_mean else rates[:-1]
        self._half_slope = np.diff(rates, axis=0) / spans * (0.0 if is_mean else 0.5)
        is_gap = spans > GAP_PERIODS * self.period
        turns = (self._start + self._half_slope * spans) * spans * ~is_gap
        self._sums = np.vstack([np.zeros(3), turns.cumsum(axis=0)])
        self._gaps = np.append(0, is_gap.cumsum())

    def turns(self, starts: Floats, ends: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The integral over each interval, and whether the gyro was heard throughout it."""
        last_span = len(self.times) - 2
        first = np.clip(self.times.searchsorted(starts, "right") - 1, 0, last_span)
        last = np.clip(self.times.searchsorted(ends, "left") - 1, 0, last_span)
        heard = (starts >= self.times[0]) & (ends <= self.times[-1]) & (self._gaps[last + 1] == self._gaps[first])
        return self._until(ends, last) - self._until(starts, first), heard

    def _until(self, times: Floats, spans: NDArray[np.intp]) -> Floats:
        into = (times - self.times[spans])[:, None]
        return self._sums[spans] + (self._start[spans] + self._half_slope[spans] * into) * into


@dataclass(frozen=True)
class Steps:
    starts: Floats
    ends: Floats
    lever: Floats  # [step, 3, 3]
    seen: Floats  # [step, 3, convention]
    conventions: tuple[Convention, ...]  # the mission file's first; a vector has one, which is empty
    reference_rate: float = 0.0  # rad/s of what is seen may be the reference's motion, not the body's

    @property
    def spans(self) -> Floats:
        return self.ends - self.starts


def steps_of(sensor: Quaternion | Vector, gyro: Gyro, times: Floats, values: Floats) -> Steps | None:
    """A vector's values are followed by its reference's. None if there are too few."""
    if len(times) < 3:
        return None
    to_gyro = Rotation.from_quat(gyro.mounting).inv() * Rotation.from_quat(sensor.mounting)

    def every(stride: int) -> Steps:
        if sensor.kind == "quaternion":
            return _quaternion_steps(sensor, to_gyro, times[::stride], values[::stride])
        return _vector_steps(sensor, to_gyro, times[::stride], values[::stride])

    steps = every(1)
    turn = np.quantile(np.linalg.norm(steps.seen[:, :, 0], axis=1), 0.95)
    stride = int(min(math.ceil(len(times) / _MOST_STEPS), _EASY_TURN / (turn + 1e-30)))
    steps = every(stride) if stride > 1 else steps
    kept = np.flatnonzero(steps.spans < GAP_PERIODS * np.median(steps.spans))[: 2 * _MOST_STEPS]
    spans = steps.spans[kept, None, None]
    seen = _without_spikes((steps.seen[kept] / spans).reshape(len(kept), -1)).reshape(len(kept), 3, -1) * spans
    return Steps(steps.starts[kept], steps.ends[kept], steps.lever[kept], seen, steps.conventions, steps.reference_rate)


def _quaternion_steps(sensor: Quaternion, to_gyro: Rotation, times: Floats, values: Floats) -> Steps:
    conventions, seen = conventions_of(sensor), []
    for convention in conventions:
        attitude = Rotation.from_quat(in_convention(sensor, values, convention))
        seen.append(to_gyro.apply((attitude[:-1].inv() * attitude[1:]).as_rotvec()))
    lever = np.broadcast_to(np.eye(3), (len(times) - 1, 3, 3))
    return Steps(times[:-1], times[1:], lever, np.stack(seen, axis=2), conventions)


def conventions_of(sensor: Quaternion) -> tuple[Convention, ...]:
    """The mission file's first. An attitude against the orbit frame has been turned, and cannot be read again."""
    written, orders = (sensor.order, sensor.direction), _ORDERS if len(sensor.fields) == 4 else (sensor.order,)
    return written, *((o, d) for o in orders for d in _DIRECTIONS if (o, d) != written and not sensor.relative_to)


def in_convention(sensor: Quaternion, values: Floats, convention: Convention) -> Floats:
    as_sent = np.roll(_directed(values, sensor.direction), sensor.order == "wxyz", axis=1)
    return _directed(np.roll(as_sent, -(convention[0] == "wxyz"), axis=1), convention[1])


def _directed(quaternions: Floats, direction: str) -> Floats:
    return quaternions * (1, 1, 1, -1) if direction == "reference_in_body" else quaternions


def _vector_steps(sensor: Vector, to_gyro: Rotation, times: Floats, values: Floats) -> Steps:
    """By Rodrigues's formula, a fixed direction changes by its mean crossed with 2 tan(angle / 2) times the axis."""
    directions = unit(to_gyro.apply((values[:, :3] - sensor.offset) @ np.transpose(sensor.scale)))
    means, change = (directions[1:] + directions[:-1]) / 2, np.diff(directions, axis=0)
    lever = np.cross(np.eye(3), means[:, None, :])
    usual = np.diff(times) < 1.5 * np.median(np.diff(times))
    tangent = np.linalg.norm(np.linalg.lstsq(lever[usual].reshape(-1, 3), change[usual].ravel())[0]) / 2 + 1e-30
    if sensor.reference_fields:
        moved = np.linalg.norm(np.diff(unit(values[:, 3:]), axis=0), axis=1)
        reference_rate = float(np.quantile(moved / np.diff(times), 0.9))
    else:
        reference_rate = _REFERENCE_RATES[sensor.reference] if isinstance(sensor.reference, str) else 0.0
    # Crossed once more, the steps of a spinning body add up, where the changes themselves would cancel.
    back = lever.transpose(0, 2, 1)
    seen = back @ change[:, :, None] * math.atan(tangent) / tangent
    return Steps(times[:-1], times[1:], back @ lever, seen, (("", ""),), reference_rate)


def _without_spikes(rates: Floats) -> Floats:
    """Put the running median in place of each row that is far from it."""
    usual = np.partition(sliding_window_view(np.pad(rates, ((3, 3), (0, 0)), "reflect"), 7, axis=0), 3)[..., 3]
    distance = np.linalg.norm(rates - usual, axis=1)
    limit = max(8 * np.quantile(distance, 0.75), 0.1 * np.linalg.norm(usual.std(axis=0)))
    return np.where((distance > limit)[:, None], usual, rates)
