"""Carrying a late quaternion forward to the present on the gyro, at a cost that does not grow with the delay.

The gyro is integrated once, into a log of attitudes C(t) in a frame of its own. The turn between any two times is
then C(then)^-1 C(now), and a tracker that read q then would read q times that turn now.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.conditioning import changes_samples
from boresight.estimators.engine.records import STATUS
from boresight.estimators.filter import Filter
from boresight.estimators.jit import lean_kernel, routine
from boresight.estimators.jit.records import as_records
from boresight.estimators.math.algebra import (
    apply,
    block,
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
    conjugate,
    from_rotation_vector,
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
_NEGLIGIBLE = 0.25  # of a tracker's sigma


class Projector:
    def __init__(self, sensors: Sequence[Sensor], gyro: int) -> None:
        self._gyro, self._is_mean = gyro, getattr(sensors[gyro], "sample", None) == "mean"
        self._is_tracker = [isinstance(sensor, Quaternion) and not sensor.is_compared for sensor in sensors]
        self._mountings = np.array([sensor.unit_mounting() for sensor in sensors])
        self._sensors, self._scale = sensors, sensors[gyro].rotation() @ getattr(sensors[gyro], "scale", np.eye(3))
        self._times, self._log, self._count = np.empty(0, np.int64), np.empty((0, _LOG_WIDTH)), 0

    @classmethod
    def for_sensors(cls, sensors: Sequence[Sensor]) -> "Projector | None":
        """None without a gyro: projecting on the filter's own rate feeds that rate back to itself, and diverges.

        None, too, where the stored samples are not the rates and attitudes that the filter sees.
        """
        gyros = [index for index, sensor in enumerate(sensors) if isinstance(sensor, Gyro)]
        return cls(sensors, gyros[0]) if gyros and not changes_samples(sensors) else None

    def can_carry(self, sample: Samples, known: Samples, chosen: Filter, state: Floats) -> bool:
        """Whether one late sample is a quaternion, from a time that the known samples reach back to.

        And whether the gyro's scale is known well enough at this rate: carrying would feed its error back.
        """
        index, time = sample[0, KEY] >> CHANNEL_BITS, sample[0, TIME]
        if not self._is_tracker[index] or time <= known[0, TIME]:
            return False
        if not (at := chosen.model.at("gyro_scale")):
            return True
        bias, by_states = chosen.model.at("gyro_bias"), np.zeros((3, chosen.model.size))
        by_states[:, bias : bias + 3] = -np.eye(3)
        by_states[:, at : at + 9] = np.kron(np.eye(3), as_records(state, STATUS)[0].steady_rate)
        variance = (
            np.sum(by_states @ chosen.moments(state).covariance * by_states) * ((known[-1, TIME] - time) * 1e-9) ** 2
        )
        return bool(variance < (_NEGLIGIBLE * np.min(getattr(self._sensors[index], "sigma", 0.0))) ** 2)

    def carry(self, late: Samples, now_ns: int, known: Samples, chosen: Filter, state: Floats) -> Samples:
        """The late samples as they would read at `now_ns`, by the calibration in `state`.

        `known` is all recent samples.
        """
        if self._count + len(known) > len(self._times):
            self._make_room(known)
        gain = np.eye(3) + chosen.block(state, "gyro_scale", 9).reshape(3, 3)
        turns = np.array([chosen.block(state, "mounting", 3, sensor.name) for sensor in self._sensors])
        self._count = _integrate(
            self._times,
            self._log,
            self._count,
            known,
            known.view(np.float64),
            now_ns,
            self._gyro,
            self._is_mean,
            gain @ self._scale,
            gain @ chosen.block(state, "gyro_bias", 3),
        )
        carried = late.copy() if self._count else late[:0]
        _carry(self._times[: self._count], self._log, carried, values_of(carried), now_ns, self._mountings, turns)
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
    to_body: Floats,
    bias: Floats,
) -> int:
    first = len(known)
    while first > 0 and (count == 0 or known[first - 1, TIME] > log_ns[count - 1]):
        first -= 1
    for row in range(first, len(known)):
        if known[row, KEY] >> CHANNEL_BITS != gyro or known[row, TIME] > until:
            continue
        reading = minus(apply(block(to_body, 0, 0), row3(values, row, VALUES)), vec3(bias, 0))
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
def _carry(
    log_ns: Times, log: Floats, samples: Samples, values: Floats, now_ns: int, mountings: Floats, turns: Floats
) -> None:
    for row in range(len(samples)):
        turn = multiply(conjugate(_attitude_at(log_ns, log, samples[row, TIME])), _attitude_at(log_ns, log, now_ns))
        sensor = samples[row, KEY] >> CHANNEL_BITS
        mounting = multiply(from_rotation_vector(row3(turns, sensor, 0)), quat(mountings[sensor]))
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
