"""The step in which a sensor's values come. No noise is below that of rounding to it, however still they stand."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.pipeline.tools.setup.signals import Floats

_USUAL_STEPS = sorted([*(10.0**-n for n in range(2, 8)), *(2.0**-n for n in range(7, 25)), 1 / 32767], reverse=True)
_ROWS = 200


def rounding_noise(excerpt: Excerpt, index: int, key: str) -> float:
    """The least that a sensor's `sigma` or `angle_random_walk` can be. NaN if its values never change."""
    sensor, (times, values) = excerpt.spacecraft.sensors[index], excerpt.series(index)
    if len(times) < 2:
        return 0.0
    if key in ("sigma", "angle_random_walk") and not np.ptp(values, axis=0).any():
        return math.nan
    if sensor.kind == "gyro" and key == "angle_random_walk" and not sensor.resolution and sensor.sample != "count":
        period = float(np.median(np.diff(times)))
        return _step(values) / (period if sensor.sample == "increment" else 1.0) * math.sqrt(period / 12)
    if sensor.kind == "vector" and key == "sigma":
        length = np.median(np.linalg.norm(values[:, :3] - sensor.offset, axis=1))
        return _step(values[:, :3]) / float(length) / math.sqrt(12)
    if sensor.kind == "quaternion" and key == "sigma":
        return _quaternion_step(values, abs(sensor.unit), sensor.euler) / math.sqrt(12)
    return 0.0


def _step(values: Floats) -> float:
    """The least difference, if most small ones are multiples of it."""
    gaps = np.concatenate([np.diff(np.unique(column)) for column in values.T])
    if not len(gaps):
        return 0.0
    multiples = gaps[gaps < 20 * gaps.min()] / gaps.min()
    is_grid = len(multiples) >= len(gaps) / 2 and np.mean(np.abs(multiples - multiples.round()) < 0.05) > 0.9
    return float(gaps.min()) if is_grid else 0.0


def _quaternion_step(values: Floats, unit: float, euler: str | None) -> float:
    """As an angle. Samples are normalised, so each is tried with every count that its largest component could have."""
    rows = np.unique(values, axis=0)
    rows = rows[:: len(rows) // _ROWS + 1]
    if euler:
        return _step(Rotation.from_quat(values).as_euler(euler).round(12))
    largest = np.abs(rows).max(axis=1)[:, None, None]
    for step in (*_USUAL_STEPS, unit) if unit < 0.01 else _USUAL_STEPS:
        counts = rows[:, None] / largest * (np.rint(largest / step) + np.arange(-2, 3)[:, None])
        is_on_grid = np.abs(counts - counts.round()).max(axis=2).min(axis=1) < 0.02
        if is_on_grid.mean() > 0.9 and np.ptp(rows, axis=0).max() > step / 2:
            return 2 * step
    return 0.0
