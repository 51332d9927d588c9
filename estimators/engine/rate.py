"""The body rate as the filter knows it: from its own states, or from the gyro and what is learnt of that."""

import math

from boresight.estimators.engine.records import Settings, State, Status, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    IDENTITY,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    block,
    diagonal_of,
    dot,
    each,
    minus,
    norm,
    plus,
    plus_isotropic,
    plus_times,
    put3,
    row3,
    total,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, quat

_REAL_CHANGE = 60.0  # variances; noise alone gives 6 on average
_AVERAGED = 64.0  # samples
_STRAY = 1e-3  # rad, by which corrections may turn the attitude


@routine
def gyro_gain(state: State, settings: Settings) -> Mat3:
    """I + D, by which the learnt scale corrects a reading."""
    at = settings.scale_at
    return plus_isotropic((vec3(state.x, at), vec3(state.x, at + 3), vec3(state.x, at + 6)), 1.0) if at else IDENTITY


@routine
def calibrated(state: State, settings: Settings, reading: Vec3) -> Vec3:
    rate = minus(reading, vec3(state.x, settings.bias_at))
    return apply(gyro_gain(state, settings), rate) if settings.scale_at else rate


@routine
def _axis_variance(state: State, settings: Settings, rate: Vec3, axis: int) -> float:
    bias, scale = settings.bias_at + axis, settings.scale_at + 3 * axis
    shared = dot(rate, apply(block(state.P, scale, scale), rate)) - 2.0 * dot(rate, row3(state.P, bias, scale))
    return abs(state.P[bias, bias] + shared)


@routine
def calibration_variance(state: State, settings: Settings, rate: Vec3) -> Vec3:
    """Of a calibrated reading at this rate, from the errors of bias and scale."""
    if not settings.scale_at:
        return diagonal_of(block(state.P, settings.bias_at, settings.bias_at))
    x, y = _axis_variance(state, settings, rate, 0), _axis_variance(state, settings, rate, 1)
    return x, y, _axis_variance(state, settings, rate, 2)


@routine
def estimated_rate(state: State, settings: Settings, work: Work) -> Vec3:
    at = settings.outage_at if work.outage else settings.rate_at
    return vec3(state.x, at) if at else calibrated(state, settings, vec3(work.gyro_rate, 0))


@routine
def rate_variance(state: State, settings: Settings, work: Work) -> Vec3:
    at, extra = settings.outage_at if work.outage else settings.rate_at, each(work.extra_rate_variance)
    if at:
        return plus(diagonal_of(block(state.P, at, at)), extra)
    return plus(calibration_variance(state, settings, vec3(work.steady_rate, 0)), extra)


@routine
def least_speed(status: Status) -> float:
    """How fast the body surely turns: the size of its rate, less four standard deviations."""
    return max(norm(vec3(status.rate, 0)) - 4.0 * math.sqrt(total(vec3(status.rate_variance, 0))), 0.0)


@routine
def follow_rate(status: Status, work: Work, rate: Vec3, variance: float, noise: float) -> bool:
    """Keep the steady rate, which moves only when the rate has plainly changed, and say whether it has.

    Derivatives by a scale or a time offset are taken at it. Taken at the noisy rate they would share that noise with
    the residuals, and a spacecraft at rest would seem to show that the gyro's scale is zero. Nor can one sample
    stand for it: the next move would correct that sample's noise, and seem to reveal the scale too.

    `noise` is the part of the rate's `variance` that averages out.
    """
    change = minus(rate, vec3(status.steady_rate, 0))
    moved, is_young = dot(change, change) > _REAL_CHANGE * variance, status.mean_count < _AVERAGED
    count = status.mean_count = 1.0 if moved else min(status.mean_count + 1.0, _AVERAGED)
    mean = vec3(status.mean_rate, 0)
    mean = plus_times(mean, minus(rate, mean), 1.0 / count if moved or noise else 0.0)
    put3(status.mean_rate, 0, mean)
    crept = minus(mean, vec3(status.steady_rate, 0))
    has_crept = dot(crept, crept) > _REAL_CHANGE * (variance - noise + 2.0 * noise / _AVERAGED)
    if moved or (count == _AVERAGED and (is_young or has_crept)):
        put3(status.steady_rate, 0, mean)
        put3(work.steady_rate, 0, mean)
    return moved


@routine
def recalibrate_steady_rate(status: Status, change: Vec3) -> None:
    """What is first learnt of the gyro is no change of the rate, and must not add up to one.

    Later corrections only follow the bias as it walks, and the readings walk with it.
    """
    put3(status.steady_rate, 0, plus(vec3(status.steady_rate, 0), change))
    put3(status.mean_rate, 0, plus(vec3(status.mean_rate, 0), change))


@routine
def hold_in_space(status: Status, state: State, work: Work) -> None:
    """Keep the steady rate in the reference frame too, for the derivative by a time offset.

    In a steady spin that offset is an error about the spin axis, which nothing can see. The attitude's covariance holds
    it still in the reference frame. A derivative that strayed from it, even by the gyro's noise, would seem to reveal
    it.
    """
    to_body, steady = attitude_matrix(quat(state.q)), vec3(status.steady_rate, 0)
    strayed = minus(apply(to_body, vec3(status.inertial_rate, 0)), steady)
    if dot(strayed, strayed) > 4.0 * _REAL_CHANGE * max(vec3(status.rate_variance, 0)) + _STRAY**2 * dot(
        steady, steady
    ):
        put3(status.inertial_rate, 0, apply_transposed(to_body, steady))
    put3(work.inertial_rate, 0, vec3(status.inertial_rate, 0))
