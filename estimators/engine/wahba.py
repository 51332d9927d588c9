"""An attitude from one epoch: a tracker's quaternion, or the solution of Wahba's problem for its vectors.

The optimum and its covariance are QUEST's (Shuster and Oh 1981). They are found as a small Gibbs correction to a
first guess, in axes along the best vector, which needs no special case for half turns, one vector or unequal weights.
"""

import math

from boresight.estimators.engine.attitude import UNKNOWN, attitude_covariance
from boresight.estimators.engine.kalman import ROUNDING
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    IDENTITY,
    ZERO,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    block,
    cross,
    cross_matrix,
    diagonal,
    dot,
    frame_about,
    inverse,
    isotropic,
    mat_plus,
    mat_times,
    minus,
    plus_times,
    put_block,
    sandwich,
    times,
    trace,
    transpose,
    unit,
    vec3,
)
from boresight.estimators.math.quaternions import Quat, attitude_matrix, put4, quat, shortest_turn, turned
from boresight.estimators.sensors.records import ATTITUDE, DIRECTION, Reading

# A direction in body axes, the same in the reference frame, and the inverse of its variance.
Sighting = tuple[Vec3, Vec3, float]
NO_SIGHTING: Sighting = (ZERO, ZERO, 0.0)

_ITERATIONS = 4
_LEAST_WEIGHT = 4.0  # 1/rad^2; what the filter remembers more vaguely is left out


@routine
def _remembered(state: State, settings: Settings) -> Sighting:
    """What the filter knows of the attitude, as a sighting along the axis about which it knows least."""
    covariance = attitude_covariance(state, settings)
    worst = 0
    for i in range(1, 3):
        if covariance[i][i] > covariance[worst][worst]:
            worst = i
    axis = covariance[worst]
    for _ in range(4):
        axis = unit(apply(covariance, axis))
    across = max(trace(covariance) - dot(axis, apply(covariance, axis)), 1e-14)
    return axis, apply_transposed(attitude_matrix(quat(state.q)), axis), 1.0 / across


@routine
def _sighting(epoch: Epoch, index: int, extra: Sighting) -> Sighting:
    """The epoch's readings, and then `extra`. What is not an accepted vector has no weight."""
    if index == len(epoch):
        return extra
    reading = epoch[index]
    if reading.quantity != DIRECTION or not reading.accepted:
        return NO_SIGHTING
    return vec3(reading.body, 0), vec3(reading.reference, 0), 1.0 / reading.variance[0]


@routine
def _first_guess(epoch: Epoch, extra: Sighting, best: int, near: Quat) -> Quat:
    """Match the best sighting exactly, and turn about it to suit the others."""
    axis, reference, _ = _sighting(epoch, best, extra)
    q = turned(near, shortest_turn(axis, apply(attitude_matrix(near), reference)))
    to_body, sine, cosine = attitude_matrix(q), 0.0, 1.0 / UNKNOWN
    for i in range(len(epoch) + 1):
        body, reference, weight = _sighting(epoch, i, extra)
        seen, predicted = cross(axis, body), cross(axis, apply(to_body, reference))
        sine += weight * dot(axis, cross(seen, predicted))
        cosine += weight * dot(seen, predicted)
    return turned(q, times(axis, math.atan2(sine, cosine)))


@routine
def solve(epoch: Epoch, extra: Sighting, near: Quat) -> tuple[Quat, Mat3, float]:
    """The attitude, its covariance, and the weighted squared misfit, which is NaN if there is no sighting.

    Where the sightings leave a turn open, the attitude is the one closest to `near`.
    """
    best, best_weight = 0, 0.0
    for i in range(len(epoch) + 1):
        weight = _sighting(epoch, i, extra)[2]
        if weight > best_weight:
            best, best_weight = i, weight
    if best_weight == 0.0:
        return near, isotropic(UNKNOWN), math.nan
    q, anchor = _first_guess(epoch, extra, best, near), _sighting(epoch, best, extra)[1]
    frame, covariance, misfit = IDENTITY, IDENTITY, 0.0
    for _ in range(_ITERATIONS):
        to_body, information, pull, misfit = attitude_matrix(q), isotropic(1.0 / UNKNOWN), ZERO, 0.0
        frame = frame_about(apply(to_body, anchor))
        for i in range(len(epoch) + 1):
            body, reference, weight = _sighting(epoch, i, extra)
            seen, predicted = apply(frame, body), apply(frame, apply(to_body, reference))
            # By the predicted direction, so that noise cannot make parallel vectors seem to fix the turn about them.
            information = mat_plus(information, sandwich(cross_matrix(predicted), isotropic(weight)))
            miss = minus(seen, predicted)
            pull, misfit = plus_times(pull, cross(miss, predicted), weight), misfit + weight * dot(miss, miss)
        covariance = inverse(information)
        q = turned(q, apply_transposed(frame, apply(covariance, pull)))
    return q, sandwich(transpose(frame), covariance), misfit


@routine
def tracker_covariance(reading: Reading) -> Mat3:
    """Of a quaternion's error, about body axes."""
    return sandwich(transpose(block(reading.axes, 0, 0)), diagonal(vec3(reading.variance, 0)))


@routine
def _best_tracker(epoch: Epoch) -> int:
    best, least = -1, math.inf
    for i in range(len(epoch)):
        reading = epoch[i]
        total = reading.variance[0] + reading.variance[1] + reading.variance[2]
        if reading.quantity == ATTITUDE and not reading.withheld and total < least:
            best, least = i, total
    return best


@routine
def fix(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """The standard `fix` hook. Vectors are joined by what the filter remembers, so they need not be simultaneous."""
    tracker = _best_tracker(epoch)
    if tracker >= 0:
        reading = epoch[tracker]
        q, reading.accepted = quat(reading.q), True
        covariance = tracker_covariance(reading)
    else:
        for i in range(len(epoch)):
            epoch[i].accepted = epoch[i].quantity == DIRECTION and not epoch[i].withheld
            work.fixed |= epoch[i].accepted
        if not work.fixed:
            return
        axis, reference, weight = _remembered(state, settings)
        q, covariance, misfit = solve(
            epoch, (axis, reference, weight if weight > _LEAST_WEIGHT else 0.0), quat(state.q)
        )
        # Sightings that contradict each other are worse than their sigmas say.
        covariance = mat_times(covariance, max(1.0, misfit / (settings.gate[3] + 2.0 * len(epoch))))
    work.fixed = True
    put4(work.fix_q, q)
    put_block(work.fix_covariance, 0, 0, covariance)
    for i in range(3):
        work.fix_covariance[i, i] *= ROUNDING
