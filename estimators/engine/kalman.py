"""The Kalman algebra, for any number of states and a measurement of up to three components.

A `measure` hook calls `observe_attitude` or `observe_nothing`, then `observe` for other states, then
`innovation_covariance`.
"""

import math

from boresight.estimators.engine.attitude import attitude_rows, move_attitude, to_angles
from boresight.estimators.engine.records import BODY, Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Array,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    block,
    dot,
    inverse_cholesky,
    mat_plus,
    outer,
    plus_times,
    put3,
    put_block,
    put_row3,
    row3,
    transpose,
    vec3,
)
from boresight.estimators.math.quaternions import put4, quat, turned
from boresight.estimators.sensors.records import Reading

# Variances grow by this factor at each update, which outweighs rounding and so keeps P positive definite.
ROUNDING = 1.0 + 1e-14


@routine
def with_margin(covariance: Mat3) -> Mat3:
    a, b, c = covariance
    return (a[0] * ROUNDING, a[1], a[2]), (b[0], b[1] * ROUNDING, b[2]), (c[0], c[1], c[2] * ROUNDING)


@routine
def clear_transition(settings: Settings, work: Work) -> None:
    """Set F to the identity and Q to zero. Unless a smoother is to read it, only the estimator's own part is set."""
    n = settings.size if work.recording or not settings.rate_at else settings.moving
    for i in range(n):
        for j in range(n):
            work.F[i, j] = work.Q[i, j] = 0.0
        work.F[i, i] = 1.0


@routine
def propagate_covariance(state: State, settings: Settings, work: Work) -> None:
    """P = F P F' + Q, from the lower triangle of Q (Lefferts et al. 1982, eq. 21).

    Only the estimator's own rows of F differ from the identity. Only a driving gyro lets the sensors' states into them.
    """
    n, moving = state.size, settings.moving
    reach = moving if settings.rate_at else n
    for i in range(moving):
        for j in range(n):
            total = 0.0
            for k in range(reach):
                total += work.F[i, k] * state.P[j, k]
            work.product[i, j] = total
    for i in range(moving):
        for j in range(i + 1):
            total = work.Q[i, j]
            for k in range(reach):
                total += work.product[i, k] * work.F[j, k]
            state.P[i, j] = state.P[j, i] = total
        state.P[i, i] *= ROUNDING
        for j in range(moving, n):
            state.P[i, j] = state.P[j, i] = work.product[i, j]


@routine
def observe_nothing(work: Work) -> None:
    work.reach = work.has_length = 0


@routine
def observe_attitude(state: State, settings: Settings, work: Work, sensitivity: Mat3) -> None:
    """Start H with the derivative of the measurement by the error angles."""
    work.reach, work.has_length = attitude_rows(settings), False
    if settings.form == BODY:
        put_block(work.H, 0, 0, transpose(sensitivity))
        return
    for i in range(work.reach):
        put_row3(work.H, i, 0, apply(sensitivity, to_angles(settings.form, quat(state.q), i)))


@routine
def skip_to(work: Work, at: int, count: int) -> None:
    """Take `count` more rows of H into use, after zeros for the states in between."""
    for i in range(work.reach, at):
        put_row3(work.H, i, 0, ZERO)
    work.reach = at + count


@routine
def observe(work: Work, at: int, sensitivity: Mat3) -> None:
    """Add to H the derivative of the measurement by three additive states, which come after all that it has."""
    skip_to(work, at, 3)
    put_block(work.H, at, 0, transpose(sensitivity))


@routine
def _times_sensitivity(matrix: Array, row: int, work: Work) -> Vec3:
    total = ZERO
    for j in range(work.reach):
        total = plus_times(total, row3(work.H, j, 0), matrix[row, j])
    return total


