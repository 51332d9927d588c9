"""Values that are repeated rather than measured: a table filled down from row to row, or a frozen sensor.

Such a reading passes the gate at first, and would drag the rate or the gyro's bias after it. But a coarse or noiseless
sensor at rest repeats itself too, so a repeat is dropped only with evidence that it should have changed.
"""

from boresight.estimators.engine import events
from boresight.estimators.engine.events import note
from boresight.estimators.engine.rate import least_speed
from boresight.estimators.engine.records import SensorTrack, Settings, Status, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import dot, minus, put3, vec3
from boresight.estimators.math.quaternions import put4, quat
from boresight.estimators.sensors.records import ATTITUDE, RATE, Reading

_LIVELY, _VERY_LIVELY = 8, 30  # noisy readings, after which an exact repeat is no coincidence
_REPEATS, _MANY_REPEATS = 5, 10
_STUCK_PERIODS = 5.0  # of those between new values
_LONGER_HOLD = 3.0  # times the last
_FIRST_HOLD = 6.0  # s


@routine
def _take_new_value(track: SensorTrack, work: Work, reading: Reading) -> None:
    change = minus(vec3(reading.raw, 0), vec3(track.value, 0))
    # A coarse sensor changes one component at a time, and a new sample of a fine one changes all.
    outright = change[0] != 0.0 and change[1] != 0.0 and change[2] != 0.0
    if track.stuck:
        note(work, events.SENSOR_BACK, reading.sensor, 0.0)
    elif reading.quantity == RATE:
        # Noise makes successive changes oppose each other, and smooth motion does not.
        evidence = -3 if not outright else 1 if dot(change, vec3(track.change, 0)) < 0.0 else -1
        track.lively = min(max(track.lively + evidence, 0), 2 * _VERY_LIVELY)
    elif track.repeats and not outright:
        track.lively = 0
    track.holds = track.holds + 1 if track.repeats and outright and not track.stuck else 0
    track.held_for, track.has_changed = (work.now - track.changed_at) * 1e-9, track.heard
    put4(track.value, quat(reading.raw))
    put3(track.change, 0, change)
    track.changed_at, track.repeats, track.stuck = work.now, 0, False


@routine
def is_held(status: Status, track: SensorTrack, settings: Settings, work: Work, reading: Reading) -> bool:
    if quat(reading.raw) != quat(track.value) or not track.heard:
        _take_new_value(track, work, reading)
        return False
    track.repeats += 1
    age = (work.now - track.changed_at) * 1e-9
    least_rate = least_speed(status)
    has_turned = reading.quantity == ATTITUDE and (least_rate * age) ** 2 > reading.variance[0]
    is_quiet = track.repeats >= _MANY_REPEATS and track.lively >= _VERY_LIVELY
    is_left_behind = track.repeats >= _REPEATS and has_turned and (least_rate * age) ** 2 > 100.0 * reading.variance[0]
    usual = max(track.period, track.held_for if track.holds else 0.0)
    if (is_quiet or is_left_behind) and age > _STUCK_PERIODS * usual and track.has_changed:
        mark_stuck(track, work, reading.sensor)
    is_filled_down = track.holds > (reading.quantity == RATE) and age <= _LONGER_HOLD * track.held_for
    # With no gyro, the first repeats would pass for rest, and nothing could contradict them.
    is_too_early = settings.gyro_sensor < 0 and not track.has_changed and age < _FIRST_HOLD
    return track.stuck != 0 or has_turned or track.lively >= _LIVELY or is_filled_down or is_too_early


@routine
def mark_stuck(track: SensorTrack, work: Work, sensor: int) -> None:
    if not track.stuck:
        track.stuck = True
        note(work, events.STUCK, sensor, (work.now - track.changed_at) * 1e-9)


@routine
def judge_repeat(track: SensorTrack, work: Work, reading: Reading) -> None:
    """For a repeat that was taken as a measurement, and that the gate rejected."""
    if track.repeats >= _REPEATS:
        mark_stuck(track, work, reading.sensor)


@routine
def has_frozen(status: Status, track: SensorTrack) -> bool:
    """Whether a gyro that no longer changes is the cause of a lockout.

    One that never has changed may be coarse and at rest, so it is blamed only when a reset has failed to cure.
    """
    return (track.has_changed != 0 or status.resets > 0) and track.repeats > _REPEATS and not track.stuck


@routine
def count_lively(track: SensorTrack, reading: Reading) -> None:
    if reading.nis > 0.5 and not track.repeats and reading.quantity != RATE:
        track.lively = min(track.lively + 1, _VERY_LIVELY)
