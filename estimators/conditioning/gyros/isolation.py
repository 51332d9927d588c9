"""Which axis is wrong, once they disagree.

With five axes or more the parity residual points at it. With four it looks the same whichever has failed, and other
evidence decides: a reading that stands still, one that jumps as no spacecraft can, or the attitude sensor.
"""

import math

from boresight.estimators.conditioning.gyros.geometry import fit_without, has, redundancy
from boresight.estimators.conditioning.gyros.records import Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array, Mat3, dot, minus

NO_AXIS = -1
CLEARLY = 3.0**2  # the best explanation must leave this many times less than the next
STILL = 8  # repeats
VOTES = 3  # attitude measurements in a row


@routine
def clear_best(setup: Record, axes: int, covariance: Mat3, costs: Array) -> int:
    """The axis with the least cost, if no other comes near it."""
    best, least, next_least = NO_AXIS, math.inf, math.inf
    for i in range(setup.axis_count):
        if has(axes, i) and redundancy(setup, covariance, i) > 0.0:
            cost = costs[i]
            if cost < least:
                best, least, next_least = i, cost, least
            else:
                next_least = min(next_least, cost)
    return best if CLEARLY * least < next_least < math.inf else NO_AXIS


@routine
def squared_residual(setup: Record, track: Record) -> float:
    total = 0.0
    for i in range(setup.axis_count):
        total += track.residual[i] ** 2
    return total


@routine
def weigh(setup: Record, track: Record, axes: int, covariance: Mat3, noise: float) -> None:
    """Add a sample that disagrees to the case for leaving out each axis."""
    size = squared_residual(setup, track)
    for i in range(setup.axis_count):
        if track.strikes == 0.0:
            track.misfit[i] = track.roughness[i] = 0.0
        if has(axes, i) and redundancy(setup, covariance, i) > 0.0:
            track.misfit[i] += max(size - track.residual[i] ** 2 / redundancy(setup, covariance, i), 0.0) + noise
            change = minus(fit_without(setup, axes, i, track.corrected), fit_without(setup, axes, i, track.before))
            squared = dot(change, change)
            track.roughness[i] += squared + 3 * noise if math.isfinite(squared) else 0.0


@routine
def _only_one_still(setup: Record, track: Record, axes: int, covariance: Mat3) -> int:
    found, count = NO_AXIS, 0
    for i in range(setup.axis_count):
        if has(axes, i) and track.repeats[i] > 0:
            found, count = i, count + 1
    is_plain = count == 1 and track.repeats[found] >= STILL and redundancy(setup, covariance, found) > 0.0
    return found if is_plain else NO_AXIS


@routine
def culprit(setup: Record, track: Record, axes: int, covariance: Mat3) -> int:
    axis = clear_best(setup, axes, covariance, track.misfit)
    if axis == NO_AXIS and track.votes >= VOTES:
        axis = track.favoured
    # A disagreement that builds up may be real motion, which a dead axis does not follow.
    if axis == NO_AXIS and squared_residual(setup, track) < 2.0 * track.largest_jump:
        axis = clear_best(setup, axes, covariance, track.roughness)
    return _only_one_still(setup, track, axes, covariance) if axis == NO_AXIS else axis
