"""The predictive filter of RARE and ALLEGRO (Stephens 2000, chapter 4).

It explains each epoch by one model error, three numbers that hold over the whole step, found by least squares with no
weight on their size (eq. 4-9, W = 0). The thesis gives no covariance. That of this gain, in Joseph's form,
counts the error that each step inherits and the motion that a constant model error cannot follow.
"""

from boresight.estimators.engine.attitude import WIDE
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.gps import six
from boresight.estimators.filters.gps.fit import Fit, fresh_fit, linearise
from boresight.estimators.filters.gps.motion import Memory, memory_of
from boresight.estimators.filters.gps.sift import WEAK_GEOMETRY, begin_fit
from boresight.estimators.filters.gps.update import adopt, kalman_update
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Array,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    block,
    dot,
    inverse,
    isotropic,
    mat_plus,
    mat_times,
    minus,
    plus,
    plus_times,
    product,
    put3,
    put_block,
    times,
    trace,
    transpose,
    vec3,
)
from boresight.estimators.math.quaternions import (
    attitude_matrix,
    from_rotation_vector,
    multiply,
    put4,
    quat,
    right_jacobian,
)

# How a model error changes the attitude and the rate: the two blocks of G.
Effect = tuple[Mat3, Mat3]

_MOST_STEPS = 10
_SETTLED = 1e-3  # of chi-square
_FAR_BEHIND = 9.0  # times the attitude variance from one epoch


@routine
def apply_model_error(fit: Fit, dt: float, to_turn: float, to_rate: float, error: Vec3) -> Effect:
    """Set the estimate by eq. 4-4, and return its derivative by the model error.

    The thesis differentiates the exponential as if it were a scalar's. The right Jacobian is what gives its Table 4.1.
    """
    predicted_turn = times(vec3(fit.predicted_rate, 0), dt)
    turn = plus_times(predicted_turn, error, to_turn)
    put4(fit.turn, multiply(from_rotation_vector(times(predicted_turn, -1.0)), from_rotation_vector(turn)))
    put3(fit.rate, 0, plus_times(vec3(fit.predicted_rate, 0), error, to_rate))
    to_predicted = transpose(attitude_matrix(quat(fit.turn)))
    return mat_times(product(to_predicted, right_jacobian(turn)), to_turn), mat_times(to_predicted, to_rate)


@routine
def _solve(fit: Fit, epoch: Epoch, dt: float, to_turn: float, to_rate: float) -> bool:
    """Iterate eq. 4-9, leave G inv(G' H' inv(R) H G) G' in `fit.gain`, and say whether it settled."""
    error = ZERO
    for steps in range(_MOST_STEPS):
        effect = apply_model_error(fit, dt, to_turn, to_rate, error)
        linearise(fit, epoch)
        normal, pull = isotropic(0.0), ZERO
        for i in range(2):
            pull = plus(pull, apply_transposed(effect[i], vec3(fit.pull, 3 * i)))
            for j in range(2):
                weighted = product(block(fit.information, 3 * i, 3 * j), effect[j])
                normal = mat_plus(normal, product(transpose(effect[i]), weighted))
        covariance = inverse(normal)
        step = apply(covariance, pull)
        if steps and dot(step, pull) < _SETTLED:
            for i in range(2):
                for j in range(2):
                    put_block(fit.gain, 3 * i, 3 * j, product(product(effect[i], covariance), transpose(effect[j])))
            return True
        error = plus(error, step)
    return False


@routine
def _smoothness(fit: Fit, memory: Memory, density: float) -> float:
    """How much of a random walk's attitude variance the motion did not have, judged by its change of acceleration.

    Given the rate at both ends of a step, a random walk leaves the attitude in doubt. Smooth motion hardly does.
    """
    dt = memory.elapsed
    jerk = minus(minus(vec3(fit.rate, 0), vec3(fit.predicted_rate, 0)), vec3(memory.rate_change, 0))
    of_walk = density * dt * dt * dt / 12.0
    return min(max(of_walk - dot(jerk, jerk) * dt * dt / 72.0, 0.0), 0.9 * of_walk)


@routine
def _find_covariance(fit: Fit, prior: Array, excess: float) -> None:
    """(I - K H) P (I - K H)' + K R K', in which K R K' comes to `fit.gain` itself."""
    six.multiply(fit.gain, fit.information, fit.remainder)
    for i in range(six.SIZE):
        for j in range(six.SIZE):
            fit.remainder[i, j] = (i == j) - fit.remainder[i, j]
    six.copy(prior, fit.posterior)
    for i in range(3):
        fit.posterior[i, i] -= excess
    six.transform(fit.remainder, fit.scratch, fit.posterior)
    six.add(fit.posterior, 1.0, fit.gain, fit.posterior)


@routine
def predictive_update(
    state: State, settings: Settings, work: Work, epoch: Epoch, uses_doppler: bool, to_turn: float, to_rate: float
) -> None:
    """Update by the model error, of which a unit adds `to_turn` to the step's turn and `to_rate` to the rate.

    The Kalman update stands in where that cannot work: at the start, with too few satellites to give three axes, and
    when the step inherits an attitude error that it would take long to remove.
    """
    kalman, fit = fresh_fit(work, 0), fresh_fit(work, 1)
    begin_fit(kalman, state, uses_doppler)
    if not kalman_update(kalman, state, settings, work, epoch):
        return
    begin_fit(fit, state, uses_doppler)
    for i in range(len(epoch)):
        fit.kept[i] = kalman.kept[i]
    memory, single_epoch = memory_of(state), trace(inverse(block(kalman.information, 0, 0)))
    can_step = memory.elapsed > 0.0 and trace(block(kalman.prior, 0, 0)) < WIDE and single_epoch < WEAK_GEOMETRY
    if can_step and _solve(fit, epoch, memory.elapsed, to_turn, to_rate):
        _find_covariance(fit, kalman.prior, _smoothness(fit, memory, kalman.density))
        if trace(block(fit.posterior, 0, 0)) < _FAR_BEHIND * single_epoch:
            # This gain does not depend on the process noise, so neither does the estimate.
            for i in range(six.SIZE):
                memory.estimate_slope[i] = 0.0
            adopt(fit, state)
            return
    adopt(kalman, state)
