"""The reference direction for each sample of a vector sensor, and events when a sensor loses or regains it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import kernel
from boresight.estimators.output import Event
from boresight.estimators.references import directions, earth, igrf, status, track
from boresight.estimators.references.orbit import Orbit, in_spans
from boresight.estimators.samples import TIME, Samples, sensors_of
from boresight.estimators.sensors import Photodiode, Quaternion, Sensor, Vector

Floats = NDArray[np.float64]

# A reported status stands until it has been absent for this many seconds, so that one that comes and goes is one event.
QUIET = 60.0


class References:
    """With no orbit, only the Sun can be modelled: as seen from the Earth's centre, and with no eclipse."""

    def __init__(self, sensors: Sequence[Sensor], tle: str | None = None) -> None:
        self._names = [sensor.name for sensor in sensors]
        self._models = np.array([_model_of(sensor) for sensor in sensors], np.int8)
        self._orbit = Orbit(sensors, tle)
        for name, model in zip(self._names, self._models, strict=True):
            if directions.SUN < model <= directions.ORBIT_FRAME and not self._orbit.is_given:
                what = '"lvlh"' if model == directions.ORBIT_FRAME else f'the reference "{directions.MODELS[model]}"'
                raise ValueError(
                    f'sensor "{name}": {what} needs the orbit. '
                    'Give the spacecraft a "tle", or a sensor of kind "position".'
                )
        for sensor in sensors:
            if isinstance(sensor, Photodiode) and sensor.albedo and not self._orbit.is_given:
                raise ValueError(f'sensor "{sensor.name}": "albedo" needs the orbit. Give a "tle", or set albedo = 0.')
        self.state_size = track.STATE_SIZE + 2 * len(sensors)

    def run(self, state: Floats, samples: Samples, motion: Floats | None = None) -> tuple[Floats, list[Event]]:
        """For each sample the field in nT, a unit vector or NaN, in GCRF. `state` starts as zeros, and is advanced.

        In the rows of sensors that have a model, `motion` takes the spacecraft's position and velocity, or NaN, and
        then the Earth's velocity.
        """
        found = np.full((len(samples), 3), np.nan)
        events: list[Event] = []
        for number, part in in_spans(samples):
            sensors = sensors_of(samples[part])
            rows = (self._models[sensors] >= 0).nonzero()[0]
            sensors, tai_ns, span = sensors[rows], samples[part][rows, TIME], earth.span(number)
            states, statuses = self._orbit.locate(state, samples[part], rows, number)
            models = self._models[sensors]
            found[part][rows] = directions.point(span, _field_model(number), tai_ns, models, states, statuses)
            if motion is not None:
                states[statuses > status.LAST_USABLE] = np.nan
                motion[part][rows] = np.hstack([states, directions.earth_velocity(span, tai_ns)])
                # An old element set is good enough for 5 arcsec of aberration.
                statuses[(models == directions.ABERRATION) & (statuses == status.TLE_AGING)] = status.GOOD
            for i in _changes(state[track.STATE_SIZE :], tai_ns, sensors, statuses).nonzero()[0]:
                kind, severity, detail = status.NOTICES[statuses[i]]
                if models[i] == directions.ABERRATION:
                    detail = detail.replace(status.NOT_USED, status.PARTLY_CORRECTED)
                events.append(Event(int(tai_ns[i]), kind, severity, self._names[sensors[i]], detail))
        return found, events


def _model_of(sensor: Sensor) -> int:
    """One of the models in `directions`, or -1 for a sensor that needs none."""
    if isinstance(sensor, Quaternion):
        return directions.ORBIT_FRAME if sensor.relative_to else directions.ABERRATION if sensor.aberration else -1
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
