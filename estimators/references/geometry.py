"""How the orbit frame and the Earth turn, and where a line of sight meets the ground. Each takes arrays of rows."""

import erfa
import numpy as np
from numpy.typing import NDArray

from boresight.estimators.references import earth, track

Floats = NDArray[np.float64]
_SEMI_AXES = earth.RADIUS * np.array([1, 1, 1 - earth.FLATTENING])


def gravity(positions: Floats) -> Floats:
    """The Earth's, with J2."""
    squared = np.vecdot(positions, positions)[:, None]
    oblate = 1.5 * track.J2 * earth.RADIUS**2 / squared
    flattened = 1 + oblate * (np.array([1, 1, 3]) - 5 * positions[:, 2:] ** 2 / squared)
    return -track.GRAVITY / squared**1.5 * flattened * positions


def lvlh_rate(positions: Floats, velocities: Floats) -> Floats:
    """The orbit frame's angular velocity in GCRF: along the orbit, and about the vertical as J2 turns the plane."""
    momentum = np.cross(positions, velocities)
    of_plane = np.vecdot(gravity(positions), momentum) / np.vecdot(momentum, momentum)
    return momentum / np.vecdot(positions, positions)[:, None] + of_plane[:, None] * positions


def earth_rate(gcrf_from_itrf: Floats) -> Floats:
    """The Earth's angular velocity in GCRF."""
    return earth.SPIN * gcrf_from_itrf[:, :, 2]


def geodetic(positions_itrf: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and height on WGS 84. A position that is NaN gives NaN."""
    is_known = np.isfinite(positions_itrf).all(axis=1)
    found = np.full((3, len(positions_itrf)), np.nan)
    found[:, is_known] = erfa.gc2gde(earth.RADIUS, earth.FLATTENING, positions_itrf[is_known])
    longitude, latitude, height = found
    return latitude, longitude, height


def ground_point(positions_itrf: Floats, directions_itrf: Floats) -> Floats:
    """Where each line first meets the ellipsoid, or NaN."""
    origin, along = positions_itrf / _SEMI_AXES, directions_itrf / _SEMI_AXES
    a, half_b, c = np.vecdot(along, along), np.vecdot(origin, along), np.vecdot(origin, origin) - 1
    with np.errstate(invalid="ignore"):
        distance = (-half_b - np.sqrt(half_b**2 - a * c)) / a
    return positions_itrf + np.where(distance > 0, distance, np.nan)[:, None] * directions_itrf
