"""What to do about a sensor whose readings keep being rejected: leave it out, wait, or start again from it."""

from collections.abc import Sequence

from boresight.estimators.engine import events
from boresight.estimators.engine.dispute import close
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.evidence import settle_as_jump, start_afresh
from boresight.estimators.engine.explanations import THE_GYRO, has_evidence
from boresight.estimators.engine.held import has_frozen
from boresight.estimators.engine.readings import is_angular
from boresight.estimators.engine.records import Dispute, GyroTrack, SensorTrack, Settings, Status, Work
from boresight.estimators.engine.verdicts import STEADY, STRIKES, exclude, votes_against
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import norm, vec3
from boresight.estimators.sensors.records import Reading, SensorSetup

_STRIKES_AT_START = 3  # the first fix may itself have been the outlier
_QUIET_RESTARTS = 2
_LEAST_LOCKOUT = 5.0  # s; a fast sensor's short burst of outliers is not a lockout
_PATIENCE = 60.0  # s for which coarser sensors may take to decide, before the filter goes over to the one locked out
_AS_GOOD = 10.0  # times a sensor's variance


@routine
def _announce(
    status: Status,
    dispute: Dispute,
    gyro: GyroTrack,
    tracks: Sequence[SensorTrack],
    settings: Settings,
    work: Work,
    reading: Reading,
) -> tuple[int, int]:
    """The event for a reset, and whom it names. The dispute goes on only if the gyro may be innocent."""
    track, gyro_sensor = tracks[reading.sensor], settings.gyro_sensor
    if track.agreements < STEADY or not dispute.is_open:
        close(dispute)
        return events.LOCKED_OUT if track.agreements >= STEADY else events.SCATTERED, reading.sensor
    others = False
    for i in range(len(tracks)):
        others |= i != reading.sensor and has_evidence(tracks[i]) and not tracks[i].excluded
    lately = track.struck_at - int(3e9 * track.period)
    has_record = gyro_sensor >= 0 and (has_frozen(status, tracks[gyro_sensor]) or gyro.disturbed_at > lately)
    if not has_record and dispute.culprit != THE_GYRO and (settle_as_jump(dispute, tracks, work) or others):
        dispute.reported = 1
        start_afresh(dispute, tracks)
        return events.LOCKED_OUT_UNDECIDED, NO_SENSOR
    close(dispute)
    return (events.GYRO_AT_FAULT, gyro_sensor) if gyro_sensor >= 0 else (events.LOCKED_OUT, reading.sensor)


@routine
def calls_for_reset(
    status: Status,
    gyro: GyroTrack,
    dispute: Dispute,
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    settings: Settings,
    work: Work,
    reading: Reading,
) -> bool:
    index, track = reading.sensor, tracks[reading.sensor]
    quietly, lasted = not status.trusted and status.resets < _QUIET_RESTARTS, (work.now - track.struck_at) * 1e-9
    if track.strikes < (_STRIKES_AT_START if quietly else STRIKES) or (lasted < _LEAST_LOCKOUT and not quietly):
        return False
    size, steady = norm(vec3(reading.residual, 0)), track.agreements >= STEADY
    if track.excluded:
        # With nothing else to go by, a sensor that agrees with itself gets another hearing.
        if steady and work.now > status.coast_at + int(1e9 * (0.0 if track.excluded_by > 10.0 else _PATIENCE)):
            track.excluded = track.strikes = 0
        return False
    outvoted = votes_against(tracks, sensors, work.now, index, _AS_GOOD)
    # Misses at the edge of the gate point all ways, though the residuals plainly lean to one side.
    is_disputed = dispute.is_open != 0 and is_angular(reading.quantity) and (steady or track.leaning != 0)
    if is_disputed and dispute.culprit != THE_GYRO:
        has_support = work.now <= status.coast_at and lasted < _PATIENCE and not status.diverged
        if outvoted or has_support:
            return False
    # A gyro's errors add up, so they cannot explain readings that contradict each other.
    elif outvoted or (status.trusted and not settings.rate_at and not steady):
        if not status.diverged and not is_disputed and (outvoted or track.agreements <= 1):
            exclude(track, work, events.OUTVOTED if track.agreements > 1 or quietly else events.ERRATIC, index, size)
            close(dispute)
        return False
    code, culprit = _announce(status, dispute, gyro, tracks, settings, work, reading)
    if not status.diverged and not quietly:
        status.diverged = True
        note(work, code, culprit, size)
    return True
