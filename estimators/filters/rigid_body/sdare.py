"""The state-dependent Riccati filter on differenced quaternions (Azor et al. 1998, section III.2).

It is `pselika` with the gain of the steady state at the present rate. The Riccati equation is the discrete one: the
paper's continuous gain (eq. 15a and 15b) is unstable when updates are far apart.
"""

from boresight.estimators.engine.motion import RATE_AT
from boresight.estimators.engine.records import Settings, State, Work
from boresight.estimators.filters.rigid_body.adaptation import remember_prediction
from boresight.estimators.filters.rigid_body.euler import integrated_growth, rate_jacobian, steps_for
from boresight.estimators.filters.rigid_body.pselika import (
    difference_noise,
    differencing,
    take_attitude,
    use_difference,
)
from boresight.estimators.filters.rigid_body.records import Memory, Parameters, memory_of, parameters_of
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    IDENTITY,
    ZERO,
    Mat3,
    apply,
    block,
    diagonal,
    inverse,
    inverse_cholesky,
    mat_plus,
    mat_times,
    product,
    put_block,
    row3,
    sandwich,
    trace,
    transpose,
    vec3,
)
from boresight.estimators.sensors.records import Reading

_MOST_DOUBLINGS = 24
_TOLERANCE = 1e-6
_TRANSIENT = 2.0  # a variance this many times the steady one follows a start, a gap or a manoeuvre


@routine
def solve_riccati(transition: Mat3, process: Mat3, noise: Mat3) -> Mat3:
    """The P for which P = A (P - P inv(P + R) P) A' + Q, by doubling (Anderson and Moore 1979, section 6.7)."""
    carried, information, covariance = transition, inverse(noise), process
    for _ in range(_MOST_DOUBLINGS):
        precision = inverse(covariance)
        updated = inverse(mat_plus(precision, information))
        kept = product(updated, precision)
        gained = sandwich(carried, updated)
        information = mat_plus(information, sandwich(transpose(carried), product(information, kept)))
        carried = product(carried, product(kept, carried))
        covariance = mat_plus(covariance, gained)
        if trace(gained) < _TOLERANCE * min(covariance[0][0], covariance[1][1], covariance[2][2]):
            break
    return covariance


@routine
def _steady_covariance(state: State, parameters: Parameters, memory: Memory, noise: Mat3) -> Mat3:
    rate, time, at = vec3(state.x, RATE_AT), memory.quiet_time, parameters.wheels_at
    wheels = vec3(state.x, at) if at else ZERO
    jacobian, steps = rate_jacobian(parameters, rate, wheels), steps_for(parameters, rate, wheels, ZERO, time)
    step = mat_plus(IDENTITY, mat_times(product(jacobian, integrated_growth(jacobian, time / steps)), time / steps))
    transition = step
    for _ in range(steps - 1):
        transition = product(step, transition)
    steady = solve_riccati(transition, diagonal(vec3(memory.walked, 0)), noise)
    return mat_plus(steady, sandwich(block(parameters.inverse_inertia, 0, 0), block(state.P, at, at))) if at else steady


@routine
def _set_rate_covariance(state: State, settings: Settings, covariance: Mat3) -> None:
    """Rescale the rate's errors, which keeps the whole of P positive definite."""
    scale = product(
        product(covariance, transpose(inverse_cholesky(covariance))), inverse_cholesky(block(state.P, RATE_AT, RATE_AT))
    )
    for i in range(settings.size):
        if not RATE_AT <= i < RATE_AT + 3:
            shared = apply(scale, row3(state.P, i, RATE_AT))
            for j in range(3):
                state.P[i, RATE_AT + j] = state.P[RATE_AT + j, i] = shared[j]
    put_block(state.P, RATE_AT, RATE_AT, mat_times(mat_plus(covariance, transpose(covariance)), 0.5))


@routine
def update(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    if memory.quiet_time > 0.0:
        noise = difference_noise(state, settings, reading)
        steady = _steady_covariance(state, parameters, memory, noise)
        # In the steady state each axis adds 1 to this trace, so one axis in a transient takes it past the limit.
        if trace(product(inverse(steady), block(state.P, RATE_AT, RATE_AT))) < 2.0 + _TRANSIENT:
            _set_rate_covariance(state, settings, steady)
            remember_prediction(state, parameters, memory)
        use_difference(state, settings, work, reading, noise)
    take_attitude(state, settings, reading)


SDARE = differencing(update)
