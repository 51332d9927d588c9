"""Judging each sensor: whether its reading is stale, and whether rejections are its fault or the filter's."""

import math

from boresight.estimators.algebra import ZERO, Vec3, dot, minus, norm, put3, unit, vec3
from boresight.estimators.compiled import routine
from boresight.estimators.engine import events
from boresight.estimators.engine.events import note
from boresight.estimators.engine.records import GYRO, QUATERNION, VECTOR, Record, Records
from boresight.estimators.quaternions import put4, quat

# A rejected epoch is one strike, or two if it points the same way as the last. An accepted one clears them.
_STRIKES = 12
_STRIKES_AT_START = 3  # the first fix may itself have been the outlier
_LEAST_LOCKOUT = 5.0  # s; a fast sensor's short burst of outliers is not a lockout
_LIVELY, _VERY_LIVELY = 8, 30  # noisy readings in a row, after which an exact repeat is no coincidence
_REPEATS, _MANY_REPEATS = 5, 10
LATE_PERIODS = 3.5  # after so many, a sensor's last word no longer counts


@routine
def screen(track: Record, work: Record, reading: Record, least_rate: float) -> None:
    """Withhold a reading that repeats the last one exactly, if noise or motion should have changed it."""
    x, y, z = vec3(reading.body, 0)
    value = quat(reading.q) if reading.kind == QUATERNION else (x, y, z, 1.0)
    if value != quat(track.value):
        if track.stuck:
            note(work, events.SENSOR_BACK, reading.sensor, 0.0)
        if track.repeats:
            track.lively = 0
        put4(track.value, value)
        track.changed_at, track.repeats, track.stuck = work.now, 0, False
        return
    track.repeats += 1
    turn = least_rate * (work.now - track.changed_at) * 1e-9
    has_turned = reading.kind == QUATERNION and turn * turn > reading.variance[0]
    reading.withheld = track.stuck or has_turned or track.lively >= _LIVELY


@routine
def _judge_repeat(track: Record, settings: Record, work: Record, reading: Record) -> None:
    contradicted = track.repeats >= _REPEATS and reading.nis > settings.gate[reading.dof]
    too_quiet = track.repeats >= _MANY_REPEATS and track.lively >= _VERY_LIVELY
    if not track.stuck and (contradicted or too_quiet):
        track.stuck = True
        note(work, events.STUCK, reading.sensor, (work.now - track.changed_at) * 1e-9)


@routine
def _in_sigmas(reading: Record) -> Vec3:
    x, y, z = vec3(reading.residual, 0)
    return x / reading.sigma[0], y / reading.sigma[1], z / reading.sigma[2]


@routine
def _strike(track: Record, work: Record, reading: Record) -> bool:
    """Count a rejection, and say whether it agrees with the one before."""
    if track.strikes == 0:
        track.struck_at = work.now
        put3(track.first_residual, 0, vec3(reading.residual, 0))
        put3(track.last_miss, 0, ZERO)
    miss = unit(_in_sigmas(reading))
    agrees = dot(miss, vec3(track.last_miss, 0)) > 0.8
    put3(track.last_miss, 0, miss if math.isfinite(reading.nis) else ZERO)
    track.strikes += 2 if agrees else 1
    return agrees


@routine
def _is_outvoted(tracks: Records, sensors: Records, now: int, index: int) -> bool:
    """Whether other sensors, about as good and enough to fix the attitude, agree with the filter."""
    votes = 0
    for i in range(len(tracks)):
        track, sensor = tracks[i], sensors[i]
        current = track.heard and (now - track.time) * 1e-9 <= LATE_PERIODS * track.period
        content = track.strikes == 0 and track.repeats == 0
        if current and content and sensor.kind >= QUATERNION and sensor.variance[0] <= 10 * sensors[index].variance[0]:
            votes += 2 if sensor.kind == QUATERNION else 1
    return votes >= 2 and sensors[index].kind != GYRO


@routine
def drift(track: Record, work: Record, reading: Record) -> float:
    """How fast the residual has grown since the rejections began, beyond what noise explains."""
    if reading.kind != QUATERNION and reading.kind != VECTOR:
        return 0.0
    growth = minus(vec3(reading.residual, 0), vec3(track.first_residual, 0))
    noise = reading.variance[0] + reading.variance[1] + reading.variance[2]
    rate = math.sqrt(max(dot(growth, growth) - 2.0 * noise, 0.0)) / ((work.now - track.struck_at) * 1e-9)
    return rate if math.isfinite(rate) else 0.0


@routine
def judge(
    watch: Record, tracks: Records, sensors: Records, settings: Record, work: Record, reading: Record, passed: bool
) -> bool:
    """Take the gate's verdict on one sensor's epoch, and say whether the filter has locked that sensor out."""
    track = tracks[reading.sensor]
    if passed:
        if track.blamed:
            track.blamed -= 1
            if not track.blamed:
                note(work, events.SENSOR_BACK, reading.sensor, 0.0)
        track.strikes = 0
        track.lively = min(track.lively + (reading.nis > 0.5 and not track.repeats), _VERY_LIVELY)
        return False
    if track.repeats:
        _judge_repeat(track, settings, work, reading)
        return False
    agrees = _strike(track, work, reading)
    if watch.trusted or watch.resets >= 2:
        locked_out = track.strikes >= _STRIKES and (work.now - track.struck_at) * 1e-9 >= _LEAST_LOCKOUT
    else:
        locked_out = track.strikes >= _STRIKES_AT_START
    if not locked_out:
        return False
    size = norm(vec3(reading.residual, 0))
    if _is_outvoted(tracks, sensors, work.now, reading.sensor):
        if not track.blamed:
            note(work, events.OUTVOTED, reading.sensor, size)
        track.blamed = _STRIKES
        return False
    if not watch.diverged and (watch.trusted or watch.resets >= 2):
        watch.diverged = True
        note(work, events.LOCKED_OUT if agrees else events.SCATTERED, reading.sensor, size)
    return True


@routine
def suspect_until(tracks: Records) -> int:
    until = -(2**63)
    for i in range(len(tracks)):
        track = tracks[i]
        if track.strikes or track.stuck:
            until = max(until, track.time + int(LATE_PERIODS * 1e9 * track.period) + 1)
    return until
