"""Known torque and wheel momentum.

A torque holds until its next sample. Wheel momentum is three states, which trade momentum with the body: between
samples they follow their last slope, and each sample measures them. Its noise, and how far the wheels stray from
their slope, are learnt from the samples themselves.
"""

from boresight.estimators.engine import events
from boresight.estimators.engine.attitude import move_attitude, reopen
from boresight.estimators.engine.events import note
from boresight.estimators.engine.kalman import fuse, innovation_covariance, observe, observe_nothing
from boresight.estimators.engine.motion import add_rate_walk
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.engine.timing import LATE_PERIODS, usual_period
from boresight.estimators.filters.rigid_body.noise import add_wheel_walk
from boresight.estimators.filters.rigid_body.records import Memory, Parameters
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    IDENTITY,
    ZERO,
    Vec3,
    apply,
    block,
    diagonal,
    dot,
    minus,
    plus_times,
    put3,
    row3,
    times,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, from_rotation_vector, quat, turned
from boresight.estimators.sensors.records import MOMENTUM, TORQUE, Reading

_SLOPE_PERIODS = 1.5  # for how long a slope is followed
_NOISE_WITHOUT_SLOPE = 1e-6  # rad^2/s^3, until two samples after a start or a gap give one
_LEARNING = 0.1  # the weight of one sample in the learnt variances
_FINEST_RATE = 1e-10  # rad/s; no wheel reading is trusted to better than this much body rate
_HARDEST_ACCELERATION = 3e-3  # rad/s^2 of the body, that a wheel reading is believed to show at once
_SUDDEN = 100.0  # times the usual squared miss
_THIRD_DIFFERENCE = 20.0  # its variance, for white noise of unit variance


@routine
def wheel_torque(memory: Memory, dt: float) -> Vec3:
    """The mean slope of the wheels' momentum over the coming step."""
    followed = min(max(_SLOPE_PERIODS * memory.wheel_period - memory.wheel_age, 0.0), dt)
    return times(vec3(memory.wheel_slope, 0), followed / dt)


@routine
def wheel_stray(parameters: Parameters, memory: Memory, unseen: float, dt: float) -> Vec3:
    """The variance that the wheels gain in a step: their usual straying, and enough for `unseen` process noise."""
    inertia = parameters.inertia[0, 0] ** 2, parameters.inertia[1, 1] ** 2, parameters.inertia[2, 2] ** 2
    if memory.wheel_readings < 2:
        return times(inertia, (unseen + _NOISE_WITHOUT_SLOPE) * dt)
    if unseen > 0.0:
        memory.slope_unknown_for = 2.0 * memory.wheel_period
    elif memory.slope_unknown_for > 0.0:
        unseen, memory.slope_unknown_for = _NOISE_WITHOUT_SLOPE, memory.slope_unknown_for - dt
    return plus_times(times(inertia, unseen * dt), vec3(memory.wheel_walk, 0), dt / memory.wheel_period)


@routine
def let_wheels_stray(state: State, parameters: Parameters, variance: Vec3, time: float) -> None:
    for axis in range(3):
        response = times(row3(parameters.inverse_inertia, axis, 0), -1.0)
        add_wheel_walk(state.P, parameters.wheels_at, axis, response, variance[axis], time)


@routine
def _first_wheel_reading(
    state: State, settings: Settings, parameters: Parameters, memory: Memory, reading: Reading
) -> None:
    reopen(state, settings, parameters.wheels_at, 3, 0.0)
    for axis in range(3):
        at = parameters.wheels_at + axis
        finest = (_FINEST_RATE * parameters.inertia[axis, axis]) ** 2
        state.P[at, at] = memory.wheel_variance[axis] = max(memory.wheel_variance[axis], finest)
        state.x[at] = memory.wheel_reading[axis] = reading.body[axis]
    memory.wheel_readings, memory.wheel_age = 1, 0.0


@routine
def start_inputs(
    state: State, settings: Settings, work: Work, epoch: Epoch, parameters: Parameters, memory: Memory
) -> None:
    memory.wheel_readings, memory.wheel_period = 0, 0.0
    put3(memory.driven, 0, ZERO)
    put3(memory.wheel_slope, 0, ZERO)
    if work.dt == 0.0:
        put3(memory.torque, 0, ZERO)
    if parameters.wheels_at:
        reopen(state, settings, parameters.wheels_at, 3, (_FINEST_RATE * parameters.inertia[0, 0]) ** 2)
    for i in range(len(epoch)):
        if epoch[i].quantity == TORQUE:
            put3(memory.torque, 0, vec3(epoch[i].body, 0))
        elif epoch[i].quantity == MOMENTUM and parameters.wheels_at:
            _first_wheel_reading(state, settings, parameters, memory, epoch[i])


