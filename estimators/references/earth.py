"""The Earth's orientation and the Sun's place.

erfa's series are slow, so they are evaluated at the ends of fixed six-hour spans and interpolated. A span depends on
nothing but its number, so the whole fleet shares it and batching cannot change a result. UT1 is taken as UTC and polar
motion as zero, which turns Earth-fixed axes by up to 15 arcsec.
"""

import math
from functools import lru_cache

import erfa
import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Vec3

DAY_NS = 86_400 * 10**9
SPAN_NS = DAY_NS // 4
JULIAN_1958 = 2436204.5

RADIUS = 6378137.0  # WGS 84
FLATTENING = 1 / 298.257223563
SPIN = 7.292115146706979e-5  # rad/s
TT_MINUS_TAI_DAYS = 32.184 / 86_400

# What a span holds for each of its ends: two matrices, the Sun's position, the Earth rotation angle, and the Earth's
# velocity about the barycentre of the solar system.
GCRF_FROM_CIRS, GCRF_FROM_TEME, SUN, ROTATION_ANGLE, VELOCITY, SIZE = 0, 9, 18, 21, 22, 25

Span = NDArray[np.float64]


@lru_cache(maxsize=256)
def span(number: int) -> Span:
    """The slow quantities at the start and the end of a span."""
    # erfa.ufunc returns a status where erfa itself would warn of any year past its table of leap seconds.
    tai_days = np.array([number, number + 1]) * (SPAN_NS / DAY_NS)
    tt = JULIAN_1958, tai_days + TT_MINUS_TAI_DAYS
    *utc, _ = erfa.ufunc.taiutc(JULIAN_1958, tai_days)
    rotation_angle = erfa.era00(*utc)
    cirs_from_gcrf = erfa.c2i06a(*tt)
    teme_from_gcrf = erfa.rz(rotation_angle - erfa.gmst82(*utc), cirs_from_gcrf)

    ends = np.empty((2, SIZE))
    ends[:, GCRF_FROM_CIRS:GCRF_FROM_TEME] = cirs_from_gcrf.mT.reshape(2, 9)
    ends[:, GCRF_FROM_TEME:SUN] = teme_from_gcrf.mT.reshape(2, 9)
    ends[:, SUN:ROTATION_ANGLE], ends[:, VELOCITY:] = _apparent_sun_and_velocity(tt)
    ends[:, ROTATION_ANGLE] = np.unwrap(rotation_angle)
    return ends


def year_of(number: int) -> float:
    """The middle of a span, as a year with a fraction."""
    return 1958 + (number + 0.5) * SPAN_NS / DAY_NS / 365.25


def _apparent_sun_and_velocity(tt: tuple[float, NDArray[np.float64]]) -> tuple[NDArray[np.float64], ...]:
    heliocentric, barycentric, _ = erfa.ufunc.epv00(*tt)
    distance, direction = erfa.pn(-heliocentric["p"])
    velocity = barycentric["v"] / erfa.DC
    seen = erfa.ab(direction, velocity, distance, np.sqrt(1 - (velocity**2).sum(axis=1)))
    return seen * distance[:, None] * erfa.DAU, velocity * erfa.CMPS


@routine
def interpolate(ends: Span, tai_ns: int, now: NDArray[np.float64]) -> None:
    """Fill `now` with the slow quantities at an instant within the span."""
    share = (tai_ns % SPAN_NS) / SPAN_NS
    for i in range(SIZE):
        now[i] = ends[0, i] + share * (ends[1, i] - ends[0, i])


@routine
def _row(now: NDArray[np.float64], at: int, stride: int, v: Vec3) -> float:
    return now[at] * v[0] + now[at + stride] * v[1] + now[at + 2 * stride] * v[2]


@routine
def to_gcrf(now: NDArray[np.float64], matrix: int, v: Vec3) -> Vec3:
    return _row(now, matrix, 1, v), _row(now, matrix + 3, 1, v), _row(now, matrix + 6, 1, v)


@routine
def _turned(v: Vec3, angle: float) -> Vec3:
    cosine, sine = math.cos(angle), math.sin(angle)
    return cosine * v[0] - sine * v[1], sine * v[0] + cosine * v[1], v[2]


@routine
def gcrf_from_itrf(now: NDArray[np.float64], v: Vec3) -> Vec3:
    return to_gcrf(now, GCRF_FROM_CIRS, _turned(v, now[ROTATION_ANGLE]))


@routine
def itrf_from_gcrf(now: NDArray[np.float64], v: Vec3) -> Vec3:
    at = GCRF_FROM_CIRS
    return _turned((_row(now, at, 3, v), _row(now, at + 1, 3, v), _row(now, at + 2, 3, v)), -now[ROTATION_ANGLE])
