"""Telling a step of the clock from a gap, or from data out of order: across a step, the motion goes on unbroken."""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, Samples, values_of

Floats = NDArray[np.float64]
FEWEST_SAMPLES, MOST_SAMPLES = 8, 256  # on each side
# As distances between unit vectors or quaternions. A spacecraft that turns steadily repeats itself, so a gap can end
# where it began by chance. These keep that chance to about one gap in a thousand, for motion that repeats exactly.
_MOST_TOLERANCE, _LEAST_SWING = 2e-3, 4e-3
_LEAST_TOLERANCE = 1e-7  # rounding, in data with no noise


def is_unbroken(before: Samples, after: Samples, is_quaternion: bool) -> bool:
    """Whether an attitude sensor's samples after a jump in their tags are what one more usual interval would give.

    False where that cannot be told: the attitude must be changing by much more than the sensor's noise.
    """
    if min(len(before), len(after)) < FEWEST_SAMPLES:
        return False
    steps = [np.diff(side[:, TIME]).astype(np.float64) for side in (before, after)]
    if min(each.min() for each in steps) <= 0:
        return False
    times = np.concatenate(([0], steps[0], [np.median(steps[0])], steps[1])).cumsum()
    points, first = _unit_points(np.concatenate((before, after)), is_quaternion), len(before)
    misses = _distance(points[2:] - _extrapolated(times, points))  # of each point from the line through the two before
    tolerance = max(4 * float(np.sqrt(np.mean(misses[: first - 2] ** 2))), _LEAST_TOLERANCE)
    if not misses[first - 2] <= tolerance <= _MOST_TOLERANCE or _distance(points - points[first]).max() < _LEAST_SWING:
        return False
    for count in (4, 16, 64, MOST_SAMPLES):
        count = min(count, first - 1, len(after) - 1)
        came, went = points[first - 1] - points[first - 1 - count], points[first + count] - points[first]
        went *= (times[first - 1] - times[first - 1 - count]) / (times[first + count] - times[first])
        if _distance(came) > 3 * tolerance:
            return bool(_distance(went - came) < _distance(came) / 2)
    return False


def _unit_points(samples: Samples, is_quaternion: bool) -> Floats:
    points = values_of(samples)[:, : 4 if is_quaternion else 3]
    points = points / _distance(points)[:, None]
    if is_quaternion:  # q and -q are one attitude
        points[1:] *= np.cumprod(np.where((points[1:] * points[:-1]).sum(axis=1) < 0, -1, 1))[:, None]
    return points


def _extrapolated(times: Floats, points: Floats) -> Floats:
    steps = np.diff(times)
    return points[1:-1] + np.diff(points, axis=0)[:-1] * (steps[1:] / steps[:-1])[:, None]


def _distance(differences: Floats) -> Floats:
    return np.linalg.norm(differences, axis=-1)
