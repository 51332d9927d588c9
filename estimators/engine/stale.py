"""Frozen attitude sensors. A stale reading passes the gate at first, and would drag the gyro's bias after it."""

from boresight.estimators.engine import events
from boresight.estimators.engine.events import note
from boresight.estimators.engine.records import QUATERNION, Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import vec3
from boresight.estimators.math.quaternions import put4, quat

_LIVELY, _VERY_LIVELY = 8, 30  # noisy readings in a row, after which an exact repeat is no coincidence
_REPEATS, _MANY_REPEATS = 5, 10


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
def judge_repeat(track: Record, settings: Record, work: Record, reading: Record) -> None:
    contradicted = track.repeats >= _REPEATS and reading.nis > settings.gate[reading.dof]
    too_quiet = track.repeats >= _MANY_REPEATS and track.lively >= _VERY_LIVELY
    if not track.stuck and (contradicted or too_quiet):
        track.stuck = True
        note(work, events.STUCK, reading.sensor, (work.now - track.changed_at) * 1e-9)


@routine
def count_lively(track: Record, reading: Record) -> None:
    if reading.nis > 0.5 and not track.repeats:
        track.lively = min(track.lively + 1, _VERY_LIVELY)
