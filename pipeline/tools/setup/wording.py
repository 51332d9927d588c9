"""Values as people read them."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def plain(text: str) -> str:
    """Users' text, safe in one line of a terminal or of a comment."""
    return "".join(c if c.isprintable() else " " for c in text)


class Transcript:
    """A report that is shown line by line as it grows, and kept whole."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show, self._lines = show, list[str]()

    def add(self, lines: Iterable[str]) -> None:
        for line in map(plain, lines):
            self._lines.append(line)
            self._show(line)

    def __str__(self) -> str:
        return "\n".join(self._lines)


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def angle(radians: float) -> str:
    degrees = math.degrees(radians)
    return f"{rounded(degrees):g} deg" if degrees >= 0.1 else f"{rounded(degrees * 3600):g} arcsec"


def rate(radians_per_second: float) -> str:
    degrees = math.degrees(radians_per_second)
    return f"{rounded(degrees, 2):g} deg/s" if degrees >= 0.01 else f"{rounded(degrees * 3600, 2):g} deg/h"


def share(value: float) -> str:
    return f"{rounded(value * 100):g}%" if value >= 1e-3 else f"{rounded(value * 1e6):g} ppm"


def axes(columns: Any) -> str:
    """Some directions at right angles, by name where they span the same space as x, y or z."""
    shares = np.sum(np.square(columns), axis=1)
    if np.all((shares < 0.05) | (shares > 0.95)) and shares.any():
        return listed(name for name, own in zip("xyz", shares, strict=True) if own > 0.5)
    upright = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in np.transpose(columns))
    return listed([f"({', '.join(f'{part + 0.0:g}' for part in axis.round(2))})" for axis in upright] or ["no axis"])


def duration(seconds: float) -> str:
    units = (("years", 31_557_600), ("d", 86_400), ("h", 3600), ("min", 60))
    unit, size = next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:.3g} {unit}"


def numbers(values: Any) -> str:
    return " ".join(f"{value:.6g}" for value in np.ravel(values))


def listed(words: Any, last: str = "and") -> str:
    *most, final = words
    return f"{', '.join(most)} {last} {final}" if most else final
