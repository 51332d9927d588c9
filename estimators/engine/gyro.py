"""The gyro as an input: the turn over each step, whatever the timing, and how far to trust it.

Between samples the rate is extrapolated, and the next sample makes up the difference. While the gyro is silent,
saturated or stuck there is an outage, in which the rate is a block of states like any other.
"""

from boresight.estimators.engine.attitude import reopen
from boresight.estimators.engine.rate import calibrated, calibration_variance, gyro_gain
from boresight.estimators.engine.records import GyroTrack, Settings, State, Work
from boresight.estimators.engine.timing import FIRST_PERIOD, SILENT_PERIODS, usual_period
from boresight.estimators.engine.wild import REAL_MISS, holds_back
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Vec3,
    block,
    cross,
    dot,
    minus,
    plus,
    plus_times,
    put3,
    solve,
    times,
    trace,
    vec3,
)

_REAL_CHANGE = 24.0  # in variances of one sample; noise alone gives a squared change of 6 on average
_MANOEUVRE_TIME = 300.0  # s; a spacecraft that turns may change its whole rate in this time


@routine
def unseen_walk(settings: Settings, rate: Vec3) -> float:
    """The variance per second of a rate that nothing measures."""
    return settings.unseen_rate_walk**2 + dot(rate, rate) / _MANOEUVRE_TIME


@routine
def _stated_noise(gyro: GyroTrack, work: Work) -> float:
    return work.angle_walk / (gyro.period if gyro.period > 0.0 else FIRST_PERIOD)


@routine
def sample_noise(gyro: GyroTrack, work: Work) -> float:
    """The variance of one sample: as stated, unless it is plainly more."""
    stated = _stated_noise(gyro, work)
    return gyro.jitter if gyro.jitter > 2.0 * stated else stated


@routine
def begin_outage(gyro: GyroTrack, state: State, settings: Settings, work: Work, variance: float) -> None:
    at, rate = settings.outage_at, calibrated(state, settings, vec3(gyro.rate, 0))
    known = calibration_variance(state, settings, rate)
    put3(state.x, at, rate)
    reopen(state, settings, at, 3, variance + max(known[0], known[1], known[2]))
    state.size, gyro.outage, gyro.wild, work.reopened = settings.size, True, 0.0, True


@routine
def end_outage(gyro: GyroTrack, state: State, settings: Settings, work: Work) -> None:
    put3(state.x, settings.outage_at, ZERO)
    reopen(state, settings, settings.outage_at, 3, 0.0)
    state.size, gyro.outage, work.reopened = settings.outage_at, False, True


@routine
def _extrapolate(gyro: GyroTrack, state: State, settings: Settings, work: Work) -> None:
    """A step that ends with no sample."""
    age, noise = (work.now - gyro.time) * 1e-9, sample_noise(gyro, work)
    rate, period = vec3(gyro.rate, 0), max(gyro.period, FIRST_PERIOD) if gyro.count < 2 else gyro.period
    if not gyro.outage and (gyro.count == 0 or gyro.saturated_at == work.now or age > SILENT_PERIODS * period):
        slope = vec3(gyro.slope, 0)
        drift = noise + gyro.miss + gyro.wild + dot(slope, slope) * age * age
        drift += unseen_walk(settings, rate) * (age - work.dt)
        begin_outage(gyro, state, settings, work, drift if gyro.count else settings.rate_sigma**2)
    if gyro.outage:
        work.rate_walk = unseen_walk(settings, vec3(state.x, settings.outage_at))
        return
    turn = plus_times(times(rate, age), vec3(gyro.slope, 0), 0.5 * age * age)
    put3(work.turn, 0, minus(turn, vec3(gyro.applied, 0)))
    put3(gyro.applied, 0, turn)
    rate = plus_times(rate, vec3(gyro.slope, 0), age)
    reach = max(1.0, age / gyro.period) if gyro.period > 0.0 else 1.0
    # With one sample so far, nothing is known of how the rate changes.
    unknown = unseen_walk(settings, rate) * age if gyro.count < 2 else 0.0
    work.extra_rate_variance = gyro.miss * reach * reach + unknown + gyro.wild
    work.extra_variance = (work.extra_rate_variance / 3.0 + (noise if reach > 1.0 else 0.0)) * age * age
    put3(work.gyro_rate, 0, rate)


