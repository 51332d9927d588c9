"""Packs a model and its sensors into the one array that the loop reads: SETTINGS, then a SENSOR for each."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from boresight.estimators import sensors as kinds
from boresight.estimators.engine import records
from boresight.estimators.engine.definition import Estimator, Model
from boresight.estimators.engine.pointers import address_of, as_records
from boresight.estimators.engine.records import HOOKS, READING, SENSOR, SETTINGS, STATE, WORK, Record
from boresight.estimators.math.quaternions import attitude_matrix

_KINDS = {
    kinds.Gyro: records.GYRO,
    kinds.Momentum: records.MOMENTUM,
    kinds.Torque: records.TORQUE,
    kinds.Quaternion: records.QUATERNION,
    kinds.Vector: records.VECTOR,
    kinds.Gps: records.GPS,
}
_SETTINGS_WORDS, _SENSOR_WORDS = SETTINGS.itemsize // 8, SENSOR.itemsize // 8


@cache
def _chi_square_limit(tail: float, dof: int) -> float:
    """The value that a chi-square variable of 1, 2 or 3 degrees of freedom exceeds with this probability."""
    if tail == 0:
        return math.inf
    low, high = 0.0, 1500.0
    for _ in range(60):
        x = (low + high) / 2
        one, two = math.erfc(math.sqrt(x / 2)), math.exp(-x / 2)
        beyond = (one, two, one + math.sqrt(2 * x / math.pi) * two)[dof - 1]
        low, high = (x, high) if beyond > tail else (low, x)
    return high


def is_modelled(sensor: kinds.Sensor) -> bool:
    return isinstance(sensor, kinds.Vector) and isinstance(sensor.reference, str) and sensor.reference != "telemetered"


def values_needed(sensor: kinds.Sensor) -> int:
    if isinstance(sensor, kinds.Vector):
        return 6 if isinstance(sensor.reference, str) and not is_modelled(sensor) else 3
    return {kinds.Quaternion: 4, kinds.Gps: 8}.get(type(sensor), 3)


def _unit(values: Any, what: str) -> NDArray[np.float64]:
    length = math.hypot(*values)
    if not 0 < length < math.inf:
        raise ValueError(f"{what} has no direction")
    return np.asarray(values, dtype=np.float64) / length


def _variance(sigma: Any, what: str = "sigma") -> NDArray[np.float64]:
    variance = np.square(np.asarray(sigma, dtype=np.float64))
    if not np.all((np.asarray(sigma) > 0) & (variance > 0) & np.isfinite(variance)):
        raise ValueError(f"{what} must be a finite number above 0")
    return variance


def _finite(values: Any, what: str) -> NDArray[np.float64]:
    if not np.isfinite(values).all():
        raise ValueError(f"{what} must be finite")
    return np.asarray(values, dtype=np.float64)


def _check_gyro(gyro: kinds.Gyro) -> None:
    for name in ("rate_random_walk", "bias_sigma"):
        if not 0 <= getattr(gyro, name) < math.inf:
            raise ValueError(f"{name} must be a finite number of 0 or more")
    if gyro.sample not in ("instant", "mean"):
        raise ValueError('sample must be "instant" or "mean"')


def _describe(entry: Record, sensor: kinds.Sensor) -> None:
    entry.kind = _KINDS[type(sensor)]
    entry.mounting = _unit(sensor.mounting, "mounting")
    entry.axes = attitude_matrix(tuple(entry.mounting.tolist()))
    entry.to_body = entry.axes.T
    if isinstance(sensor, kinds.Gyro):
        entry.variance = _variance(sensor.angle_random_walk, "angle_random_walk")
        _check_gyro(sensor)
    elif isinstance(sensor, kinds.Gps):
        doppler = math.nan if sensor.doppler_sigma is None else _variance(sensor.doppler_sigma, "doppler_sigma")
        entry.variance = _variance(sensor.sigma), doppler, 1.0
        entry.direction = entry.to_body @ _finite(sensor.baseline, "baseline")
    elif isinstance(sensor, kinds.Quaternion | kinds.Vector):
        entry.variance = _variance(sensor.sigma)
    if isinstance(sensor, kinds.Vector):
        entry.to_body, entry.offset = entry.to_body @ _finite(sensor.scale, "scale"), _finite(sensor.offset, "offset")
        if isinstance(sensor.reference, str):
            entry.reference_from = records.MODELLED if is_modelled(sensor) else records.TELEMETERED
        else:
            entry.direction = _unit(sensor.reference, "reference")


def pack_setup(
    estimator: Estimator, model: Model, sensors: Sequence[kinds.Sensor], options: Mapping[str, Any]
) -> NDArray[np.float64]:
    """All but the hooks' addresses, so that equal settings give equal bytes."""
    setup = np.zeros(_SETTINGS_WORDS + len(sensors) * _SENSOR_WORDS)
    settings = as_records(setup, SETTINGS)[0]
    for name in ("size", "form", "rate_at", "bias_at", "own_size", "adapts", "rate_sigma"):
        settings[name] = getattr(model, name)
    settings.parameters[: len(model.parameters)] = model.parameters
    settings.gate[1:] = [_chi_square_limit(options["gate"], dof) for dof in (1, 2, 3)]
    settings.max_gap, settings.unseen_rate_walk = options["max_gap"], options.get("unseen_rate_walk", 0.0)
    for entry, sensor in zip(as_records(setup[_SETTINGS_WORDS:], SENSOR), sensors, strict=True):
        if not estimator.uses(sensor):
            continue
        try:
            _describe(entry, sensor)
        except ValueError as error:
            raise ValueError(f'sensor "{sensor.name}": {error}') from None
        if isinstance(sensor, kinds.Gyro):
            settings.angle_random_walk, settings.rate_random_walk = sensor.angle_random_walk, sensor.rate_random_walk
            settings.gyro_sensor = sensors.index(sensor)
            settings.bias_sigma, settings.gyro_gives_mean = sensor.bias_sigma, sensor.sample == "mean"
    return setup


@cache
def _address(name: str, hook: Any) -> int:
    state, settings, work, reading = map(numba.from_dtype, (STATE, SETTINGS, WORK, READING))
    return address_of(hook, state, settings, work, reading if name in ("measure", "update") else reading[::1])


def link_hooks(setup: NDArray[np.float64], model: Model) -> None:
    """Compile the model's hooks, and enter their addresses."""
    settings = setup[:_SETTINGS_WORDS].view(SETTINGS)
    for name in HOOKS:
        if hook := getattr(model, name):
            settings[name] = _address(name, hook)
