"""Judging each sensor: whether its rejections are its own fault or the filter's."""

import math

from boresight.estimators.engine import events
from boresight.estimators.engine.events import note
from boresight.estimators.engine.readings import sees_attitude
from boresight.estimators.engine.records import GPS, GYRO, QUATERNION, Record, Records
from boresight.estimators.engine.stale import count_lively, judge_repeat
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import ZERO, Vec3, dot, minus, norm, plus_times, put3, times, unit, vec3

# A rejected epoch is one strike, or two if it points the same way as the last. An accepted one clears them.
_STRIKES = 12
_STRIKES_AT_START = 3  # the first fix may itself have been the outlier
_QUIET_RESTARTS = 2
_STEADY = 5  # agreements less disagreements, which show that the sensor is sound
_LEAN_WEIGHT = 1 / 30
_TRACKER_LEAN, _VECTOR_LEAN = 0.87, 2.0  # sigmas; 0.87 is 6.7 deviations of the mean, and a vector's errors persist
SAME_WAY = 0.8  # the least cosine between two misses that agree
_FAST_TURN = 0.3  # rad between readings
_LEAST_LOCKOUT = 5.0  # s; a fast sensor's short burst of outliers is not a lockout
LATE_PERIODS = 3.5  # after so many, a sensor's last word no longer counts


@routine
def _in_sigmas(reading: Record) -> Vec3:
    x, y, z = vec3(reading.residual, 0)
    return x / reading.sigma[0], y / reading.sigma[1], z / reading.sigma[2]


@routine
def _acquit(track: Record, settings: Record, work: Record, reading: Record) -> None:
    if track.blamed:
        track.blamed -= 1
        if not track.blamed:
            note(work, events.SENSOR_BACK, reading.sensor, 0.0)
    track.strikes = 0
    count_lively(track, reading)
    # An error that creeps in passes the gate, but leaves the residuals on one side. Without a gyro any turn does that.
    if not settings.rate_at:
        x, y, z = plus_times(times(vec3(track.lean, 0), 1.0 - _LEAN_WEIGHT), _in_sigmas(reading), _LEAN_WEIGHT)
        put3(track.lean, 0, (x, y, z))
        limit = _TRACKER_LEAN if reading.kind == QUATERNION else _VECTOR_LEAN
        track.leaning = max(abs(x), abs(y), abs(z)) > (0.5 * limit if track.leaning else limit)


@routine
def _strike(track: Record, work: Record, reading: Record, speed: float) -> None:
    if track.strikes == 0:
        track.struck_at, track.agreements = work.now, 0
        put3(track.first_residual, 0, vec3(reading.residual, 0))
        put3(track.last_miss, 0, ZERO)
    miss = unit(_in_sigmas(reading))
    # In a fast spin a steady error points a new way at each reading, and so gets the benefit of the doubt.
    spins_fast = track.strikes > 0 and speed * reading.interval > _FAST_TURN
    agrees = dot(miss, vec3(track.last_miss, 0)) > SAME_WAY or spins_fast
    put3(track.last_miss, 0, miss if math.isfinite(reading.nis) else ZERO)
    track.strikes += 2 if agrees else 1
    track.agreements = min(track.agreements + 1, 2 * _STEADY) if agrees else max(track.agreements - 1, 0)


@routine
def _is_outvoted(tracks: Records, sensors: Records, now: int, index: int) -> bool:
    """Whether other sensors, about as good and enough to fix the attitude, agree with the filter."""
    votes = 0
    for i in range(len(tracks)):
        track, sensor = tracks[i], sensors[i]
        current = track.heard and (now - track.time) * 1e-9 <= LATE_PERIODS * track.period
        content = track.strikes == 0 and track.repeats == 0
        as_good = sees_attitude(sensor.kind) and sensor.variance[0] <= 10 * sensors[index].variance[0]
        if current and content and as_good:
            votes += 2 if sensor.kind == QUATERNION else 1
    return votes >= 2 and sensors[index].kind != GYRO


@routine
def drift(track: Record, work: Record, reading: Record) -> float:
    """How fast the residual has grown since the rejections began, beyond what noise explains."""
    if not track.agreements or reading.kind == GPS:
        return 0.0
    if reading.kind == GYRO:
        return norm(vec3(reading.residual, 0))
    growth = minus(vec3(reading.residual, 0), vec3(track.first_residual, 0))
    noise = reading.variance[0] + reading.variance[1] + reading.variance[2]
    rate = math.sqrt(max(dot(growth, growth) - 2.0 * noise, 0.0)) / ((work.now - track.struck_at) * 1e-9)
    return rate if math.isfinite(rate) else 0.0


@routine
def _is_locked_out(
    watch: Record, tracks: Records, sensors: Records, settings: Record, work: Record, reading: Record
) -> bool:
    """Whether a run of rejections is long enough to act on, and the filter's fault rather than the sensor's."""
    track, quietly = tracks[reading.sensor], not watch.trusted and watch.resets < _QUIET_RESTARTS
    lasted = (work.now - track.struck_at) * 1e-9
    if track.strikes < (_STRIKES_AT_START if quietly else _STRIKES) or (lasted < _LEAST_LOCKOUT and not quietly):
        return False
    size, steady = norm(vec3(reading.residual, 0)), track.agreements >= _STEADY
    outvoted = _is_outvoted(tracks, sensors, work.now, reading.sensor)
    # A gyro's errors add up, so they cannot explain readings that contradict each other.
    if outvoted or (watch.trusted and not settings.rate_at and not steady):
        if not track.blamed and not watch.diverged and (outvoted or track.agreements <= 1):
            note(work, events.OUTVOTED if outvoted else events.ERRATIC, reading.sensor, size)
            track.blamed = _STRIKES
        return False
    track.blamed = 0
    if not watch.diverged and not quietly:
        watch.diverged = True
        note(work, events.LOCKED_OUT if steady else events.SCATTERED, reading.sensor, size)
    return True


@routine
def judge(
    watch: Record,
    tracks: Records,
    sensors: Records,
    settings: Record,
    work: Record,
    reading: Record,
    passed: bool,
    speed: float,
) -> bool:
    """Take the gate's verdict on one sensor's epoch, and say whether the filter has locked that sensor out."""
    track = tracks[reading.sensor]
    if passed:
        _acquit(track, settings, work, reading)
    elif track.repeats:
        judge_repeat(track, settings, work, reading)
    else:
        track.blamed = _STRIKES if track.blamed else 0
        _strike(track, work, reading, speed)
        return _is_locked_out(watch, tracks, sensors, settings, work, reading)
    return False


@routine
def suspect_until(tracks: Records) -> int:
    until = -(2**63)
    for i in range(len(tracks)):
        track = tracks[i]
        if track.strikes or track.stuck or track.leaning:
            until = max(until, track.time + int(LATE_PERIODS * 1e9 * track.period) + 1)
    return until
