"""The loop over epochs, which is compiled once for all estimators.

A stored state is WATCH, GYRO_TRACK, a TRACK for each sensor, q, x, P, the process noise and the estimator's own.
"""

from functools import cache
from typing import Any

from numba import float64, int8, int64
from numba.extending import intrinsic
from numba.types import UniTuple

from boresight.estimators.engine import events, recovery
from boresight.estimators.engine.epoch import correct, is_measurement, predict
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.gyro import FIRST_PERIOD
from boresight.estimators.engine.health import health
from boresight.estimators.engine.kalman import restore, save, saved_size
from boresight.estimators.engine.pointers import as_floats, as_records, on_stack
from boresight.estimators.engine.publish import write_estimate, write_innovation, write_transition
from boresight.estimators.engine.readings import read, usual_period
from boresight.estimators.engine.records import (
    EVENT,
    GYRO,
    GYRO_TRACK,
    MAX_EPOCH,
    READING,
    SENSOR,
    SETTINGS,
    STATE,
    TRACK,
    WATCH,
    WORK,
    Record,
    Records,
)
from boresight.estimators.jit import routine, scalar_kernel
from boresight.estimators.math.algebra import Array, put3
from boresight.estimators.samples import CHANNEL_BITS, CHANNEL_MASK, KEY, TIME

GYRO_AT = WATCH.itemsize // 8
TRACKS_AT = GYRO_AT + GYRO_TRACK.itemsize // 8
TRACK_WORDS = TRACK.itemsize // 8
EVENT_WORDS = EVENT.itemsize // 8
_SENSORS_AT = SETTINGS.itemsize // 8
_FORGET_AFTER = 86_400.0  # s
# It is compiled for read-only samples alone, which serves writable ones too.
_FLAT, _ROWS, _SAMPLES = float64[::1], float64[:, ::1], int64[:, ::1].copy(readonly=True)
_SIGNATURE = UniTuple(int64, 3)(_FLAT, _FLAT, _SAMPLES, _ROWS, int64[::1], _ROWS, int8[::1], _ROWS, _ROWS)


@routine
def _load(state: Record, settings: Record, stored: Array) -> None:
    restore(state, settings, stored)
    at = saved_size(settings.size)
    state.process_noise = stored[at]
    for i in range(settings.own_size):
        state.own[i] = stored[at + 1 + i]


@routine
def _store(state: Record, settings: Record, stored: Array) -> None:
    save(state, settings, stored)
    at = saved_size(settings.size)
    stored[at] = state.process_noise
    for i in range(settings.own_size):
        stored[at + 1 + i] = state.own[i]


@routine
def _time_reading(reading: Record, track: Record, now: int, interval: float) -> float:
    """Note that a sensor was heard, and return the interval, which its further channels in this epoch share."""
    if not track.heard or track.time != now:
        interval = (now - track.time) * 1e-9 if track.heard else 0.0
        track.period, track.time, track.heard = usual_period(track.period, interval), now, True
    reading.interval = interval
    if reading.kind == GYRO:
        variance = reading.variance[0] / (min(interval, track.period) if interval > 0.0 else FIRST_PERIOD)
        put3(reading.variance, 0, (variance, variance, variance))
    return interval


@routine
def _read_epoch(
    samples: Array, directions: Array, row: int, sensors: Records, tracks: Records, readings: Records
) -> tuple[int, int]:
    """Read the usable samples of the instant that starts at `row`. Return their number, and the next instant's row."""
    now, values, count, interval = samples[row, TIME], as_floats(samples), 0, 0.0
    while row < len(samples) and samples[row, TIME] == now:
        index = samples[row, KEY] >> CHANNEL_BITS
        if count < MAX_EPOCH and 0 <= index < len(sensors):
            reading = readings[count]
            if read(reading, sensors[index], values, directions, row):
                reading.sensor, reading.channel = index, samples[row, KEY] & CHANNEL_MASK
                interval = _time_reading(reading, tracks[index], now, interval)
                count += 1
        row += 1
    return count, row


