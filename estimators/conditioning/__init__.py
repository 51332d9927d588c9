"""From samples as they are stored to samples as an estimator fuses them.

Whatever needs the orbit or earlier samples happens here, behind the reordering, so that the result has the same bits
however the samples are cut into batches.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.output import Event
from boresight.estimators.samples import VALUES, Samples
from boresight.estimators.sensors import Gyro, Photodiode, Quaternion, Sensor

Floats = NDArray[np.float64]


def needs_model(sensor: Sensor) -> bool:
    """Whether its samples mean nothing without a model of the Sun, the field or the orbit."""
    if isinstance(sensor, Quaternion):
        return sensor.aberration or sensor.relative_to is not None
    return sensor.is_modelled


def _has_raw_gyros(sensors: Sequence[Sensor]) -> bool:
    gyros = [sensor for sensor in sensors if isinstance(sensor, Gyro)]
    return len(gyros) > 1 or any(gyro.axes is not None or gyro.sample in ("increment", "count") for gyro in gyros)


def changes_samples(sensors: Sequence[Sensor]) -> bool:
    """Whether any stored rate or attitude is not yet what an estimator takes it for."""
    return _has_raw_gyros(sensors) or any(isinstance(sensor, Quaternion) and needs_model(sensor) for sensor in sensors)


def for_sensors(sensors: Sequence[Sensor], tle: str | None = None) -> "Conditioner | None":
    """None if an estimator can take the samples as they are. Raises ValueError for what cannot work."""
    return Conditioner(sensors, tle) if _has_raw_gyros(sensors) or any(map(needs_model, sensors)) else None


class Conditioner:
    """Holds no state itself.

    `sensors` is what the estimator is to see in place of each sensor, or None. `state_sizes` names the sections of the
    state, in their order. `width` is how many values a stored sample needs.
    """

    def __init__(self, sensors: Sequence[Sensor], tle: str | None = None) -> None:
        # Each part is imported only if it is needed: erfa and sgp4 are slow to load.
        seen: list[Sensor | None] = list(sensors)
        self._references = self._attitudes = self._gyros = None
        sections: list[dict[str, int]] = [{}, {}, {}]
        if any(map(needs_model, sensors)):
            from boresight.estimators.conditioning.modelled import References

            self._references = References(sensors, tle)
            sections[0] = {"references": self._references.state_size}
        if corrected := {i: s for i, s in enumerate(sensors) if isinstance(s, Quaternion) and needs_model(s)}:
            from boresight.estimators.conditioning.attitudes import Attitudes

            self._attitudes = Attitudes(corrected)
            sections[1] = self._attitudes.state_sizes
            for index, sensor in corrected.items():
                seen[index] = replace(sensor, relative_to=None, aberration=False)
        if _has_raw_gyros(sensors):
            from boresight.estimators.conditioning.gyros import Gyros

            self._gyros = Gyros(sensors)
            sections[2] = self._gyros.state_sizes
            seen = [None if isinstance(sensor, Gyro) else sensor for sensor in seen]
            seen[self._gyros.index] = self._gyros.combined
        self.sensors = tuple(seen)
        self.state_sizes = sections[0] | sections[1] | sections[2]
        self.width = max(sensor.width for sensor in sensors)
        self._diode_counts = {i: sensor.width for i, sensor in enumerate(sensors) if isinstance(sensor, Photodiode)}
        # The values that a rewritten sample needs room for; 0 if no sample is rewritten.
        widths = [count + 4 for count in self._diode_counts.values()]
        self._room = max(4 if self._attitudes else 0, self._gyros.width if self._gyros else 0, *widths)
        ends = accumulate((sum(section.values()) for section in sections), initial=0)
        self._parts = [slice(*pair) for pair in pairwise(ends)]

    def start(self) -> Floats:
        return np.zeros(self._parts[-1].stop)

    def run(self, state: Floats, samples: Samples) -> tuple[Samples, Floats, list[Event]]:
        """Advance `state` over whole epochs. Return the samples to fuse, the modelled reference of each, and events.

        The rows and their times stay, but may be wider, and one that is not to be used holds NaN. Every gyro's rows
        take the first gyro's key. A reference is in GCRF: the magnetic field in nT, a unit vector, or NaN.
        """
        if samples.shape[1] < VALUES + self.width or len(state) != self._parts[-1].stop:
            raise ValueError("the state or the samples were not made for these sensors")
        of_references, of_attitudes, of_gyros = (state[part] for part in self._parts)
        if self._room:
            stored = samples
            samples = np.zeros((len(stored), max(stored.shape[1], VALUES + self._room)), np.int64)
            samples[:, : stored.shape[1]] = stored
        events: list[Event] = []
        if self._references is None:
            references = np.full((len(samples), 3), np.nan)
        elif not (self._attitudes or self._diode_counts):
            references, events = self._references.run(of_references, samples)
        else:
            motion = np.empty((len(samples), 9))
            references, events = self._references.run(of_references, samples, motion)
            if self._attitudes:
                self._attitudes.run(of_attitudes, samples, motion)
            if self._diode_counts:
                from boresight.estimators.conditioning.sunlight import add_surroundings

                add_surroundings(self._diode_counts, samples, motion)
        if self._gyros:
            events = sorted(events + self._gyros.run(of_gyros, samples), key=attrgetter("tai_ns"))
        return samples, references, events
