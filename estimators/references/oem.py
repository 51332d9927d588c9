"""The orbit from an Orbit Ephemeris Message: a table of states, in segments."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import erfa
import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import kernel
from boresight.estimators.math.algebra import minus, plus_times, put_row3, row3
from boresight.estimators.references import earth, frames, status
from boresight.estimators.references.keywords import Keyword, tai_of
from boresight.estimators.references.track import coast

Floats = NDArray[np.float64]

LONGEST_STEP_NS = 4 * 3600 * 10**9
_COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_INERTIAL = ("GCRF", "ICRF", "EME2000", "J2000")  # alike to 0.03 arcsec


@dataclass
class _Segment:
    place: str
    metadata: dict[str, Keyword] = field(default_factory=dict)
    times: list[Keyword] = field(default_factory=list)
    numbers: list[list[float]] = field(default_factory=list)

    def __getitem__(self, name: str) -> Keyword:
        if name not in self.metadata:
            raise ValueError(f"{self.place} of the orbit file starts a segment that has no {name}")
        return self.metadata[name]


class Ephemeris:
    """Where segments overlap, the later in the text counts. Nothing is interpolated from one to the next."""

    def __init__(self, keywords: Iterable[Keyword]) -> None:
        segments = [segment for segment in _segments(keywords) if segment.times]
        if not segments:
            raise ValueError("the orbit file holds no state")
        names = [segment.metadata["OBJECT_ID"] for segment in segments if "OBJECT_ID" in segment.metadata]
        for name in names:
            if name.value != names[0].value:
                raise name.fault(f"is {name.value}, but the first is {names[0].value}: keep one satellite to a file")
        self._tables = [_table(segment) for segment in segments]
        self._spans = np.array([_useable(*pair) for pair in zip(segments, (t for t, _ in self._tables), strict=True)])

    def states(self, tai_ns: NDArray[np.int64]) -> tuple[Floats, NDArray[np.int8]]:
        """Position and velocity in GCRF at sorted times, of which there is at least one, and the status of each."""
        found = np.full((len(tai_ns), 6), np.nan)
        starts, stops = self._spans.T
        for place in np.flatnonzero((starts <= tai_ns[-1]) & (stops >= tai_ns[0])):
            rows = slice(tai_ns.searchsorted(starts[place]), tai_ns.searchsorted(stops[place], side="right"))
            times, states = self._tables[place]
            _interpolate(times, states, tai_ns[rows], times.searchsorted(tai_ns[rows], side="right") - 1, found[rows])
        return found, np.where(np.isnan(found[:, 0]), status.OUTSIDE_EPHEMERIS, status.GOOD).astype(np.int8)


def _segments(keywords: Iterable[Keyword]) -> Iterator[_Segment]:
    segment, in_covariance = _Segment("line 1"), False
    for keyword in keywords:
        name = keyword.name
        if name == "META_START":
            yield segment
            segment, in_covariance = _Segment(keyword.place), False
        elif in_covariance or name == "COVARIANCE_START":
            in_covariance = name != "COVARIANCE_STOP"
        elif name == "":
            time, *numbers = keyword.value.split()
            if len(numbers) not in (6, 9):
                raise keyword.fault(f"has {len(numbers)} numbers after its time, not 6 or 9")
            segment.times.append(keyword._replace(value=time))
            segment.numbers.append([keyword._replace(value=number).number() for number in numbers[:6]])
        elif name == "EPOCH":
            segment.times.append(keyword)
            segment.numbers.append([np.nan] * 6)
        elif name in _COMPONENTS and segment.numbers:
            segment.numbers[-1][_COMPONENTS.index(name)] = keyword.number()
        else:
            segment.metadata[name] = keyword
    yield segment


def _table(segment: _Segment) -> tuple[NDArray[np.int64], Floats]:
    if (centre := segment["CENTER_NAME"]).value.upper() != "EARTH":
        raise centre.fault(f'is "{centre.value}", but the states must be from the Earth\'s centre')
    times, states = tai_of(segment.times, segment["TIME_SYSTEM"]), np.array(segment.numbers) * 1e3
    radius = np.hypot.reduce(states[:, :3], axis=1)
    for is_bad, cause in (
        (np.isnan(states).any(axis=1), "lacks a component"),
        (np.diff(times, prepend=times[0]) < 0, "is earlier than the one before"),
        (radius < earth.RADIUS * (1 - earth.FLATTENING), "is inside the Earth: the unit must be km"),
        (np.hypot.reduce(states[:, 3:], axis=1) > 2e5, "is faster than 200 km/s: the unit must be km"),
    ):
        if is_bad.any():
            raise segment.times[is_bad.argmax()]._replace(name="").fault(cause)
    frame = segment["REF_FRAME"]
    name = frame.value.upper()
    if name in _INERTIAL:
        return times, states
    if name.startswith("ITRF"):
        turn = frames.gcrf_from_itrf(times)
        states[:, 3:] += np.cross((0, 0, earth.SPIN), states[:, :3])
    elif name == "TEME" and "REF_FRAME_EPOCH" not in segment.metadata:
        turn = frames.gcrf_from_teme(times)
    elif name == "TOD" and "REF_FRAME_EPOCH" not in segment.metadata:
        turn = erfa.pnm00b(earth.JULIAN_1958, times / earth.DAY_NS + earth.TT_MINUS_TAI_DAYS).mT
    else:
        raise frame.fault(f'is "{frame.value}"; use {", ".join(_INERTIAL)}, ITRF, or TEME or TOD of each state\'s date')
    return times, np.einsum("nij,nkj->nki", turn, states.reshape(-1, 2, 3)).reshape(-1, 6)


def _useable(segment: _Segment, times: NDArray[np.int64]) -> tuple[int, int]:
    start, stop = (
        tai_of([segment[name]], segment["TIME_SYSTEM"])[0] if name in segment.metadata else otherwise
        for name, otherwise in (("USEABLE_START_TIME", times[0]), ("USEABLE_STOP_TIME", times[-1]))
    )
    return max(start, times[0]), min(stop, times[-1])


@kernel
def _interpolate(
    times: NDArray[np.int64], states: Floats, tai_ns: NDArray[np.int64], before: NDArray[np.intp], found: Floats
) -> None:
    """Blend the orbits through the states on either side. Unlike a polynomial, that does not ring after a burn."""
    for row in range(len(tai_ns)):
        i = before[row]
        j = i if times[i] == tai_ns[row] else i + 1
        if times[j] - times[i] > LONGEST_STEP_NS:
            continue
        r0, v0 = coast(row3(states, i, 0), row3(states, i, 3), (tai_ns[row] - times[i]) * 1e-9)
        r1, v1 = coast(row3(states, j, 0), row3(states, j, 3), (tai_ns[row] - times[j]) * 1e-9)
        share = (tai_ns[row] - times[i]) / max(times[j] - times[i], 1)
        put_row3(found, row, 0, plus_times(r0, minus(r1, r0), share * share * (3 - 2 * share)))
        put_row3(found, row, 3, plus_times(v0, minus(v1, v0), share))
