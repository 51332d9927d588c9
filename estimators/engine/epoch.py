"""One instant: predict, then gate and use each reading, judge the sensors, and start again if that is called for."""

import math
from collections.abc import Sequence

from boresight.estimators.engine import calibration, events, gyro_only, recovery
from boresight.estimators.engine import dispute as disputes
from boresight.estimators.engine.attitude import attitude_covariance
from boresight.estimators.engine.bias_walk import doubt_bias_walk, is_ambiguous, learn_bias_walk
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.gyro import advance
from boresight.estimators.engine.health import confirm, report_gaps
from boresight.estimators.engine.kalman import back_up, is_sound, undo
from boresight.estimators.engine.lockout import calls_for_reset
from boresight.estimators.engine.rate import (
    calibrated,
    calibration_variance,
    estimated_rate,
    follow_rate,
    hold_in_space,
    least_speed,
    recalibrate_steady_rate,
)
from boresight.estimators.engine.readings import sees_attitude
from boresight.estimators.engine.records import Dispute, Epoch, GyroTrack, SensorTrack, Settings, State, Status, Work
from boresight.estimators.engine.timing import hear_attitude
from boresight.estimators.engine.verdicts import drift, judge, take_stock
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import call
from boresight.estimators.math.algebra import ZERO, Vec3, minus, plus_times, put3, times, total, trace, vec3
from boresight.estimators.math.quaternions import quat, turn_between
from boresight.estimators.sensors.records import ATTITUDE, RATE, Reading, SensorSetup

_CONVERGING = 0.98  # the variance of the gyro's calibration, over that of the epoch before
_VAGUE = math.radians(5.0) ** 2  # an attitude's variance


