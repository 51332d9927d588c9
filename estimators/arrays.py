"""Any estimator on plain arrays, in one call."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boresight.estimators.conditioning import needs_model
from boresight.estimators.filter import Filter
from boresight.estimators.jit.records import Floats
from boresight.estimators.output import HEALTH, INNOVATION_COLUMNS, Event, Output
from boresight.estimators.samples import CHANNEL_BITS, CHANNEL_MASK, KEY, TIME, Samples, pack
from boresight.estimators.sensors import Sensor

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

_WIDTH = 8  # values in a GPS sample; only a gyro's can have more
_LATEST = 4e9  # s either side of the epoch


@dataclass(frozen=True)
class Innovations:
    time: Floats
    residual: Floats  # (n, 3), NaN past `dof`
    sigma: Floats
    nis: Floats
    dof: NDArray[np.int64]
    accepted: NDArray[np.bool_]


@dataclass(frozen=True)
class Calibration:
    """One parameter of one sensor, about once a minute."""

    time: Floats
    value: Floats
    sigma: Floats


@dataclass(frozen=True)
class Estimates:
    """A row for each distinct time from the first attitude fix on, in rad and s, about body axes."""

    estimator: str
    time: Floats  # on the scale of the times given
    quaternion: Floats  # scalar last
    rate: Floats
    attitude_sigma: Floats
    rate_sigma: Floats
    bias: Floats  # NaN without a gyro
    process_noise: Floats  # NaN where none adapts
    health: NDArray[np.str_]
    innovations: dict[str, Innovations]  # by sensor
    events: list[Event]
    calibration: dict[str, dict[str, Calibration]] = field(default_factory=dict)  # by sensor, and then by parameter

    @property
    def rotation(self) -> "Rotation":
        """`rotation.apply(v_body)` is in the reference frame."""
        from scipy.spatial.transform import Rotation

        return Rotation.from_quat(self.quaternion)


def estimate(
    data: Iterable[tuple[Any, ...]],
    estimator: str | None = None,
    *,
    inertia: ArrayLike | None = None,
    tle: str | None = None,
    epoch_tai_ns: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Estimates:
    """Estimate attitude and rate from `(sensor, times, values)` for each sensor; raise ValueError for a wrong call.

    Times are seconds, in any order, and values have a row for each, as `boresight.estimators.samples` lists them.
    A GPS baseline adds a fourth item, each row's satellite number. Repeats count once, and rows that cannot be
    readings (NaN, zero length) are passed over. Modelled references need `epoch_tai_ns`, the instant of time zero.
    """
    entries = list(data)
    if not entries or not all(len(entry) in (3, 4) and isinstance(entry[0], Sensor) for entry in entries):
        raise ValueError("expected a list with (sensor, times, values) for each sensor")
    sensors = [entry[0] for entry in entries]
    if len({sensor.name for sensor in sensors}) < len(sensors):
        raise ValueError("each sensor needs a name of its own")
    if epoch_tai_ns is None and any(map(needs_model, sensors)):
        raise ValueError("a modelled reference depends on the date, so give epoch_tai_ns")
    kalman, epoch = Filter(estimator, sensors, inertia=inertia, tle=tle, options=options), epoch_tai_ns or 0
    room = max(_WIDTH, *(sensor.width for sensor in sensors))
    samples = _in_order([_samples(index, epoch, room, *entry) for index, entry in enumerate(entries)], sensors, epoch)
    return _estimates(kalman, kalman.run(kalman.start(), samples), epoch)


def _samples(
    index: int, epoch: int, room: int, sensor: Sensor, times: ArrayLike, values: ArrayLike, channel: Any = 0
) -> Samples:
    where = f'sensor "{sensor.name}"'
    seconds, values, channel = np.asarray(times), np.asarray(values, dtype=np.float64), np.asarray(channel)
    if seconds.ndim != 1 or seconds.dtype.kind not in "iuf" or not np.all(np.abs(seconds) < _LATEST):
        raise ValueError(f"{where}: times must be a list of finite numbers of seconds")
    width = sensor.width
    if values.shape != (len(seconds), width):
        raise ValueError(f"{where}: expected values of shape {(len(seconds), width)}, got {values.shape}")
    if channel.dtype.kind not in "iu" or np.any((channel < 0) | (channel > CHANNEL_MASK)):
        raise ValueError(f"{where}: satellite numbers must be whole numbers from 0 to {CHANNEL_MASK}")
    whole = np.floor(seconds)
    tai_ns = epoch + whole.astype(np.int64) * 10**9 + np.round((seconds - whole) * 1e9).astype(np.int64)
    return pack(tai_ns, index, values, room, channel)


def _in_order(parts: list[Samples], sensors: list[Sensor], epoch: int) -> Samples:
    samples = np.concatenate(parts)
    samples = samples[np.lexsort((samples[:, KEY], samples[:, TIME]))]
    same = samples[1:] == samples[:-1]
    repeats = same[:, TIME] & same[:, KEY]
    rivals = samples[1:][repeats & ~same.all(axis=1)]
    if len(rivals):
        time, key = rivals[0, TIME], rivals[0, KEY]
        name = sensors[key >> CHANNEL_BITS].name
        raise ValueError(f'sensor "{name}": there are two different readings at {(time - epoch) / 1e9} s')
    return np.delete(samples, np.flatnonzero(repeats), axis=0)


def _estimates(kalman: Filter, output: Output, epoch: int) -> Estimates:
    innovations = {}
    for index, sensor in enumerate(kalman.sensors):
        own = output.innovations[:, INNOVATION_COLUMNS.index("sensor")] == index
        if own.any():
            _, residual, sigma, last = np.split(output.innovations[own], [2, 5, 8], axis=1)
            time, (nis, dof, accepted) = (output.innovation_ns[own] - epoch) / 1e9, last.T
            innovations[sensor.name] = Innovations(time, residual, sigma, nis, dof.astype(np.int64), accepted != 0)
    quaternion, rate, attitude_sigma, rate_sigma, bias, noise = np.split(output.estimates, [4, 7, 10, 13, 16], axis=1)
    return Estimates(
        estimator=kalman.name,
        time=(output.tai_ns - epoch) / 1e9,
        quaternion=quaternion,
        rate=rate,
        attitude_sigma=attitude_sigma,
        rate_sigma=rate_sigma,
        bias=bias,
        process_noise=noise[:, 0],
        health=np.array(HEALTH)[output.health],
        innovations=innovations,
        events=output.events,
        calibration=_calibration(kalman, output, epoch),
    )


def _calibration(kalman: Filter, output: Output, epoch: int) -> dict[str, dict[str, Calibration]]:
    rows, found = output.calibration, dict[str, dict[str, Calibration]]()
    for index, name in dict.fromkeys(zip(rows.sensor.tolist(), rows.parameter.tolist(), strict=True)):
        own = (rows.sensor == index) & (rows.parameter == name)
        series = Calibration((rows.tai_ns[own] - epoch) / 1e9, rows.value[own], rows.sigma[own])
        found.setdefault(kalman.sensors[index].name, {})[name] = series
    return found
