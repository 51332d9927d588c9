"""What random walks of the unknown acceleration and of the wheels add to the covariance over a time."""

from boresight.estimators.engine.motion import RATE_AT, add_pair
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array, Vec3


@routine
def add_acceleration_walk(covariance: Array, at: int, axis: int, density: float, time: float) -> None:
    """A random walk of one of the acceleration states, which start at `at`."""
    gained, square = density * time, time * time
    covariance[at + axis, at + axis] += gained
    covariance[RATE_AT + axis, RATE_AT + axis] += gained * square / 3.0
    covariance[axis, axis] += gained * square * square / 20.0
    add_pair(covariance, RATE_AT + axis, at + axis, gained * time / 2.0)
    add_pair(covariance, axis, at + axis, gained * square / 6.0)
    add_pair(covariance, axis, RATE_AT + axis, gained * square * time / 8.0)


@routine
def add_wheel_walk(covariance: Array, at: int, axis: int, response: Vec3, gained: float, time: float) -> None:
    """A random walk of one axis of wheel momentum. `response` is the body rate that a unit of it causes."""
    covariance[at + axis, at + axis] += gained
    for i in range(3):
        add_pair(covariance, RATE_AT + i, at + axis, gained * response[i])
        add_pair(covariance, i, at + axis, gained * response[i] * time / 2.0)
        for j in range(3):
            shared = gained * (response[i] * response[j])
            covariance[i, j] += shared * time * time / 3.0
            covariance[RATE_AT + i, RATE_AT + j] += shared
            add_pair(covariance, i, RATE_AT + j, shared * time / 2.0)
