"""From stored samples to readings in body axes."""

import math

from boresight.estimators.engine.records import FIXED, GPS, GYRO, QUATERNION, TELEMETERED, UNUSED, VECTOR, Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import ZERO, Array, apply, block, dot, minus, put3, put_block, row3, unit, vec3
from boresight.estimators.math.quaternions import conjugate, dot4, multiply, normalized, put4, quat, times4
from boresight.estimators.samples import VALUES

_FASTEST = 1e3  # rad/s; more than this is damage, not motion


@routine
def sees_attitude(kind: int) -> bool:
    return kind >= QUATERNION


@routine
def _read_quaternion(reading: Record, sensor: Record, values: Array, row: int) -> bool:
    x, y, z = row3(values, row, VALUES)
    q = x, y, z, values[row, VALUES + 3]
    # One sign for q and -q, so that they give the same bits.
    leading = q[3] if q[3] != 0.0 else z if z != 0.0 else y if y != 0.0 else x
    put4(reading.q, multiply(normalized(times4(q, math.copysign(1.0, leading))), conjugate(quat(sensor.mounting))))
    return 0.25 < dot4(q, q) < 4.0


@routine
def _read_vector(reading: Record, sensor: Record, values: Array, directions: Array, row: int) -> bool:
    if sensor.reference_from == FIXED:
        reference = vec3(sensor.direction, 0)
    elif sensor.reference_from == TELEMETERED:
        reference = row3(values, row, VALUES + 3)
    else:
        reference = row3(directions, row, 0)
    raw = row3(values, row, VALUES)
    body, reference = unit(apply(block(sensor.to_body, 0, 0), minus(raw, vec3(sensor.offset, 0)))), unit(reference)
    put3(reading.body, 0, body)
    put3(reading.reference, 0, reference)
    # A direction that had no length, or overflowed, is not of unit length now.
    return dot(raw, raw) > 0.0 and 1.5 < dot(body, body) + dot(reference, reference) < 2.5


@routine
def _read_gps(reading: Record, sensor: Record, values: Array, row: int) -> bool:
    reading.phase, reading.doppler = values[row, VALUES], values[row, VALUES + 1]
    sight, sight_rate = unit(row3(values, row, VALUES + 2)), row3(values, row, VALUES + 5)
    put3(reading.body, 0, vec3(sensor.direction, 0))
    put3(reading.reference, 0, sight)
    put3(reading.reference_rate, 0, sight_rate if math.isfinite(dot(sight_rate, sight_rate)) else ZERO)
    return math.isfinite(reading.phase) and dot(sight, sight) > 0.5


@routine
def read(reading: Record, sensor: Record, values: Array, directions: Array, row: int) -> bool:
    """Fill in a reading's values from a row of samples, and say whether it can be used."""
    kind = reading.kind = sensor.kind
    reading.withheld = reading.accepted = reading.dof = 0
    put3(reading.variance, 0, vec3(sensor.variance, 0))
    if kind == UNUSED:
        return False
    if kind == GPS:
        return _read_gps(reading, sensor, values, row)
    if sees_attitude(kind):
        put_block(reading.axes, 0, 0, block(sensor.axes, 0, 0))
        if kind == VECTOR:
            return _read_vector(reading, sensor, values, directions, row)
        return _read_quaternion(reading, sensor, values, row)
    body = apply(block(sensor.to_body, 0, 0), row3(values, row, VALUES))
    put3(reading.body, 0, body)
    return dot(body, body) < (_FASTEST**2 if kind == GYRO else math.inf)


@routine
def usual_period(period: float, interval: float) -> float:
    """Follow a sensor's sampling period. It leans to the longer intervals, but a gap does no more than double it."""
    if period == 0.0:
        return interval
    if interval > period:
        return min(0.5 * (period + interval), 2.0 * period)
    return period + 0.1 * (interval - period)
