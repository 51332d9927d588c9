"""The health state, and the events that mark gaps and recovery."""

from boresight.estimators.engine import events
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.gyro import SILENT_PERIODS
from boresight.estimators.engine.records import Record
from boresight.estimators.engine.verdicts import LATE_PERIODS
from boresight.estimators.jit import routine
from boresight.estimators.output import HEALTH

INITIALIZING, NOMINAL, COASTING, SUSPECT, DIVERGED = range(len(HEALTH))

_TO_TRUST = 3  # accepted epochs after a start
_TO_RECOVER = 5  # accepted epochs after a divergence, for each recent reset
_GAP_PERIODS = 10.0
_SHORTEST_GAP = 10.0  # s


@routine
def hear_attitude(watch: Record, now: int, period: float, accepted: bool) -> None:
    """Put off the times at which silence becomes coasting, and a gap."""
    watch.measured_at = now
    if period > 0.0:
        due = now + int(1e9 * max(_GAP_PERIODS * period, _SHORTEST_GAP))
        watch.gap_at = max(watch.gap_at, due) if watch.gap_at else due
    if accepted:
        watch.coast_at = max(watch.coast_at, now + int(1e9 * LATE_PERIODS * period))


@routine
def confirm(watch: Record, work: Record, agreed: bool) -> None:
    """Count an epoch in which attitude sensors were accepted, or one was rejected."""
    watch.confirmations = watch.confirmations + 1 if agreed else 0
    if watch.diverged and watch.confirmations >= _TO_RECOVER * min(max(watch.resets, 1), 6):
        watch.diverged, watch.trusted = False, True
        note(work, events.RECOVERED, NO_SENSOR, float(watch.confirmations))
    elif watch.confirmations >= _TO_TRUST and not watch.trusted and not watch.diverged:
        watch.trusted, watch.resets = True, 0


@routine
def report_gaps(watch: Record, gyro: Record, work: Record) -> None:
    gyro_silence = (work.now - gyro.time) * 1e-9
    gyro_gap = gyro.count == 2 and gyro_silence > max(SILENT_PERIODS * gyro.period, _SHORTEST_GAP)
    if watch.gap_at and work.now > watch.gap_at:
        note(work, events.ATTITUDE_GAP, NO_SENSOR, (work.now - watch.measured_at) * 1e-9)
        watch.gap_at, gyro.reported = 0, gyro_gap or gyro.stuck != 0
    elif gyro_gap and not gyro.reported:
        note(work, events.GYRO_GAP, NO_SENSOR, gyro_silence)
        gyro.reported = True


@routine
def health(watch: Record, gyro: Record, now: int) -> int:
    if watch.diverged:
        return DIVERGED
    if not watch.trusted or watch.lost or watch.aligning:
        return INITIALIZING
    if now < watch.suspect_until or gyro.stuck:
        return SUSPECT
    return COASTING if now > watch.coast_at or gyro.blind else NOMINAL
