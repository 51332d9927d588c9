"""3-vectors and 3x3 matrices as tuples, which compiled code keeps in registers. A matrix is its three rows."""

import math
from typing import Any

from numpy.typing import NDArray

from boresight.estimators.jit import routine

Vec3 = tuple[float, float, float]
Mat3 = tuple[Vec3, Vec3, Vec3]
Array = NDArray[Any]

ZERO: Vec3 = (0.0, 0.0, 0.0)
IDENTITY: Mat3 = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@routine
def vec3(array: Array, at: int) -> Vec3:
    return array[at], array[at + 1], array[at + 2]


@routine
def put3(array: Array, at: int, v: Vec3) -> None:
    array[at], array[at + 1], array[at + 2] = v


@routine
def row3(array: Array, row: int, column: int) -> Vec3:
    return array[row, column], array[row, column + 1], array[row, column + 2]


@routine
def put_row3(array: Array, row: int, column: int, v: Vec3) -> None:
    array[row, column], array[row, column + 1], array[row, column + 2] = v


@routine
def block(array: Array, row: int, column: int) -> Mat3:
    return row3(array, row, column), row3(array, row + 1, column), row3(array, row + 2, column)


@routine
def put_block(array: Array, row: int, column: int, m: Mat3) -> None:
    put_row3(array, row, column, m[0])
    put_row3(array, row + 1, column, m[1])
    put_row3(array, row + 2, column, m[2])


@routine
def plus(a: Vec3, b: Vec3) -> Vec3:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@routine
def minus(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@routine
def times(a: Vec3, k: float) -> Vec3:
    return a[0] * k, a[1] * k, a[2] * k


@routine
def plus_times(a: Vec3, b: Vec3, k: float) -> Vec3:
    return a[0] + b[0] * k, a[1] + b[1] * k, a[2] + b[2] * k


@routine
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@routine
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@routine
def norm(a: Vec3) -> float:
    return math.sqrt(dot(a, a))


@routine
def unit(a: Vec3) -> Vec3:
    return times(a, 1.0 / norm(a))


@routine
def frame_about(z: Vec3) -> Mat3:
    """A right-handed triad that ends in the unit vector `z`, and is x, y, z for the z axis (Duff et al. 2017)."""
    sign = math.copysign(1.0, z[2])
    a = -1.0 / (sign + z[2])
    b = z[0] * z[1] * a
    return (1.0 + sign * z[0] * z[0] * a, sign * b, -sign * z[0]), (b, sign + z[1] * z[1] * a, -z[1]), z


@routine
def diagonal(d: Vec3) -> Mat3:
    return (d[0], 0.0, 0.0), (0.0, d[1], 0.0), (0.0, 0.0, d[2])


@routine
def isotropic(k: float) -> Mat3:
    return (k, 0.0, 0.0), (0.0, k, 0.0), (0.0, 0.0, k)


@routine
def cross_matrix(a: Vec3) -> Mat3:
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@routine
def outer(a: Vec3, b: Vec3) -> Mat3:
    return times(b, a[0]), times(b, a[1]), times(b, a[2])


@routine
def transpose(m: Mat3) -> Mat3:
    a, b, c = m
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@routine
def symmetric(m: Mat3) -> Mat3:
    """From the lower triangle."""
    a, b, c = m
    return (a[0], b[0], c[0]), (b[0], b[1], c[1]), c


@routine
def trace(m: Mat3) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@routine
def mat_plus(a: Mat3, b: Mat3) -> Mat3:
    return plus(a[0], b[0]), plus(a[1], b[1]), plus(a[2], b[2])


@routine
def plus_isotropic(m: Mat3, k: float) -> Mat3:
    a, b, c = m
    return (a[0] + k, a[1], a[2]), (b[0], b[1] + k, b[2]), (c[0], c[1], c[2] + k)


@routine
def mat_times(m: Mat3, k: float) -> Mat3:
    return times(m[0], k), times(m[1], k), times(m[2], k)


@routine
def apply(m: Mat3, v: Vec3) -> Vec3:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@routine
def apply_transposed(m: Mat3, v: Vec3) -> Vec3:
    return plus_times(plus_times(times(m[0], v[0]), m[1], v[1]), m[2], v[2])


@routine
def product(a: Mat3, b: Mat3) -> Mat3:
    return apply_transposed(b, a[0]), apply_transposed(b, a[1]), apply_transposed(b, a[2])


@routine
def sandwich(a: Mat3, m: Mat3) -> Mat3:
    """A M A'."""
    return product(product(a, m), transpose(a))


@routine
def inverse_cholesky(m: Mat3) -> Mat3:
    """The inverse W of the Cholesky factor, so that inv(M) = W' W. Not finite unless M is positive definite."""
    # By way of L D L', so that no square root waits for another.
    l10, l20 = m[1][0] / m[0][0], m[2][0] / m[0][0]
    d1, below = m[1][1] - l10 * m[1][0], m[2][1] - l20 * m[1][0]
    l21 = below / d1
    d2 = m[2][2] - l20 * m[2][0] - l21 * below
    a, b, c = 1.0 / math.sqrt(m[0][0]), 1.0 / math.sqrt(d1), 1.0 / math.sqrt(d2)
    return (a, 0.0, 0.0), (-l10 * b, b, 0.0), ((l21 * l10 - l20) * c, -l21 * c, c)


@routine
def inverse(m: Mat3) -> Mat3:
    """Of a symmetric positive definite matrix."""
    w = inverse_cholesky(m)
    return product(transpose(w), w)


@routine
def solve(m: Mat3, v: Vec3) -> Vec3:
    """The x for which M x = v, for any M that is not singular."""
    a, b, c = m
    return times(apply_transposed((cross(b, c), cross(c, a), cross(a, b)), v), 1.0 / dot(a, cross(b, c)))


@routine
def diagonal_of(m: Mat3) -> Vec3:
    return m[0][0], m[1][1], m[2][2]


@routine
def squares(a: Vec3) -> Vec3:
    return a[0] * a[0], a[1] * a[1], a[2] * a[2]


@routine
def total(a: Vec3) -> float:
    return a[0] + a[1] + a[2]


@routine
def each(k: float) -> Vec3:
    return k, k, k
