"""The loop over epochs, which is compiled once for all estimators.

A setup is Settings, a SensorSetup for each sensor, each PublishedParameter, and the sensors' constants.
A stored state is Status, GyroTrack, Dispute, a SensorTrack for each sensor, q, x, P, the process noise and the
estimator's memory.
"""

import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import float64, int8, int64
from numba.types import UniTuple

from boresight.estimators.engine import events, recovery
from boresight.estimators.engine.compare import compare
from boresight.estimators.engine.epoch import correct, is_measurement, predict
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.kalman import restore, save, saved_size
from boresight.estimators.engine.publish import write_calibration, write_estimate, write_innovation, write_transition
from boresight.estimators.engine.readings import read_epoch
from boresight.estimators.engine.records import (
    CALIBRATION_ROW,
    DISPUTE,
    GYRO_TRACK,
    MAX_EPOCH,
    NOTE,
    PUBLISHED_PARAMETER,
    SENSOR_TRACK,
    STATUS,
    Note,
    Settings,
    State,
    Work,
)
from boresight.estimators.jit import IS_COMPILED, routine, scalar_kernel
from boresight.estimators.jit.ahead import compile_ahead, wait_for
from boresight.estimators.jit.records import as_records, fields, layout, words
from boresight.estimators.math.algebra import Array
from boresight.estimators.samples import CHANNEL_BITS, KEY, TIME
from boresight.estimators.sensors.records import READING, SENSOR_SETUP, SensorSetup

GYRO_AT = words(STATUS)
DISPUTE_AT = GYRO_AT + words(GYRO_TRACK)
TRACKS_AT = DISPUTE_AT + words(DISPUTE)
TRACK_WORDS = words(SENSOR_TRACK)
_SENSOR_WORDS, _PARAMETER_WORDS = words(SENSOR_SETUP), words(PUBLISHED_PARAMETER)
_FORGET_AFTER = 86_400.0  # s
_COMPILING = threading.Lock()  # several threads may want the loop for the first time at once


# It is compiled for read-only samples alone, which serves writable ones too.
_FLAT, _ROWS, _SAMPLES = float64[::1], float64[:, ::1], int64[:, ::1].copy(readonly=True)
SIGNATURE = UniTuple(int64, 4)(_FLAT, _FLAT, _FLAT, _SAMPLES, _ROWS, int64[::1], _ROWS, int8[::1], _ROWS, _FLAT, _ROWS)


def scratch_size(room: int) -> int:
    return words(layout(State, room)) + words(layout(Work, room)) + MAX_EPOCH * words(READING)


@routine
def _load(state: State, settings: Settings, stored: Array) -> None:
    restore(state, settings, stored)
    at = saved_size(settings.size)
    state.process_noise = stored[at]
    for i in range(settings.own_size):
        state.own[i] = stored[at + 1 + i]


@routine
def _store(state: State, settings: Settings, stored: Array) -> None:
    save(state, settings, stored)
    at = saved_size(settings.size)
    stored[at] = state.process_noise
    for i in range(settings.own_size):
        stored[at + 1 + i] = state.own[i]


@routine
def _find_epoch(samples: Array, row: int, sensors: Sequence[SensorSetup]) -> tuple[int, bool, bool]:
    """The first row of the next instant, whether this one has samples to estimate from, and whether any to compare."""
    now, fused, compared = samples[row, TIME], False, False
    while row < len(samples) and samples[row, TIME] == now:
        index = samples[row, KEY] >> CHANNEL_BITS
        is_compared = 0 <= index < len(sensors) and sensors[index].is_compared != 0
        fused, compared, row = fused or not is_compared, compared or is_compared, row + 1
    return row, fused, compared


@routine
def _write_notes(work: Work, notes: Sequence[Note], count: int) -> int:
    for i in range(min(work.note_count, len(notes) - count)):
        event = notes[count]
        event.time, event.value = work.now, work.notes[i, 2]
        event.code, event.sensor = int(work.notes[i, 0]), int(work.notes[i, 1])
        count += 1
    return count