@routine
def _learn_wheels(parameters: Parameters, memory: Memory, reading: Reading) -> None:
    age, count = memory.wheel_age, memory.wheel_readings
    is_regular = age < LATE_PERIODS * memory.wheel_period
    for axis in range(3):
        change = reading.body[axis] - memory.wheel_reading[axis]
        miss = change - memory.wheel_slope[axis] * age
        if count == 1:
            memory.wheel_walk[axis] = change * change
        elif is_regular:
            weight = max(_LEARNING, 1.0 / (count - 1))
            memory.wheel_walk[axis] += weight * (miss * miss - memory.wheel_walk[axis])
        if is_regular and count >= 3:
            variance, seen = memory.wheel_variance[axis], (miss - memory.wheel_miss[axis]) ** 2 / _THIRD_DIFFERENCE
            # Once there is a fair estimate, a change of wheel torque must not pass for noise.
            seen = seen if count * _LEARNING < 1.0 else min(seen, 9.0 * variance)
            variance += max(0.5 * _LEARNING, 1.0 / (count - 2)) * (seen - variance)
            memory.wheel_variance[axis] = max(variance, (_FINEST_RATE * parameters.inertia[axis, axis]) ** 2)
        memory.wheel_reading[axis], memory.wheel_slope[axis] = reading.body[axis], change / age
        memory.wheel_miss[axis] = miss
    memory.wheel_readings, memory.wheel_age = count + 1, 0.0
    memory.wheel_period = usual_period(memory.wheel_period, age)


@routine
def _unforeseen(memory: Memory, reading: Reading, axis: int) -> float:
    """How much further a reading is from the wheels' slope than the covariance has allowed for, squared."""
    followed = min(memory.wheel_age, _SLOPE_PERIODS * memory.wheel_period)
    miss = reading.body[axis] - memory.wheel_reading[axis] - memory.wheel_slope[axis] * followed
    return max(miss * miss - memory.wheel_walk[axis], 0.0)


@routine
def _is_wild(parameters: Parameters, memory: Memory, unforeseen: Vec3) -> bool:
    """Such a reading widens the covariance and is not used. If the wheels did go there, the next one will say so."""
    if memory.wheel_readings < 3:
        return False
    for axis in range(3):
        hardest = _HARDEST_ACCELERATION * parameters.inertia[axis, axis] * memory.wheel_age
        if unforeseen[axis] > hardest * hardest + _SUDDEN * memory.wheel_walk[axis]:
            return True
    return False


@routine
def _fold_into_transition(settings: Settings, work: Work, at: int, turn: Vec3) -> None:
    """The wheels' update is part of the step, so its transition becomes (I - K H) F, about the corrected axes."""
    for j in range(settings.size):
        wheels = work.F[at, j], work.F[at + 1, j], work.F[at + 2, j]
        for i in range(settings.size):
            work.F[i, j] -= dot(row3(work.K, i, 0), wheels)
        angles = work.F[0, j], work.F[1, j], work.F[2, j]
        work.F[0, j], work.F[1, j], work.F[2, j] = apply(attitude_matrix(from_rotation_vector(turn)), angles)


@routine
def _measure_wheels(
    state: State, settings: Settings, work: Work, parameters: Parameters, memory: Memory, reading: Reading
) -> None:
    at = parameters.wheels_at
    unforeseen = _unforeseen(memory, reading, 0), _unforeseen(memory, reading, 1), _unforeseen(memory, reading, 2)
    is_wild = _is_wild(parameters, memory, unforeseen)
    if memory.wheel_held_back and not is_wild:
        note(work, events.WILD_INPUT, reading.sensor, 0.0)
    is_wild &= not memory.wheel_held_back
    # What the body did up to its last measurement is in the rate already, and must not be counted again.
    unseen_time = min(memory.quiet_time + work.dt, memory.wheel_age)
    unseen = unseen_time / memory.wheel_age
    let_wheels_stray(state, parameters, times(unforeseen, unseen), unseen_time)
    for axis in range(3):
        state.P[at + axis, at + axis] += unforeseen[axis] * (1.0 - unseen)
    memory.wheel_held_back = is_wild
    if is_wild:
        return
    _learn_wheels(parameters, memory, reading)
    observe_nothing(work)
    observe(work, at, IDENTITY)
    residual = minus(vec3(reading.body, 0), vec3(state.x, at))
    innovation_covariance(state, work, residual, diagonal(vec3(memory.wheel_variance, 0)), 3)
    fuse(state, settings, work)
    turn = vec3(work.dx, 0)
    if work.recording:
        _fold_into_transition(settings, work, at, turn)
    move_attitude(state, settings, work, turned(quat(state.q), turn))


@routine
def _change_torque(state: State, parameters: Parameters, memory: Memory, reading: Reading) -> None:
    """The torque may have changed at any time since the sample before."""
    torque = vec3(reading.body, 0)
    x, y, z = apply(block(parameters.inverse_inertia, 0, 0), minus(torque, vec3(memory.torque, 0)))
    add_rate_walk(state.P, times((x * x, y * y, z * z), reading.interval / 3.0), reading.interval)
    put3(memory.torque, 0, torque)


@routine
def take_inputs(
    state: State, settings: Settings, work: Work, epoch: Epoch, parameters: Parameters, memory: Memory
) -> None:
    """Use the samples at the end of a step."""
    memory.wheel_age += work.dt
    for i in range(len(epoch)):
        reading = epoch[i]
        if reading.quantity == TORQUE:
            _change_torque(state, parameters, memory, reading)
        elif reading.quantity == MOMENTUM and memory.wheel_readings == 0:
            _first_wheel_reading(state, settings, parameters, memory, reading)
            work.reopened = True
        elif reading.quantity == MOMENTUM and memory.wheel_age > 0.0:
            _measure_wheels(state, settings, work, parameters, memory, reading)
