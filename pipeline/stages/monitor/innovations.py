"""Tests on each sensor's innovations (Bar-Shalom, Li and Kirubarajan 2001, section 5.4)."""

import math

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import INNOVATION_COLUMNS, routine
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor import settings as given
from boresight.pipeline.stages.monitor import thresholds as limits
from boresight.pipeline.stages.monitor.alarms import Changes, fade, next_hold, note
from boresight.pipeline.stages.monitor.thresholds import Floats

SENSOR, CHANNEL, RESIDUAL, SIGMA, NIS, DOF, ACCEPTED = map(
    INNOVATION_COLUMNS.index, ("sensor", "channel", "residual_x", "sigma_x", "nis", "dof", "accepted")
)

# One wild innovation counts for no more than this, so that an alarm takes several, and clears when they stop.
LARGEST_NIS, LARGEST_SIGMAS = 10.0, 5.0
# Residuals that keep one direction mean a disagreement, and ones that do not, noise.
STEADINESS_WINDOW, STEADY = 3, 0.5
UNCALIBRATED = 1.5  # a residual's predicted sigma, over the sensor's own


@routine
def watch_innovations(
    state: Floats,
    settings: Floats,
    tai_ns: NDArray[np.int64],
    columns: Floats,
    start: int,
    stop: int,
    changes: Changes,
    count: int,
) -> int:
    for row in range(start, stop):
        sensor = int(columns[SENSOR, row])
        block = state[at.CRAFT_SIZE + sensor * at.SENSOR_SIZE :]
        own = settings[given.CRAFT_SIZE + sensor * given.SENSOR_SIZE :]
        if own[given.IS_COMPARED]:
            count = _end_tests(block, tai_ns[row], sensor, changes, count)
            continue
        rejected = 0.0 if columns[ACCEPTED, row] else 1.0
        is_stray = rejected > block[at.WAS_REJECTED]
        block[at.WAS_REJECTED] = rejected
        block[at.REJECTED] = fade(block[at.REJECTED], rejected, limits.REJECTION_WINDOW)
        if not is_stray:
            _take_nis(block, columns[NIS, row], columns[DOF, row])
        # Until a vector is calibrated, its residuals are mostly its calibration's error, which keeps one sign.
        if not (own[given.HAS_UNIT] and columns[SIGMA, row] > UNCALIBRATED * own[given.OWN_SIGMA]):
            _take_residual(block, float(tai_ns[row]), columns, row)

        nis, dof = block[at.NIS], max(int(block[at.DOF]), 1)
        mean_axis, white_axis = _largest(block, at.MEAN), _largest(block, at.AGREEMENT)
        mean, agreement = block[at.MEAN + mean_axis], block[at.AGREEMENT + white_axis]
        # A noisier sensor's mean wanders further, and that is not an offset.
        scatter = math.sqrt(max(nis - mean * mean / dof, 1.0))
        levels = (  # in the order of SENSOR_TESTS
            (nis - 1) / (limits.NIS_HIGH[dof - 1] - 1),
            2 - nis / limits.NIS_LOW[dof - 1],
            abs(mean) / (limits.MEAN_LIMIT * scatter),
            abs(agreement) / limits.WHITENESS_LIMIT,
            block[at.REJECTED] / limits.REJECTED_LIMIT,
        )
        for test in range(len(levels)):
            was_on = block[test] > 0
            block[test] = next_hold(block[test], levels[test], 1.0, limits.CALM_INNOVATIONS)
            if was_on != (block[test] > 0):
                steady = int(block[at.STEADINESS] > STEADY)
                value = (nis, nis, mean, agreement, block[at.REJECTED])[test]
                detail = (steady, steady, mean_axis, white_axis, steady)[test]
                count = note(changes, count, (tai_ns[row], sensor, test, int(not was_on), value, detail))
    return count


@routine
def _end_tests(block: Floats, tai_ns: int, sensor: int, changes: Changes, count: int) -> int:
    """A sensor that is only compared takes none of these tests, but may have alarms from when it was fused."""
    block[at.NIS], block[at.DOF], block[at.REJECTED] = 1.0, 0.0, 0.0
    for test in range(at.STALE):
        if block[test] > 0:
            block[test], count = 0.0, note(changes, count, (tai_ns, sensor, test, 0, 0.0, 0))
    return count


@routine
def _take_nis(block: Floats, nis: float, dof: float) -> None:
    dof = max(dof, 1.0)
    block[at.NIS] = fade(block[at.NIS], nis / dof if nis < dof * LARGEST_NIS else LARGEST_NIS, limits.NIS_WINDOW)
    # Where a sensor's degrees of freedom vary, the fewest give the widest thresholds.
    block[at.DOF] = min(block[at.DOF] if block[at.DOF] > 0 else limits.MOST_DOF, dof)


@routine
def _take_residual(block: Floats, time: float, columns: Floats, row: int) -> None:
    """An epoch's channels may share one error of prediction, so together they count as one value of the mean."""
    if time != block[at.INNOVATED_AT]:
        block[at.INNOVATED_AT], block[at.CHANNELS_BEFORE], block[at.CHANNELS] = time, block[at.CHANNELS], 0.0
        _compare_with_previous(block, columns, row)
    block[at.CHANNELS] += 1
    if columns[ACCEPTED, row]:
        window = limits.MEAN_WINDOW * max(block[at.CHANNELS], block[at.CHANNELS_BEFORE])
        for axis in range(3):
            block[at.MEAN + axis] = fade(block[at.MEAN + axis], _in_sigmas(columns, axis, row), window)


@routine
def _compare_with_previous(block: Floats, columns: Floats, row: int) -> None:
    follows = columns[CHANNEL, row] == block[at.FIRST_CHANNEL]
    block[at.FIRST_CHANNEL] = columns[CHANNEL, row]
    product = size = previous_size = 0.0
    for axis in range(3):
        sigmas, previous = _in_sigmas(columns, axis, row), block[at.PREVIOUS + axis] if follows else 0.0
        block[at.PREVIOUS + axis] = sigmas
        product, size, previous_size = product + sigmas * previous, size + sigmas**2, previous_size + previous**2
        if columns[ACCEPTED, row]:
            # Signs alone, so that the test holds whatever the size and shape of the noise.
            same_sign = np.sign(sigmas * previous)
            block[at.AGREEMENT + axis] = fade(block[at.AGREEMENT + axis], same_sign, limits.WHITENESS_WINDOW)
    if size * previous_size > 0:
        block[at.STEADINESS] = fade(block[at.STEADINESS], product / math.sqrt(size * previous_size), STEADINESS_WINDOW)


@routine
def _in_sigmas(columns: Floats, axis: int, row: int) -> float:
    """Zero for a component that is not in use."""
    sigmas = columns[RESIDUAL + axis, row] / columns[SIGMA + axis, row]
    return max(min(sigmas, LARGEST_SIGMAS), -LARGEST_SIGMAS) if math.isfinite(sigmas) else 0.0


@routine
def _largest(block: Floats, first: int) -> int:
    axis = 1 if abs(block[first + 1]) > abs(block[first]) else 0
    return 2 if abs(block[first + 2]) > abs(block[first + axis]) else axis
