"""One instant: predict, then gate and use each reading, and start again if that is called for."""

import math

from boresight.estimators.engine import events, recovery
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.gyro import advance
from boresight.estimators.engine.health import confirm, hear_attitude, report_gaps
from boresight.estimators.engine.kalman import back_up, is_sound, undo
from boresight.estimators.engine.pointers import call
from boresight.estimators.engine.publish import estimated_rate
from boresight.estimators.engine.readings import sees_attitude
from boresight.estimators.engine.records import GYRO, QUATERNION, VECTOR, Record, Records
from boresight.estimators.engine.stale import screen
from boresight.estimators.engine.verdicts import drift, judge, suspect_until
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import ZERO, norm, put3, vec3


@routine
def predict(watch: Record, gyro: Record, state: Record, settings: Record, work: Record, epoch: Records) -> None:
    if watch.started and work.dt > settings.max_gap:
        note(work, events.LONG_GAP, NO_SENSOR, work.dt)
        recovery.after_long_gap(watch, gyro, state, settings, work)
    elif watch.started:
        report_gaps(watch, gyro, work)
    if not settings.rate_at:
        sample, sampled = ZERO, False
        for i in range(len(epoch)):
            if epoch[i].kind == GYRO:
                sample, sampled = vec3(epoch[i].body, 0), True
        advance(gyro, state, settings, work, sample, sampled)
    if watch.started and work.dt > 0.0:
        call(settings.propagate, state, settings, work, epoch)
        if not is_sound(state, settings):
            if not watch.diverged:
                note(work, events.OVERFLOWED, NO_SENSOR, 0.0)
            watch.diverged, watch.given_variance, state.process_noise = True, 0.0, 0.0
            for i in range(settings.own_size):
                state.own[i] = 0.0
            recovery.begin(watch, gyro, state, settings, work, recovery.AT_RESET)


@routine
def is_measurement(reading: Record, settings: Record) -> bool:
    return sees_attitude(reading.kind) or (reading.kind == GYRO and settings.rate_at != 0)


@routine
def _gate_and_update(state: Record, settings: Record, work: Record, reading: Record) -> None:
    work.dof = 0
    call(settings.measure, state, settings, work, reading)
    if work.dof == 0:
        return
    reading.dof, reading.nis = work.dof, work.nis
    put3(reading.residual, 0, vec3(work.residual, 0))
    for i in range(3):
        reading.sigma[i] = math.sqrt(work.S[i, i])
    reading.accepted = not reading.withheld and reading.nis <= settings.gate[reading.dof]
    if reading.accepted and settings.update:
        back_up(state, settings, work)
        call(settings.update, state, settings, work, reading)
        if not is_sound(state, settings):
            undo(state, settings, work)
            reading.accepted = False


@routine
def _use_readings(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    for i in range(len(epoch)):
        if is_measurement(epoch[i], settings) and not epoch[i].accepted and not epoch[i].dof:
            _gate_and_update(state, settings, work, epoch[i])
    if settings.finish:
        back_up(state, settings, work)
        call(settings.finish, state, settings, work, epoch)
        if not is_sound(state, settings):
            undo(state, settings, work)
            for i in range(len(epoch)):
                epoch[i].accepted = False


@routine
def _judge_sensors(
    watch: Record, tracks: Records, sensors: Records, settings: Record, work: Record, epoch: Records, speed: float
) -> float:
    """Judge each sensor by most of its channels. After a lockout the result is the rate of drift, and else -1."""
    balance, shown, agreed, disputed, result = 0, -1, False, False, -1.0
    for i in range(len(epoch)):
        reading = epoch[i]
        if reading.dof:
            balance += 1 if reading.accepted else -1
            shown = i if shown < 0 or not reading.accepted else shown
        if shown < 0 or (i + 1 < len(epoch) and epoch[i + 1].sensor == reading.sensor):
            continue
        track, passed = tracks[reading.sensor], balance >= 0
        if judge(watch, tracks, sensors, settings, work, epoch[shown], passed, speed):
            result = max(result, drift(track, work, epoch[shown]))
        agreed |= passed and reading.kind != GYRO
        balance, shown = 0, -1
    watch.suspect_until = suspect_until(tracks)
    for i in range(len(tracks)):
        disputed |= tracks[i].strikes > 0 and not tracks[i].blamed and work.now < watch.suspect_until
    if agreed or disputed:
        confirm(watch, work, not disputed)
    return result


@routine
def _least_speed(state: Record, settings: Record, work: Record) -> float:
    rate, variance = estimated_rate(state, settings, work)
    return max(norm(rate) - 4.0 * math.sqrt(variance[0] + variance[1] + variance[2]), 0.0)


@routine
def correct(
    watch: Record,
    gyro: Record,
    tracks: Records,
    sensors: Records,
    state: Record,
    settings: Record,
    work: Record,
    epoch: Records,
) -> None:
    """Use an epoch that holds at least one measurement."""
    speed = _least_speed(state, settings, work)
    for i in range(len(epoch)):
        if epoch[i].kind == QUATERNION or epoch[i].kind == VECTOR:
            screen(tracks[epoch[i].sensor], work, epoch[i], speed)
    # A reset takes its fix from the same epoch, in a second pass.
    for second_pass in range(2):
        recovery.acquire(watch, tracks, state, settings, work, epoch)
        if watch.lost or second_pass:
            break
        _use_readings(state, settings, work, epoch)
        rate_of_drift = _judge_sensors(watch, tracks, sensors, settings, work, epoch, speed)
        if rate_of_drift < 0.0:
            break
        recovery.reset(watch, gyro, state, settings, work, rate_of_drift)
        if not watch.lost:
            break
    for i in range(len(epoch)):
        reading = epoch[i]
        if sees_attitude(reading.kind):
            hear_attitude(watch, work.now, tracks[reading.sensor].period, reading.accepted != 0)
        if reading.dof:
            # A reading that the gate rejected stays so in the record, even if a reset then started from it.
            reading.accepted &= reading.nis <= settings.gate[reading.dof]
