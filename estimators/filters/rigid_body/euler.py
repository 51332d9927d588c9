"""Propagation by Euler's equations, with wheels, known torque and an unknown one (Azor et al. 1998, eq. 1 and 2)."""

from boresight.estimators.engine.attitude import reopen
from boresight.estimators.engine.kalman import clear_transition
from boresight.estimators.engine.motion import RATE_AT, add_rate_walk
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.rigid_body import hooks
from boresight.estimators.filters.rigid_body.hooks import end_step, spread
from boresight.estimators.filters.rigid_body.inputs import (
    let_wheels_stray,
    start_inputs,
    take_inputs,
    wheel_stray,
    wheel_torque,
)
from boresight.estimators.filters.rigid_body.manoeuvre import gap_noise
from boresight.estimators.filters.rigid_body.noise import add_acceleration_walk
from boresight.estimators.filters.rigid_body.records import Memory, Parameters, memory_of, parameters_of
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    IDENTITY,
    ZERO,
    Mat3,
    Vec3,
    apply,
    block,
    cross,
    cross_matrix,
    isotropic,
    mat_plus,
    mat_times,
    minus,
    norm,
    plus,
    plus_times,
    product,
    put3,
    times,
    vec3,
)
from boresight.estimators.math.quaternions import (
    attitude_matrix,
    from_rotation_vector,
    put4,
    quat,
    right_jacobian,
    turned,
)

_LONGEST_TURN = 0.1  # rad of rotation or nutation in one step of integration
_MOST_STEPS = 10_000
_DISTURBANCE_TIME = 100.0  # s in which the unknown torque's walk moves the rate as much as the process noise does
_DISTURBANCE_SIGMA = 1e-4  # rad/s^2, at a start
_COUPLING = 0.1  # the share of an inertia error's variance that goes to the other axes


@routine
def _acceleration(parameters: Parameters, rate: Vec3, wheels: Vec3, forced: Vec3) -> Vec3:
    result = plus_times(forced, rate, -parameters.decay_rate)
    if not parameters.gyroscopic:
        return result
    momentum = plus(apply(block(parameters.inertia, 0, 0), rate), wheels)
    return plus(result, apply(block(parameters.inverse_inertia, 0, 0), cross(momentum, rate)))


@routine
def rate_jacobian(parameters: Parameters, rate: Vec3, wheels: Vec3) -> Mat3:
    """The derivative of the acceleration by the rate, or its pseudo-linear factor (eq. 3).

    For a diagonal inertia and no wheels, the derivative is eq. 33 of Lee et al. 2008.
    """
    if not parameters.gyroscopic:
        return isotropic(-parameters.decay_rate)
    inertia = block(parameters.inertia, 0, 0)
    torque = cross_matrix(plus(apply(inertia, rate), wheels))
    if not parameters.pseudo_linear:
        torque = mat_plus(torque, product(cross_matrix(times(rate, -1.0)), inertia))
    return product(block(parameters.inverse_inertia, 0, 0), torque)


@routine
def integrated_growth(jacobian: Mat3, dt: float) -> Mat3:
    """The mean of exp(A t) over a short step."""
    inner = mat_plus(IDENTITY, mat_times(jacobian, dt / 3.0))
    return mat_plus(IDENTITY, product(mat_times(jacobian, dt / 2.0), inner))


@routine
def _extend_transition(
    work: Work, settings: Settings, parameters: Parameters, turn: Vec3, wheels: Vec3, dt: float
) -> None:
    """Multiply F, column by column, by the transition of one step of integration (Lee et al. 2008, eq. 79)."""
    rate = times(turn, 1.0 / dt)
    jacobian = rate_jacobian(parameters, rate, wheels)
    growth, rotation = integrated_growth(jacobian, dt), attitude_matrix(from_rotation_vector(turn))
    to_attitude = right_jacobian(turn)
    for j in range(settings.moving):
        angle_error = work.F[0, j], work.F[1, j], work.F[2, j]
        rate_error = work.F[RATE_AT, j], work.F[RATE_AT + 1, j], work.F[RATE_AT + 2, j]
        slope = apply(jacobian, rate_error)
        if parameters.disturbance_at and 0 <= j - parameters.disturbance_at < 3:
            slope = plus(slope, IDENTITY[j - parameters.disturbance_at])
        elif parameters.wheels_at and parameters.gyroscopic and 0 <= j - parameters.wheels_at < 3:
            torque = cross(IDENTITY[j - parameters.wheels_at], rate)
            slope = plus(slope, apply(block(parameters.inverse_inertia, 0, 0), torque))
        change = times(apply(growth, slope), dt)
        gained = apply(to_attitude, plus_times(rate_error, change, 0.5))
        work.F[0, j], work.F[1, j], work.F[2, j] = plus_times(apply(rotation, angle_error), gained, dt)
        work.F[RATE_AT, j], work.F[RATE_AT + 1, j], work.F[RATE_AT + 2, j] = plus(rate_error, change)


@routine
def steps_for(parameters: Parameters, rate: Vec3, wheels: Vec3, forced: Vec3, time: float) -> int:
    nutation = norm(apply(block(parameters.inverse_inertia, 0, 0), wheels))
    needed = (norm(rate) + norm(forced) * time + nutation + parameters.decay_rate) * time / _LONGEST_TURN
    return int(needed) + 1 if needed < _MOST_STEPS else _MOST_STEPS


