"""The health state, and the events that mark gaps and recovery."""

from boresight.estimators.engine import events
from boresight.estimators.engine.attitude import WIDE
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.records import GyroTrack, Status, Work
from boresight.estimators.engine.timing import SHORTEST_GAP, SILENT_PERIODS
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import total, vec3
from boresight.estimators.output import HEALTH

INITIALIZING, NOMINAL, COASTING, SUSPECT, DIVERGED = range(len(HEALTH))

_TO_TRUST = 3  # accepted epochs after a start
_TO_RECOVER = 5  # accepted epochs after a divergence, for each reset that has not cured it
_TO_BE_CURED = 30


@routine
def confirm(status: Status, work: Work, agreed: bool) -> None:
    """Count an epoch in which attitude sensors were accepted, or one was rejected."""
    status.confirmations = status.confirmations + 1 if agreed else 0
    if status.diverged and status.confirmations >= _TO_RECOVER * min(max(status.resets, 1), 6):
        status.diverged, status.trusted = False, True
        note(work, events.RECOVERED, NO_SENSOR, float(status.confirmations))
    elif status.confirmations >= _TO_TRUST and not status.trusted and not status.diverged:
        status.trusted, status.resets = True, 0
    elif status.confirmations > _TO_BE_CURED:
        status.resets = 0


@routine
def report_gaps(status: Status, gyro: GyroTrack, work: Work, gyro_repeats: bool) -> None:
    gyro_silence = (work.now - gyro.time) * 1e-9
    gyro_gap = gyro.count == 2 and gyro_silence > max(SILENT_PERIODS * gyro.period, SHORTEST_GAP)
    if status.gap_at and work.now > status.gap_at:
        note(work, events.ATTITUDE_GAP, NO_SENSOR, (work.now - status.measured_at) * 1e-9)
        status.gap_at, gyro.reported = 0, gyro_gap
    elif gyro_gap and not gyro.reported and not gyro_repeats:
        note(work, events.GYRO_GAP, NO_SENSOR, gyro_silence)
        gyro.reported = True


@routine
def health(status: Status, work: Work) -> int:
    """Of the row whose variance `status` holds."""
    if status.diverged:
        return DIVERGED
    if not status.trusted or status.lost or status.aligning:
        return INITIALIZING
    if work.now < status.suspect_until:
        return SUSPECT
    if work.now > status.coast_at or work.outage:
        return SUSPECT if work.now < status.left_out_until else COASTING
    return NOMINAL if total(vec3(status.variance, 0)) < WIDE else SUSPECT
