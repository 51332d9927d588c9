"""The attitude that the gyro alone would have given, kept as the sum of the corrections that the sensors have made."""

import math

from boresight.estimators.engine.attitude import attitude_covariance
from boresight.estimators.engine.rate import calibration_variance
from boresight.estimators.engine.records import LONG, SHORT, Dispute, Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Vec3,
    apply,
    apply_transposed,
    block,
    diagonal_of,
    dot,
    each,
    minus,
    plus,
    put3,
    put_row3,
    row3,
    times,
    trace,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, quat, right_jacobian

_MEMORIES = (10.0, 300.0)  # s, of each window
_FEWEST_EPOCHS = (5.0, 50.0)
_PLAIN_STEP = 36.0  # variances of the bias
_TRANSIENT = 3.0  # an update that divides the attitude's variance by this follows a start or an outage


@routine
def has_gyro(settings: Settings, work: Work) -> bool:
    return settings.bias_at != 0 and not work.outage


@routine
def _carried(state: State, work: Work, drift: Vec3, rate_drift: Vec3, dt: float) -> Vec3:
    turn = times(apply(right_jacobian(times(vec3(work.steady_rate, 0), dt)), rate_drift), dt)
    return plus(drift, apply_transposed(attitude_matrix(quat(state.q)), turn))


@routine
def _memory(window: int, dt: float) -> float:
    return max(_MEMORIES[window], _FEWEST_EPOCHS[window] * dt)


@routine
def propagate(dispute: Dispute, state: State, settings: Settings, work: Work, dt: float) -> None:
    for window in range(2):
        kept, rate_drift = 1.0 - dt / _memory(window, dt), row3(dispute.rate_corrections, window, 0)
        drift = _carried(state, work, row3(dispute.corrections, window, 0), rate_drift, dt)
        put_row3(dispute.corrections, window, 0, times(drift, kept))
        put_row3(dispute.rate_corrections, window, 0, times(rate_drift, kept))
    if not dispute.is_open or dispute.is_jump:
        return
    put3(dispute.drift, 0, _carried(state, work, vec3(dispute.drift, 0), vec3(dispute.rate_drift, 0), dt))
    angle, shared, rate = vec3(dispute.variance, 0)
    angle += (2.0 * shared + rate * dt + work.angle_walk) * dt
    # At another rate the errors of scale are others.
    moved = minus(vec3(work.steady_rate, 0), vec3(dispute.steady_rate, 0))
    scale = trace(block(state.P, settings.scale_at, settings.scale_at)) if settings.scale_at else 0.0
    angle = (math.sqrt(angle) + math.sqrt(scale * dot(moved, moved)) * dt) ** 2
    walk = settings.rate_random_walk**2 + max(vec3(dispute.bias_walk, 0))
    put3(dispute.variance, 0, (angle, shared + rate * dt, rate + walk * dt))


@routine
def add_correction(
    dispute: Dispute, state: State, turn: Vec3, rate_change: Vec3, shrinkage: float, rate_variance: float
) -> None:
    """`shrinkage` is the attitude's variance after the epoch over that before.

    The corrections of a filter that is still converging are no sign of trouble, and fade as fast as its variance.
    """
    turn = apply_transposed(attitude_matrix(quat(state.q)), turn)
    kept = rate_variance / dispute.rate_variance if rate_variance < dispute.rate_variance else 1.0
    kept, dispute.rate_variance = kept if _TRANSIENT * shrinkage > 1.0 else 0.0, rate_variance
    for window in range(2):
        put_row3(dispute.corrections, window, 0, times(plus(row3(dispute.corrections, window, 0), turn), kept))
        rate_drift = plus(row3(dispute.rate_corrections, window, 0), rate_change)
        put_row3(dispute.rate_corrections, window, 0, times(rate_drift, kept))
    if dispute.is_open:
        put3(dispute.drift, 0, plus(vec3(dispute.drift, 0), turn))
        put3(dispute.rate_drift, 0, plus(vec3(dispute.rate_drift, 0), rate_change))


@routine
def set_out(dispute: Dispute, state: State, settings: Settings, work: Work, dt: float) -> None:
    """Start from before the trouble: some seconds back if it came at once, and else some minutes."""
    window = SHORT if dispute.abrupt else LONG
    earlier = apply_transposed(attitude_matrix(quat(state.q)), vec3(dispute.jump, 0)) if dispute.is_jump else ZERO
    put3(dispute.drift, 0, plus(earlier, row3(dispute.corrections, window, 0)))
    put3(dispute.rate_drift, 0, row3(dispute.rate_corrections, window, 0))
    put3(dispute.steady_rate, 0, vec3(work.steady_rate, 0))
    time, rate = 0.6 * _memory(window, dt), 0.0
    if settings.bias_at:
        rate = max(calibration_variance(state, settings, vec3(work.steady_rate, 0)))
    put3(dispute.first_variance, 0, diagonal_of(attitude_covariance(state, settings)))
    put3(dispute.variance, 0, ((work.angle_walk + rate * time) * time, rate * time, rate))


@routine
def bias_has_stepped(dispute: Dispute) -> bool:
    """By more than its doubts before the dispute and now."""
    step = vec3(dispute.rate_drift, 0)
    return dot(step, step) > _PLAIN_STEP * (dispute.variance[2] + dispute.rate_variance / 3.0)


@routine
def resume(dispute: Dispute, state: State, work: Work) -> bool:
    """Follow the gyro again, and say so, if what was just taken for a jump has gone on as a drift."""
    age, jump = (work.now - dispute.since) * 1e-9, vec3(dispute.jump, 0)
    grown = times(vec3(dispute.rate_drift, 0), age)
    if age > _MEMORIES[LONG] or not bias_has_stepped(dispute) or dot(grown, grown) < dot(jump, jump):
        return False
    put3(dispute.drift, 0, apply_transposed(attitude_matrix(quat(state.q)), plus(jump, grown)))
    dispute.is_jump = dispute.abrupt = False
    return True


@routine
def position(dispute: Dispute, state: State, settings: Settings, work: Work) -> tuple[Vec3, Vec3]:
    """Its offset from the estimate, and the variances of that. Without a gyro the estimate's own motion stands in."""
    variance = plus(vec3(dispute.first_variance, 0), each(dispute.variance[0]))
    if dispute.is_jump:
        return times(vec3(dispute.jump, 0), -1.0), variance
    if not has_gyro(settings, work):
        return ZERO, diagonal_of(attitude_covariance(state, settings))
    return times(apply(attitude_matrix(quat(state.q)), vec3(dispute.drift, 0)), -1.0), variance
