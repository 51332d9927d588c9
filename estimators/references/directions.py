"""Each modelled direction in GCRF, given the spacecraft's position."""

import math

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import kernel, routine
from boresight.estimators.math.algebra import Vec3, dot, minus, norm, put_row3, row3, times, unit, vec3
from boresight.estimators.references import earth, igrf, status

MODELS = ("sun", "magnetic", "nadir", "geodetic_nadir")
# The last two are for measured attitudes, which need the orbit and no direction.
SUN, MAGNETIC, NADIR, GEODETIC_NADIR, ORBIT_FRAME, ABERRATION = range(len(MODELS) + 2)
SUN_RADIUS = 6.957e8


@routine
def is_in_shadow(position: Vec3, to_sun: Vec3) -> bool:
    """Whether the Earth hides any part of the Sun's disc. The Earth's centre stands for an unknown position."""
    distance = norm(position)
    if distance == 0:
        return False
    apart = math.acos(min(1.0, max(-1.0, -dot(position, unit(to_sun)) / distance)))
    return apart < math.asin(min(1.0, earth.RADIUS / distance)) + SUN_RADIUS / norm(to_sun)


@routine
def _down(r: Vec3) -> Vec3:
    """Along the inward normal to the ellipsoid, in Earth-fixed axes."""
    eccentricity_squared = earth.FLATTENING * (2 - earth.FLATTENING)
    up = unit(r)
    for _ in range(3):
        # The normal at this latitude meets the polar axis this far below the centre.
        below = eccentricity_squared * up[2] * earth.RADIUS / math.sqrt(1 - eccentricity_squared * up[2] ** 2)
        up = unit((r[0], r[1], r[2] + below))
    return times(up, -1.0)


@kernel
def point(
    span: earth.Span,
    field_model: NDArray[np.complex128],
    tai_ns: NDArray[np.int64],
    models: NDArray[np.int8],
    states: NDArray[np.float64],
    statuses: NDArray[np.int8],
) -> NDArray[np.float64]:
    """The field in nT, a unit vector or NaN for each row. Where the field has no model, the status will say why."""
    directions = np.empty((len(states), 3))
    now = np.empty(span.shape[1])
    for i in range(len(tai_ns)):
        earth.interpolate(span, tai_ns[i], now)
        r, direction = row3(states, i, 0), (math.nan, math.nan, math.nan)
        if statuses[i] > status.LAST_USABLE or models[i] >= ORBIT_FRAME:
            pass
        elif models[i] == SUN:
            to_sun = minus(vec3(now, earth.SUN), r)
            direction = direction if is_in_shadow(r, to_sun) else to_sun
        elif models[i] == NADIR:
            direction = times(r, -1.0)
        elif models[i] == GEODETIC_NADIR:
            direction = earth.gcrf_from_itrf(now, _down(earth.itrf_from_gcrf(now, r)))
        elif math.isnan(field_model[1, 0].real):
            statuses[i] = status.OUTSIDE_IGRF
        elif norm(r) > status.FIELD_LIMIT_RADII * earth.RADIUS:
            statuses[i] = status.TOO_FAR
        else:
            direction = earth.gcrf_from_itrf(now, igrf.field(field_model, earth.itrf_from_gcrf(now, r)))
        put_row3(directions, i, 0, direction if models[i] == MAGNETIC else unit(direction))
    return directions


@kernel
def earth_velocity(span: earth.Span, tai_ns: NDArray[np.int64]) -> NDArray[np.float64]:
    velocities, now = np.empty((len(tai_ns), 3)), np.empty(span.shape[1])
    for i in range(len(tai_ns)):
        earth.interpolate(span, tai_ns[i], now)
        put_row3(velocities, i, 0, vec3(now, earth.VELOCITY))
    return velocities