@routine
def innovation_covariance(state: State, work: Work, residual: Vec3, noise: Mat3, dof: int) -> None:
    """Find S and the NIS. Components past `dof` must have no residual, no sensitivity and a variance of 1."""
    for i in range(state.size):
        put_row3(work.PH, i, 0, _times_sensitivity(state.P, i, work))
    spread = noise
    for i in range(work.reach):
        spread = mat_plus(spread, outer(row3(work.H, i, 0), row3(work.PH, i, 0)))
    put_block(work.S, 0, 0, with_margin(spread))
    whiten = inverse_cholesky(block(work.S, 0, 0))
    white = apply(whiten, residual)
    put3(work.residual, 0, residual)
    put_block(work.R, 0, 0, noise)
    put_block(work.inverse_cholesky, 0, 0, whiten)
    work.nis, work.dof = dot(white, white), dof


@routine
def fuse(state: State, settings: Settings, work: Work) -> None:
    """Update P and the additive states with the measurement in `work`, and leave the whole correction in dx.

    This is Joseph's form (Lefferts et al. 1982, eq. 25, 26 and 29), as P1 = P - K (P H')' and then
    P = P1 - (P1 H' - K R) K'. It holds for any gain, and so for Schmidt's, which leaves some states as they are.
    """
    n, whiten, noise = state.size, block(work.inverse_cholesky, 0, 0), block(work.R, 0, 0)
    for i in range(n):
        gain = apply_transposed(whiten, apply(whiten, row3(work.PH, i, 0)))
        if work.holds_calibration and settings.is_witness[i]:
            gain = 0.0, 0.0, work.PH[i, 2] / work.S[2, 2] if work.has_length else 0.0
        put_row3(work.K, i, 0, gain)
        work.dx[i] = dot(gain, vec3(work.residual, 0))
        for j in range(max(i + 1, work.reach)):
            work.product[i, j] = state.P[i, j] - dot(gain, row3(work.PH, j, 0))
        left = plus_times(_times_sensitivity(work.product, i, work), apply(noise, gain), -1.0)
        for j in range(i + 1):
            work.product[i, j] -= dot(left, row3(work.K, j, 0))
    for i in range(n):
        for j in range(i):
            state.P[i, j] = state.P[j, i] = work.product[i, j]
        state.P[i, i] = work.product[i, i] * ROUNDING
    for i in range(attitude_rows(settings), n):
        state.x[i] += work.dx[i]


@routine
def update(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    """The standard `update` hook: fuse, and turn the attitude by its correction (Lefferts et al. 1982, eq. 159)."""
    fuse(state, settings, work)
    q, turn = quat(state.q), ZERO
    for i in range(attitude_rows(settings)):
        turn = plus_times(turn, to_angles(settings.form, q, i), work.dx[i])
    move_attitude(state, settings, work, turned(q, turn))


@routine
def is_sound(state: State, settings: Settings) -> bool:
    """Whether the states and variances are finite, and no variance is negative."""
    total = state.q[0] + state.q[1] + state.q[2] + state.q[3]
    for i in range(state.size):
        if state.P[i, i] < 0.0 and (i >= 4 or attitude_rows(settings) == 3):
            return False
        total += state.x[i] + state.P[i, i]
    return math.isfinite(total)


@routine
def back_up(state: State, work: Work) -> None:
    """Keep q, x and P for `undo`."""
    put4(work.backup_q, quat(state.q))
    for i in range(state.size):
        work.backup_x[i] = state.x[i]
        for j in range(i + 1):
            work.backup_P[i, j] = state.P[i, j]


@routine
def undo(state: State, work: Work) -> None:
    put4(state.q, quat(work.backup_q))
    for i in range(state.size):
        state.x[i] = work.backup_x[i]
        for j in range(i + 1):
            state.P[i, j] = state.P[j, i] = work.backup_P[i, j]


@routine
def saved_size(size: int) -> int:
    return 4 + size + size * size


@routine
def save(state: State, settings: Settings, into: Array) -> None:
    """Write q, x and P."""
    n = settings.size
    for i in range(4):
        into[i] = state.q[i]
    for i in range(n):
        into[4 + i] = state.x[i]
        for j in range(n):
            into[4 + n + i * n + j] = state.P[i, j]


@routine
def restore(state: State, settings: Settings, saved: Array) -> None:
    n = settings.size
    for i in range(4):
        state.q[i] = saved[i]
    for i in range(n):
        state.x[i] = saved[4 + i]
        for j in range(n):
            state.P[i, j] = saved[4 + n + i * n + j]
