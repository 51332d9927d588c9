"""The one circular orbit that every simulated spacecraft flies, and the directions seen from it."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.simulator.quantities import Array

EARTH_GM = 3.986004418e14
RADIUS = 7.0e6
MEAN_MOTION = float(np.sqrt(EARTH_GM / RADIUS**3))
PLANE = Rotation.from_euler("ZX", [40, 51.6], degrees=True)
# At time zero: x along the velocity, y against the orbit normal, z to nadir.
LOCAL_FRAME = PLANE * Rotation.from_matrix([[0, 0, -1], [1, 0, 0], [0, -1, 0]])

LIGHT_SPEED = 299_792_458.0
EARTH_RADIUS = 6.378e6
_EQUATORIAL_FIELD = 30_000.0  # nT, at the surface
_J2000_NS = (15_340 * 86_400 + 43_200 - 32) * 10**9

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


def magnetic_field(t: Array) -> Array:
    """The field of a dipole along the Earth's axis, in nT."""
    down = nadir(t)
    return _EQUATORIAL_FIELD * (EARTH_RADIUS / RADIUS) ** 3 * (np.array([0.0, 0.0, 1.0]) - 3 * down[:, 2:] * down)


def dipole(t: Array) -> Array:
    """The direction of that field."""
    field = magnetic_field(t)
    return field / np.linalg.norm(field, axis=1, keepdims=True)


def is_hidden(t: Array, direction: Array) -> NDArray[np.bool_]:
    """Whether the Earth is in the way of something far off."""
    cosine = np.sum(nadir(t) * direction, axis=1) / np.linalg.norm(direction, axis=1)
    return np.asarray(cosine > np.sqrt(1 - (EARTH_RADIUS / RADIUS) ** 2))


def thermal_cycle(t: Array) -> Array:
    """A sine of the orbit's period for each of three axes, a third of an orbit apart."""
    return np.sin(MEAN_MOTION * t[:, None] + np.radians([0, 120, 240]))


def _earth(start_ns: int, t: Array) -> tuple[Array, Array]:
    """The Earth's position from the Sun and its barycentric velocity: ERFA's ephemeris, between whole hours."""
    import erfa

    hours = ((start_ns - _J2000_NS) / 1e9 + t) / 3600
    grid = np.arange(np.floor(hours.min()), hours.max() + 1) if len(t) else np.zeros(1)
    from_sun, barycentric = erfa.epv00(erfa.DJ00, grid / 24)
    known = np.hstack([from_sun["p"], barycentric["v"] / 86_400]) * erfa.DAU
    found = np.column_stack([np.interp(hours, grid, column) for column in known.T])
    return found[:, :3], found[:, 3:]


def barycentric_velocity(start_ns: int, t: Array) -> Array:
    return _earth(start_ns, t)[1] + circle(t, RADIUS, PLANE)[1]


def sun(start_ns: int, t: Array) -> Array:
    """The direction in which the Sun is seen, with the Earth's aberration."""
    position, velocity = _earth(start_ns, t)
    position += circle(t, RADIUS, PLANE)[0]
    seen = velocity / LIGHT_SPEED - position / np.linalg.norm(position, axis=1, keepdims=True)
    return seen / np.linalg.norm(seen, axis=1, keepdims=True)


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