def _run(
    setup: Array,
    stored: Array,
    samples: Array,
    directions: Array,
    times: Array,
    estimates: Array,
    healths: Array,
    innovations: Array,
    tape: Array,
) -> tuple[int, int, int]:
    """Advance `stored` over the samples, and return the numbers of estimates, innovations and events.

    `times` takes the estimates' times, the innovations' from `len(samples)` on, and EVENTs from twice that.
    """
    settings, sensors = as_records(setup, SETTINGS)[0], as_records(setup[_SENSORS_AT:], SENSOR)
    watch, gyro = as_records(stored, WATCH)[0], as_records(stored[GYRO_AT:], GYRO_TRACK)[0]
    filter_at = TRACKS_AT + len(sensors) * TRACK_WORDS
    tracks, stored_filter = as_records(stored[TRACKS_AT:filter_at], TRACK), stored[filter_at:]
    state, work, readings = on_stack(STATE, 1)[0], on_stack(WORK, 1)[0], on_stack(READING, MAX_EPOCH)
    noted = as_records(times[2 * len(samples) :], EVENT)
    _load(state, settings, stored_filter)
    work.taping, snapshot = len(tape) > 0, saved_size(settings.size)

    row = estimate_count = innovation_count = event_count = 0
    while row < len(samples):
        now = work.now = samples[row, TIME]
        work.note_count = work.reopened = work.blind = 0
        work.slack = work.gyro_variance = 0.0
        work.dt = (now - watch.time) * 1e-9 if watch.heard else 0.0
        # Centuries overflow the difference, and so come out negative.
        if not 0.0 <= work.dt <= _FORGET_AFTER:
            if watch.trusted:
                note(work, events.LONG_GAP, NO_SENSOR, (float(now) - float(watch.time)) * 1e-9)
            for i in range(filter_at + snapshot + 1 + settings.own_size):
                stored[i] = 0.0
            _load(state, settings, stored_filter)
            work.dt = 0.0
        if not watch.heard:
            recovery.begin(watch, gyro, state, settings, work, recovery.AT_START)
        watch.time, watch.heard = now, True

        count, row = _read_epoch(samples, directions, row, sensors, tracks, readings)
        epoch = readings[:count]
        predict(watch, gyro, state, settings, work, epoch)
        if work.taping:
            save(state, settings, tape[estimate_count, 1:])
            write_transition(settings, work, tape[estimate_count, 1 + 2 * snapshot :])
        measured = watch.given_variance > 0.0 and not watch.started
        for i in range(count):
            measured |= is_measurement(epoch[i], settings)
        if measured:
            correct(watch, gyro, tracks, sensors, state, settings, work, epoch)
            for i in range(count):
                if epoch[i].dof:
                    times[len(samples) + innovation_count] = now
                    write_innovation(epoch[i], innovations, innovation_count)
                    innovation_count += 1

        if watch.started:
            times[estimate_count], healths[estimate_count] = now, health(watch, gyro, now)
            write_estimate(watch, gyro, state, settings, work, estimates, estimate_count)
            if work.taping:
                tape[estimate_count, 0] = work.reopened
                save(state, settings, tape[estimate_count, 1 + snapshot :])
            estimate_count += 1
        for i in range(min(work.note_count, len(noted) - event_count)):
            event = noted[event_count]
            event.time, event.value = now, work.notes[i, 2]
            event.code, event.sensor = int(work.notes[i, 0]), int(work.notes[i, 1])
            event_count += 1
    _store(state, settings, stored_filter)
    return estimate_count, innovation_count, event_count


@cache
def compiled_run() -> Any:
    dispatcher: Any = scalar_kernel(_run)
    dispatcher.compile(_SIGNATURE.args)
    dispatcher.disable_compile()
    return dispatcher


@cache
def run_address() -> int:
    compiled = compiled_run().overloads[_SIGNATURE.args]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def run_at(_: Any, address: Any, arguments: Any) -> Any:
    """Call the loop from another kernel, with a tuple of its arguments. By name it would be compiled again."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        types = _SIGNATURE.return_type, _SIGNATURE.args
        function = builder.inttoptr(values[0], context.call_conv.get_function_type(*types).as_pointer())
        given = [builder.extract_value(values[1], place) for place in range(len(arguments))]
        cast = [context.cast(builder, *each) for each in zip(given, arguments, _SIGNATURE.args, strict=True)]
        return context.call_conv.call_function(builder, function, *types, cast)[1]

    return _SIGNATURE.return_type(address, arguments), generate
