"""Position and velocity in GCRF, from an orbit file, from telemetered positions, or from both."""

import re
from collections.abc import Iterator, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.references import earth, status, track
from boresight.estimators.references.keywords import keywords
from boresight.estimators.references.oem import Ephemeris
from boresight.estimators.references.omm import read_omm
from boresight.estimators.references.tle import Elements, read_tle
from boresight.estimators.samples import KEY, TIME, Samples, sensors_of, values_of

Floats = NDArray[np.float64]


@runtime_checkable
class _PositionSensor(Protocol):
    name: str
    frame: str
    has_velocity: bool


def read_orbit(text: str) -> Elements | Ephemeris:
    """TLEs, an OMM or an OEM, told apart by their content. Raises ValueError, with the place of the fault."""
    if re.search(r"CCSDS_OEM_VERS|<(\w+:)?oem\b", text):
        return Ephemeris(keywords(text))
    return Elements(read_omm(keywords(text)) if re.search("MEAN_MOTION|CCSDS_OMM_VERS", text) else read_tle(text))


def in_spans(samples: Samples) -> Iterator[tuple[int, slice]]:
    """The number of each of `earth`'s spans that holds samples, and their rows."""
    first = 0
    while first < len(samples):
        number = int(samples[first, TIME]) // earth.SPAN_NS
        last = int(samples[:, TIME].searchsorted(min((number + 1) * earth.SPAN_NS - 1, 2**63 - 1), side="right"))
        yield number, slice(first, last)
        first = last


class Orbit:
    """The position sensor's fixes are used while they are fresh, and otherwise the `text` of the orbit file."""

    def __init__(self, sensors: Sequence[object] = (), text: str | None = None) -> None:
        self._file = None if text is None else read_orbit(text)
        found = {i: sensor for i, sensor in enumerate(sensors) if isinstance(sensor, _PositionSensor)}
        fixes = [(i, sensor.frame == "itrf", sensor.has_velocity) for i, sensor in found.items()]
        if len(fixes) > 1:
            raise ValueError(f'sensor "{found[fixes[1][0]].name}": a spacecraft takes only one position sensor')
        self._position_sensor = fixes[0] if fixes else None
        self.is_given = bool(self._file or fixes)

    def at(self, tai_ns: NDArray[np.int64], samples: Samples | None = None) -> tuple[Floats, Floats]:
        """Position and velocity at sorted times, in m and m/s, or NaN. A filter that ran on `samples` saw the same.

        Only the position sensor's samples count, and each for up to two hours after its time.
        """
        asked = np.zeros((len(tai_ns), 2 if samples is None else samples.shape[1]), np.int64)
        asked[:, TIME], asked[:, KEY] = tai_ns, -1
        if samples is not None and self._position_sensor:
            asked = np.concatenate([samples[sensors_of(samples) == self._position_sensor[0]], asked])
            asked = asked[asked[:, TIME].argsort(kind="stable")]
        state, parts = np.zeros(track.STATE_SIZE), [np.empty((0, 6))]
        for number, span in in_spans(asked):
            states, statuses = self.locate(state, asked[span], np.flatnonzero(asked[span, KEY] < 0), number)
            states[(statuses > status.LAST_USABLE) | (not self.is_given)] = np.nan
            parts.append(states)
        states = np.concatenate(parts)
        return states[:, :3].copy(), states[:, 3:].copy()

    def locate(
        self, state: Floats, samples: Samples, rows: NDArray[np.int64], number: int
    ) -> tuple[Floats, NDArray[np.int8]]:
        """Advance `state` over the samples of one span, and give the position, velocity and status at some `rows`.

        With no orbit at all, the position is the Earth's centre.
        """
        if self._file and len(rows):
            states, statuses = self._file.states(samples[rows, TIME])
        else:
            states = np.full((len(rows), 6), (0, 0, 0, np.nan, np.nan, np.nan))
            statuses = np.full(len(rows), status.NO_POSITION if self._position_sensor else status.GOOD, np.int8)
        if self._position_sensor:
            # One type for the kernel, whether or not the caller's array can be written.
            samples = samples.view()
            samples.flags.writeable = False
            span = earth.span(number)
            track.follow(state, samples, values_of(samples), self._position_sensor, span, rows, states, statuses)
        return states, statuses
