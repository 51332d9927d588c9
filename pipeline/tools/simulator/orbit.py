"""The one circular orbit that every simulated spacecraft flies, and the directions seen from it."""

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.simulator.quantities import Array

EARTH_GM = 3.986004418e14
RADIUS = 7.0e6
MEAN_MOTION = float(np.sqrt(EARTH_GM / RADIUS**3))
PLANE = Rotation.from_euler("ZX", [40, 51.6], degrees=True)
# At time zero: x along the velocity, y against the orbit normal, z to nadir.
LOCAL_FRAME = PLANE * Rotation.from_matrix([[0, 0, -1], [1, 0, 0], [0, -1, 0]])

GPS_RADIUS = 26.56e6
GPS_SATELLITES = 24
_GPS_PLANES = 6


def circle(t: Array, radius: float, plane: Rotation, phase: float = 0.0) -> tuple[Array, Array]:
    """Position and velocity in a circular orbit."""
    rate = np.sqrt(EARTH_GM / radius**3)
    cos, sin = np.cos(rate * t + phase)[:, None], np.sin(rate * t + phase)[:, None]
    node, apex, _ = plane.as_matrix().T
    return radius * (cos * node + sin * apex), radius * rate * (cos * apex - sin * node)


def nadir(t: Array) -> Array:
    return -circle(t, RADIUS, PLANE)[0] / RADIUS


def dipole(t: Array) -> Array:
    """The direction of the field of a dipole along the Earth's axis."""
    down = nadir(t)
    field = np.array([0.0, 0.0, 1.0]) - 3 * down[:, 2:] * down
    return field / np.linalg.norm(field, axis=1, keepdims=True)


def gps_sight_lines(t: Array) -> tuple[Array, Array]:
    """The unit vector to each satellite of a Walker 55:24/6/1 constellation, and its rate: [time, satellite, 3]."""
    own_position, own_velocity = circle(t, RADIUS, PLANE)
    sights, rates = [], []
    for satellite in range(GPS_SATELLITES):
        slot, plane = divmod(satellite, _GPS_PLANES)
        orientation = Rotation.from_euler("ZX", [60 * plane, 55], degrees=True)
        position, velocity = circle(t, GPS_RADIUS, orientation, np.radians(90 * slot + 15 * plane))
        offset, closing = position - own_position, velocity - own_velocity
        distance = np.linalg.norm(offset, axis=1, keepdims=True)
        sight = offset / distance
        sights.append(sight)
        rates.append((closing - sight * np.sum(sight * closing, axis=1, keepdims=True)) / distance)
    return np.stack(sights, axis=1), np.stack(rates, axis=1)
