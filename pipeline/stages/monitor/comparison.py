"""The test of how far a sensor is from the estimate, against its `limit`."""

import math

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import routine
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor import settings as given
from boresight.pipeline.stages.monitor import thresholds as limits
from boresight.pipeline.stages.monitor.alarms import Changes, next_interval, next_limit_hold, note
from boresight.pipeline.stages.monitor.innovations import RESIDUAL, SENSOR, SIGMA
from boresight.pipeline.stages.monitor.thresholds import Floats
from boresight.pipeline.stages.monitor.trends import DIVERGED


@routine
def watch_distances(
    state: Floats,
    settings: Floats,
    tai_ns: NDArray[np.int64],
    columns: Floats,
    estimate_ns: NDArray[np.int64],
    health: NDArray[np.int8],
    bounds: tuple[int, int, int, int],
    changes: Changes,
    count: int,
) -> int:
    """`bounds` has the first and the stop of the innovations, and then of the estimates."""
    start, stop, estimate, estimates_stop = bounds
    for row in range(start, stop):
        sensor = int(columns[SENSOR, row])
        own = settings[given.CRAFT_SIZE + sensor * given.SENSOR_SIZE :]
        block = state[at.CRAFT_SIZE + sensor * at.SENSOR_SIZE :]
        if not (own[given.IS_COMPARED] or own[given.LIMIT] < math.inf or block[at.COMPARE] > 0):
            continue
        while estimate < estimates_stop and estimate_ns[estimate] <= tai_ns[row]:
            state[at.LAST_HEALTH], estimate = health[estimate], estimate + 1
        block[at.DISTANCE], certain = _distances(own, columns, row)
        elapsed = (float(tai_ns[row]) - block[at.COMPARED_AT]) * 1e-9 if block[at.COMPARED_AT] else 0.0
        step = min(elapsed, 2 * block[at.COMPARE_INTERVAL])  # a gap is no evidence either way
        block[at.COMPARED_AT] = float(tai_ns[row])
        block[at.COMPARE_INTERVAL] = next_interval(block[at.COMPARE_INTERVAL], elapsed)
        if state[at.LAST_HEALTH] == DIVERGED:  # an estimate that is known to be wrong says nothing of the sensor
            block[at.APART_FOR] = 0.0
            continue
        was_on = block[at.COMPARE] > 0
        block[at.COMPARE], block[at.APART_FOR] = next_limit_hold(
            block[at.COMPARE], block[at.APART_FOR], certain / own[given.LIMIT], step, limits.COMPARE_SECONDS
        )
        if was_on != (block[at.COMPARE] > 0):
            count = note(changes, count, (tai_ns[row], sensor, at.COMPARE, int(not was_on), block[at.DISTANCE], 0))
    if estimate < estimates_stop:
        state[at.LAST_HEALTH] = health[estimates_stop - 1]
    return count


@routine
def _distances(own: Floats, columns: Floats, row: int) -> tuple[float, float]:
    """The residual's angle, and what is left of it when the estimate's uncertainty is taken off each axis."""
    whole = certain = 0.0
    for axis in range(3):
        residual = abs(columns[RESIDUAL + axis, row])
        ours = columns[SIGMA + axis, row] ** 2 - own[given.OWN_SIGMA + axis] ** 2
        if math.isfinite(residual) and math.isfinite(ours):
            whole += residual**2
            certain += max(residual - limits.COMPARE_SIGMAS * math.sqrt(max(ours, 0.0)), 0.0) ** 2
    return math.sqrt(whole), math.sqrt(certain)
