"""Quantities written with a unit, such as "5 arcsec" or "0.1 deg/h^0.5", in rad, s, kg and m."""

import math
import re
from typing import NamedTuple

from boresight.schemas.errors import did_you_mean


class Dimension(NamedTuple):
    rad: float = 0
    s: float = 0
    kg: float = 0
    m: float = 0

    def __str__(self) -> str:
        powers = zip(self._fields, self, strict=True)
        return " ".join(unit if power == 1 else f"{unit}^{power:g}" for unit, power in powers if power) or "no unit"


NUMBER = Dimension()
ANGLE = Dimension(rad=1)
DURATION = Dimension(s=1)
LENGTH = Dimension(m=1)
RATE = Dimension(rad=1, s=-1)
ANGLE_RANDOM_WALK = Dimension(rad=1, s=-0.5)
RATE_RANDOM_WALK = Dimension(rad=1, s=-1.5)
INERTIA = Dimension(kg=1, m=2)
MOMENTUM = Dimension(kg=1, m=2, s=-1)
TORQUE = Dimension(kg=1, m=2, s=-2)

_DEGREE = math.pi / 180
_SCALES = {
    ANGLE: {
        "rad": 1.0,
        "mrad": 1e-3,
        "urad": 1e-6,
        "nrad": 1e-9,
        "rev": math.tau,
        "deg": _DEGREE,
        "mdeg": _DEGREE / 1e3,
        "arcmin": _DEGREE / 60,
        "arcsec": _DEGREE / 3600,
    },
    DURATION: {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0, "week": 604800.0},
    LENGTH: {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3},
    RATE: {"rpm": math.tau / 60},
    Dimension(s=-1): {"Hz": 1.0},
    Dimension(kg=1): {"kg": 1.0, "g": 1e-3},
    Dimension(kg=1, m=1, s=-2): {"N": 1.0, "mN": 1e-3, "uN": 1e-6},
    TORQUE: {"Nm": 1.0, "mNm": 1e-3, "uNm": 1e-6},
    MOMENTUM: {"Nms": 1.0, "mNms": 1e-3},
}
_UNITS = {name: (scale, dimension) for dimension, scales in _SCALES.items() for name, scale in scales.items()}
_SPELLINGS = {"sec": "s", "hr": "h", "hour": "h", "day": "d", "days": "d", "weeks": "week", "°": "deg"}
_FACTOR = re.compile(r"\s*([/*]?)\s*(?:sqrt\((\w+)\)|([^\W\d]+|°)(?:\^(-?\d+(?:\.\d+)?))?)\s*")
_LEADING_NUMBER = re.compile(r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def parse_unit(text: str) -> tuple[float, Dimension]:
    """The size of a unit in rad, s, kg and m, and what it measures."""
    scale, powers, at = 1.0, [0.0] * len(NUMBER), 0
    while at < len(text):
        factor = _FACTOR.match(text, at)
        if not factor:
            raise ValueError(f'cannot read the unit "{text}"')
        operator, rooted, name, exponent = factor.groups()
        name = _SPELLINGS.get(rooted or name, rooted or name).replace("\N{MICRO SIGN}", "u")
        if name not in _UNITS:
            raise ValueError(f'unknown unit "{name}".{did_you_mean(name, _UNITS)}')
        power = (0.5 if rooted else float(exponent or 1)) * (-1 if operator == "/" else 1)
        scale *= _UNITS[name][0] ** power
        powers = [total + power * own for total, own in zip(powers, _UNITS[name][1], strict=True)]
        at = factor.end()
    return scale, Dimension(*powers)


def quantity(value: object, dimension: Dimension) -> float:
    """Read a bare number, a number with a unit, or a unit alone, which counts as one of it."""
    if isinstance(value, str):
        number = _LEADING_NUMBER.match(value)
        unit = value[number.end() if number else 0 :].strip()
        if not number and not unit:
            raise ValueError("expected a quantity, but the text is empty")
        try:
            scale, found = parse_unit(unit) if unit else (1.0, dimension)
        except (OverflowError, ZeroDivisionError):
            raise ValueError(f'the unit "{unit}" is out of range') from None
        if found != dimension:
            raise ValueError(f'"{value}" measures {found}, where {dimension} is expected')
        value = float(number.group() if number else 1) * scale
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"expected a finite number in {dimension}, or text with a unit; got {value!r}")
    return float(value)


def measures(value: object, dimension: Dimension) -> bool:
    """Whether this is text with a unit of the dimension."""
    try:
        return isinstance(value, str) and parse_unit(_LEADING_NUMBER.sub("", value, count=1).strip())[1] == dimension
    except (ValueError, ArithmeticError):
        return False
