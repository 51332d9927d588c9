"""From a sensor's decoded columns to samples, with a verdict for each row. Every kind of source comes through here."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import CHANNEL_MASK, Samples, pack
from boresight.pipeline.formats.timetags import Mask, TimeTags
from boresight.pipeline.stages.ingest import rotations
from boresight.schemas.mission.sensors import AnySensor, Momentum, Quaternion, Valid

# A verdict above IGNORED is a rejection.
GOOD, IGNORED, BAD_TIME, NOT_FINITE, ABSURD, ZERO, OFF_NORM, BAD_SATELLITE, TOO_LONG, NO_ROTATION = range(10)
NORM_TOLERANCE = 0.02
_REASONS = {
    BAD_TIME: "the time is not a date between 1950 and 2100",
    NOT_FINITE: "a value is missing or not a finite number",
    ABSURD: "a value is impossibly large",
    ZERO: "the values are all zero",
    OFF_NORM: f"the quaternion's norm is more than {NORM_TOLERANCE} from 1",
    BAD_SATELLITE: f"the satellite id is not a whole number from 0 to {CHANNEL_MASK}",
    TOO_LONG: 'three components of a quaternion cannot be longer than 1; Euler angles need the key "euler"',
    NO_ROTATION: "the matrix is not a rotation: its rows must be right-handed unit vectors at right angles",
}
# In rad, s, kg and m: far above any spacecraft's values, and far below what would overflow in a filter.
_LIMITS = {
    "gyro": 1e3,
    "angle": 1e15,
    "quaternion": 1e30,
    "vector": 1e30,
    "photodiode": 1e30,
    "momentum": 1e9,
    "torque": 1e9,
    "position": 1e14,
    "gps": 1e12,
}
# The values that have a direction, and so cannot all be zero.
_DIRECTIONS = {"vector": (slice(0, 3), slice(3, 6)), "position": (slice(0, 3),), "gps": (slice(2, 5),)}
_FLOAT32_ROUNDING = 2.0**-23  # a placeholder such as -999.9 is not exactly that in a 32-bit field
_GPS_RATES = [1, 5, 6, 7]
# Keys that each spacecraft of a design may have its own value for, and that play no part here.
_FILTER_SETTINGS = {
    *("mounting", "sigma", "doppler_sigma", "baseline", "reference", "offset", "scale"),
    *("angle_random_walk", "rate_random_walk", "bias_sigma", "scale_sigma", "offset_sigma", "range", "resolution"),
    *("mounting_sigma", "time_sigma", "correlated_sigma", "correlated_time", "use", "limit", "boresight"),
    *("normals", "full_scale", "dark", "field_of_view", "albedo"),
}

Values = NDArray[np.float64]  # a row for each component, so that each is contiguous
Verdicts = NDArray[np.uint8]


class Converted(NamedTuple):
    samples: Samples  # of the GOOD rows, in order
    verdict: Verdicts  # of every row


class Converter:
    """Holds no state. A row's result does not depend on the other rows of its batch."""

    def __init__(self, sensor: AnySensor, index: int, width: int) -> None:
        """`index` is the sensor's place in its spacecraft, and `width` the mission's."""
        self.sensor, self._index, self._width = sensor, index, width
        self.time_tags = TimeTags(sensor.time)
        self._fields = list(sensor.value_fields)
        # A vector is stored as it was read: its unit is a setting of the filter.
        self._unit = 1.0 if sensor.kind == "vector" else getattr(sensor, "unit", 1.0)
        self._limit = _LIMITS[
            "angle" if sensor.kind == "gyro" and sensor.sample in ("increment", "count") else sensor.kind
        ]
        if sensor.kind == "quaternion" and sensor.order == "wxyz" and len(self._fields) == 4:
            self._fields.append(self._fields.pop(0))

    def __call__(self, columns: Mapping[str, Any], valid: Mask | None = None) -> Converted:
        """Convert the sensor's `needed_fields`. `valid`, if given, stands in for the test of its `valid` field."""
        sensor = self.sensor
        tai_ns, timed = self.time_tags(columns)
        verdict = np.zeros(len(tai_ns), np.uint8)
        channel: Any = 0
        # A later verdict replaces an earlier one, so the more basic causes come last.
        with np.errstate(all="ignore"):
            values = self._values(columns)
            sound = np.abs(values) <= self._limit
            if sensor.kind == "gps":
                channel = _satellites(columns[sensor.satellite_field], verdict)
                sound[_GPS_RATES] |= _absent(values)[_GPS_RATES]
            elif sensor.kind == "gyro" and len(values) > 3:
                # Three axes are enough for a rate.
                sound |= _absent(values) & (sound.sum(axis=0) >= 3)
            self._check_directions(values, verdict)
            if np.count_nonzero(sound) < sound.size:
                verdict[~sound.all(axis=0)] = ABSURD
                verdict[(~sound & ~np.isfinite(values)).any(axis=0)] = NOT_FINITE
            if sensor.kind == "quaternion":
                values = _quaternions(sensor, values, verdict)
            elif sensor.kind == "momentum":
                values = _total_momentum(sensor, values)
        verdict[~timed] = BAD_TIME
        for placeholder in sensor.placeholders:
            pairs = zip(sensor.fields, placeholder, strict=True)
            same = [np.isclose(columns[field], value, rtol=_FLOAT32_ROUNDING, atol=0) for field, value in pairs]
            verdict[np.all(same, axis=0)] = IGNORED
        if sensor.valid:
            verdict[~(is_valid(sensor.valid, columns[sensor.valid.field]) if valid is None else valid)] = IGNORED
        samples = pack(tai_ns, self._index, values.T, self._width, channel)
        return Converted(samples[verdict == GOOD] if np.count_nonzero(verdict) else samples, verdict)

    def reason(self, verdict: int) -> str:
        """What a dead letter says of a rejected row."""
        return f'sensor "{self.sensor.name}": {_REASONS[verdict]}'

    def _values(self, columns: Mapping[str, Any]) -> Values:
        values = np.empty((len(self._fields), len(columns[self.sensor.fields[0]])))
        for row, field in zip(values, self._fields, strict=True):
            np.multiply(columns[field] if field else np.nan, self._unit, out=row, dtype=np.float64)
        return values

    def _check_directions(self, values: Values, verdict: Verdicts) -> None:
        # A Sun sensor reads zero in every eclipse, and that is no fault.
        in_the_dark = IGNORED if getattr(self.sensor, "reference", None) == "sun" else ZERO
        for direction in _DIRECTIONS.get(self.sensor.kind, ()):
            if direction.start < len(values):
                verdict[(np.abs(values[direction]) < 1e-100).all(axis=0)] = in_the_dark


