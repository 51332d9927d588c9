"""Least squares over a set of a gyro's axes."""

from boresight.estimators.conditioning.gyros.records import Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Array,
    Mat3,
    Vec3,
    apply,
    dot,
    inverse,
    isotropic,
    mat_plus,
    outer,
    plus_times,
    product,
    row3,
    trace,
)

# Axes that magnify the variance of their noise more than this lie in one plane, for all purposes.
_FLAT = 3e4
_UNCHECKED = 1e-3  # an axis with less redundancy can be wrong without the others showing it


@routine
def has(axes: int, axis: int) -> bool:
    return (axes >> axis) & 1 == 1


@routine
def without(axes: int, axis: int) -> int:
    return axes & ~(1 << axis)


@routine
def size_of(setup: Record, axes: int) -> int:
    count = 0
    for i in range(setup.axis_count):
        count += has(axes, i)
    return count


@routine
def dilution(setup: Record, axes: int) -> Mat3:
    """The covariance of the fitted rate, for unit noise on each axis."""
    information = isotropic(0.0)
    for i in range(setup.axis_count):
        if has(axes, i):
            information = mat_plus(information, outer(row3(setup.axes, i, 0), row3(setup.axes, i, 0)))
    return inverse(information)


@routine
def sees_every_turn(setup: Record, axes: int) -> bool:
    return 0.0 < trace(dilution(setup, axes)) < _FLAT


@routine
def variance_factor(covariance: Mat3) -> float:
    """One variance for all directions: the mean of the eigenvalues, each weighted by itself, so near the worst."""
    return trace(product(covariance, covariance)) / trace(covariance)


@routine
def fit(setup: Record, axes: int, covariance: Mat3, readings: Array) -> Vec3:
    total = ZERO
    for i in range(setup.axis_count):
        if has(axes, i):
            total = plus_times(total, row3(setup.axes, i, 0), readings[i])
    return apply(covariance, total)


@routine
def redundancy(setup: Record, covariance: Mat3, axis: int) -> float:
    """The share of an axis's error that shows in its own residual; 0 if no other axis checks it."""
    direction = row3(setup.axes, axis, 0)
    share = 1.0 - dot(direction, apply(covariance, direction))
    return share if share > _UNCHECKED else 0.0


@routine
def fit_without(setup: Record, axes: int, axis: int, readings: Array) -> Vec3:
    rest = without(axes, axis)
    return fit(setup, rest, dilution(setup, rest), readings)