def _loop_for(room: int) -> Any:
    settings_layout, state_layout, work_layout = layout(Settings, room), layout(State, room), layout(Work, room)
    sensors_at, work_at = words(settings_layout), words(state_layout)
    readings_at = work_at + words(work_layout)
    names, sizes = zip(*fields(work_layout), strict=True)
    cleared = sum(sizes[: names.index("F")])

    def run(
        setup: Array,
        stored: Array,
        scratch: Array,
        samples: Array,
        references: Array,
        times: Array,
        estimates: Array,
        healths: Array,
        innovations: Array,
        calibration: Array,
        history: Array,
    ) -> tuple[int, int, int, int]:
        """Advance `stored` over the samples, and return the numbers of estimates, innovations, events and
        calibration rows.

        `times` takes the estimates' times, the innovations' from `len(samples)` on, and Notes from twice that. What
        does not fit in `times` or `calibration` is dropped. `history` is the smoother's, and may be empty.
        """
        settings = as_records(setup, settings_layout)[0]
        parameters_at = sensors_at + settings.sensor_count * _SENSOR_WORDS
        sensors = as_records(setup[sensors_at:parameters_at], SENSOR_SETUP)
        parameters = as_records(
            setup[parameters_at:][: settings.parameter_count * _PARAMETER_WORDS], PUBLISHED_PARAMETER
        )
        status, gyro = as_records(stored, STATUS)[0], as_records(stored[GYRO_AT:], GYRO_TRACK)[0]
        dispute, filter_at = as_records(stored[DISPUTE_AT:], DISPUTE)[0], TRACKS_AT + len(sensors) * TRACK_WORDS
        tracks, stored_filter = as_records(stored[TRACKS_AT:filter_at], SENSOR_TRACK), stored[filter_at:]
        for i in range(cleared):
            scratch[work_at + i] = 0.0
        state, work = as_records(scratch, state_layout)[0], as_records(scratch[work_at:], work_layout)[0]
        readings = as_records(scratch[readings_at:], READING)[:MAX_EPOCH]
        notes, values = as_records(times[2 * len(samples) :], NOTE), samples.view(np.float64)
        calibration_rows = as_records(calibration, CALIBRATION_ROW)
        _load(state, settings, stored_filter)
        work.recording, snapshot = len(history) > 0, saved_size(settings.size)

        end = estimate_count = innovation_count = event_count = calibration_count = 0
        while end < len(samples):
            row, now = end, samples[end, TIME]
            end, fused, compared = _find_epoch(samples, row, sensors)
            work.now, work.note_count = now, 0
            # The samples to compare come second, and change nothing but their own sensor's track.
            for comparing in range(int(not fused), 1 + int(compared)):
                if not comparing:
                    work.reopened = work.outage = 0
                    work.extra_variance = work.extra_rate_variance = 0.0
                    work.dt = (now - status.time) * 1e-9 if status.heard else 0.0
                    # Centuries overflow the difference, and so come out negative.
                    if not 0.0 <= work.dt <= _FORGET_AFTER:
                        if status.trusted:
                            note(work, events.LONG_GAP, NO_SENSOR, (float(now) - float(status.time)) * 1e-9)
                        for i in range(filter_at + snapshot + 1 + settings.own_size):
                            stored[i] = 0.0
                        _load(state, settings, stored_filter)
                        work.dt = 0.0
                    if not status.heard:
                        recovery.begin(status, gyro, dispute, state, settings, work, recovery.AT_START)
                    state.size = settings.outage_at if settings.outage_at and not gyro.outage else settings.size
                    status.time, status.heard = now, True

                rows = samples, values, references, row, end
                epoch = readings[
                    : read_epoch(status, gyro, tracks, sensors, setup, settings, work, rows, comparing, readings)
                ]
                measured = comparing != 0
                if comparing:
                    compare(status, state, settings, work, epoch)
                else:
                    predict(status, gyro, dispute, tracks, sensors, state, settings, work, epoch)
                    if work.recording:
                        save(state, settings, history[estimate_count, 1:])
                        write_transition(status, settings, work, history[estimate_count, 1 + 2 * snapshot :])
                    measured = status.given_variance > 0.0 and not status.started
                    for i in range(len(epoch)):
                        measured |= is_measurement(epoch[i], settings)
                    if measured:
                        correct(status, gyro, dispute, tracks, sensors, state, settings, work, epoch)
                for i in range(len(epoch) if measured else 0):
                    if epoch[i].dof:
                        times[len(samples) + innovation_count] = now
                        write_innovation(epoch[i], innovations, innovation_count)
                        innovation_count += 1
                if comparing or not status.started:
                    continue

                write_estimate(status, dispute, state, settings, work, estimates, estimate_count)
                times[estimate_count], healths[estimate_count] = now, status.health
                calibration_count = write_calibration(
                    status, gyro, state, settings, parameters, calibration_rows, calibration_count
                )
                if work.recording:
                    history[estimate_count, 0] = work.reopened
                    save(state, settings, history[estimate_count, 1 + snapshot :])
                estimate_count += 1
            event_count = _write_notes(work, notes, event_count)
        _store(state, settings, stored_filter)
        return estimate_count, innovation_count, event_count, calibration_count

    return run


@cache
def _dispatcher(room: int) -> Any:
    return scalar_kernel(_loop_for(room))


def compile_loop_ahead(room: int) -> None:
    with _COMPILING:
        compile_ahead(_dispatcher(room), SIGNATURE.args, f"import {__name__} as loop; loop.compiled_loop({room})")


@cache
def compiled_loop(room: int) -> Any:
    with _COMPILING:
        dispatcher = _dispatcher(room)
        if IS_COMPILED and not dispatcher.overloads:
            wait_for(dispatcher)
            dispatcher.compile(SIGNATURE.args)
            dispatcher.disable_compile()
    return dispatcher