_converters: WeakValueDictionary[object, Converter] = WeakValueDictionary()


def converter_for(sensor: AnySensor, index: int, width: int) -> Converter:
    """The same object for every spacecraft of one design, so that their rows can be converted in one call."""
    spelling = tuple(value for key, value in vars(sensor).items() if key not in _FILTER_SETTINGS)
    key = spelling, getattr(sensor, "reference", None) == "sun", index, width
    return _converters.get(key) or _converters.setdefault(key, Converter(sensor, index, width))


def is_valid(valid: Valid, column: NDArray[Any]) -> Mask:
    """Whether each row holds one of the values. Labels compare as text, and everything else as numbers."""
    matches = np.zeros(len(column), bool)
    for value in valid.values:
        if column.dtype.kind in "OUT":
            matches |= column == str(value)
        else:
            with suppress(ValueError):
                matches |= column == (float(value) if isinstance(value, str) else value)
    return matches


def _quaternions(sensor: Quaternion, values: Values, verdict: Verdicts) -> Values:
    """The sensor's attitude in its reference frame, from whichever form it is sent in."""
    if sensor.euler:
        q = rotations.from_euler(sensor.euler, values)
    elif len(values) == 9:
        q, error = rotations.from_matrix(values)
        verdict[(error > NORM_TOLERANCE) & (verdict == GOOD)] = NO_ROTATION
    elif len(values) == 3:
        q, excess = rotations.from_vector_part(values)
        verdict[(excess > NORM_TOLERANCE) & (verdict == GOOD)] = TOO_LONG
    else:
        q = values
    if sensor.direction == "reference_in_body":
        q[3] *= -1
    _normalise(q, verdict)
    return q


def _total_momentum(sensor: Momentum, wheels: Values) -> Values:
    if sensor.wheel_inertia:
        wheels = wheels * np.array(sensor.wheel_inertia)[:, None]
    if sensor.axes is None:
        return wheels
    # Not a matrix product, whose rounding may depend on the number of rows.
    total = np.zeros((3, wheels.shape[1]))
    for axis, momentum in zip(sensor.axes, wheels, strict=True):
        total += np.divide(axis, math.hypot(*axis))[:, None] * momentum
    return total


def _normalise(q: Values, verdict: Verdicts) -> None:
    """Scale to unit length, with the last component that is not zero positive: q and -q become the same bits."""
    squares = q * q
    norm = np.sqrt((squares[0] + squares[1]) + (squares[2] + squares[3]))
    off_norm = np.abs(norm - 1) > NORM_TOLERANCE
    if np.count_nonzero(off_norm):
        verdict[off_norm & (verdict == GOOD)] = OFF_NORM
        verdict[norm == 0] = ZERO
    leading = q[3]
    if np.count_nonzero(leading) < len(leading):
        for component in q[2::-1]:
            leading = np.where(leading == 0, component, leading)
    q /= np.copysign(norm, leading)


def _satellites(ids: NDArray[Any], verdict: Verdicts) -> NDArray[np.int64]:
    channel = ids.astype(np.int64) & CHANNEL_MASK
    verdict[channel != ids] = BAD_SATELLITE
    return channel


def _absent(values: Values) -> Mask:
    """Which values are NaN. It has many bit patterns, and equal samples need equal bits, so they are made the same."""
    absent = np.isnan(values)
    values[absent] = np.nan
    return absent
