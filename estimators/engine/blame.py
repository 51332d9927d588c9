"""What follows from a dispute: undoing what a faulty sensor did, and telling the operator."""

import math
from collections.abc import Sequence

from boresight.estimators.engine import events
from boresight.estimators.engine.attitude import attitude_covariance, set_attitude
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.explanations import THE_GYRO, explain, has_evidence, offset_of
from boresight.estimators.engine.gyro_only import bias_has_stepped
from boresight.estimators.engine.records import SHORT, Dispute, GyroTrack, SensorTrack, Settings, State, Work
from boresight.estimators.engine.verdicts import exclude, forget_residuals
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Mat3,
    Vec3,
    dot,
    mat_plus,
    minus,
    norm,
    plus,
    plus_isotropic,
    put3,
    put_row3,
    trace,
    vec3,
)
from boresight.estimators.math.quaternions import quat, turned
from boresight.estimators.sensors.records import DIRECTION, SensorSetup

SETTLING_READINGS = 15  # of the accuser, after which the estimate has gone over to it if it is going to
_LONGEST_DOUBT = 1e9  # s; it keeps times within an int64
_CREEPING_TIME = 300.0  # s in which an unnoticed error is taken to have built up
_HIDING_TIME = 86_400.0  # s in which a mounting that has crept may walk as far as coarse witnesses can hide
_DRAWN, _REPAIRED = 0.05, 0.15  # sigmas, as shares of the error that a faulty sensor caused
_PLAIN_DISCORD = 40.0  # a chi-square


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
def _hidden_creep(tracks: Sequence[SensorTrack], sensors: Sequence[SensorSetup], culprit: int) -> float:
    """The variance of a creep that the witnesses' mountings have taken up. A direction objects only at two sigmas."""
    least = math.inf
    for i in range(len(tracks)):
        if i != culprit and has_evidence(tracks[i]) and not tracks[i].excluded:
            is_drawn = sensors[i].quantity == DIRECTION and sensors[i].mounting_at != 0
            least = min(least, 4.0 * sensors[i].variance[0] if is_drawn else 0.0)
    return least if least < math.inf else 0.0


@routine
def blame_sensor(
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
        hidden = 0.0 if dispute.abrupt else _hidden_creep(tracks, sensors, culprit)
        # Such witnesses will never show that the creep has stopped, so it is allowed for if the sensor comes back.
        tracks[culprit].mounting_walk = max(tracks[culprit].mounting_walk, hidden / _HIDING_TIME)
        _go_back(dispute, gyro, state, settings, offset, plus_isotropic(covariance, hidden))
        for i in range(len(tracks)):
            forget_residuals(tracks[i])
            # Before the dispute, the mountings may have been drawn along a little.
            for at in range(sensors[i].mounting_at, sensors[i].mounting_at + 3):
                if sensors[i].mounting_at and state.P[at, at] > 0.0:
                    state.P[at, at] += _DRAWN**2 * dot(offset, offset) + hidden
        for window in range(2):
            put_row3(dispute.corrections, window, 0, ZERO)
            put_row3(dispute.rate_corrections, window, 0, ZERO)
        work.reopened = True
    exclude(tracks[culprit], work, events.OUTVOTED, culprit, norm(error))
    if not dispute.abrupt:
        tracks[culprit].crept_until = work.now + int(1e9 * min(settings.doubt_time, _LONGEST_DOUBT))


@routine
def report(
    dispute: Dispute, tracks: Sequence[SensorTrack], settings: Settings, work: Work, parties: int, discord: float
) -> None:
    """Say once that the gyro is at fault, or else that the data cannot decide. A lockout has its own events.

    `discord` is the chi-square of blaming nobody.
    """
    accuser, step = tracks[dispute.accuser], vec3(dispute.rate_drift, 0)
    if dispute.readings < (2 if accuser.strikes else 1) * SETTLING_READINGS and not dispute.is_jump:
        return
    has_stepped = (
        settings.bias_at
        and dispute.is_news
        and (bias_has_stepped(dispute) or (parties == 1 and discord > _PLAIN_DISCORD and not dispute.abrupt))
    )
    has_stepped = has_stepped and not dispute.is_jump and dispute.readings > 2 * SETTLING_READINGS
    still_leans = parties > 1 and accuser.leaning and dispute.readings >= 4 * SETTLING_READINGS
    if dispute.culprit == THE_GYRO:
        # An operator who was told that the data could not decide is owed the decision.
        is_owed = dispute.reported == 1 and settings.bias_at != 0 and not dispute.abrupt
        if (has_stepped or is_owed) and dispute.reported < 2:
            note(work, events.BIAS_MOVED, settings.gyro_sensor, norm(step))
            dispute.reported = 2
    elif not dispute.reported and (dispute.is_jump or still_leans or has_stepped):
        if has_stepped:
            note(work, events.DRIFTS, NO_SENSOR, norm(step))
        else:
            note(work, events.UNDECIDED, NO_SENSOR, math.sqrt(max(vec3(dispute.cover, 0))))
        dispute.reported = 1
