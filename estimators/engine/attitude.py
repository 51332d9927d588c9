"""The attitude's share of the covariance, in each of its forms (Lefferts, Markley and Shuster 1982).

Errors are truth less estimate: the true attitude is `turned(q, error)`.
"""

import math

from boresight.estimators.engine.records import BODY, FULL, Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    IDENTITY,
    ZERO,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    block,
    dot,
    isotropic,
    mat_plus,
    outer,
    plus_times,
    put_block,
    put_row3,
    row3,
    sandwich,
    symmetric,
    times,
)
from boresight.estimators.math.quaternions import Quat, attitude_matrix, conjugate, multiply, put4, quat, xi_row

# The variance of an angle that could be anything.
UNKNOWN = math.pi**2 / 3
WIDE = 0.25  # rad^2; an attitude variance too large to linearise about


@routine
def attitude_rows(settings: Settings) -> int:
    return 4 if settings.form == FULL else 3


@routine
def _largest(q: Quat) -> int:
    largest = 3
    for i in range(3):
        if abs(q[i]) > abs(q[largest]):
            largest = i
    return largest


@routine
def from_angles(form: int, q: Quat, row: int) -> Vec3:
    """The derivative of one attitude state by the three error angles (eq. 90)."""
    if form == BODY:
        return IDENTITY[row]
    return times(xi_row(q, row if form == FULL or row < _largest(q) else row + 1), 0.5)


@routine
def to_angles(form: int, q: Quat, row: int) -> Vec3:
    """The derivative of the three error angles by one attitude state (eq. 92; with eq. 102 if truncated)."""
    if form == BODY:
        return IDENTITY[row]
    if form == FULL:
        return times(xi_row(q, row), 2.0)
    dropped = _largest(q)
    kept = row if row < dropped else row + 1
    return times(plus_times(xi_row(q, kept), xi_row(q, dropped), -q[kept] / q[dropped]), 2.0)


@routine
def attitude_covariance(state: State, settings: Settings) -> Mat3:
    """Of the error angles about body axes (eq. 148)."""
    if settings.form == BODY:
        return block(state.P, 0, 0)
    q, total = quat(state.q), isotropic(0.0)
    for i in range(attitude_rows(settings)):
        weighted = ZERO
        for j in range(attitude_rows(settings)):
            weighted = plus_times(weighted, to_angles(settings.form, q, j), state.P[i, j])
        total = mat_plus(total, outer(to_angles(settings.form, q, i), weighted))
    return total


@routine
def reopen(state: State, settings: Settings, at: int, count: int, variance: float) -> None:
    """Give some states a new variance, and no correlation with any other."""
    for i in range(at, at + count):
        for j in range(settings.size):
            state.P[i, j] = state.P[j, i] = 0.0
        state.P[i, i] = variance


@routine
def set_attitude(state: State, settings: Settings, q: Quat, covariance: Mat3) -> None:
    """Replace the attitude with one whose error is independent of the other states'."""
    put4(state.q, q)
    reopen(state, settings, 0, attitude_rows(settings), 0.0)
    for i in range(attitude_rows(settings)):
        weighted = apply(covariance, from_angles(settings.form, q, i))
        for j in range(i + 1):
            state.P[i, j] = state.P[j, i] = dot(weighted, from_angles(settings.form, q, j))


@routine
def _rotate_angles(state: State, settings: Settings, rotation: Mat3) -> None:
    put_block(state.P, 0, 0, symmetric(sandwich(rotation, block(state.P, 0, 0))))
    for j in range(3, state.size):
        rotated = apply(rotation, row3(state.P, j, 0))
        put_row3(state.P, j, 0, rotated)
        state.P[0, j], state.P[1, j], state.P[2, j] = rotated


@routine
def move_attitude(state: State, settings: Settings, work: Work, q: Quat) -> None:
    """Take a corrected attitude, and hold the error's covariance still in the reference frame.

    An axis that no sensor observes is fixed in that frame. Held in body axes, it would seem to become observable.
    """
    before, form, rows = quat(state.q), settings.form, attitude_rows(settings)
    put4(state.q, q)
    rotation = attitude_matrix(multiply(conjugate(before), q))
    if form == BODY:
        _rotate_angles(state, settings, rotation)
        return
    into_angles, out_of_angles = work.K, work.PH  # the update has finished with these
    for i in range(rows):
        put_row3(into_angles, i, 0, to_angles(form, before, i))
        put_row3(out_of_angles, i, 0, apply_transposed(rotation, from_angles(form, q, i)))
    # The first pass maps the attitude's rows, and the second its columns.
    for j in range(state.size):
        angles = ZERO
        for i in range(rows):
            angles = plus_times(angles, row3(into_angles, i, 0), state.P[i, j])
        for i in range(rows):
            state.P[i, j] = dot(row3(out_of_angles, i, 0), angles)
    for j in range(rows):
        angles = ZERO
        for i in range(rows):
            angles = plus_times(angles, row3(into_angles, i, 0), state.P[j, i])
        for i in range(rows):
            state.P[j, i] = dot(row3(out_of_angles, i, 0), angles)
    for i in range(rows):
        for j in range(i + 1, state.size):
            state.P[j, i] = state.P[i, j]
