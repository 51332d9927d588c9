"""Carrying a late quaternion forward to the present on the gyro, at a cost that does not grow with the delay.

The gyro is integrated once, into a log of attitudes C(t) in a frame of its own. The turn between any two times is
then C(then)^-1 C(now), and a tracker that read q then would read q times that turn now.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.conditioning import changes_samples
from boresight.estimators.jit import lean_kernel, routine
from boresight.estimators.math.algebra import (
    apply_transposed,
    cross,
    minus,
    plus,
    plus_times,
    put_row3,
    row3,
    times,
    vec3,
)
from boresight.estimators.math.quaternions import (
    NO_TURN,
    Quat,
    attitude_matrix,
    conjugate,
    multiply,
    put4,
    quat,
    turned,
)
from boresight.estimators.samples import CHANNEL_BITS, KEY, TIME, VALUES, Samples, values_of
from boresight.estimators.sensors import Gyro, Quaternion, Sensor

Floats = NDArray[np.float64]
Times = NDArray[np.int64]
# A row of the log: C, the mean rate over the step that ends there, and the gyro's reading.
_STEP_RATE, _READING, _LOG_WIDTH = 4, 7, 10


class Projector:
    def __init__(self, sensors: Sequence[Sensor], gyro: int) -> None:
        self._gyro, self._is_mean = gyro, getattr(sensors[gyro], "sample", None) == "mean"
        self._is_tracker = [isinstance(sensor, Quaternion) for sensor in sensors]
        mountings = np.array([sensor.mounting for sensor in sensors], np.float64)
        self._mountings = mountings / np.linalg.norm(mountings, axis=1, keepdims=True)
        self._times, self._log, self._count = np.empty(0, np.int64), np.empty((0, _LOG_WIDTH)), 0

    @classmethod
    def for_sensors(cls, sensors: Sequence[Sensor]) -> "Projector | None":
        """None without a gyro: projecting on the filter's own rate feeds that rate back to itself, and diverges.

        None, too, where the stored samples are not the rates and attitudes that the filter sees.
        """
        gyros = [index for index, sensor in enumerate(sensors) if isinstance(sensor, Gyro)]
        return cls(sensors, gyros[0]) if gyros and not changes_samples(sensors) else None

    def can_carry(self, sample: Samples, known: Samples) -> bool:
        """Whether one late sample is a quaternion, from a time that the known samples reach back to."""
        return self._is_tracker[sample[0, KEY] >> CHANNEL_BITS] and sample[0, TIME] > known[0, TIME]

    def carry(self, late: Samples, now_ns: int, known: Samples, bias: Floats) -> Samples:
        """The late samples as they would read at `now_ns`. `known` is all recent samples, sorted."""
        if self._count + len(known) > len(self._times):
            self._make_room(known)
        mounting = self._mountings[self._gyro]
        self._count = _integrate(
            self._times,
            self._log,
            self._count,
            known,
            known.view(np.float64),
            now_ns,
            self._gyro,
            self._is_mean,
            mounting,
            bias,
        )
        carried = late.copy() if self._count else late[:0]
        _carry(self._times[: self._count], self._log, carried, values_of(carried), now_ns, self._mountings)
        return carried

    def forget(self) -> None:
        """For when the gyro samples already integrated turn out not to have been all."""
        self._count = 0

    def _make_room(self, known: Samples) -> None:
        kept = slice(max(0, int(self._times[: self._count].searchsorted(known[0, TIME])) - 1), self._count)
        times, log = self._times[kept], self._log[kept]
        self._count, room = len(times), len(times) + 2 * len(known)
        self._times, self._log = np.resize(times, room), np.resize(log, (room, _LOG_WIDTH))


@lean_kernel
def _integrate(
    log_ns: Times,
    log: Floats,
    count: int,
    known: Samples,
    values: Floats,
    until: int,
    gyro: int,
    is_mean: bool,
    mounting: Floats,
    bias: Floats,
) -> int:
    first = len(known)
    while first > 0 and (count == 0 or known[first - 1, TIME] > log_ns[count - 1]):
        first -= 1
    to_sensor = attitude_matrix(quat(mounting))
    for row in range(first, len(known)):
        if known[row, KEY] >> CHANNEL_BITS != gyro or known[row, TIME] > until:
            continue
        reading = minus(apply_transposed(to_sensor, row3(values, row, VALUES)), vec3(bias, 0))
        attitude, rate = NO_TURN, reading
        if count:
            dt, before = (known[row, TIME] - log_ns[count - 1]) * 1e-9, row3(log, count - 1, _READING)
            if not is_mean:
                rate = plus_times(times(plus(before, reading), 0.5), cross(before, reading), dt / 12)
            attitude = turned(quat(log[count - 1]), times(rate, dt))
        log_ns[count] = known[row, TIME]
        put4(log[count], attitude)
        put_row3(log, count, _STEP_RATE, rate)
        put_row3(log, count, _READING, reading)
        count += 1
    return count


@lean_kernel
def _carry(log_ns: Times, log: Floats, samples: Samples, values: Floats, now_ns: int, mountings: Floats) -> None:
    for row in range(len(samples)):
        turn = multiply(conjugate(_attitude_at(log_ns, log, samples[row, TIME])), _attitude_at(log_ns, log, now_ns))
        mounting = quat(mountings[samples[row, KEY] >> CHANNEL_BITS])
        put4(values[row], multiply(quat(values[row]), multiply(conjugate(mounting), multiply(turn, mounting))))
        samples[row, TIME] = now_ns


@routine
def _attitude_at(log_ns: Times, log: Floats, time: int) -> Quat:
    low, high = 0, len(log_ns) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if log_ns[middle] < time else (low, middle)
    rate = row3(log, low, _STEP_RATE if time <= log_ns[low] else _READING)
    return turned(quat(log[low]), times(rate, (time - log_ns[low]) * 1e-9))
