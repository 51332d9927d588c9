"""The test for a calibration parameter that starts to move.

While a filter converges on a constant, its estimate stays within a few of its earlier sigmas of any earlier value. So
each parameter is held against a baseline: a value and sigma that it once had.
"""

import math

from boresight.estimators import routine
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor import settings as given
from boresight.pipeline.stages.monitor import thresholds as limits
from boresight.pipeline.stages.monitor.alarms import CLEAR_LEVEL, Changes, next_hold, note
from boresight.pipeline.stages.monitor.thresholds import Floats

COLUMNS = ("sensor", "parameter", "value", "sigma")  # the first two are indices; a parameter's is -1 if not followed
SENSOR, PARAMETER, VALUE, SIGMA = range(4)


@routine
def watch_parameter(
    state: Floats, settings: Floats, tai_ns: int, columns: Floats, row: int, changes: Changes, count: int
) -> int:
    sensor, parameter = int(columns[SENSOR, row]), int(columns[PARAMETER, row])
    value, sigma = columns[VALUE, row], columns[SIGMA, row]
    if parameter < 0 or not math.isfinite(value):
        return count
    own = settings[given.CRAFT_SIZE + sensor * given.SENSOR_SIZE :]
    block = state[at.CRAFT_SIZE + sensor * at.SENSOR_SIZE :]
    step = _keep_time(block, float(tai_ns))
    kept = block[at.FIRST_PARAMETER + parameter * at.PARAMETER_SIZE :]
    kept[at.VALUE], kept[at.VALUE_SIGMA] = value, sigma
    if own[given.IS_GYRO]:
        _inform_bias_tests(state, block, parameter, value)
    if parameter == at.WALK or not 0 < sigma < math.inf:  # a noise level is meant to follow the data
        return count

    level, moved = 0.0, value - kept[at.BASELINE]
    is_new = kept[at.BASELINE_SIGMA] == 0 or block[at.CALIBRATED_FOR] < limits.CALIBRATION_SETTLES
    if not is_new:
        leeway = own[given.MOUNTING_LEEWAY] if at.FIRST_MOUNTING <= parameter < at.FIRST_OFFSET else 0.0
        level = abs(moved) / (limits.BIAS_SIGMAS * max(sigma, kept[at.BASELINE_SIGMA]) + leeway)
    was_on = block[at.CALIBRATION] > 0
    block[at.CALIBRATION] = next_hold(block[at.CALIBRATION], level, step, limits.CALM_CALIBRATION)
    is_on = block[at.CALIBRATION] > 0
    # While the alarm is on, the baseline follows, so that the alarm clears once the parameter has come to rest.
    is_sharper = sigma < kept[at.BASELINE_SIGMA] / 2 and level < CLEAR_LEVEL
    if is_new or is_sharper or (is_on and level > CLEAR_LEVEL):
        kept[at.BASELINE], kept[at.BASELINE_SIGMA] = value, sigma
    if was_on != is_on:
        count = note(changes, count, (tai_ns, sensor, at.CALIBRATION, int(is_on), moved, parameter))
    return count


@routine
def _keep_time(block: Floats, now: float) -> float:
    """The seconds since the sensor's last row, short of a gap. Old baselines lapse, as no parameter is quite fixed."""
    step = min(max(now - block[at.CALIBRATED_AT], 0.0) * 1e-9, limits.LONGEST_CALIBRATION_STEP)
    before = block[at.CALIBRATED_FOR]
    block[at.CALIBRATED_AT], block[at.CALIBRATED_FOR] = now, before + step
    if before // limits.BASELINE_SECONDS != (before + step) // limits.BASELINE_SECONDS:
        for first in range(at.FIRST_PARAMETER, at.SENSOR_SIZE, at.PARAMETER_SIZE):
            block[first + at.BASELINE_SIGMA] = 0.0
    return step


@routine
def _inform_bias_tests(state: Floats, block: Floats, parameter: int, value: float) -> None:
    if parameter == at.WALK:
        state[at.LEARNT_WALK] = value
    elif parameter < at.FIRST_MOUNTING:
        state[at.SCALE_SIGMA] = 0.0
        for element in range(at.FIRST_MOUNTING):
            sigma = block[at.FIRST_PARAMETER + element * at.PARAMETER_SIZE + at.VALUE_SIGMA]
            if sigma > state[at.SCALE_SIGMA]:
                state[at.SCALE_SIGMA] = sigma
