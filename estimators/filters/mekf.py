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
    mat_times,
    plus,
    plus_isotropic,
    plus_times,
    put3,
    put_block,
    put_row3,
    row3,
    symmetric,
    times,
    transpose,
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

    The angles are driven by the bias, or in an outage by the rate.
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
        by_driver = driven if work.outage else apply_transposed(gyro_gain(state, settings), driven)
        put_row3(work.F, i, step.driver_at, times(by_driver, step.driver_time))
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
def _carried(state: State, settings: Settings, step: Step, by_driver: Mat3, row: int) -> Vec3:
    """The attitude's rows of F, times one row of P."""
    turn = apply(by_driver, row3(state.P, row, step.driver_at))
    if settings.scale_at:
        at = settings.scale_at
        scale = row3(state.P, row, at), row3(state.P, row, at + 3), row3(state.P, row, at + 6)
        turn = plus(turn, apply(scale, step.steady_turn))
    return plus(apply(step.rotation, row3(state.P, row, 0)), apply(step.response, turn))


@routine
def propagate_body(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """F P F' + Q (eq. 93, with the F of eq. 146). F is the identity but for three rows, so little of P changes."""
    before = quat(state.q)
    step = follow_gyro(state, settings, work)
    if work.recording:
        set_transition(state, settings, work, before, step)
    by_driver = mat_times(IDENTITY if work.outage else gyro_gain(state, settings), step.driver_time)
    for row in range(state.size):
        put_row3(state.P, row, 0, _carried(state, settings, step, by_driver, row))
    # That gave P F'. Its first columns, turned into rows, are those of F P.
    put_block(state.P, 0, 0, transpose(block(state.P, 0, 0)))
    for row in range(3, state.size):
        state.P[0, row], state.P[1, row], state.P[2, row] = row3(state.P, row, 0)
    first, second = _carried(state, settings, step, by_driver, 0), _carried(state, settings, step, by_driver, 1)
    angles = symmetric((first, second, _carried(state, settings, step, by_driver, 2)))
    put_block(state.P, 0, 0, plus_isotropic(with_margin(angles), step.angle_noise))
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
