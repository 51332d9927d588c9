"""A disagreement among the sensors, from its first sign until it is decided or given up.

It opens when a sensor's readings are rejected twice the same way, when its residuals lean, or when the gyro's bias
moves by surprise. While it is open, the published sigmas cover every explanation that the data still allows.
"""

import math
from collections.abc import Sequence

from boresight.estimators.engine import events, gyro_only
from boresight.estimators.engine.attitude import attitude_covariance, set_attitude
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.explanations import (
    NOBODY,
    THE_GYRO,
    add_evidence,
    clear_evidence,
    explain,
    fade_evidence,
    has_evidence,
    offset_of,
)
from boresight.estimators.engine.readings import is_angular
from boresight.estimators.engine.records import (
    LONG,
    SHORT,
    Dispute,
    Epoch,
    GyroTrack,
    SensorTrack,
    Settings,
    State,
    Work,
)
from boresight.estimators.engine.timing import is_current
from boresight.estimators.engine.verdicts import exclude, forget_residuals, votes_against
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Mat3,
    Vec3,
    apply,
    block,
    dot,
    mat_plus,
    minus,
    norm,
    plus,
    plus_isotropic,
    plus_times,
    put3,
    put_row3,
    row3,
    trace,
    vec3,
)
from boresight.estimators.math.quaternions import quat, turned
from boresight.estimators.sensors.records import DIRECTION, SensorSetup

_MARGIN, _MARGIN_SHARE = 9.0, 0.5  # by which the best explanation must beat the next: in chi-square, and of its own
_HARMONY = 20.0  # a chi-square below which nobody need be at fault
_FEWEST_READINGS, _LEAST_TIME = 5, 4.0  # of the accuser, and s, before anyone is blamed
_SETTLING_READINGS = 15
_SHORT_PERIODS, _LONG_PERIODS, _LONG_TIME = 3.0, 30.0, 300.0  # the windows: in the accuser's periods, and at least in s
_SUDDEN_PERIODS = 6.5  # from a startling residual to a complaint
_STEADY_NS = 600 * 10**9  # without a surprise, after which the bias walk is taken as known
_GROWTH, _MOST_GROWTH = 0.06, 0.6  # of a separation that is no jump: for each reading, and in all
_LONGEST_DOUBT = 1e9  # s; it keeps times within an int64
_CREEPING_TIME = 300.0  # s in which an unnoticed error is taken to have built up
_DRAWN, _REPAIRED = 0.05, 0.15  # sigmas, as shares of the error that a faulty sensor caused
_PLAIN_STEP = 36.0  # variances of the bias


@routine
def close(dispute: Dispute) -> None:
    dispute.is_open = dispute.is_jump = False
    dispute.culprit = NOBODY
    put3(dispute.cover, 0, ZERO)


@routine
def start_afresh(dispute: Dispute, tracks: Sequence[SensorTrack]) -> None:
    """Drop the evidence, as when the estimate that it was measured from has jumped."""
    for i in range(len(tracks)):
        clear_evidence(tracks[i])
    dispute.weight[SHORT] = dispute.weight[LONG] = 0.0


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
def _gather(
    dispute: Dispute,
    tracks: Sequence[SensorTrack],
    state: State,
    settings: Settings,
    work: Work,
    epoch: Epoch,
    dt: float,
) -> None:
    offset, variance = gyro_only.position(dispute, state, settings, work)
    period = max(tracks[dispute.accuser].period, dt)
    for window in range(2):
        memory = _SHORT_PERIODS * period if window == SHORT else max(_LONG_PERIODS * period, _LONG_TIME)
        # Offsets are in body axes, so a turn makes the older ones stale.
        kept = math.exp(-dt * (1.0 / memory + norm(vec3(work.steady_rate, 0))))
        for i in range(len(tracks)):
            fade_evidence(tracks[i], window, kept)
        weight = dispute.weight[window] = kept * dispute.weight[window] + 1.0
        mean = row3(dispute.offset, window, 0)
        put_row3(dispute.offset, window, 0, plus_times(mean, minus(offset, mean), 1.0 / weight))
        mean = row3(dispute.offset_variance, window, 0)
        put_row3(dispute.offset_variance, window, 0, plus_times(mean, minus(variance, mean), 1.0 / weight))
    for i in range(len(epoch)):
        reading, track = epoch[i], tracks[epoch[i].sensor]
        is_stray = track.strikes > 0 and not track.agreements and reading.nis > 3.0 * settings.gate[reading.dof]
        if reading.dof and is_angular(reading.quantity) and not is_stray:
            add_evidence(track, reading)
            if reading.sensor == dispute.accuser:
                dispute.readings += 1
                if dispute.readings == 1:
                    put3(dispute.first_separation, 0, _separation(dispute, tracks))


