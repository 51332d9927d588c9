"""The reference direction for each sample of a vector sensor, and events when a sensor loses or regains it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import kernel
from boresight.estimators.output import Event
from boresight.estimators.references import directions, earth, igrf, status, track
from boresight.estimators.references.tle import Elements
from boresight.estimators.samples import TIME, Samples, sensors_of, values_of
from boresight.estimators.sensors import Position, Sensor, Vector

# A reported status stands until it has been absent for this many seconds, so that one that comes and goes is one event.
QUIET = 60.0


class References:
    """Telemetered positions are used while they are fresh, and otherwise the TLE.

    With neither, only the Sun can be modelled: as seen from the Earth's centre, and with no eclipse.
    """

    def __init__(self, sensors: Sequence[Sensor], tle: str | None = None) -> None:
        self._names = [sensor.name for sensor in sensors]
        self._models = np.array([_model_of(sensor) for sensor in sensors], np.int8)
        self._elements = None if tle is None else Elements(tle)
        fixes = [(i, s.frame == "itrf", s.has_velocity) for i, s in enumerate(sensors) if isinstance(s, Position)]
        if len(fixes) > 1:
            raise ValueError(f'sensor "{self._names[fixes[1][0]]}": a spacecraft takes only one position sensor')
        self._position_sensor = fixes[0] if fixes else None
        for name, model in zip(self._names, self._models, strict=True):
            if model > directions.SUN and tle is None and not fixes:
                raise ValueError(
                    f'sensor "{name}": the reference "{directions.MODELS[model]}" needs the orbit. '
                    'Give the spacecraft a "tle", or a sensor of kind "position".'
                )
        self.state_size = track.STATE_SIZE + 2 * len(sensors)

    def run(self, state: NDArray[np.float64], samples: Samples) -> tuple[NDArray[np.float64], list[Event]]:
        """A unit vector in GCRF for each sample, or NaN. `state` starts as zeros, and is advanced in place."""
        found = np.full((len(samples), 3), np.nan)
        events: list[Event] = []
        first = 0
        while first < len(samples):
            number = int(samples[first, TIME]) // earth.SPAN_NS
            last = int(samples[:, TIME].searchsorted(min((number + 1) * earth.SPAN_NS - 1, 2**63 - 1), side="right"))
            events += self._run_span(state, samples[first:last], number, found[first:last])
            first = last
        return found, events

    def _run_span(
        self, state: NDArray[np.float64], samples: Samples, number: int, found: NDArray[np.float64]
    ) -> list[Event]:
        sensors = sensors_of(samples)
        rows = (self._models[sensors] >= 0).nonzero()[0]
        sensors, tai_ns, span = sensors[rows], samples[rows, TIME], earth.span(number)
        if self._elements and len(rows):
            positions, statuses = self._elements.positions(tai_ns)
            directions.teme_to_gcrf(span, tai_ns, positions)
        else:
            positions = np.zeros((len(rows), 3))
            statuses = np.full(len(rows), status.NO_POSITION if self._position_sensor else status.GOOD, np.int8)
        if self._position_sensor:
            # One type for the kernel, whether or not the caller's array can be written.
            samples = samples.view()
            samples.flags.writeable = False
            track.follow(state, samples, values_of(samples), self._position_sensor, span, rows, positions, statuses)
        found[rows] = directions.point(span, _field_model(number), tai_ns, self._models[sensors], positions, statuses)

        events = []
        for i in _changes(state[track.STATE_SIZE :], tai_ns, sensors, statuses).nonzero()[0]:
            kind, severity, detail = status.NOTICES[statuses[i]]
            events.append(Event(int(tai_ns[i]), kind, severity, self._names[sensors[i]], detail))
        return events


def _model_of(sensor: Sensor) -> int:
    """The index into MODELS, or -1 for a sensor that needs none."""
    if not isinstance(sensor, Vector) or not isinstance(sensor.reference, str) or sensor.reference == "telemetered":
        return -1
    if sensor.reference not in directions.MODELS:
        raise ValueError(
            f'sensor "{sensor.name}": no reference is named "{sensor.reference}"; '
            f"the models are {', '.join(directions.MODELS)}"
        )
    return directions.MODELS.index(sensor.reference)


@lru_cache(maxsize=256)
def _field_model(span_number: int) -> NDArray[np.complex128]:
    return igrf.coefficients(earth.year_of(span_number))


@kernel
def _changes(
    reported: NDArray[np.float64], tai_ns: NDArray[np.int64], sensors: NDArray[np.int64], statuses: NDArray[np.int8]
) -> NDArray[np.bool_]:
    """Which rows to report. `reported` holds, for each sensor, its last reported status and when that was last seen."""
    is_news = np.empty(len(statuses), np.bool_)
    for i in range(len(statuses)):
        at, seconds = 2 * sensors[i], tai_ns[i] * 1e-9
        is_worse = reported[at] <= status.LAST_USABLE and statuses[i] > reported[at]
        is_news[i] = statuses[i] != reported[at] and (is_worse or seconds - reported[at + 1] >= QUIET)
        if is_news[i] or statuses[i] == reported[at]:
            reported[at], reported[at + 1] = statuses[i], seconds
    return is_news
