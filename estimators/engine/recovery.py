"""Starting, and starting again: after a gap, a lockout or an overflow."""

import math

from boresight.estimators.engine import events
from boresight.estimators.engine.attitude import UNKNOWN, attitude_covariance, reopen, set_attitude
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.gyro import blame_if_frozen, regain_bias
from boresight.estimators.engine.pointers import call
from boresight.estimators.engine.records import Record, Records
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import ZERO, block, isotropic, put3, put_block, trace
from boresight.estimators.math.quaternions import NO_TURN, put4, quat

# Why the attitude is lost, which decides what the next fix reports.
AT_START, AT_RESET, QUIETLY = 1, 2, 3
WIDE = 0.25  # rad^2; an attitude variance too large to linearise about
_FREE_RESETS = 3
_FIRST_WAIT, _LONGEST_WAIT = 30.0, 600.0  # s between further resets
_CALM = 900.0  # s without a reset, after which earlier ones no longer count


@routine
def lose(watch: Record, state: Record, settings: Record, work: Record, why: int) -> None:
    """Give up the attitude, and the rate where it is a state."""
    set_attitude(state, settings, quat(state.q), isotropic(UNKNOWN))
    if settings.rate_at:
        put3(state.x, settings.rate_at, ZERO)
        reopen(state, settings, settings.rate_at, 3, settings.rate_sigma**2)
    watch.lost, watch.confirmations, work.reopened = why, 0, True


@routine
def begin(watch: Record, gyro: Record, state: Record, settings: Record, work: Record, why: int) -> None:
    """Start from nothing, but for what the user gave."""
    reopen(state, settings, 0, settings.size, 0.0)
    if settings.bias_at:
        reopen(state, settings, settings.bias_at, 3, settings.bias_sigma**2)
    if not watch.given_variance:
        put4(state.q, NO_TURN)
        for i in range(settings.size):
            state.x[i] = 0.0
    gyro.count = gyro.blind = gyro.stuck = 0
    watch.coast_at = watch.suspect_until = watch.reset_at = work.now
    lose(watch, state, settings, work, why)


@routine
def after_long_gap(watch: Record, gyro: Record, state: Record, settings: Record, work: Record) -> None:
    """Keep only the bias and what the estimator has learnt."""
    if gyro.blind:
        regain_bias(gyro, state, settings, work)
    elif settings.bias_at:
        for i in range(settings.bias_at, settings.bias_at + 3):
            state.P[i, i] += settings.rate_random_walk**2 * work.dt
    gyro.count = gyro.stuck = watch.gap_at = watch.trusted = watch.resets = 0
    put3(gyro.rate, 0, ZERO)
    lose(watch, state, settings, work, AT_START)
    work.dt = 0.0


@routine
def _wait(watch: Record) -> float:
    if watch.resets < _FREE_RESETS:
        return 0.0
    return min(_FIRST_WAIT * float(1 << min(watch.resets - _FREE_RESETS, 8)), _LONGEST_WAIT)


@routine
def reset(watch: Record, gyro: Record, state: Record, settings: Record, work: Record, drift: float) -> None:
    """Give up the attitude and doubt the bias, unless that has been tried too often of late."""
    since = (work.now - watch.reset_at) * 1e-9
    if since > _CALM:
        watch.resets = 0
    if blame_if_frozen(gyro, settings, work):
        drift = 0.0
        put3(state.x, settings.bias_at, ZERO)
    elif since < _wait(watch):
        return
    watch.resets, watch.reset_at = watch.resets + 1, work.now
    if settings.bias_at:
        variance = settings.bias_sigma**2 + drift * drift
        if gyro.blind:
            variance += settings.rate_sigma**2
        reopen(state, settings, settings.bias_at, 3, variance)
    lose(watch, state, settings, work, AT_RESET if watch.diverged else QUIETLY)


@routine
def _needs_fix(watch: Record, settings: Record, work: Record, variance: float) -> bool:
    if variance < WIDE and not watch.lost:
        watch.aligning, watch.given_variance = False, 0.0
    elif not settings.rate_at and not work.blind and not watch.given_variance and watch.confirmations:
        # A fix teaches nothing of rate or bias, so a filter that lacks them must get past its wide predictions.
        watch.aligning = True
    return watch.lost != 0 or watch.aligning != 0


@routine
def _adopt_fix(watch: Record, state: Record, settings: Record, work: Record, epoch: Records, sensor: int) -> None:
    covariance = block(work.fix_covariance, 0, 0)
    set_attitude(state, settings, quat(work.fix_q), covariance)
    sigma = math.sqrt(min(trace(covariance), UNKNOWN))
    if watch.lost == AT_START:
        note(work, events.GIVEN if sensor == NO_SENSOR else events.INITIALIZED, sensor, sigma)
    elif watch.lost == AT_RESET and watch.resets < _FREE_RESETS:
        note(work, events.RESET, sensor, sigma)
    elif watch.lost == AT_RESET:
        note(work, events.RESET_AGAIN, sensor, _wait(watch))
    watch.started = work.reopened = True
    watch.aligning = trace(covariance) >= WIDE and sensor != NO_SENSOR
    watch.lost = watch.confirmations = 0
    if settings.start:
        call(settings.start, state, settings, work, epoch)


@routine
def acquire(watch: Record, tracks: Records, state: Record, settings: Record, work: Record, epoch: Records) -> None:
    """Take the attitude from this epoch if the filter has none, or only part of one and this completes it."""
    sensor = NO_SENSOR
    if watch.given_variance and not watch.started:
        put4(work.fix_q, quat(state.q))
        put_block(work.fix_covariance, 0, 0, isotropic(watch.given_variance))
    else:
        if not _needs_fix(watch, settings, work, trace(attitude_covariance(state, settings))):
            return
        for i in range(len(epoch)):
            epoch[i].accepted = False
        work.fixed = False
        call(settings.fix, state, settings, work, epoch)
        widest = math.inf if watch.lost else 0.25 * WIDE
        good = work.fixed != 0 and math.isfinite(work.fix_q[3]) and trace(block(work.fix_covariance, 0, 0)) < widest
        for i in range(len(epoch) - 1, -1, -1):
            epoch[i].accepted &= good
            sensor = epoch[i].sensor if epoch[i].accepted else sensor
        if not good:
            return
    for i in range(len(tracks)):
        tracks[i].strikes = tracks[i].leaning = 0
        put3(tracks[i].lean, 0, ZERO)
    _adopt_fix(watch, state, settings, work, epoch, sensor)
