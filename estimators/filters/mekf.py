"""The multiplicative extended Kalman filter (Lefferts, Markley and Shuster 1982).

A gyro carries the attitude forward; quaternions and vectors correct it and the gyro's bias. The paper's three forms
of the covariance (sections VII, X and XI) give the same estimate, and the body-fixed one is the fastest. Its errors are
whole angles (eq. 164), so the paper's factors of 1/2 are absent.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from boresight.estimators.engine import blocks
from boresight.estimators.engine.attitude import attitude_rows, from_angles, to_angles
from boresight.estimators.engine.definition import (
    GYRO_AND_ATTITUDE,
    GYRO_OPTIONS,
    Estimator,
    Inertia,
    Model,
    Option,
    Options,
)
from boresight.estimators.engine.kalman import clear_transition, propagate_covariance, with_margin
from boresight.estimators.engine.records import BODY, FULL, TRUNCATED, Record, Records
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    Mat3,
    apply_transposed,
    block,
    dot,
    isotropic,
    mat_plus,
    mat_times,
    plus_isotropic,
    plus_times,
    product,
    put3,
    put_block,
    put_row3,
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
    """The transition and noise of the error angles and bias over one step. The noise is the same for each axis."""

    rotation: Mat3  # Lambda, eq. 85
    from_bias: Mat3  # K, eq. 87
    decay: float  # of the bias, eq. 55
    angle_noise: float
    cross_noise: float
    bias_noise: float


@routine
def follow_gyro(state: Record, settings: Record, work: Record) -> Step:
    """Advance the attitude and the bias (eq. 46 and 65). This is exact at a constant rate, however large the turn."""
    dt, bias = work.dt, vec3(state.x, settings.bias_at)
    decay, bias_time, noise_time = 1.0, dt, dt
    decay_rate = 0.0 if work.blind else settings.parameters[BIAS_DECAY_RATE]
    if decay_rate > 0.0:
        lost = -math.expm1(-decay_rate * dt)
        decay, bias_time = 1.0 - lost, lost / decay_rate
        noise_time = 0.5 * bias_time * (1.0 + decay)
        put3(state.x, settings.bias_at, times(bias, decay))
    turn = plus_times(vec3(work.turn, 0), bias, -bias_time)
    increment = from_rotation_vector(turn)
    put4(state.q, renormalized(multiply(quat(state.q), increment)))
    walk = work.bias_walk
    return Step(
        attitude_matrix(increment),
        mat_times(right_jacobian(turn), -bias_time),
        decay,
        (settings.angle_random_walk**2 + walk * bias_time * bias_time * (1 / 3)) * dt + work.turn_variance,
        -0.5 * walk * bias_time * bias_time,
        walk * noise_time,
    )


@routine
def propagate_body(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    """F P F' + Q in 3x3 blocks (eq. 93, with the F of eq. 146)."""
    step = follow_gyro(state, settings, work)
    angles, mixed, bias = block(state.P, 0, 0), block(state.P, 3, 0), block(state.P, 3, 3)
    left = mat_plus(product(step.rotation, angles), product(step.from_bias, mixed))
    mixed = mat_plus(product(mixed, transpose(step.rotation)), product(bias, transpose(step.from_bias)))
    angles = mat_plus(product(left, transpose(step.rotation)), product(transpose(mixed), transpose(step.from_bias)))
    blocks.put_covariance(
        state,
        plus_isotropic(with_margin(angles), step.angle_noise),
        plus_isotropic(mat_times(mixed, step.decay), step.cross_noise),
        plus_isotropic(mat_times(bias, step.decay * step.decay), step.bias_noise),
    )
    if work.taping:
        put_block(work.F, 0, 0, step.rotation)
        put_block(work.F, 0, 3, step.from_bias)
        put_block(work.F, 3, 0, isotropic(0.0))
        put_block(work.F, 3, 3, isotropic(step.decay))


@routine
def set_transition(state: Record, settings: Record, work: Record, before: Quat, step: Step) -> None:
    """F and Q for a covariance of quaternion components (eq. 89; eq. 105 if truncated)."""
    clear_transition(settings, work)
    q, form, bias_at = quat(state.q), settings.form, settings.bias_at
    for i in range(attitude_rows(settings)):
        row = from_angles(form, q, i)
        carried = apply_transposed(step.rotation, row)
        for j in range(attitude_rows(settings)):
            work.F[i, j] = dot(carried, to_angles(form, before, j))
            work.Q[i, j] = dot(row, from_angles(form, q, j)) * step.angle_noise
        put_row3(work.F, i, bias_at, apply_transposed(step.from_bias, row))
        for j in range(3):
            work.Q[bias_at + j, i] = row[j] * step.cross_noise
    for i in range(bias_at, bias_at + 3):
        work.F[i, i], work.Q[i, i] = step.decay, step.bias_noise


@routine
def propagate_components(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    before = quat(state.q)
    set_transition(state, settings, work, before, follow_gyro(state, settings, work))
    propagate_covariance(state, settings, work)


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    form, time_constant = _FORMS[options["covariance"]], options["bias_time_constant"]
    bias_at = 4 if form == FULL else 3
    model = Model(
        size=bias_at + 3,
        form=form,
        bias_at=bias_at,
        parameters=[1.0 / time_constant if time_constant else 0.0],
        propagate=propagate_components,
    )
    if form == BODY:
        return replace(model, propagate=propagate_body, measure=blocks.measure, update=blocks.update)
    return model


MEKF = Estimator(
    build=_build,
    needs=GYRO_AND_ATTITUDE,
    options={
        "covariance": Option("body", choices=tuple(_FORMS)),
        "bias_time_constant": Option(None, "s", positive=True),  # a Gauss-Markov bias; a random walk without it
        **GYRO_OPTIONS,
    },
)
