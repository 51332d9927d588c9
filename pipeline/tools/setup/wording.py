"""Values as people read them."""

import math
from typing import Any

import numpy as np


def plain(text: str) -> str:
    """Users' text, safe in one line of a terminal or of a comment."""
    return "".join(c if c.isprintable() else " " for c in text)


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def angle(radians: float) -> str:
    degrees = math.degrees(radians)
    return f"{rounded(degrees):g} deg" if degrees >= 0.1 else f"{rounded(degrees * 3600):g} arcsec"


def rate(radians_per_second: float) -> str:
    degrees = math.degrees(radians_per_second)
    return f"{rounded(degrees, 2):g} deg/s" if degrees >= 0.01 else f"{rounded(degrees * 3600, 2):g} deg/h"


def duration(seconds: float) -> str:
    units = (("years", 31_557_600), ("d", 86_400), ("h", 3600), ("min", 60))
    unit, size = next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:.3g} {unit}"


def numbers(values: Any) -> str:
    return " ".join(f"{value:.6g}" for value in np.ravel(values))


def listed(words: Any, last: str = "and") -> str:
    *most, final = words
    return f"{', '.join(most)} {last} {final}" if most else final