@routine
def _integrate(state: State, settings: Settings, work: Work, parameters: Parameters, forced: Vec3, slope: Vec3) -> None:
    """Fourth-order Runge-Kutta for the rate, and a turn that allows for coning."""
    rate = vec3(state.x, RATE_AT)
    wheels = vec3(state.x, parameters.wheels_at) if parameters.wheels_at else ZERO
    steps = steps_for(parameters, rate, wheels, forced, work.dt)
    dt = work.dt / steps
    for _ in range(steps):
        midway, end = plus_times(wheels, slope, 0.5 * dt), plus_times(wheels, slope, dt)
        k1 = _acceleration(parameters, rate, wheels, forced)
        k2 = _acceleration(parameters, plus_times(rate, k1, 0.5 * dt), midway, forced)
        k3 = _acceleration(parameters, plus_times(rate, k2, 0.5 * dt), midway, forced)
        k4 = _acceleration(parameters, plus_times(rate, k3, dt), end, forced)
        inner = plus(k2, k3)
        after = plus_times(rate, plus_times(plus(k1, k4), inner, 2.0), dt / 6.0)
        mean = plus_times(rate, plus(k1, inner), dt / 6.0)
        turn = times(plus_times(mean, cross(rate, after), dt / 12.0), dt)
        put4(state.q, turned(quat(state.q), turn))
        _extend_transition(work, settings, parameters, turn, midway, dt)
        rate, wheels = after, end
    put3(state.x, RATE_AT, rate)
    if parameters.wheels_at:
        put3(state.x, parameters.wheels_at, wheels)


@routine
def _inertia_noise(parameters: Parameters, memory: Memory, change: Vec3, dt: float) -> Vec3:
    """The process noise that covers an error in the inertia, and is zero while the spacecraft points.

    That error is a fixed share of all the modelled change of rate that measurements have not yet checked.
    """
    before = vec3(memory.driven, 0)
    after = plus(before, change)
    put3(memory.driven, 0, after)
    total = plus(before, after)
    own = abs(change[0] * total[0]), abs(change[1] * total[1]), abs(change[2] * total[2])
    coupled = _COUPLING * (own[0] + own[1] + own[2])
    return times(plus(own, (coupled, coupled, coupled)), parameters.inertia_error**2 / dt)


@routine
def _add_slow_walks(settings: Settings, work: Work, parameters: Parameters, memory: Memory) -> None:
    for axis in range(3):
        if settings.bias_at:
            work.Q[settings.bias_at + axis, settings.bias_at + axis] = settings.rate_random_walk**2 * work.dt
        if parameters.disturbance_at:
            density = parameters.disturbance_noise[axis]
            density = density if density >= 0.0 else memory.noise[axis] / _DISTURBANCE_TIME**2
            add_acceleration_walk(work.Q, parameters.disturbance_at, axis, density, work.dt)


@routine
def _add_noise(
    state: State, settings: Settings, work: Work, parameters: Parameters, memory: Memory, unseen: float
) -> None:
    """Where there are wheels, they make any manoeuvre that a gap hides, and their next sample gives back the rate."""
    has_wheels = memory.wheel_readings > 0
    on_body = unseen if parameters.differenced or (settings.adapts and not has_wheels) else 0.0
    noise = plus(vec3(memory.noise, 0), vec3(parameters.imbalance_noise, 0))
    _add_slow_walks(settings, work, parameters, memory)
    spread(state, settings, work, plus(noise, (on_body, on_body, on_body)))
    if has_wheels:
        let_wheels_stray(state, parameters, wheel_stray(parameters, memory, unseen, work.dt), work.dt)


@routine
def propagate(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    before, slope = vec3(state.x, RATE_AT), wheel_torque(memory, work.dt)
    unknown = vec3(state.x, parameters.disturbance_at) if parameters.disturbance_at else ZERO
    forced = plus(apply(block(parameters.inverse_inertia, 0, 0), minus(vec3(memory.torque, 0), slope)), unknown)
    unseen = gap_noise(state, work, memory)
    clear_transition(settings, work)
    _integrate(state, settings, work, parameters, forced, slope)
    put3(memory.acceleration, 0, times(minus(vec3(state.x, RATE_AT), before), 1.0 / work.dt))

    _add_noise(state, settings, work, parameters, memory, unseen)
    take_inputs(state, settings, work, epoch, parameters, memory)
    noise = _inertia_noise(parameters, memory, minus(vec3(state.x, RATE_AT), before), work.dt)
    add_rate_walk(state.P, noise, work.dt)
    put3(memory.walked, 0, plus_times(vec3(memory.walked, 0), noise, work.dt))
    end_step(state, settings, work, epoch)


@routine
def start(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    if parameters.disturbance_at:
        put3(state.x, parameters.disturbance_at, ZERO)
        reopen(state, settings, parameters.disturbance_at, 3, _DISTURBANCE_SIGMA**2)
    start_inputs(state, settings, work, epoch, parameters, memory)
    hooks.start(state, settings, work, epoch)
