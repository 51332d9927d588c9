"""From the stored samples of one instant to readings in body axes."""

from collections.abc import Sequence

from boresight.estimators.engine.held import is_held
from boresight.estimators.engine.records import GyroTrack, SensorTrack, Settings, Status, Work
from boresight.estimators.engine.timing import FIRST_PERIOD, LATE_PERIODS, hear_attitude, usual_period
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import call
from boresight.estimators.math.algebra import Array, block, each, put3, put_block, row3, vec3
from boresight.estimators.samples import CHANNEL_BITS, CHANNEL_MASK, KEY, VALUES
from boresight.estimators.sensors.records import ATTITUDE, DIRECTION, MODELLED, RATE, Reading, SensorSetup

# Samples, their values as floats, their modelled references, and the first and last-plus-one of the instant's rows.
Rows = tuple[Array, Array, Array, int, int]


@routine
def sees_attitude(quantity: int) -> bool:
    return quantity >= ATTITUDE


@routine
def is_angular(quantity: int) -> bool:
    """Whether a reading's residual is an angle, so that it can be linearised and judged on its own."""
    return quantity in (ATTITUDE, DIRECTION)


@routine
def _prepare(reading: Reading, sensor: SensorSetup) -> None:
    reading.quantity, reading.raw[3] = sensor.quantity, 0.0
    reading.withheld = reading.accepted = reading.dof = reading.saturated = reading.has_offset = 0
    put3(reading.variance, 0, vec3(sensor.variance, 0))
    if is_angular(sensor.quantity):
        put_block(reading.axes, 0, 0, block(sensor.axes, 0, 0))
        put3(reading.correlated_sigma, 0, vec3(sensor.correlated_sigma, 0))
        reading.linearise, reading.own_at, reading.own_size = sensor.linearise, sensor.own_at, sensor.own_size
        reading.mounting_at, reading.time_at = sensor.mounting_at, sensor.time_at
        reading.correlated_at = sensor.correlated_at


@routine
def _take_gyro_noise(gyro: GyroTrack, settings: Settings, work: Work, reading: Reading, period: float) -> None:
    """Turn the angle random walk into the variance of one sample, and add that of the resolution."""
    work.gyro_period = min(reading.interval, period) if reading.interval > 0.0 else FIRST_PERIOD
    gyro.density = reading.variance[0] + settings.resolution**2 / 12.0 * work.gyro_period
    put3(reading.variance, 0, each(gyro.density / work.gyro_period))


@routine
def read_epoch(
    status: Status,
    gyro: GyroTrack,
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    setup: Array,
    settings: Settings,
    work: Work,
    rows: Rows,
    comparing: int,
    readings: Sequence[Reading],
) -> int:
    """Read the samples that are new and usable, of the compared sensors or of the others, and return their number."""
    samples, values, references, first, end = rows
    count, interval = 0, 0.0
    for row in range(first, end):
        index = samples[row, KEY] >> CHANNEL_BITS
        if not (count < len(readings) and 0 <= index < len(sensors)):
            continue
        reading, sensor, track = readings[count], sensors[index], tracks[index]
        if not sensor.read or sensor.is_compared != comparing:
            continue
        _prepare(reading, sensor)
        reading.sensor, reading.channel = index, samples[row, KEY] & CHANNEL_MASK
        if sensor.reference_from == MODELLED:
            put3(reading.reference, 0, row3(references, row, 0))
        constants = setup[sensor.constants_at : sensor.constants_at + sensor.constants_size]
        call(sensor.read, (reading, sensor, values[row, VALUES:], constants))
        if not reading.usable:
            continue
        if reading.saturated:
            gyro.saturated_at, gyro.reported = work.now, True
            continue
        if (reading.quantity == RATE or is_angular(reading.quantity)) and is_held(
            status, track, settings, work, reading
        ):
            if track.stuck and not comparing:
                status.left_out_until = max(status.left_out_until, work.now + int(1e9 * LATE_PERIODS * track.period))
            if reading.quantity == RATE:
                gyro.reported |= track.stuck
            elif not comparing:
                hear_attitude(status, work.now, track.period, False)
            continue
        # A sensor's further channels in one epoch share the interval of its first.
        if not track.heard or track.time != work.now:
            interval = (work.now - track.time) * 1e-9 if track.heard else 0.0
            track.period, track.time, track.heard = usual_period(track.period, interval), work.now, True
        reading.interval, reading.withheld = interval, track.excluded != 0
        if reading.quantity == RATE:
            _take_gyro_noise(gyro, settings, work, reading, track.period)
        elif reading.has_offset:
            put3(reading.steady_vector, 0, vec3(track.steady_vector, 0))
        count += 1
    return count
