"""The Earth-fixed and orbit frames against GCRF, for arrays of instants."""

import math

import erfa
import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import kernel, routine
from boresight.estimators.math.algebra import Vec3, cross, dot, row3, times, unit
from boresight.estimators.math.quaternions import (
    Quat,
    attitude_matrix,
    from_rotation_vector,
    multiply,
    put4,
    shortest_turn,
)
from boresight.estimators.references import earth

Floats = NDArray[np.float64]


def _slow_quantities(tai_ns: NDArray[np.int64]) -> Floats:
    numbers, places = np.unique(tai_ns // earth.SPAN_NS, return_inverse=True)
    ends = np.array([earth.span(int(number)) for number in numbers]).reshape(-1, 2, earth.SIZE)
    share = (tai_ns % earth.SPAN_NS / earth.SPAN_NS)[:, None]
    return ends[places, 0] + share * (ends[places, 1] - ends[places, 0])


def gcrf_from_itrf(tai_ns: NDArray[np.int64]) -> Floats:
    """A matrix for each instant, which takes Earth-fixed coordinates to GCRF. `earth` says what it leaves out."""
    now = _slow_quantities(tai_ns)
    gcrf_from_cirs = now[:, earth.GCRF_FROM_CIRS :][:, :9].reshape(-1, 3, 3)
    return erfa.rz(now[:, earth.ROTATION_ANGLE], gcrf_from_cirs.mT).mT


def sun_position(tai_ns: NDArray[np.int64]) -> Floats:
    """As seen from the Earth's centre, in GCRF and m."""
    return _slow_quantities(tai_ns)[:, earth.SUN :][:, :3]


def gcrf_from_teme(tai_ns: NDArray[np.int64]) -> Floats:
    return _slow_quantities(tai_ns)[:, earth.GCRF_FROM_TEME :][:, :9].reshape(-1, 3, 3)


@routine
def lvlh_attitude(position: Vec3, velocity: Vec3) -> Quat:
    """The orbit frame: z to the Earth's centre, y against the orbit's angular momentum, and x along the track."""
    z = unit(times(position, -1.0))
    x = cross(cross(z, velocity), z)
    tilt = from_rotation_vector(shortest_turn((0.0, 0.0, 1.0), z))
    tilted_x, tilted_y, _ = attitude_matrix(tilt)
    about_z = math.atan2(dot(x, tilted_y), dot(x, tilted_x)) if dot(x, x) > 0.0 else math.nan
    return multiply(tilt, from_rotation_vector((0.0, 0.0, about_z)))


@kernel
def lvlh_frame(positions: Floats, velocities: Floats) -> Floats:
    """The orbit frame's attitude for each row, as a scalar-last quaternion that takes its coordinates to GCRF."""
    attitudes = np.empty((len(positions), 4))
    for i in range(len(positions)):
        put4(attitudes[i], lvlh_attitude(row3(positions, i, 0), row3(velocities, i, 0)))
    return attitudes
