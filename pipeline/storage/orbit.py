"""A spacecraft's orbit, from the positions that the archive holds and the folder's copy of its orbit file."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, Samples, references, sensors_of
from boresight.pipeline.core.filters import describe
from boresight.pipeline.core.pointing import OrbitStates
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Spacecraft
from boresight.schemas.time import EARLIEST, HOUR, SECOND

_LOOK_BACK_NS = 3 * HOUR  # a fix is carried for two hours, and is first tested against the one before
# A packet's position is often tagged just after its attitude, which would leave the first row of a pass with none.
_LOOK_AHEAD_S = 2


class StoredOrbit:
    def __init__(self, archive: Archive, craft: Spacecraft) -> None:
        self._archive, self._name = archive, craft.name
        text = Path(craft.tle).read_text(encoding="utf-8-sig", errors="replace") if craft.tle else None
        try:
            self._orbits = [
                (start, references.Orbit([describe(sensor) for sensor in dated.sensors], text))
                for start, dated in craft.timeline()
            ]
        except ValueError as error:
            raise BoresightError(f"{craft.tle}: {error}") from None
        self._sensor = next((index for index, sensor in enumerate(craft.sensors) if sensor.kind == "position"), None)
        self._held: tuple[int, int, Samples | None] = EARLIEST, EARLIEST, None
        self.is_given = self._orbits[0][1].is_given

    def at(self, tai_ns: NDArray[np.int64]) -> OrbitStates:
        """For sorted times. It is quickest if successive calls go forward in time."""
        states = self._causal(tai_ns)
        if self._sensor is not None and (lacking := np.isnan(states).any(axis=1)).any():
            position, velocity = np.hsplit(self._causal(tai_ns[lacking] + _LOOK_AHEAD_S * SECOND), 2)
            earlier = velocity - _LOOK_AHEAD_S * references.gravity(position)
            carried_back = np.hstack([position - _LOOK_AHEAD_S * (velocity + earlier) / 2, earlier])
            states[lacking] = np.where(np.isnan(carried_back), states[lacking], carried_back)
        return OrbitStates(states[:, :3].copy(), states[:, 3:].copy())

    def _causal(self, tai_ns: NDArray[np.int64]) -> NDArray[np.float64]:
        states = np.full((len(tai_ns), 6), np.nan)
        cuts = [*tai_ns.searchsorted([start for start, _ in self._orbits]).tolist(), len(tai_ns)]
        for (_, orbit), first, stop in zip(self._orbits, cuts, cuts[1:], strict=False):
            if self.is_given and len(times := tai_ns[first:stop]):
                fixes = self._fixes(int(times[0]) - _LOOK_BACK_NS, int(times[-1]))
                states[first:stop] = np.hstack(orbit.at(times, fixes))
        return states

    def _fixes(self, start: int, end: int) -> Samples | None:
        if self._sensor is None:
            return None
        if not self._held[0] <= start <= end <= self._held[1]:
            stored = self._archive.samples(self._name, start, end + _LOOK_BACK_NS)
            found = [samples[sensors_of(samples) == self._sensor] for samples in stored]
            self._held = start, end + _LOOK_BACK_NS, np.concatenate(found) if found else None
        fixes = self._held[2]
        return None if fixes is None else fixes[slice(*fixes[:, TIME].searchsorted([start, end + 1]))]
