"""How often a sensor is expected, and when its silence starts to matter."""

from boresight.estimators.engine.records import SensorTrack, Status
from boresight.estimators.jit import routine

FIRST_PERIOD = 0.1  # s, assumed of a gyro until there are two samples
SILENT_PERIODS = 4.0  # so many without a gyro sample are an outage
LATE_PERIODS = 3.5  # after so many, an attitude sensor's last word no longer counts
SHORTEST_GAP = 10.0  # s
_GAP_PERIODS = 10.0


@routine
def usual_period(period: float, interval: float) -> float:
    """Follow a sensor's sampling period. It leans to the longer intervals, but a gap does no more than double it."""
    if period == 0.0:
        return interval
    if interval > period:
        return min(0.5 * (period + interval), 2.0 * period)
    return period + 0.1 * (interval - period)


@routine
def current_until(track: SensorTrack) -> int:
    return track.time + int(LATE_PERIODS * 1e9 * track.period) + 1


@routine
def is_current(track: SensorTrack, now: int) -> bool:
    return track.heard != 0 and now < current_until(track)


@routine
def hear_attitude(status: Status, now: int, period: float, accepted: bool) -> None:
    """Put off the times at which silence becomes coasting, and a gap."""
    status.measured_at = now
    if period > 0.0:
        due = now + int(1e9 * max(_GAP_PERIODS * period, SHORTEST_GAP))
        status.gap_at = max(status.gap_at, due) if status.gap_at else due
    if accepted:
        status.coast_at = max(status.coast_at, now + int(1e9 * LATE_PERIODS * period))
