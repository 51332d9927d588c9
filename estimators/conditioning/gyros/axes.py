"""One gyro's rate from the axes that can be trusted: leaving out those that fail, and taking them back."""

import math

from boresight.estimators.conditioning.gyros import isolation, parity, records
from boresight.estimators.conditioning.gyros.geometry import (
    dilution,
    fit,
    has,
    sees_every_turn,
    size_of,
    variance_factor,
    without,
)
from boresight.estimators.conditioning.gyros.isolation import NO_AXIS, STILL
from boresight.estimators.conditioning.gyros.rates import sample_variance, seconds
from boresight.estimators.conditioning.gyros.records import Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array, Mat3, Vec3, apply, dot, put3, row3, vec3

_LIVELY = 40  # reversals, after which STILL exact repeats are no coincidence
_ABSENT = 3  # samples
# Samples that disagree are dropped until there are this many. One that agrees takes back a quarter.
_DOUBT, _MOST_STRIKES = 3.0, 10.0
_REPORT_AFTER, _GIVE_UP_AFTER = 10.0, 60.0  # s of doubt
_PROBATION = 600.0  # s for which an axis must agree to be used again; doubled each time that it is left out
_LASTING = 10.0  # an error that lasts 100 samples turns the attitude as far as noise of this many times its size


@routine
def note_changes(setup: Record, track: Record) -> None:
    """Count each axis's repeats, and find the step in which the gyro reads."""
    sigma = math.sqrt(sample_variance(setup, track)) * track.covered
    for i in range(setup.axis_count):
        raw = track.reading[i] * track.covered
        track.absences[i] = 0 if math.isfinite(raw) else track.absences[i] + 1
        change = raw - track.raw[i]
        if abs(change) <= 1e-3 * sigma:  # rounding
            track.repeats[i] += 1
        elif math.isfinite(raw):
            reversals = track.reversals[i] / 4 if track.repeats[i] else track.reversals[i]
            # A gyro whose step is above its noise may well stand still, once the spacecraft does.
            reversals += change * track.change[i] < 0.0 and track.quantum < sigma
            track.reversals[i] = min(reversals, 2.0 * _LIVELY)
            # A change that is soon undone is noise. A step that stays may be a fault.
            if change * track.change[i] < 0.0 and not 0.0 < track.quantum < abs(change):
                track.quantum = min(abs(change), abs(track.change[i]))
            track.raw[i], track.change[i], track.repeats[i] = raw, change, 0


@routine
def is_frozen(track: Record, axis: int) -> bool:
    return track.repeats[axis] >= STILL and track.reversals[axis] >= _LIVELY


@routine
def _is_saturated(setup: Record, track: Record, axis: int) -> bool:
    return abs(track.reading[axis]) >= 0.999 * setup.range


@routine
def usable_axes(setup: Record, track: Record) -> int:
    axes = 0
    for i in range(setup.axis_count):
        if not (has(track.left_out, i) or track.absences[i] > 0 or _is_saturated(setup, track, i)):
            axes |= 1 << i
    return axes


@routine
def moving_axes(setup: Record, track: Record) -> int:
    axes = usable_axes(setup, track)
    for i in range(setup.axis_count):
        axes = without(axes, i) if is_frozen(track, i) else axes
    return axes


@routine
def _end_doubt(setup: Record, track: Record) -> None:
    track.strikes, track.in_doubt, track.doubt_ended_at = 0.0, False, track.time
    for i in range(setup.axis_count):
        track.mean_residual[i] = 0.0


@routine
def _leave_out(setup: Record, track: Record, axis: int, why: int, note: Array) -> None:
    track.left_out |= 1 << axis
    track.left_out_at, track.times_left_out = track.time, track.times_left_out + 1
    note[0], note[1] = why, axis
    parity.acquit(setup, track, usable_axes(setup, track))
    _end_doubt(setup, track)


@routine
def _leave_out_the_dead(setup: Record, track: Record, note: Array) -> None:
    moving = moving_axes(setup, track)
    for i in range(setup.axis_count):
        is_absent = track.absences[i] >= _ABSENT
        is_dead = is_absent or (is_frozen(track, i) and not _is_saturated(setup, track, i))
        if is_dead and not has(track.left_out, i) and sees_every_turn(setup, moving) and _any_changes(setup, track):
            _leave_out(setup, track, i, records.AXIS_MISSING if is_absent else records.AXIS_FROZEN, note)
            return


