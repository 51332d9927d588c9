"""Starting, and starting again: after a gap, a lockout or an overflow."""

import math
from collections.abc import Sequence

from boresight.estimators.engine import calibration, events
from boresight.estimators.engine.attitude import UNKNOWN, WIDE, attitude_covariance, reopen, set_attitude
from boresight.estimators.engine.dispute import close
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.gyro import begin_outage, end_outage
from boresight.estimators.engine.held import has_frozen, mark_stuck
from boresight.estimators.engine.measurements import correct_for_fix
from boresight.estimators.engine.readings import is_angular
from boresight.estimators.engine.records import Dispute, Epoch, GyroTrack, SensorTrack, Settings, State, Status, Work
from boresight.estimators.engine.verdicts import forget_residuals
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import call
from boresight.estimators.math.algebra import ZERO, block, isotropic, plus_isotropic, put3, put_block, put_row3, trace
from boresight.estimators.math.quaternions import NO_TURN, put4, quat

# Why the attitude is lost, which decides what the next fix reports.
AT_START, AT_RESET, QUIETLY = 1, 2, 3
_FREE_RESETS = 3
_FIRST_WAIT, _LONGEST_WAIT = 30.0, 600.0  # s between further resets
_CALM = 900.0  # s without a reset, after which earlier ones no longer count
# A fix shares its error with its sensors' calibration, and is entered as if it did not. Widened by this many times that
# variance, up to a limit, it counts for next to nothing beside the updates that follow, which keep the correlation.
_SHARED, _MOST_SHARED = 25.0, 0.015


@routine
def lose(status: Status, state: State, settings: Settings, work: Work, why: int) -> None:
    """Give up the attitude, and the rate where it is a state."""
    set_attitude(state, settings, quat(state.q), isotropic(UNKNOWN))
    if settings.rate_at:
        put3(state.x, settings.rate_at, ZERO)
        reopen(state, settings, settings.rate_at, 3, settings.rate_sigma**2)
    status.lost, status.confirmations, work.reopened = why, 0, True


@routine
def _forget_motion(status: Status, gyro: GyroTrack, dispute: Dispute) -> None:
    close(dispute)
    for window in range(2):
        put_row3(dispute.corrections, window, 0, ZERO)
        put_row3(dispute.rate_corrections, window, 0, ZERO)
    gyro.count, gyro.wild = 0, 0.0
    put3(gyro.rate, 0, ZERO)
    put3(status.steady_rate, 0, ZERO)
    put3(status.mean_rate, 0, ZERO)
    status.mean_count = 0.0


@routine
def begin(
    status: Status, gyro: GyroTrack, dispute: Dispute, state: State, settings: Settings, work: Work, why: int
) -> None:
    """Start from nothing, but for what the user gave."""
    for i in range(settings.size):
        reopen(state, settings, i, 1, settings.prior[i])
        state.x[i] = state.x[i] if status.given_variance else 0.0
    if not status.given_variance:
        put4(state.q, NO_TURN)
    _forget_motion(status, gyro, dispute)
    for scale in range(3):
        gyro.learnt_walk[scale] = gyro.bias_jump[scale] = 0.0
        put_row3(gyro.sums, scale, 0, ZERO)
        put_row3(gyro.sum_variances, scale, 0, ZERO)
    gyro.outage = work.outage = False
    put3(work.gyro_rate, 0, ZERO)
    put3(work.steady_rate, 0, ZERO)
    status.coast_at = status.suspect_until = status.left_out_until = status.reset_at = work.now
    dispute.time = gyro.surprised_at = work.now
    lose(status, state, settings, work, why)


@routine
def after_long_gap(
    status: Status, gyro: GyroTrack, dispute: Dispute, state: State, settings: Settings, work: Work
) -> None:
    """Keep only the sensors' calibration and what the estimator has learnt."""
    if gyro.outage:
        end_outage(gyro, state, settings, work)
    calibration.age(gyro, state, settings, work.dt)
    if settings.bias_at:
        for i in range(settings.bias_at, settings.bias_at + 3):
            state.P[i, i] += settings.rate_random_walk**2 * work.dt
    _forget_motion(status, gyro, dispute)
    status.gap_at = status.trusted = status.resets = 0
    lose(status, state, settings, work, AT_START)
    work.dt = 0.0


@routine
def _wait(status: Status) -> float:
    if status.resets < _FREE_RESETS:
        return 0.0
    return min(_FIRST_WAIT * float(1 << min(status.resets - _FREE_RESETS, 8)), _LONGEST_WAIT)


