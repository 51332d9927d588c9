"""The motion that every estimator with the rate among its states builds on: a rate that walks at random."""

from boresight.estimators.engine.kalman import clear_transition
from boresight.estimators.engine.records import Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array, Vec3, mat_times, put_block, times, vec3
from boresight.estimators.math.quaternions import (
    attitude_matrix,
    from_rotation_vector,
    put4,
    quat,
    right_jacobian,
    turned,
)

RATE_AT = 3  # in x and P, after the three error angles


@routine
def turn_steadily(state: State, settings: Settings, work: Work, time: float) -> None:
    """Turn at the estimated rate, set F to match, and clear Q. This is exact however large the turn."""
    turn = times(vec3(state.x, RATE_AT), time)
    put4(state.q, turned(quat(state.q), turn))
    clear_transition(settings, work)
    put_block(work.F, 0, 0, attitude_matrix(from_rotation_vector(turn)))
    put_block(work.F, 0, RATE_AT, mat_times(right_jacobian(turn), time))


@routine
def add_pair(covariance: Array, i: int, j: int, value: float) -> None:
    covariance[i, j] += value
    covariance[j, i] += value


@routine
def add_rate_walk(covariance: Array, density: Vec3, time: float) -> None:
    """White angular acceleration (Lee et al. 2008, eq. 92, with the exact integral)."""
    for i in range(3):
        gained = density[i] * time
        covariance[i, i] += gained * time * time / 3.0
        covariance[RATE_AT + i, RATE_AT + i] += gained
        add_pair(covariance, i, RATE_AT + i, gained * time / 2.0)
