"""The gyro as an input: the turn over each step, whatever the timing, and how far to trust it.

Between samples the rate is extrapolated, and the next sample makes up the difference. While the gyro is silent the
filter is blind: its bias is set aside, and those states follow the unknown change of rate instead.
"""

from boresight.estimators.engine import events
from boresight.estimators.engine.attitude import reopen
from boresight.estimators.engine.events import note
from boresight.estimators.engine.readings import usual_period
from boresight.estimators.engine.records import Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Vec3,
    block,
    cross,
    dot,
    isotropic,
    mat_plus,
    minus,
    plus,
    plus_times,
    put3,
    put_block,
    times,
    trace,
    vec3,
)

SILENT_PERIODS = 4.0  # so many without a sample are a gap
FIRST_PERIOD = 0.1  # s, assumed until there are two samples
_HARDEST_ACCELERATION = 0.05  # rad/s^2; a rate that jumps faster is a fault, which must not pass as motion
_FROZEN_REPEATS = 6
# In variances of one sample. Noise alone gives a squared change of 6 on average, and a squared second difference of 18.
_REAL_CHANGE, _REAL_MISS = 24.0, 60.0
_MANOEUVRE_TIME = 300.0  # s; a spacecraft that turns may change its whole rate in this time


@routine
def _unseen_walk(settings: Record, rate: Vec3) -> float:
    """The variance per second of a rate that nothing measures."""
    return settings.unseen_rate_walk**2 + dot(rate, rate) / _MANOEUVRE_TIME


@routine
def _noise(gyro: Record, settings: Record) -> float:
    """The variance of one sample: as stated, unless it is plainly more."""
    stated = settings.angle_random_walk**2 / (gyro.period if gyro.period > 0.0 else FIRST_PERIOD)
    return gyro.jitter if gyro.jitter > 2.0 * stated else stated


@routine
def _follow_jitter(gyro: Record, change: Vec3, noise: float) -> None:
    """Noise makes successive changes oppose each other, and motion does not. Unstated noise must not pass as motion."""
    seen = min(max(dot(change, vec3(gyro.change, 0)) * (-1 / 3), -10.0 * noise), 10.0 * noise)
    gyro.jitter = max(gyro.jitter + 0.02 * (seen - gyro.jitter), 0.0)
    put3(gyro.change, 0, change)


@routine
def go_blind(gyro: Record, state: Record, settings: Record, work: Record, rate_variance: float) -> None:
    at = settings.bias_at
    covariance = block(state.P, at, at)
    put3(gyro.bias, 0, vec3(state.x, at))
    put_block(gyro.bias_covariance, 0, 0, covariance)
    put_block(state.P, at, at, mat_plus(covariance, isotropic(rate_variance)))
    gyro.blind = work.reopened = True


@routine
def regain_bias(gyro: Record, state: Record, settings: Record, work: Record) -> None:
    at = settings.bias_at
    silence = (work.now - gyro.time) * 1e-9 if gyro.count else 0.0
    put3(state.x, at, vec3(gyro.bias, 0))
    reopen(state, settings, at, 3, 0.0)
    walk = isotropic(settings.rate_random_walk**2 * silence)
    put_block(state.P, at, at, mat_plus(block(gyro.bias_covariance, 0, 0), walk))
    gyro.blind, work.reopened = False, True


@routine
def blame_if_frozen(gyro: Record, settings: Record, work: Record) -> bool:
    """After a lockout: a gyro that used to change and no longer does is the cause, and is left out until it does."""
    if gyro.stuck or gyro.blind or gyro.repeats <= _FROZEN_REPEATS:
        return False
    gyro.stuck = gyro.reported = True
    note(work, events.STUCK, settings.gyro_sensor, (gyro.repeats - 1) * gyro.period)
    return True


@routine
def _extrapolate(gyro: Record, state: Record, settings: Record, work: Record) -> None:
    """A step that ends with no sample."""
    age = (work.now - gyro.time) * 1e-9
    rate, period = vec3(gyro.rate, 0), max(gyro.period, FIRST_PERIOD) if gyro.count < 2 else gyro.period
    if not gyro.blind and gyro.count == 0:
        go_blind(gyro, state, settings, work, settings.rate_sigma**2)
    elif not gyro.blind and (gyro.stuck or age > SILENT_PERIODS * period):
        slope = vec3(gyro.slope, 0)
        drift = _noise(gyro, settings) + gyro.miss + dot(slope, slope) * age * age
        drift += _unseen_walk(settings, rate) * (age - work.dt)
        go_blind(gyro, state, settings, work, settings.rate_sigma**2 if gyro.stuck else drift)
    if gyro.blind:
        work.bias_walk = _unseen_walk(settings, minus(rate, vec3(state.x, settings.bias_at)))
        put3(work.turn, 0, times(rate, work.dt))
    else:
        turn = plus_times(times(rate, age), vec3(gyro.slope, 0), 0.5 * age * age)
        put3(work.turn, 0, minus(turn, vec3(gyro.applied, 0)))
        put3(gyro.applied, 0, turn)
        rate = plus_times(rate, vec3(gyro.slope, 0), age)
        reach = max(1.0, age / gyro.period) if gyro.period > 0.0 else 1.0
        # With one sample so far, nothing is known of how the rate changes.
        unknown = _unseen_walk(settings, rate) * age if gyro.count < 2 else 0.0
        work.gyro_variance = gyro.miss * reach * reach + unknown
        held_noise = _noise(gyro, settings) if reach > 1.0 else 0.0
        work.slack = (work.gyro_variance / 3.0 + held_noise) * age * age
    put3(work.gyro_rate, 0, rate)


