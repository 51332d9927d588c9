"""Algebra on the six error states, attitude and then rate. Results go into the last argument."""

from typing import Annotated

from boresight.estimators.jit import routine
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import Array, Mat3, block, put_block, sandwich

SIZE = 6
Square6 = Annotated[Floats, SIZE, SIZE]
# A pivot below this share of its diagonal element is lost to rounding.
_LEAST_PIVOT = 1e-13


@routine
def copy(a: Array, out: Array) -> None:
    for i in range(SIZE):
        for j in range(SIZE):
            out[i, j] = a[i, j]


@routine
def add(a: Array, k: float, b: Array, out: Array) -> None:
    """A + k B."""
    for i in range(SIZE):
        for j in range(SIZE):
            out[i, j] = a[i, j] + k * b[i, j]


@routine
def multiply(a: Array, b: Array, out: Array) -> None:
    for i in range(SIZE):
        for j in range(SIZE):
            total = 0.0
            for k in range(SIZE):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@routine
def transform(a: Array, scratch: Array, m: Array) -> None:
    """Replace the symmetric M with A M A'."""
    multiply(a, m, scratch)
    for i in range(SIZE):
        for j in range(i + 1):
            m[i, j] = m[j, i] = inner(scratch[i], a[j])


@routine
def inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(SIZE):
        total += a[i] * b[i]
    return total


@routine
def apply(a: Array, v: Array, out: Array) -> None:
    for i in range(SIZE):
        out[i] = inner(a[i], v)


@routine
def form(a: Array, v: Array) -> float:
    """v' A v."""
    total = 0.0
    for i in range(SIZE):
        total += v[i] * inner(a[i], v)
    return total


@routine
def turn_axes(rotation: Mat3, m: Array) -> None:
    """Express a covariance in other axes."""
    for i in range(0, SIZE, 3):
        for j in range(0, SIZE, 3):
            put_block(m, i, j, sandwich(rotation, block(m, i, j)))


@routine
def invert(a: Array, out: Array) -> None:
    """The inverse of a symmetric positive definite matrix, by Goodnight's sweeps."""
    copy(a, out)
    for k in range(SIZE):
        pivot = 1.0 / max(out[k, k], _LEAST_PIVOT * a[k, k])
        for i in range(SIZE):
            for j in range(i + 1):
                if i != k and j != k:
                    out[i, j] = out[j, i] = out[i, j] - out[i, k] * out[k, j] * pivot
        for i in range(SIZE):
            out[i, k] = out[k, i] = out[i, k] * pivot
        out[k, k] = -pivot
    add(out, -2.0, out, out)
