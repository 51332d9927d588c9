"""The gyros' descriptions, checked and packed for the kernel."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.conditioning.gyros.records import MAX_AXES, SAMPLES, SETUP, Record, Records
from boresight.estimators.math.quaternions import attitude_matrix
from boresight.estimators.sensors import Gyro, Sensor

_UNSTATED_SCALE_SIGMA = 0.01


def unit_mounting(sensor: Sensor) -> NDArray[np.float64]:
    length = math.hypot(*sensor.mounting)
    if len(sensor.mounting) != 4 or not 0 < length < math.inf:
        raise ValueError(f'sensor "{sensor.name}": mounting has no direction')
    return np.divide(sensor.mounting, length)


def pack_gyros(gyros: Sequence[Gyro], saturates: bool) -> Records:
    """Unless it `saturates` here, a reading at the end of its range is passed on for the estimator to judge."""
    setups = np.zeros(len(gyros), SETUP).view(np.recarray)
    for setup, gyro in zip(setups, gyros, strict=True):
        turn = np.array(attitude_matrix(tuple(unit_mounting(gyro).tolist())))
        try:
            _describe(setup, gyro)
            setup.from_body = np.linalg.solve(gyro.scale, turn)
        except ValueError as error:
            raise ValueError(f'sensor "{gyro.name}": {error}') from None
        setup.to_first = np.eye(3) if gyro is gyros[0] else setups[0].from_body @ turn.T @ gyro.scale
        setup.range = gyro.range if saturates and gyro.range else math.inf
    return setups.view(SETUP, np.ndarray)


def _describe(setup: Record, gyro: Gyro) -> None:
    axes = np.eye(3) if gyro.axes is None else np.array(gyro.axes, np.float64)
    if axes.ndim != 2 or axes.shape[1] != 3 or not 3 <= len(axes) <= MAX_AXES:
        raise ValueError(f"axes must be 3 to {MAX_AXES} directions, each [x, y, z]")
    lengths = np.hypot.reduce(axes, axis=1, keepdims=True)
    if not np.all((lengths > 0) & (lengths < math.inf)) or np.linalg.matrix_rank(axes / lengths, tol=1e-2) < 3:
        raise ValueError("the axes must each have a direction, and not lie in one plane")
    if gyro.sample not in SAMPLES:
        raise ValueError(f"sample must be one of {', '.join(SAMPLES)}")
    if not 0 < gyro.angle_random_walk < math.inf:
        raise ValueError("angle_random_walk must be a finite number above 0")
    setup.axis_count, setup.sample = len(axes), SAMPLES.index(gyro.sample)
    setup.axes[: len(axes)] = axes / lengths
    for name in ("modulus", "resolution", "angle_random_walk", "rate_random_walk", "bias_sigma"):
        setup[name] = getattr(gyro, name) or 0.0
        if not 0 <= setup[name] < math.inf:
            raise ValueError(f"{name} must be a finite number of 0 or more")
    # A known `scale` corrects the fitted rate, and says nothing of how well single axes agree.
    setup.scale_sigma = max(gyro.scale_sigma or 0.0, _UNSTATED_SCALE_SIGMA)
