"""Where the spacecraft is, and where the Sun, the magnetic field and nadir point in GCRF."""

from boresight.estimators.references.frames import gcrf_from_itrf, lvlh_frame, sun_position
from boresight.estimators.references.geometry import (
    earth_rate,
    geodetic,
    gravity,
    ground_point,
    lvlh_rate,
)
from boresight.estimators.references.orbit import Orbit

__all__ = [
    "Orbit",
    "earth_rate",
    "gcrf_from_itrf",
    "geodetic",
    "gravity",
    "ground_point",
    "lvlh_frame",
    "lvlh_rate",
    "sun_position",
]