@routine
def _any_changes(setup: Record, track: Record) -> bool:
    """If none does, the whole gyro has frozen, and no axis is to blame."""
    changes = False
    for i in range(setup.axis_count):
        changes |= track.repeats[i] == 0 and track.absences[i] == 0
    return changes


@routine
def _take_back(setup: Record, track: Record, covariance: Mat3, rate: Vec3, note: Array) -> None:
    variance = parity.noise_of(setup, track) + parity.allowance(track, rate)
    for i in range(setup.axis_count):
        if has(track.left_out, i):
            direction = row3(setup.axes, i, 0)
            limit = parity.THRESHOLD * variance * (1.0 + dot(direction, apply(covariance, direction)))
            if is_frozen(track, i) or not (track.corrected[i] - dot(direction, rate)) ** 2 <= limit:
                track.agrees_since[i] = track.time * 1e-9
            waited = min(track.time * 1e-9 - track.agrees_since[i], seconds(track.time, track.left_out_at))
            if waited > _PROBATION * 2.0 ** min(track.times_left_out - 1, 7) and note[0] == records.NOTHING:
                track.left_out = without(track.left_out, i)
                note[0], note[1] = records.AXIS_RESTORED, i
                parity.start_again(setup, track)


@routine
def _doubt(setup: Record, track: Record, axes: int, covariance: Mat3, note: Array) -> None:
    """A sample disagrees."""
    isolation.weigh(setup, track, axes, covariance, parity.noise_of(setup, track))
    track.strikes = min(track.strikes + 1.0, _MOST_STRIKES)
    if not track.in_doubt and track.strikes >= _DOUBT:
        track.in_doubt, track.doubt_since, track.doubted_windows, track.votes = True, track.time, 0, 0
        track.reported &= seconds(track.time, track.doubt_ended_at) < _PROBATION
    if not track.in_doubt or note[0] != records.NOTHING:
        return
    axis, lasted = isolation.culprit(setup, track, axes, covariance), seconds(track.time, track.doubt_since)
    if axis != NO_AXIS:
        _leave_out(setup, track, axis, records.AXIS_WRONG, note)
    elif lasted > _REPORT_AFTER and not track.reported:
        track.reported, note[0] = True, records.AXES_DISAGREE
    elif lasted > _GIVE_UP_AFTER:
        parity.start_again(setup, track)
        track.covariance[0, 0] += isolation.squared_residual(setup, track)
        track.baselines += 1
        _end_doubt(setup, track)


@routine
def combine(setup: Record, track: Record, note: Array) -> bool:
    """Fill in `track.rate` and `track.noise_factor`, if the sample gives them. `note` takes an event and its axis."""
    if setup.axis_count > 3:
        _leave_out_the_dead(setup, track, note)
    axes = usable_axes(setup, track)
    if not sees_every_turn(setup, axes):
        return False
    covariance, doubt = dilution(setup, axes), 0.0
    rough = fit(setup, axes, covariance, track.reading)
    parity.correct(setup, track, rough)
    is_sound = True
    # A frozen gyro teaches nothing, and must give exact repeats, by which the estimator knows it.
    if size_of(setup, axes) > 3 and (track.strikes > 0.0 or _any_changes(setup, track)):
        is_sound = parity.agrees(setup, track, axes, covariance, rough)
        if is_sound:
            track.strikes = max(track.strikes - 0.25, 0.0)
        else:
            _doubt(setup, track, axes, covariance, note)
        if track.in_doubt and track.strikes == 0.0:
            _end_doubt(setup, track)
        if track.in_doubt:
            doubt = _LASTING**2 * isolation.squared_residual(setup, track) / sample_variance(setup, track)
    for i in range(setup.axis_count):
        track.before[i] = track.corrected[i]
    if not is_sound and not track.in_doubt:
        return False
    rate = fit(setup, axes, covariance, track.corrected)
    put3(track.last_rate, 0, vec3(track.rate, 0))
    put3(track.rate, 0, rate)
    track.noise_factor = math.sqrt(variance_factor(covariance) + doubt)
    if track.left_out:
        _take_back(setup, track, covariance, rate, note)
    return True