@routine
def _bridge(gyro: GyroTrack, state: State, settings: Settings, work: Work, sample: Vec3) -> None:
    """The step that ends with the first sample after a gap, or the first of all."""
    before, doubt = sample, 0.0
    if gyro.outage:
        at = settings.outage_at
        doubt = trace(block(state.P, at, at)) / 3.0
        before = plus(solve(gyro_gain(state, settings), vec3(state.x, at)), vec3(state.x, settings.bias_at))
        end_outage(gyro, state, settings, work)
    elif gyro.count:
        before = vec3(gyro.rate, 0)
    change, dt = minus(before, sample), work.dt
    walk = unseen_walk(settings, calibrated(state, settings, sample))
    # The rate before counts for as much as the new sample if it was known well, and for nothing if it was not.
    share = walk * dt / (walk * dt + doubt) if dt > 0.0 else 0.0
    put3(work.turn, 0, times(plus_times(sample, change, 0.5 * share), dt))
    spread = walk * dt * (1 / 3 - share / 4) + share * dot(change, change) / 12.0 + 0.5 * sample_noise(gyro, work)
    work.turn_variance = spread * dt * dt
    put3(gyro.rate, 0, sample)
    put3(gyro.slope, 0, ZERO)
    gyro.slope_share = 0.0


@routine
def _follow_jitter(gyro: GyroTrack, change: Vec3, noise: float) -> float:
    """Noise makes successive changes oppose each other, and motion does not. Unstated noise must not pass as motion.

    The result is the squared size of a spike in the sample before, if it had one.
    """
    opposed = -dot(change, vec3(gyro.change, 0))
    gyro.jitter = max(gyro.jitter + 0.02 * (min(max(opposed / 3.0, -10.0 * noise), 10.0 * noise) - gyro.jitter), 0.0)
    put3(gyro.change, 0, change)
    return opposed if opposed > REAL_MISS * noise else 0.0


@routine
def _integrate(gyro: GyroTrack, state: State, settings: Settings, work: Work, sample: Vec3, span: float) -> None:
    """The step that ends with a sample, to second order and with coning."""
    last, bias, noise = vec3(gyro.sample, 0), vec3(state.x, settings.bias_at), sample_noise(gyro, work)
    change = minus(sample, last)
    spike = _follow_jitter(gyro, change, noise)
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
    excess = max(dot(miss, miss) - REAL_MISS * noise, 0.0)
    gyro.miss = max(excess * (1 / 3), 0.7 * gyro.miss) if gyro.miss + excess > 1e-40 else 0.0
    work.turn_variance = gyro.miss * unseen * unseen * (1 / 8)
    if settings.gyro_gives_mean:
        work.turn_variance += 0.5 * spike * span * span
    elif settings.learns_gyro:
        # Vibration and a controller's pulses alias into instant samples, and add up as noise does.
        work.turn_variance += (noise - _stated_noise(gyro, work)) * span * span

    # A slope that noise could explain is worse than none, and so is that of a jump.
    changed = 0.0 if gyro.disturbed_at == work.now else dot(change, change)
    gyro.slope_share = 1.0 - _REAL_CHANGE * noise / changed if changed > _REAL_CHANGE * noise else 0.0
    slope = times(slope, gyro.slope_share)
    put3(gyro.slope, 0, slope)
    put3(gyro.rate, 0, plus_times(sample, slope, 0.5 * span) if settings.gyro_gives_mean else sample)


@routine
def advance(gyro: GyroTrack, state: State, settings: Settings, work: Work, sample: Vec3, sampled: bool) -> None:
    """Fill in the gyro's part of `work` for the step that ends now."""
    work.turn_variance, work.angle_walk = 0.0, gyro.density if gyro.density else settings.angle_random_walk**2
    span = (work.now - gyro.time) * 1e-9 if gyro.count else 0.0
    follows_on = not (gyro.outage or gyro.count == 0 or span > SILENT_PERIODS * gyro.period > 0.0)
    if sampled and follows_on and gyro.count == 2:
        sampled = not holds_back(gyro, state, settings, work, sample, sample_noise(gyro, work))
    if sampled:
        if follows_on:
            _integrate(gyro, state, settings, work, sample, span)
        else:
            _bridge(gyro, state, settings, work, sample)
        gyro.period = usual_period(gyro.period, gyro.period if gyro.wild else span)
        gyro.time, gyro.span, gyro.count = work.now, span, min(gyro.count + 1, 2)
        gyro.reported, gyro.wild = False, 0.0
        put3(gyro.sample, 0, sample)
        put3(gyro.applied, 0, ZERO)
        put3(work.gyro_rate, 0, vec3(gyro.rate, 0))
    else:
        _extrapolate(gyro, state, settings, work)
    work.outage = gyro.outage
    if not gyro.outage:
        # The rate is a line through the last two samples, read off this many periods past the later one.
        past = 0.5 * settings.gyro_gives_mean
        if work.now != gyro.time and gyro.period > 0.0:
            past += (work.now - gyro.time) * 1e-9 / gyro.period
        lever = past * gyro.slope_share
        work.extra_rate_variance += sample_noise(gyro, work) * (1.0 + 2.0 * lever * (1.0 + lever))
        work.extra_rate_variance += 0.25 * gyro.miss * settings.gyro_gives_mean