@routine
def _bridge(gyro: Record, state: Record, settings: Record, work: Record, sample: Vec3) -> None:
    """The step that ends with the first sample after a gap, or the first of all."""
    before, doubt = sample, 0.0
    if gyro.blind:
        at = settings.bias_at
        doubt = trace(block(state.P, at, at)) / 3.0
        before = plus(minus(vec3(gyro.rate, 0), vec3(state.x, at)), vec3(gyro.bias, 0))
        regain_bias(gyro, state, settings, work)
    elif gyro.count:
        before = vec3(gyro.rate, 0)
    change, dt = minus(before, sample), work.dt
    walk = _unseen_walk(settings, minus(sample, vec3(state.x, settings.bias_at)))
    # The rate before counts for as much as the new sample if it was known well, and for nothing if it was not.
    share = walk * dt / (walk * dt + doubt) if dt > 0.0 else 0.0
    put3(work.turn, 0, times(plus_times(sample, change, 0.5 * share), dt))
    spread = walk * dt * (1 / 3 - share / 4) + share * dot(change, change) / 12.0 + 0.5 * _noise(gyro, settings)
    work.turn_variance = spread * dt * dt
    put3(gyro.rate, 0, sample)
    put3(gyro.slope, 0, ZERO)
    gyro.slope_share, gyro.repeats = 0.0, 0


@routine
def _integrate(gyro: Record, state: Record, settings: Record, work: Record, sample: Vec3, span: float) -> None:
    """The step that ends with a sample, to second order and with coning."""
    last, bias, noise = vec3(gyro.sample, 0), vec3(state.x, settings.bias_at), _noise(gyro, settings)
    change = minus(sample, last)
    _follow_jitter(gyro, change, noise)
    if settings.gyro_gives_mean:
        apart, mean = 0.5 * (span + gyro.span) if gyro.span > 0.0 else span, sample
        # Where samples are missing, this one may not cover the whole interval.
        unseen = span - gyro.period if span > 1.5 * gyro.period > 0.0 else 0.0
    else:
        apart, mean, unseen = span, plus_times(last, change, 0.5), span
    slope, moving = times(change, 1.0 / apart), minus(mean, bias)
    whole = plus_times(times(mean, span), cross(moving, slope), span * span * span * (1 / 12))
    applied = vec3(gyro.applied, 0)
    done, all_of_it = plus_times(applied, bias, work.dt - span), plus_times(whole, bias, -span)
    put3(work.turn, 0, plus_times(minus(whole, applied), cross(done, all_of_it), -0.5))

    # A rate that strays from its line by more than noise also does so between samples.
    miss = plus_times(change, vec3(gyro.slope, 0), -apart)
    excess, before, after = max(dot(miss, miss) - _REAL_MISS * noise, 0.0), minus(last, bias), minus(sample, bias)
    gyroscopic = min(dot(before, before), dot(after, after))
    if excess > ((_HARDEST_ACCELERATION + gyroscopic) * span) ** 2:
        excess, slope = 0.0, ZERO
    gyro.miss = max(excess * (1 / 3), 0.7 * gyro.miss) if gyro.miss + excess > 1e-40 else 0.0
    work.turn_variance = gyro.miss * unseen * unseen * (1 / 8)

    # A slope that noise could explain is worse than none.
    changed = dot(change, change)
    gyro.slope_share = 1.0 - _REAL_CHANGE * noise / changed if changed > _REAL_CHANGE * noise else 0.0
    gyro.repeats = 1 if changed > 0.0 else gyro.repeats + (gyro.repeats > 0)
    slope = times(slope, gyro.slope_share)
    put3(gyro.slope, 0, slope)
    put3(gyro.rate, 0, plus_times(sample, slope, 0.5 * span) if settings.gyro_gives_mean else sample)


@routine
def advance(gyro: Record, state: Record, settings: Record, work: Record, sample: Vec3, sampled: bool) -> None:
    """Fill in the gyro's part of `work` for the step that ends now."""
    work.turn_variance, work.bias_walk = 0.0, settings.rate_random_walk**2
    if sampled and gyro.stuck and sample != vec3(gyro.sample, 0):
        gyro.stuck = False
        note(work, events.SENSOR_BACK, settings.gyro_sensor, 0.0)
    if sampled and not gyro.stuck:
        span = (work.now - gyro.time) * 1e-9 if gyro.count else 0.0
        if gyro.blind or gyro.count == 0 or span > SILENT_PERIODS * gyro.period > 0.0:
            _bridge(gyro, state, settings, work, sample)
        else:
            _integrate(gyro, state, settings, work, sample, span)
        gyro.period = usual_period(gyro.period, span)
        gyro.time, gyro.span, gyro.count, gyro.reported = work.now, span, min(gyro.count + 1, 2), False
        put3(gyro.sample, 0, sample)
        put3(gyro.applied, 0, ZERO)
        put3(work.gyro_rate, 0, vec3(gyro.rate, 0))
    else:
        _extrapolate(gyro, state, settings, work)
    work.blind = gyro.blind
    if not gyro.blind:
        # The rate is a line through the last two samples, read off this many periods past the later one.
        past = 0.5 * settings.gyro_gives_mean
        if work.now != gyro.time and gyro.period > 0.0:
            past += (work.now - gyro.time) * 1e-9 / gyro.period
        lever = past * gyro.slope_share
        work.gyro_variance += _noise(gyro, settings) * (1.0 + 2.0 * lever * (1.0 + lever))
        work.gyro_variance += 0.25 * gyro.miss * settings.gyro_gives_mean
