"""Scalar-last quaternions as tuples. The product is Hamilton's, as in scipy: `multiply(q, turn)` turns in body axes."""

import math

from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array, Mat3, Vec3, cross, dot, frame_about, norm, times

Quat = tuple[float, float, float, float]

NO_TURN: Quat = (0.0, 0.0, 0.0, 1.0)
# Below this squared angle the series here are exact to rounding.
_SMALL = 1e-4


@routine
def quat(array: Array) -> Quat:
    return array[0], array[1], array[2], array[3]


@routine
def put4(array: Array, q: Quat) -> None:
    array[0], array[1], array[2], array[3] = q


@routine
def dot4(a: Quat, b: Quat) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@routine
def times4(q: Quat, k: float) -> Quat:
    return q[0] * k, q[1] * k, q[2] * k, q[3] * k


@routine
def normalized(q: Quat) -> Quat:
    return times4(q, 1.0 / math.sqrt(dot4(q, q)))


@routine
def renormalized(q: Quat) -> Quat:
    """For a product of unit quaternions, which only rounding has lengthened: one Newton step is then exact."""
    return times4(q, 1.5 - 0.5 * dot4(q, q))


@routine
def conjugate(q: Quat) -> Quat:
    return -q[0], -q[1], -q[2], q[3]


@routine
def multiply(a: Quat, b: Quat) -> Quat:
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by + ay * bw + az * bx - ax * bz,
        aw * bz + az * bw + ax * by - ay * bx,
        aw * bw - ax * bx - ay * by - az * bz,
    )


@routine
def from_rotation_vector(v: Vec3) -> Quat:
    squared = dot(v, v)
    if squared < _SMALL:
        k, w = 0.5 - squared * (1 / 48 - squared * (1 / 3840)), 1.0 - squared * (1 / 8 - squared * (1 / 384))
    else:
        angle = math.sqrt(squared)
        k, w = math.sin(0.5 * angle) / angle, math.cos(0.5 * angle)
    return v[0] * k, v[1] * k, v[2] * k, w


@routine
def _angle_over_sine(axis: Vec3, cosine: float) -> float:
    """The sine is the length of `axis`."""
    squared = dot(axis, axis)
    if squared < 0.1 * _SMALL and cosine > 0.0:
        return 1.0 + squared * (1 / 6 + squared * (3 / 40))
    sine = math.sqrt(squared)
    return math.atan2(sine, cosine) / max(sine, 1e-300)


@routine
def rotation_vector(q: Quat) -> Vec3:
    """Of the shorter way round, so the same for q and -q."""
    v = q[0], q[1], q[2]
    return times(v, math.copysign(2.0, q[3]) * _angle_over_sine(v, abs(q[3])))


@routine
def turned(q: Quat, turn: Vec3) -> Quat:
    """The attitude after a turn given as a rotation vector in body axes."""
    return normalized(multiply(q, from_rotation_vector(turn)))


@routine
def turn_between(start: Quat, end: Quat) -> Vec3:
    return rotation_vector(multiply(conjugate(start), end))


@routine
def shortest_turn(start: Vec3, end: Vec3) -> Vec3:
    """The rotation vector that carries one unit vector onto another."""
    axis, cosine = cross(start, end), dot(start, end)
    if cosine < 0.0 and norm(axis) < 1e-8:
        return times(frame_about(start)[0], math.pi)
    return times(axis, _angle_over_sine(axis, cosine))


@routine
def attitude_matrix(q: Quat) -> Mat3:
    """A(q), which takes reference coordinates to body coordinates."""
    x, y, z, w = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y + z * w), 2.0 * (x * z - y * w)),
        (2.0 * (x * y - z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z + x * w)),
        (2.0 * (x * z + y * w), 2.0 * (y * z - x * w), 1.0 - 2.0 * (x * x + y * y)),
    )


@routine
def xi_row(q: Quat, row: int) -> Vec3:
    """A row of the 4x3 matrix Xi(q), for which dq/dt = Xi(q) rate / 2."""
    x, y, z, w = q
    if row == 0:
        return w, -z, y
    if row == 1:
        return z, w, -x
    return (-y, x, w) if row == 2 else (-x, -y, -z)


@routine
def right_jacobian(v: Vec3) -> Mat3:
    """J, for which a turn by v + d is a turn by v and then by J d, to first order in d."""
    squared = dot(v, v)
    if squared < _SMALL:
        a, b = 0.5 - squared * (1 / 24 - squared * (1 / 720)), 1 / 6 - squared * (1 / 120 - squared * (1 / 5040))
    else:
        angle = math.sqrt(squared)
        a, b = (1.0 - math.cos(angle)) / squared, (angle - math.sin(angle)) / (squared * angle)
    x, y, z = v
    d = 1.0 - b * squared
    return (
        (d + b * x * x, b * x * y + a * z, b * x * z - a * y),
        (b * x * y - a * z, d + b * y * y, b * y * z + a * x),
        (b * x * z + a * y, b * y * z - a * x, d + b * z * z),
    )
