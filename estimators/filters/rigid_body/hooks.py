"""The hooks, and the parts of a step, that all of these estimators have in common."""

from boresight.estimators.engine.kalman import innovation_covariance, propagate_covariance
from boresight.estimators.engine.measurements import linearise
from boresight.estimators.engine.motion import add_rate_walk
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.rigid_body.adaptation import forget_corrections, learn, remember_prediction
from boresight.estimators.filters.rigid_body.manoeuvre import follow, note_misses, on_course
from boresight.estimators.filters.rigid_body.records import memory_of, parameters_of
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    Vec3,
    diagonal,
    mat_plus,
    plus_times,
    put3,
    times,
    vec3,
)
from boresight.estimators.sensors.records import RATE, Reading


@routine
def start(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    if memory.noise[0] == 0.0:
        put3(memory.noise, 0, vec3(parameters.first_noise, 0))
    on_course(memory)
    forget_corrections(memory)
    remember_prediction(state, parameters, memory)


@routine
def spread(state: State, settings: Settings, work: Work, noise: Vec3) -> None:
    """Propagate the covariance, once F has its rows for attitude and rate."""
    memory = memory_of(state)
    add_rate_walk(work.Q, noise, work.dt)
    put3(memory.walked, 0, plus_times(vec3(memory.walked, 0), noise, work.dt))
    propagate_covariance(state, settings, work)


@routine
def end_step(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    follow(state, settings, work, epoch, memory)
    remember_prediction(state, parameters, memory)


@routine
def measure(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    memory, work.extra_variance = memory_of(state), 0.0
    residual, noise, dof = linearise(state, settings, work, reading)
    if reading.quantity == RATE and settings.gyro_gives_mean:
        residual = plus_times(residual, vec3(memory.acceleration, 0), 0.5 * work.gyro_period)
        share = work.gyro_period / max(memory.quiet_time, work.gyro_period)
        noise = mat_plus(noise, diagonal(times(vec3(memory.walked, 0), share / 3.0)))
    innovation_covariance(state, work, residual, noise, dof)


@routine
def finish(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    if not settings.adapts:  # it may have been learnt, or stated otherwise, before the settings changed
        put3(memory.noise, 0, vec3(parameters.first_noise, 0))
    learn(state, settings, parameters, memory)
    note_misses(state, settings, work, epoch, memory)