@routine
def reset(
    status: Status,
    gyro: GyroTrack,
    tracks: Sequence[SensorTrack],
    state: State,
    settings: Settings,
    work: Work,
    drift: float,
) -> None:
    """Give up the attitude and doubt the gyro, unless that has been tried too often of late."""
    since, drives = (work.now - status.reset_at) * 1e-9, settings.outage_at != 0
    if since > _CALM:
        status.resets = 0
    if drives and not gyro.outage and has_frozen(status, tracks[settings.gyro_sensor]):
        mark_stuck(tracks[settings.gyro_sensor], work, settings.gyro_sensor)
        begin_outage(gyro, state, settings, work, settings.rate_sigma**2)
        work.outage, drift = True, 0.0
    elif since < _wait(status):
        return
    status.resets, status.reset_at = status.resets + 1, work.now
    if gyro.outage:
        reopen(state, settings, settings.outage_at, 3, settings.rate_sigma**2 + drift * drift)
    else:
        for i in range(settings.size):
            if settings.reopens[i]:
                is_bias = settings.bias_at != 0 and 0 <= i - settings.bias_at < 3
                reopen(state, settings, i, 1, settings.prior[i] + (drift * drift if is_bias else 0.0))
                state.x[i] = state.x[i] if is_bias else 0.0  # what was learnt may be the cause
    lose(status, state, settings, work, AT_RESET if status.diverged else QUIETLY)


@routine
def _needs_fix(status: Status, settings: Settings, work: Work, variance: float) -> bool:
    if variance < WIDE and not status.lost:
        status.aligning, status.given_variance = False, 0.0
    elif not settings.rate_at and not work.outage and not status.given_variance and status.confirmations:
        # A fix teaches nothing of rate or bias, so a filter that lacks them must get past its wide predictions.
        status.aligning = True
    return status.lost != 0 or status.aligning != 0


@routine
def _adopt_fix(status: Status, state: State, settings: Settings, work: Work, epoch: Epoch, sensor: int) -> None:
    covariance = block(work.fix_covariance, 0, 0)
    set_attitude(state, settings, quat(work.fix_q), covariance)
    sigma = math.sqrt(min(trace(covariance), UNKNOWN))
    if status.lost == AT_START:
        note(work, events.GIVEN if sensor == NO_SENSOR else events.INITIALIZED, sensor, sigma)
    elif status.lost == AT_RESET and status.resets < _FREE_RESETS:
        note(work, events.RESET, sensor, sigma)
    elif status.lost == AT_RESET:
        note(work, events.RESET_AGAIN, sensor, _wait(status))
    status.started = work.reopened = True
    status.aligning = trace(covariance) >= WIDE and sensor != NO_SENSOR
    status.lost = status.confirmations = 0
    if settings.start:
        call(settings.start, (state, settings, work, epoch))


@routine
def acquire(
    status: Status, tracks: Sequence[SensorTrack], state: State, settings: Settings, work: Work, epoch: Epoch
) -> None:
    """Take the attitude from this epoch if the filter has none, or only part of one and this completes it."""
    sensor = NO_SENSOR
    if status.given_variance and not status.started:
        put4(work.fix_q, quat(state.q))
        put_block(work.fix_covariance, 0, 0, isotropic(status.given_variance))
    else:
        if not _needs_fix(status, settings, work, trace(attitude_covariance(state, settings))):
            return
        for i in range(len(epoch)):
            reading = epoch[i]
            reading.accepted = False
            if is_angular(reading.quantity):
                reading.calibration_variance = correct_for_fix(state, settings, work, reading)
        work.fixed, shared = False, 0.0
        call(settings.fix, (state, settings, work, epoch))
        widest, covariance = math.inf if status.lost else 0.25 * WIDE, block(work.fix_covariance, 0, 0)
        good = work.fixed != 0 and math.isfinite(work.fix_q[3]) and trace(covariance) < widest
        for i in range(len(epoch) - 1, -1, -1):
            epoch[i].accepted &= good
            if epoch[i].accepted:
                sensor = epoch[i].sensor
                shared = max(shared, epoch[i].calibration_variance if is_angular(epoch[i].quantity) else 0.0)
        if not good:
            return
        put_block(work.fix_covariance, 0, 0, plus_isotropic(covariance, min(_SHARED * shared, _MOST_SHARED)))
    for i in range(len(tracks)):
        forget_residuals(tracks[i])
    _adopt_fix(status, state, settings, work, epoch, sensor)