@routine
def _separation(dispute: Dispute, tracks: Sequence[SensorTrack]) -> Vec3:
    return minus(offset_of(tracks[dispute.accuser], SHORT), row3(dispute.offset, SHORT, 0))


@routine
def settle_as_jump(dispute: Dispute, tracks: Sequence[SensorTrack], work: Work) -> bool:
    """If the accuser and the gyro parted at once and no further, hold their separation as it is, and say so.

    For when the estimate has gone over to the accuser. The gyro alone would soon stray further than the jump.
    """
    if dispute.is_jump or not dispute.abrupt:
        return dispute.is_jump != 0
    first, now = vec3(dispute.first_separation, 0), _separation(dispute, tracks)
    weighted = apply(block(tracks[dispute.accuser].information, 0, 0), first)
    turn = norm(vec3(work.steady_rate, 0)) * (work.now - dispute.since) * 1e-9
    allowed = 1.0 + min(_GROWTH * dispute.readings, _MOST_GROWTH) + min(turn, 1.0)
    dispute.is_jump = dot(weighted, now) < allowed * dot(weighted, first)
    put3(dispute.jump, 0, now)
    return dispute.is_jump != 0


@routine
def _weigh(dispute: Dispute, tracks: Sequence[SensorTrack]) -> tuple[int, bool, int]:
    """Set the cover.

    Return the likeliest culprit, whether it is the only likely one, and the number of sensors heard.
    """
    best, least, likely, parties = THE_GYRO, math.inf, 0, 0
    cover = ZERO
    for covering in range(2):
        for culprit in range(THE_GYRO, len(tracks)):
            if culprit == NOBODY or (culprit >= 0 and (tracks[culprit].excluded or not has_evidence(tracks[culprit]))):
                continue
            cost, (x, y, z), _ = explain(dispute, tracks, culprit, SHORT)
            if not covering:
                parties += culprit >= 0
                best, least = (culprit, cost) if cost < least else (best, least)
            elif cost < least + _MARGIN + _MARGIN_SHARE * max(least, 0.0):
                likely, cover = likely + 1, (max(cover[0], x * x), max(cover[1], y * y), max(cover[2], z * z))
    put3(dispute.cover, 0, cover)
    return best, likely == 1, parties


@routine
def _go_back(
    dispute: Dispute, gyro: GyroTrack, state: State, settings: Settings, offset: Vec3, covariance: Mat3
) -> None:
    """Undo what a faulty sensor did to the attitude and the bias."""
    covariance = plus_isotropic(
        mat_plus(covariance, attitude_covariance(state, settings)), _REPAIRED**2 * dot(offset, offset)
    )
    set_attitude(state, settings, turned(quat(state.q), offset), covariance)
    if settings.bias_at:
        at, rate_drift = settings.bias_at, vec3(dispute.rate_drift, 0)
        unnoticed = 0.0 if dispute.abrupt else dot(offset, offset) / _CREEPING_TIME**2
        put3(state.x, at, plus(vec3(state.x, at), rate_drift))
        for i in range(at, at + 3):
            state.P[i, i] += dispute.variance[2] + unnoticed + _REPAIRED**2 * dot(rate_drift, rate_drift)
        put3(gyro.learnt_walk, 0, vec3(dispute.bias_walk, 0))
        put3(gyro.bias_jump, 0, ZERO)


@routine
def _blame_sensor(
    dispute: Dispute,
    gyro: GyroTrack,
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    state: State,
    settings: Settings,
    work: Work,
) -> None:
    culprit = dispute.culprit
    _, offset, covariance = explain(dispute, tracks, culprit, SHORT)
    error = minus(offset_of(tracks[culprit], SHORT), offset)
    # The estimate has followed it if the others put the attitude a fair share of its error away.
    if dot(offset, offset) > max(_REPAIRED**2 * dot(error, error), trace(attitude_covariance(state, settings))):
        _go_back(dispute, gyro, state, settings, offset, covariance)
        for i in range(len(tracks)):
            forget_residuals(tracks[i])
            # Before the dispute, the mountings may have been drawn along a little.
            for at in range(sensors[i].mounting_at, sensors[i].mounting_at + 3):
                if sensors[i].mounting_at and state.P[at, at] > 0.0:
                    state.P[at, at] += _DRAWN**2 * dot(offset, offset)
        for window in range(2):
            put_row3(dispute.corrections, window, 0, ZERO)
            put_row3(dispute.rate_corrections, window, 0, ZERO)
        work.reopened = True
    exclude(tracks[culprit], work, events.OUTVOTED, culprit, norm(error))
    if not dispute.abrupt:
        tracks[culprit].crept_until = work.now + int(1e9 * min(settings.doubt_time, _LONGEST_DOUBT))
    close(dispute)


