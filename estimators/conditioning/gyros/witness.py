"""The gyros against the turn between two measured attitudes. It only settles which of two that disagree is right."""

import math

from boresight.estimators.conditioning.gyros.axes import usable_axes
from boresight.estimators.conditioning.gyros.geometry import dilution, fit, fit_without, has, sees_every_turn
from boresight.estimators.conditioning.gyros.isolation import NO_AXIS, VOTES, clear_best
from boresight.estimators.conditioning.gyros.rates import seconds
from boresight.estimators.conditioning.gyros.records import Record, Records
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Vec3, apply, block, dot, minus, norm, put3, row3, times, vec3
from boresight.estimators.math.quaternions import Quat, dot4, put4, quat, turn_between

_SHORTEST, _LONGEST = 0.5, 60.0  # s between the two attitudes
_LARGEST_TURN = 1.0  # rad
_BIAS_TIME = 300.0  # s
_SETTLED = 10  # windows, after which the usual scatter is known
_FAR = 6.0**2
_LAG = 0.3  # of a window
_SCALE_ERROR = 0.03  # the share of the rate by which a sound gyro and a roughly mounted tracker may differ


@routine
def add_reading(setup: Record, track: Record) -> None:
    track.window_samples += 1
    for i in range(setup.axis_count):
        track.window_sum[i] += track.reading[i]


@routine
def squared_error(setup: Record, track: Record) -> float:
    """Of the gyro's rate against the attitude sensor's, of late, apart from its usual bias."""
    axes = usable_axes(setup, track)
    error = fit(setup, axes, dilution(setup, axes), track.witness_error)
    return dot(error, error) if sees_every_turn(setup, axes) else math.inf


@routine
def _vote(setup: Record, track: Record) -> None:
    """For the axis without which the others match the attitude sensor."""
    axes = usable_axes(setup, track)
    for i in range(setup.axis_count):
        if has(axes, i):
            error = fit_without(setup, axes, i, track.witness_error)
            track.costs[i] = dot(error, error)
    axis = clear_best(setup, axes, dilution(setup, axes), track.costs)
    track.votes = 0 if axis == NO_AXIS else track.votes + 1 if axis == track.favoured else 1
    track.favoured = axis


@routine
def _compare(setup: Record, track: Record, body_rate: Vec3, span: float, allowed: float, is_alone: bool) -> None:
    """A gyro that `is_alone` in being contradicted stays so until it agrees again. If all are, they get used to it."""
    rate = apply(block(setup.from_body, 0, 0), body_rate)
    track.doubted_windows += track.in_doubt
    # The attitude's noise cancels from one window to the next, so a mean over the whole doubt grows ever sharper.
    gain = 1.0 / track.doubted_windows if track.in_doubt else 0.3
    learns = track.strikes == 0.0 and (track.contradictions == 0 or not is_alone)
    track.windows += learns
    learning = min(max(1.0 / max(track.windows, 1), span / _BIAS_TIME), 1.0) * learns
    # What is far from the usual is learnt only slowly.
    most = math.sqrt(_FAR * track.scatter) + 1e-9 if track.windows > _SETTLED else math.inf
    for i in range(setup.axis_count):
        error = track.window_sum[i] / track.window_samples - dot(row3(setup.axes, i, 0), rate) - track.witness_bias[i]
        if math.isfinite(error):
            track.witness_bias[i] += learning * min(max(error, -most), most)
            if track.windows > 1 or not learns:
                track.witness_error[i] += gain * (error - track.witness_error[i])
    size = squared_error(setup, track)
    allowed *= 0.3 if track.contradictions >= VOTES else 1.0  # fast motion must not acquit it
    is_far = track.windows > _SETTLED and size > _FAR * track.scatter + allowed**2
    track.contradictions = track.contradictions + 1 if is_far else 0
    if math.isfinite(size):
        track.scatter += learning * (min(size, most * most) - track.scatter)
    if track.in_doubt:
        _vote(setup, track)


@routine
def observe(setups: Records, tracks: Records, shared: Record, sensor: int, now: int, attitude: Quat) -> None:
    """Take a measured attitude of the body. One sensor is followed for as long as it reports."""
    span = seconds(now, shared.witness_at) if shared.witness else math.inf
    is_repeat = attitude == quat(shared.witness_attitude)
    if is_repeat or not 0.25 < dot4(attitude, attitude) < 4.0:
        return
    if span < _SHORTEST or (shared.witness != sensor + 1 and span <= _LONGEST):
        return
    rate = times(turn_between(quat(shared.witness_attitude), attitude), 1.0 / span)
    # Samples do not fall on the window's ends, which matters while the rate changes.
    allowed = _SCALE_ERROR * norm(rate) + _LAG * norm(minus(rate, vec3(shared.witness_rate, 0)))
    agreeing = 0
    for place in range(len(setups)):
        agreeing += tracks[place].windows > _SETTLED and tracks[place].contradictions == 0
    for place in range(len(setups)):
        setup, track = setups[place], tracks[place]
        is_covered = track.window_samples > 0 and track.window_samples * track.period > 0.6 * span
        if span <= _LONGEST and is_covered and max(norm(rate), norm(vec3(track.rate, 0))) * span < _LARGEST_TURN:
            _compare(setup, track, rate, span, allowed, agreeing > 0)
        elif span > _LONGEST or seconds(now, track.time) > _LONGEST:
            track.contradictions = track.windows = 0  # it may come back with another bias
        track.window_samples = 0
        for i in range(setup.axis_count):
            track.window_sum[i] = 0.0
    shared.witness, shared.witness_at = sensor + 1, now
    put4(shared.witness_attitude, attitude)
    put3(shared.witness_rate, 0, rate)
