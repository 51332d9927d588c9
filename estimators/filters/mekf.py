"""The multiplicative extended Kalman filter (Lefferts, Markley and Shuster 1982).

A gyro carries the attitude forward; quaternions and vectors correct it and the gyro's bias. The paper's three forms
of the covariance (sections VII, X and XI) give the same estimate, and the body-fixed one is the fastest. Its errors are
whole angles (eq. 164), so the paper's factors of 1/2 are absent.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from boresight.estimators.engine.attitude import attitude_rows, from_angles, to_angles
from boresight.estimators.engine.definition import (
    ATTITUDE_BLOCK,
    GYRO_AND_ATTITUDE,
    GYRO_OPTIONS,
    LEARNING_OPTIONS,
    Estimator,
    Inertia,
    Model,
    Option,
    Options,
    gyro_bias,
)
from boresight.estimators.engine.kalman import clear_transition, propagate_covariance, with_margin
from boresight.estimators.engine.rate import gyro_gain
from boresight.estimators.engine.records import BODY, FULL, TRUNCATED, Epoch, Settings, State, Work
from boresight.estimators.jit import routine, vectorised
from boresight.estimators.math.algebra import (
    ZERO,
    Array,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    dot,
    plus,
    plus_isotropic,
    plus_times,
    put3,
    put_block,
    put_row3,
    row3,
    symmetric,
    times,
    vec3,
)
from boresight.estimators.math.quaternions import (
    Quat,
    attitude_matrix,
    from_rotation_vector,
    multiply,
    put4,
    quat,
    renormalized,
    right_jacobian,
)
from boresight.estimators.sensors import Sensor

_FORMS = {"body": BODY, "full": FULL, "truncated": TRUNCATED}
BIAS_DECAY_RATE = 0  # in `settings.parameters`


class Step(NamedTuple):
    """The transition and noise of the error angles over one step. The noise is the same for each axis.

    The angles are driven by the bias, or in an outage by the rate. The scale's effect on the bias's error is left out.
    """

    rotation: Mat3  # Lambda, eq. 85
    response: Mat3  # of the angles to an error in the turn
    driver_at: int
    driver_time: float  # the turn for each unit of the driver; with `response` it makes K, eq. 87
    steady_turn: Vec3  # the turn for each unit of scale
    angle_noise: float
    cross_noise: float  # with the driver
    decay: float  # of the bias, eq. 55
    bias_noise: float


@routine
def follow_gyro(state: State, settings: Settings, work: Work) -> Step:
    """Advance the attitude and the bias (eq. 46 and 65). This is exact at a constant rate, however large the turn."""
    dt, bias = work.dt, vec3(state.x, settings.bias_at)
    decay, bias_time, noise_time = 1.0, dt, dt
    if settings.parameters[BIAS_DECAY_RATE] > 0.0:
        lost = -math.expm1(-settings.parameters[BIAS_DECAY_RATE] * dt)
        decay, bias_time = 1.0 - lost, lost / settings.parameters[BIAS_DECAY_RATE]
        noise_time = 0.5 * bias_time * (1.0 + decay)
        put3(state.x, settings.bias_at, times(bias, decay))
    turn = plus_times(vec3(work.turn, 0), bias, -bias_time)
    turn = apply(gyro_gain(state, settings), turn) if settings.scale_at else turn
    at, time, walk, steady_turn = settings.bias_at, -bias_time, settings.rate_random_walk**2, vec3(work.steady_turn, 0)
    if work.outage:
        at, time, walk, steady_turn = settings.outage_at, dt, work.rate_walk, ZERO
        turn = times(vec3(state.x, at), dt)
    increment = from_rotation_vector(turn)
    put4(state.q, renormalized(multiply(quat(state.q), increment)))
    angle_noise = (work.angle_walk + walk * time * time * (1 / 3)) * dt + work.turn_variance
    noise = angle_noise, 0.5 * walk * time * abs(time), decay, settings.rate_random_walk**2 * noise_time
    return Step(attitude_matrix(increment), right_jacobian(turn), at, time, steady_turn, *noise)


@routine
def set_transition(state: State, settings: Settings, work: Work, before: Quat, step: Step) -> None:
    """F and Q for the attitude and the bias, in any form (eq. 89; eq. 105 if truncated)."""
    clear_transition(settings, work)
    q, form = quat(state.q), settings.form
    for i in range(attitude_rows(settings)):
        row = from_angles(form, q, i)
        carried, driven = apply_transposed(step.rotation, row), apply_transposed(step.response, row)
        for j in range(attitude_rows(settings)):
            work.F[i, j] = dot(carried, to_angles(form, before, j))
            work.Q[i, j] = dot(row, from_angles(form, q, j)) * step.angle_noise
        put_row3(work.F, i, step.driver_at, times(driven, step.driver_time))
        for axis in range(3 if settings.scale_at else 0):
            put_row3(work.F, i, settings.scale_at + 3 * axis, times(step.steady_turn, driven[axis]))
    for i in range(settings.bias_at, settings.bias_at + 3):
        work.F[i, i] = step.decay


@routine
def add_driver_noise(state: State, settings: Settings, work: Work, step: Step) -> None:
    for axis in range(3):
        state.P[settings.bias_at + axis, settings.bias_at + axis] += step.bias_noise
        if work.outage:
            state.P[step.driver_at + axis, step.driver_at + axis] += work.rate_walk * work.dt
        for i in range(attitude_rows(settings)):
            shared = from_angles(settings.form, quat(state.q), i)[axis] * step.cross_noise
            state.P[i, step.driver_at + axis] += shared
            state.P[step.driver_at + axis, i] += shared


@routine
def propagate_components(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    before = quat(state.q)
    step = follow_gyro(state, settings, work)
    set_transition(state, settings, work, before, step)
    propagate_covariance(state, settings, work)
    add_driver_noise(state, settings, work, step)


@routine
def _column3(matrix: Array, row: int, column: int) -> Vec3:
    return matrix[row, column], matrix[row + 1, column], matrix[row + 2, column]


@routine
def _carry_columns(source: Array, columns: int, scale_at: int, step: Step, into: Array) -> None:
    """The attitude's rows of F times `source`.

    The loop is written so that the compiler can take four columns at once.
    """
    # Without a scale the same rows are read, and count for nothing.
    turn = step.steady_turn if scale_at else ZERO
    driver, at = max(step.driver_at, 0), max(scale_at, 0)
    for j in range(columns):
        scaled = dot(turn, _column3(source, at, j)), dot(turn, _column3(source, at + 3 * (at > 0), j))
        turned = plus_times(
            (*scaled, dot(turn, _column3(source, at + 6 * (at > 0), j))), _column3(source, driver, j), step.driver_time
        )
        into[0, j], into[1, j], into[2, j] = plus(
            apply(step.rotation, _column3(source, 0, j)), apply(step.response, turned)
        )


@routine
def _carry_row(settings: Settings, step: Step, carried: Array, row: int) -> Vec3:
    """The same for one row of F P, which gives that row of the attitude's own block."""
    turned, at = times(row3(carried, row, step.driver_at), step.driver_time), settings.scale_at
    if at:
        scale = row3(carried, row, at), row3(carried, row, at + 3), row3(carried, row, at + 6)
        turned = plus(turned, apply(scale, step.steady_turn))
    return plus(apply(step.rotation, row3(carried, row, 0)), apply(step.response, turned))


