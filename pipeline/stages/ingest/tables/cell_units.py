"""Cells that carry their unit, such as "0.48 °/s", in the terms of the sensor's own `unit`."""

import math
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.formats.tables.cells import Numbers, Spelling, learn_decimal, map_distinct, read_numbers, tidy
from boresight.schemas import units
from boresight.schemas.mission.sensors import AnySensor

_WITH_UNIT = r"^(?P<number>[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*(?P<unit>[\pL°].*)$"
_NANOTESLA = {"nT": 1.0, "uT": 1e3, "mT": 1e6, "T": 1e9, "mG": 1e2, "G": 1e5}


def split_units(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The number and the unit of each cell that has both."""
    parts = pc.extract_regex(tidy(cells), _WITH_UNIT)
    number, unit = parts.flatten()
    for spelling, plain in (("\N{GREEK SMALL LETTER MU}", "u"), ("°", "deg"), ("dps", "deg/s"), ("RPM", "rpm")):
        unit = pc.replace_substring(unit, spelling, plain)
    return number, pc.replace_substring_regex(unit, "[·⋅]", " ")


def read_values(cells: pa.Array, spelling: Spelling, sensor: AnySensor, field: str) -> Numbers:
    """A cell whose unit does not suit the field stays NaN."""
    numbers = read_numbers(cells, spelling)
    if not pa.types.is_string(cells.type) or not len(rows := np.flatnonzero(np.isnan(numbers.values) & ~numbers.empty)):
        return numbers
    number, unit = split_units(cells.take(rows))
    learn_decimal([number], spelling)
    values = numbers.values.copy()
    factors = map_distinct(unit, lambda text: _factor(text, sensor, field) if text else math.nan, np.float64)
    values[rows] = read_numbers(number, spelling).values * factors
    return Numbers(values, numbers.empty)


def _factor(unit: str, sensor: AnySensor, field: str) -> float:
    if sensor.kind == "vector":
        own = (sensor.unit or "nT").replace("\N{MICRO SIGN}", "u")
        if match := re.fullmatch(r"([\d.eE+-]*?)\s*([numM]?[TG])", own):
            with suppress(ValueError, KeyError, ZeroDivisionError):
                return _NANOTESLA[unit] / _NANOTESLA[match[2]] / float(match[1] or 1)
        return 1.0 if unit == own else math.nan
    with suppress(ValueError, ArithmeticError):
        size, dimension = units.parse_unit(unit)
        if dimension == _dimension(sensor, field):
            return size / abs(getattr(sensor, "unit", 1.0))
    return math.nan


def _dimension(sensor: AnySensor, field: str) -> units.Dimension | None:
    match sensor.kind:
        case "gyro":
            return units.ANGLE if sensor.sample in ("increment", "count") else units.RATE
        case "quaternion":
            return units.ANGLE if sensor.euler else None
        case "momentum":
            return units.RATE if sensor.wheel_inertia else units.MOMENTUM
        case "torque":
            return units.TORQUE
        case "position":
            return units.LENGTH if field in sensor.fields else units.Dimension(m=1, s=-1)
    return None