@routine
def _report(dispute: Dispute, tracks: Sequence[SensorTrack], settings: Settings, work: Work, parties: int) -> None:
    """Say once that the gyro is at fault, or else that the data cannot decide. A lockout has its own events."""
    accuser, step = tracks[dispute.accuser], vec3(dispute.rate_drift, 0)
    if dispute.readings < (2 if accuser.strikes else 1) * _SETTLING_READINGS and not dispute.is_jump:
        return
    doubt = dispute.variance[2] + dispute.rate_variance / 3.0  # of the bias before, and now
    has_stepped = settings.bias_at and dispute.is_news and dot(step, step) > _PLAIN_STEP * doubt
    has_stepped = has_stepped and not dispute.is_jump and dispute.readings > 2 * _SETTLING_READINGS
    still_leans = parties > 1 and accuser.leaning and dispute.readings >= 4 * _SETTLING_READINGS
    if dispute.culprit == THE_GYRO:
        if has_stepped and dispute.reported < 2:
            note(work, events.BIAS_MOVED, settings.gyro_sensor, norm(step))
            dispute.reported = 2
    elif not dispute.reported and (dispute.is_jump or still_leans or has_stepped):
        if has_stepped:
            note(work, events.DRIFTS, NO_SENSOR, norm(step))
        else:
            note(work, events.UNDECIDED, NO_SENSOR, math.sqrt(max(vec3(dispute.cover, 0))))
        dispute.reported = 1


@routine
def _lasts(dispute: Dispute, tracks: Sequence[SensorTrack], work: Work, parties: int, in_harmony: bool) -> bool:
    """Whether a dispute stays open though no sensor complains any longer."""
    is_young = (work.now - dispute.since) * 1e-9 < _LONG_TIME
    if dispute.is_jump or dispute.readings < _SETTLING_READINGS:
        return True
    if dispute.abrupt and in_harmony:
        return False
    if dispute.culprit == NOBODY and settle_as_jump(dispute, tracks, work):
        return True
    dispute.abrupt = False
    # With a lone sensor, any move of the bias that is not plain enough to report is taken at face value.
    return is_young or ((parties > 1 or dispute.reported != 0) and dispute.culprit == NOBODY and not in_harmony)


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
    _gather(dispute, tracks, state, settings, work, epoch, dt)
    best, is_clear, parties = _weigh(dispute, tracks)
    age, troubled = (work.now - dispute.since) * 1e-9, False
    for i in range(len(tracks)):
        track = tracks[i]
        troubled |= (track.strikes > 0 or track.leaning != 0) and not track.excluded and is_current(track, work.now)
    in_harmony = explain(dispute, tracks, NOBODY, LONG)[0] < _HARMONY
    is_ripe = dispute.readings >= _FEWEST_READINGS and age >= _LEAST_TIME and not in_harmony
    is_overdue = age > settings.doubt_time
    dispute.culprit = best if is_ripe and (is_clear or (is_overdue and troubled and parties > 1)) else NOBODY
    if dispute.culprit >= 0 and not dispute.abrupt and sensors[best].quantity == DIRECTION:  # noqa: SIM102
        # With too few others to fix the attitude, the estimate may have strayed where only this sensor can see.
        if not votes_against(tracks, sensors, work.now, best, math.inf):
            dispute.culprit = NOBODY
    if dispute.culprit >= 0:
        _blame_sensor(dispute, gyro, tracks, sensors, state, settings, work)
        return
    may_last = dispute.is_jump != 0 or gyro_only.has_gyro(settings, work)
    if is_overdue or not (troubled or (may_last and _lasts(dispute, tracks, work, parties, in_harmony))):
        close(dispute)
        return
    if is_ripe:
        _report(dispute, tracks, settings, work, parties)
    if dispute.is_jump and in_harmony and dispute.weight[LONG] > _SETTLING_READINGS:
        close(dispute)
    elif not (dispute.abrupt or dispute.reported or (parties > 1 and (troubled or (dispute.is_news and not in_harmony)))):
        put3(dispute.cover, 0, ZERO)
