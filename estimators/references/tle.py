"""Element sets: reading TLEs strictly, and the orbit from the set nearest in time."""

import re
from functools import cached_property

import erfa
import numpy as np
from numpy.typing import NDArray
from sgp4.api import SGP4_ERRORS, Satrec

from boresight.estimators.jit import kernel
from boresight.estimators.math.algebra import put_row3, row3
from boresight.estimators.references import earth, status
from boresight.estimators.references.earth import DAY_NS, JULIAN_1958, RADIUS

LOWEST_ORBIT = RADIUS + 80e3

# sgp4's compiled reader takes a shifted or mistyped column without a word, and the checksum ignores spaces and points.
_ANGLE = r"[ \d]{3}\.\d{4}"
_FLOAT = r"[ +-][ \d]{5}[ +-]\d"
_LAYOUTS = (
    re.compile(rf"1 [ \w]{{5}}[ A-Z] .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +0-]\.\d{{8}} {_FLOAT} {_FLOAT} [ 02] .{{4}}\d"),
    re.compile(rf"2 [ \w]{{5}} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d"),
)


class ElementSet:
    def __init__(self, model: Satrec) -> None:
        self.model = model
        whole, part, _ = erfa.ufunc.utctai(self.model.jdsatepoch, self.model.jdsatepochF)
        self.epoch_ns = round((whole - JULIAN_1958 + part) * DAY_NS)

    def states(self, tai_ns: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
        """Position and velocity in TEME, and the status of each."""
        days = (tai_ns - self.epoch_ns) / DAY_NS
        # SGP4 integrates a resonant orbit step by step from its epoch, however far away an unset clock is.
        teme, flying = self._propagate(days.clip(-status.TLE_STALE_DAYS, status.TLE_STALE_DAYS))
        statuses = np.zeros(len(days), np.int8)
        statuses[abs(days) > status.TLE_AGING_DAYS] = status.TLE_AGING
        statuses[~flying | (days >= self._decay_day)] = status.DECAYED
        statuses[abs(days) > status.TLE_STALE_DAYS] = status.TLE_STALE
        return teme, statuses

    def _propagate(self, days: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        errors, *km = self.model.sgp4_array(np.full(len(days), self.model.jdsatepoch), self.model.jdsatepochF + days)
        teme = np.hstack(km) * 1e3
        return teme, (errors == 0) & ((teme[:, :3] ** 2).sum(axis=1) > LOWEST_ORBIT**2)

    @cached_property
    def _decay_day(self) -> float:
        """Some time after it has reported a decay, SGP4 gives positions again that look sound."""
        days = np.arange(status.TLE_STALE_DAYS * 24) / 24
        _, flying = self._propagate(days)
        return np.inf if flying.all() else float(days[flying.argmin()])


class Elements:
    """One spacecraft's element sets. Of two with the same epoch, the later in the text counts."""

    def __init__(self, models: list[Satrec]) -> None:
        by_epoch = {found.epoch_ns: found for found in map(ElementSet, models)}
        epochs = np.array(sorted(by_epoch))
        self._sets = [by_epoch[epoch] for epoch in epochs]
        self._handovers = epochs[:-1] + np.diff(epochs) // 2

    def states(self, tai_ns: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
        """Position and velocity in GCRF at one or more sorted times within a span, and the status of each."""
        first, last = self._handovers.searchsorted((tai_ns[0], tai_ns[-1]), side="right")
        if first == last:
            states, statuses = self._sets[first].states(tai_ns)
        else:
            shares = np.split(tai_ns, tai_ns.searchsorted(self._handovers[first:last]))
            states, statuses = map(
                np.concatenate, zip(*map(ElementSet.states, self._sets[first:], shares), strict=True)
            )
        _teme_to_gcrf(earth.span(int(tai_ns[0]) // earth.SPAN_NS), tai_ns, states)
        return states, statuses


@kernel
def _teme_to_gcrf(span: earth.Span, tai_ns: NDArray[np.int64], states: NDArray[np.float64]) -> None:
    now = np.empty(span.shape[1])
    for i in range(len(tai_ns)):
        earth.interpolate(span, tai_ns[i], now)
        for at in (0, 3):
            put_row3(states, i, at, earth.to_gcrf(now, earth.GCRF_FROM_TEME, row3(states, i, at)))


def read_tle(text: str) -> list[Satrec]:
    numbered = enumerate(text.removeprefix("\N{BYTE ORDER MARK}").splitlines(), 1)
    # Anything else is a name or a comment. A name may start with a digit, but has at most 24 characters.
    lines = [(number, line.strip()) for number, line in numbered if re.match(r"\s*[12] .{23}", line.rstrip())]
    if not lines:
        raise ValueError(
            'the TLE holds no element set: expected a line that starts with "1 ", then one with "2 "; or an OMM or OEM'
        )
    for place, (number, line) in enumerate(lines):
        _check(line, place % 2, f"line {number} of the TLE", satellite=lines[0][1][2:7])
    if len(lines) % 2:
        raise ValueError(f"line {lines[-1][0]} of the TLE has no second line")
    sets = []
    for (number, first), (_, second) in zip(lines[::2], lines[1::2], strict=True):
        sets.append(Satrec.twoline2rv(first, second))
        if error := sets[-1].error:
            raise ValueError(f"line {number} of the TLE starts a set that is no orbit: {SGP4_ERRORS[error]}")
    return sets


def _check(line: str, place: int, where: str, satellite: str) -> None:
    if line[0] != "12"[place]:
        raise ValueError(f'{where} starts with "{line[0]}", where line {place + 1} of an element set is due')
    if len(line) != 69:
        raise ValueError(f"{where} has {len(line)} characters, not 69")
    if not (line.isascii() and _LAYOUTS[place].fullmatch(line)):
        raise ValueError(f"{where} does not have the columns of an SGP4 element set")
    checksum = sum(int(character) if character.isdigit() else character == "-" for character in line[:-1]) % 10
    if checksum != int(line[-1]):
        raise ValueError(f"{where} is damaged: it ends in the checksum {line[-1]}, but its digits give {checksum}")
    if line[2:7].lstrip(" 0") != satellite.lstrip(" 0"):
        raise ValueError(f"{where} is for satellite {line[2:7]}, but the first is for {satellite}: keep one to a file")
