"""A disagreement among the sensors, from its first sign until it is decided or given up.

It opens when a sensor's readings are rejected twice the same way, when its residuals lean, or when the gyro's bias
moves by surprise. While it is open, the published sigmas cover every explanation that the data still allows.
"""

import math
from collections.abc import Sequence

from boresight.estimators.engine import gyro_only
from boresight.estimators.engine.blame import SETTLING_READINGS, blame_sensor, report
from boresight.estimators.engine.evidence import LONG_TIME, gather, settle_as_jump, start_afresh, weigh
from boresight.estimators.engine.explanations import NOBODY, THE_GYRO, explain, present_discord
from boresight.estimators.engine.readings import is_angular
from boresight.estimators.engine.records import (
    LONG,
    Dispute,
    Epoch,
    GyroTrack,
    SensorTrack,
    Settings,
    State,
    Work,
)
from boresight.estimators.engine.timing import is_current
from boresight.estimators.engine.verdicts import votes_against
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    put3,
    vec3,
)
from boresight.estimators.sensors.records import DIRECTION, SensorSetup

_HARMONY = 20.0  # a chi-square below which nobody need be at fault
_FEWEST_READINGS, _LEAST_TIME = 5, 4.0  # of the accuser, and s, before anyone is blamed
_SUDDEN_PERIODS = 6.5  # from a startling residual to a complaint
_STEADY_NS = 600 * 10**9  # without a surprise, after which the bias walk is taken as known


@routine
def close(dispute: Dispute) -> None:
    dispute.is_open = dispute.is_jump = False
    dispute.culprit = NOBODY
    put3(dispute.cover, 0, ZERO)


@routine
def _find_accuser(
    dispute: Dispute, tracks: Sequence[SensorTrack], now: int, epoch: Epoch, surprised: bool
) -> tuple[int, bool]:
    """The sensor with a new complaint, or NOBODY; and whether it came at once."""
    accuser, is_free = NOBODY, not dispute.is_open or dispute.is_jump != 0
    for i in range(len(epoch) - 1, -1, -1):
        reading, track = epoch[i], tracks[epoch[i].sensor]
        if not (reading.dof and is_angular(reading.quantity)) or track.excluded:
            continue
        at_once = (now - track.startled_at) * 1e-9 < _SUDDEN_PERIODS * track.period
        complains = (track.strikes == 3 and track.agreements == 1) or track.leaning != 0
        is_known = dispute.is_open and (dispute.abrupt or track.strikes != 3) and not dispute.is_jump
        if at_once and (complains or surprised) and not is_known:
            return reading.sensor, True
        if (is_free and complains) or (surprised and not dispute.is_open and accuser == NOBODY):
            accuser = reading.sensor
    return accuser, False


@routine
def _lasts(dispute: Dispute, tracks: Sequence[SensorTrack], work: Work, parties: int, in_harmony: bool) -> bool:
    """Whether a dispute stays open though no sensor complains any longer."""
    is_young = (work.now - dispute.since) * 1e-9 < LONG_TIME
    if dispute.is_jump or dispute.readings < SETTLING_READINGS:
        return True
    if dispute.abrupt and in_harmony:
        return False
    if dispute.culprit == NOBODY and settle_as_jump(dispute, tracks, work):
        return True
    dispute.abrupt = False
    # With a lone sensor, the moves of a bias that is still being learnt are taken at face value.
    return is_young or (
        (parties > 1 or dispute.is_news != 0 or dispute.reported != 0) and dispute.culprit == NOBODY and not in_harmony
    )


@routine
def _may_blame(dispute: Dispute, tracks: Sequence[SensorTrack], sensors: Sequence[SensorSetup], now: int) -> bool:
    track = tracks[dispute.culprit]
    if dispute.abrupt:
        # A sensor whose own residuals never jumped did not cause a jump.
        return (dispute.since - track.startled_at) * 1e-9 < _SUDDEN_PERIODS * track.period
    if sensors[dispute.culprit].quantity != DIRECTION:
        return True
    # A finer sensor may be the one that has crept, and coarse witnesses need minutes to show that.
    is_early = (now - dispute.since) * 1e-9 < LONG_TIME and not track.strikes
    # With too few others to fix the attitude, the estimate may have strayed where only this sensor can see.
    return not is_early and votes_against(tracks, sensors, now, dispute.culprit, math.inf)


@routine
def follow(
    dispute: Dispute,
    gyro: GyroTrack,
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    state: State,
    settings: Settings,
    work: Work,
    epoch: Epoch,
    dt: float,
    surprised: bool,
) -> None:
    """Take in an epoch whose readings have been judged. It is `dt` since the last with attitude readings."""
    accuser, abrupt = _find_accuser(dispute, tracks, work.now, epoch, surprised)
    if accuser != NOBODY:
        dispute.accuser, dispute.abrupt, dispute.since = accuser, abrupt, work.now
        gyro_only.set_out(dispute, state, settings, work, dt)
        dispute.is_open, dispute.is_jump, dispute.readings, dispute.reported = True, False, 0, 0
        dispute.is_news = work.now - gyro.surprised_at > _STEADY_NS
        start_afresh(dispute, tracks)
    gyro.surprised_at = work.now if surprised else gyro.surprised_at
    if not dispute.is_open:
        put3(dispute.bias_walk, 0, vec3(gyro.learnt_walk, 0))
        return
    if dispute.is_jump and dispute.readings > 4 * SETTLING_READINGS and gyro_only.resume(dispute, state, work):
        dispute.reported = 0
        start_afresh(dispute, tracks)
    gather(dispute, tracks, state, settings, work, epoch, dt)
    best, is_clear, parties = weigh(dispute, tracks)
    age, troubled = (work.now - dispute.since) * 1e-9, False
    for i in range(len(tracks)):
        track = tracks[i]
        troubled |= (track.strikes > 0 or track.leaning != 0) and not track.excluded and is_current(track, work.now)
    discord = explain(dispute, tracks, NOBODY, LONG)[0]
    if parties == 1 and dispute.is_news and not dispute.abrupt and not troubled:
        discord = max(discord, present_discord(dispute, tracks))
    in_harmony = discord < _HARMONY
    is_ripe = dispute.readings >= _FEWEST_READINGS and age >= _LEAST_TIME and not in_harmony
    is_overdue = age > settings.doubt_time
    dispute.culprit = best if is_ripe and (is_clear or (is_overdue and troubled and parties > 1)) else NOBODY
    if dispute.culprit >= 0 and not _may_blame(dispute, tracks, sensors, work.now):
        dispute.culprit = NOBODY
    if dispute.culprit >= 0:
        blame_sensor(dispute, gyro, tracks, sensors, state, settings, work)
        close(dispute)
        return
    may_last = dispute.is_jump != 0 or gyro_only.has_gyro(settings, work)
    ends = is_overdue or not (troubled or (may_last and _lasts(dispute, tracks, work, parties, in_harmony)))
    if is_ripe and (not ends or (dispute.culprit == THE_GYRO and dispute.reported != 0)):
        report(dispute, tracks, settings, work, parties, discord)
    if ends:
        close(dispute)
        return
    # A bias that is still being learnt moves by surprise often, and that alone is no cause to widen the sigmas.
    has_witness = parties > 1 and (troubled or (dispute.is_news != 0 and not in_harmony))
    if dispute.is_jump and in_harmony and dispute.weight[LONG] > SETTLING_READINGS:
        close(dispute)
    elif not (dispute.abrupt or dispute.reported or has_witness):
        put3(dispute.cover, 0, ZERO)