@routine
def _follow_motion(status: Status, gyro: GyroTrack, state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """Take in the gyro, if it drives the filter, and keep the steady rate."""
    sample, sampled, before = ZERO, False, vec3(status.steady_rate, 0)
    put3(work.steady_rate, 0, before)
    put3(work.inertial_rate, 0, vec3(status.inertial_rate, 0))
    for i in range(len(epoch)):
        if epoch[i].quantity == RATE:
            sample, sampled = vec3(epoch[i].body, 0), True
            calibration.follow_configuration(gyro, state, settings, work, epoch[i])
    if not settings.rate_at:
        advance(gyro, state, settings, work, sample, sampled)
    known = vec3(status.rate_variance, 0)
    variance = max(known[0], known[1], known[2]) if status.started else math.inf
    rate = (
        calibrated(state, settings, sample) if settings.rate_at and sampled else estimated_rate(state, settings, work)
    )
    noise = 0.0
    if sampled and status.started:
        noise = gyro.density / work.gyro_period
        variance = variance + noise if settings.rate_at else max(variance, noise)
    is_new = sampled or settings.gyro_sensor < 0 or work.outage != 0
    moved = is_new and follow_rate(status, work, rate, variance, noise)
    turn = plus_times(vec3(work.turn, 0), vec3(state.x, settings.bias_at), -work.dt)
    put3(work.steady_turn, 0, turn if moved else times(before, work.dt))
    if moved and settings.resolution and not work.outage:
        calibration.allow_for_resolution(gyro, state, settings, before, rate)


@routine
def predict(
    status: Status,
    gyro: GyroTrack,
    dispute: Dispute,
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    state: State,
    settings: Settings,
    work: Work,
    epoch: Epoch,
) -> None:
    if status.started and work.dt > settings.max_gap:
        note(work, events.LONG_GAP, NO_SENSOR, work.dt)
        recovery.after_long_gap(status, gyro, dispute, state, settings, work)
    elif status.started:
        report_gaps(status, gyro, work, settings.gyro_sensor >= 0 and tracks[settings.gyro_sensor].repeats > 0)
    _follow_motion(status, gyro, state, settings, work, epoch)
    calibration.open_offsets(sensors, state, epoch)
    if status.started and work.dt > 0.0:
        calibration.age(gyro, state, settings, work.dt)
        call(settings.propagate, (state, settings, work, epoch))
        if not is_sound(state, settings):
            if not status.diverged:
                note(work, events.OVERFLOWED, NO_SENSOR, 0.0)
            status.diverged, status.given_variance, state.process_noise = True, 0.0, 0.0
            for i in range(settings.own_size):
                state.own[i] = 0.0
            recovery.begin(status, gyro, dispute, state, settings, work, recovery.AT_RESET)


@routine
def is_measurement(reading: Reading, settings: Settings) -> bool:
    return sees_attitude(reading.quantity) or (reading.quantity == RATE and settings.rate_at != 0)


@routine
def _gate_and_update(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    work.dof = 0
    call(settings.measure, (state, settings, work, reading))
    if work.dof == 0:
        return
    reading.dof, reading.nis = work.dof, work.nis
    put3(reading.residual, 0, vec3(work.residual, 0))
    for i in range(3):
        reading.sigma[i] = math.sqrt(work.S[i, i])
    reading.accepted = not reading.withheld and reading.nis <= settings.gate[reading.dof]
    if reading.accepted and settings.update:
        back_up(state, work)
        call(settings.update, (state, settings, work, reading))
        if not is_sound(state, settings):
            undo(state, work)
            reading.accepted = False


@routine
def _use_readings(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    for i in range(len(epoch)):
        if is_measurement(epoch[i], settings) and not epoch[i].accepted and not epoch[i].dof:
            _gate_and_update(state, settings, work, epoch[i])
    if settings.finish:
        back_up(state, work)
        call(settings.finish, (state, settings, work, epoch))
        if not is_sound(state, settings):
            undo(state, work)
            for i in range(len(epoch)):
                epoch[i].accepted = False


@routine
def _judge_sensors(
    status: Status,
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    state: State,
    settings: Settings,
    work: Work,
    epoch: Epoch,
    variance: float,
) -> bool:
    """Judge each sensor by most of its channels, and say whether the filter took an attitude reading."""
    speed = least_speed(status)
    balance, shown, agreed = 0, -1, False
    for i in range(len(epoch)):
        reading = epoch[i]
        if reading.dof:
            passed = reading.accepted or (reading.withheld and reading.nis <= settings.gate[reading.dof])
            balance += 1 if passed else -1
            shown = i if shown < 0 or not passed else shown
        if shown >= 0 and (i + 1 == len(epoch) or epoch[i + 1].sensor != reading.sensor):
            judge(tracks, sensors, state, settings, work, epoch[shown], balance >= 0, speed, variance)
            agreed |= balance >= 0 and reading.quantity != RATE and not reading.withheld
            balance, shown = 0, -1
    return agreed


@routine
def _gyro_error(state: State, settings: Settings, work: Work) -> tuple[Vec3, Vec3]:
    """The rate that the gyro's calibration makes of a reading at the steady rate, and its variance."""
    if not settings.bias_at:
        return ZERO, (1.0, 1.0, 1.0)
    rate = vec3(work.steady_rate, 0)
    return calibrated(state, settings, rate), calibration_variance(state, settings, rate)


@routine
def _has_tracker(epoch: Epoch) -> bool:
    found = False
    for i in range(len(epoch)):
        found |= epoch[i].quantity == ATTITUDE
    return found


@routine
def _has_offset(epoch: Epoch) -> bool:
    found = False
    for i in range(len(epoch)):
        found |= epoch[i].has_offset != 0
    return found


@routine
def _update(
    status: Status,
    gyro: GyroTrack,
    dispute: Dispute,
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    state: State,
    settings: Settings,
    work: Work,
    epoch: Epoch,
) -> float:
    """Use the readings, and learn from them. After a lockout the result is the rate of drift, and else -1."""
    q, variance = quat(state.q), trace(attitude_covariance(state, settings))
    rate, rate_variance = _gyro_error(state, settings, work)
    hold_in_space(status, state, work)
    # Calibration that is learnt against a vague or disputed attitude takes up its error, and keeps it.
    is_disputed = dispute.is_open != 0 and (dispute.abrupt != 0 or dispute.is_news != 0)
    work.holds_calibration = is_disputed or (variance > _VAGUE and not _has_tracker(epoch))
    _use_readings(state, settings, work, epoch)
    work.holds_calibration = False
    agreed, sighted = _judge_sensors(status, tracks, sensors, state, settings, work, epoch, variance), False
    for i in range(len(epoch)):
        sighted |= epoch[i].dof != 0 and sees_attitude(epoch[i].quantity)
    if sighted:
        dt, dispute.time = min(abs(work.now - dispute.time) * 1e-9, settings.max_gap), work.now
        new_rate, new_rate_variance = _gyro_error(state, settings, work)
        turn, rate_change, surprised = turn_between(q, quat(state.q)), minus(new_rate, rate), False
        if total(new_rate_variance) < _CONVERGING * dispute.rate_variance:
            recalibrate_steady_rate(status, rate_change)
        if settings.learns_gyro and status.trusted and not work.outage:
            surprised = learn_bias_walk(gyro, settings, rate_change, rate_variance, new_rate_variance, dt)
        gyro_only.propagate(dispute, state, settings, work, dt)
        shrinkage = trace(attitude_covariance(state, settings)) / variance
        if status.trusted and settings.gate[3] < math.inf:
            disputes.follow(dispute, gyro, tracks, sensors, state, settings, work, epoch, dt, surprised)
        gyro_only.add_correction(dispute, state, turn, rate_change, shrinkage, total(new_rate_variance))
    result = -1.0
    for i in range(len(epoch)):
        reading = epoch[i]
        if reading.dof and not reading.accepted and tracks[reading.sensor].strikes and result < 0.0:  # noqa: SIM102
            if calls_for_reset(status, gyro, dispute, tracks, sensors, settings, work, reading):
                result = drift(tracks[reading.sensor], work, reading)
    rejected = take_stock(status, tracks, sensors, work.now, is_ambiguous(gyro, settings, work))
    if agreed or rejected:
        confirm(status, work, not rejected)
    return result


@routine
def correct(
    status: Status,
    gyro: GyroTrack,
    dispute: Dispute,
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    state: State,
    settings: Settings,
    work: Work,
    epoch: Epoch,
) -> None:
    """Use an epoch that holds at least one measurement."""
    # A reset takes its fix from the same epoch, in a second pass.
    for second_pass in range(2):
        is_first = not status.started
        recovery.acquire(status, tracks, state, settings, work, epoch)
        # Against one uncalibrated vector, a wandering bias passes for that vector's errors, and is kept as them.
        if is_first and status.aligning and settings.learns_gyro and _has_offset(epoch):
            doubt_bias_walk(gyro, settings)
        if status.lost or second_pass:
            break
        rate_of_drift = _update(status, gyro, dispute, tracks, sensors, state, settings, work, epoch)
        if rate_of_drift < 0.0:
            break
        recovery.reset(status, gyro, tracks, state, settings, work, rate_of_drift)
        if not status.lost:
            break
    for i in range(len(epoch)):
        reading = epoch[i]
        if sees_attitude(reading.quantity):
            hear_attitude(status, work.now, tracks[reading.sensor].period, reading.accepted != 0)
        if reading.dof:
            # A reading that the gate rejected stays so in the record, even if a reset then started from it.
            reading.accepted &= reading.nis <= settings.gate[reading.dof]