@vectorised
@routine
def propagate_body(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """F P F' + Q (eq. 93, with the F of eq. 146). F is the identity but for three rows, so little of P changes."""
    before = quat(state.q)
    step = follow_gyro(state, settings, work)
    if work.recording:
        set_transition(state, settings, work, before, step)
    # The outage's block is last, and zero when it is not in use, so the columns can be rounded up.
    columns, carried = min((state.size + 3) // 4 * 4, settings.size), work.product
    _carry_columns(state.P, columns, settings.scale_at, step, carried)
    for j in range(3, state.size):
        state.P[0, j], state.P[1, j], state.P[2, j] = column = _column3(carried, 0, j)
        put_row3(state.P, j, 0, column)
    angles = (
        _carry_row(settings, step, carried, 0),
        _carry_row(settings, step, carried, 1),
        _carry_row(settings, step, carried, 2),
    )
    put_block(state.P, 0, 0, plus_isotropic(with_margin(symmetric(angles)), step.angle_noise))
    for i in range(settings.bias_at, settings.bias_at + 3 if step.decay < 1.0 else 0):
        for j in range(state.size):
            state.P[i, j] *= step.decay
            state.P[j, i] *= step.decay
    add_driver_noise(state, settings, work, step)


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    form, time_constant = _FORMS[options["covariance"]], options["bias_time_constant"]
    return Model(
        blocks=(replace(ATTITUDE_BLOCK, size=4) if form == FULL else ATTITUDE_BLOCK, gyro_bias(sensors)),
        form=form,
        calibrates=True,
        learns_gyro=options["adaptive"],
        parameters=[1.0 / time_constant if time_constant else 0.0],
        propagate=propagate_body if form == BODY else propagate_components,
    )


MEKF = Estimator(
    build=_build,
    needs=GYRO_AND_ATTITUDE,
    options={
        "covariance": Option("body", choices=tuple(_FORMS)),
        "bias_time_constant": Option(None, "s", positive=True),  # a Gauss-Markov bias; a random walk without it
        **GYRO_OPTIONS,
        **LEARNING_OPTIONS,
    },
)
