"""The standard models of a quaternion, a direction and a rate, linearised about the estimate."""

from boresight.estimators.engine.attitude import attitude_covariance
from boresight.estimators.engine.kalman import observe, observe_attitude, observe_nothing, weigh
from boresight.estimators.engine.records import GYRO, QUATERNION, Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    IDENTITY,
    ZERO,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    block,
    cross,
    diagonal,
    dot,
    frame_about,
    minus,
    plus,
    product,
    trace,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, quat, shortest_turn, turn_between

# A residual, its noise covariance, and its degrees of freedom.
Linearised = tuple[Vec3, Mat3, int]


@routine
def quaternion_noise(work: Record, reading: Record) -> Mat3:
    return diagonal(plus(vec3(reading.variance, 0), (work.slack, work.slack, work.slack)))


@routine
def linearise_quaternion(state: Record, settings: Record, work: Record, reading: Record) -> Linearised:
    """The residual is the turn from the estimate to the reading, about sensor axes (Lee et al. 2008, eq. 69)."""
    axes = block(reading.axes, 0, 0)
    observe_attitude(state, settings, work, axes)
    residual = apply(axes, turn_between(quat(state.q), quat(reading.q)))
    return residual, quaternion_noise(work, reading), 3


@routine
def linearise_vector(state: Record, settings: Record, work: Record, reading: Record) -> Linearised:
    """The residual is the arc from the predicted direction to the reading, along two axes across the prediction.

    Each row of the sensitivity is that of Lefferts et al. 1982, eq. 157, for whole angles.
    """
    axes = block(reading.axes, 0, 0)
    predicted = apply(attitude_matrix(quat(state.q)), vec3(reading.reference, 0))
    first, second, _ = product(frame_about(apply(axes, predicted)), axes)
    observe_attitude(state, settings, work, (cross(first, predicted), cross(second, predicted), ZERO))
    arc = cross(shortest_turn(predicted, vec3(reading.body, 0)), predicted)
    # The second-order term: without it a large error leaves the filter sure of a wrong attitude.
    covariance = attitude_covariance(state, settings)
    across = max(trace(covariance) - dot(predicted, apply_transposed(covariance, predicted)), 0.0)
    variance = reading.variance[0] + work.slack + 0.25 * across * min(trace(covariance), 1.0)
    return (dot(first, arc), dot(second, arc), 0.0), diagonal((variance, variance, 1.0)), 2


@routine
def linearise_gyro(state: Record, settings: Record, work: Record, reading: Record) -> Linearised:
    """For a filter that has the rate among its states (Lee et al. 2008, eq. 65 and 68).

    The residual is in body axes. The bias is added to the rate, where that paper subtracts it.
    """
    observe_nothing(work)
    observe(work, settings.rate_at, IDENTITY)
    residual = minus(vec3(reading.body, 0), vec3(state.x, settings.rate_at))
    if settings.bias_at:
        observe(work, settings.bias_at, IDENTITY)
        residual = minus(residual, vec3(state.x, settings.bias_at))
    return residual, diagonal(vec3(reading.variance, 0)), 3


@routine
def measure(state: Record, settings: Record, work: Record, reading: Record) -> None:
    """The standard `measure` hook."""
    if reading.kind == QUATERNION:
        residual, noise, dof = linearise_quaternion(state, settings, work, reading)
    elif reading.kind == GYRO:
        residual, noise, dof = linearise_gyro(state, settings, work, reading)
    else:
        residual, noise, dof = linearise_vector(state, settings, work, reading)
    weigh(state, settings, work, residual, noise, dof)
