"""The hooks, and the parts of a step, that all of these estimators have in common."""

import math

from boresight.estimators.engine.attitude import reopen
from boresight.estimators.engine.kalman import observe, propagate_covariance, weigh
from boresight.estimators.engine.measurements import linearise_gyro, linearise_quaternion, linearise_vector
from boresight.estimators.engine.motion import add_rate_walk
from boresight.estimators.engine.records import GYRO, QUATERNION, Record, Records
from boresight.estimators.filters.rigid_body.adaptation import forget_corrections, learn, remember_prediction
from boresight.estimators.filters.rigid_body.manoeuvre import follow, note_misses, on_course
from boresight.estimators.filters.rigid_body.records import memory_of, parameters_of
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Vec3,
    block,
    diagonal,
    mat_plus,
    mat_times,
    minus,
    plus_times,
    product,
    put3,
    put_block,
    times,
    transpose,
    vec3,
)


@routine
def _colour_sigma(parameters: Record, reading: Record) -> Vec3:
    """The coloured-noise states have unit variance, and these are their scales, in sensor axes."""
    x, y, z = vec3(reading.variance, 0)
    return times((math.sqrt(x), math.sqrt(y), math.sqrt(z)), parameters.colour_ratio)


@routine
def _start_colour(state: Record, settings: Record, parameters: Record, epoch: Records) -> None:
    """The fix took the tracker's coloured noise for attitude (Azor et al. 1998, eq. 33)."""
    at = parameters.colour_at
    put3(state.x, at, ZERO)
    reopen(state, settings, at, 3, 1.0)
    for i in range(len(epoch)):
        if epoch[i].kind == QUATERNION and epoch[i].accepted:
            shared = product(diagonal(_colour_sigma(parameters, epoch[i])), block(epoch[i].axes, 0, 0))
            put_block(state.P, 0, 0, mat_plus(block(state.P, 0, 0), product(transpose(shared), shared)))
            shared = mat_times(shared, -1.0)
            put_block(state.P, at, 0, shared)
            put_block(state.P, 0, at, transpose(shared))


@routine
def start(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    if memory.noise[0] == 0.0:
        put3(memory.noise, 0, vec3(parameters.first_noise, 0))
    if parameters.colour_at:
        _start_colour(state, settings, parameters, epoch)
    on_course(memory)
    forget_corrections(memory)
    remember_prediction(state, parameters, memory)


@routine
def spread(state: Record, settings: Record, work: Record, noise: Vec3) -> None:
    """Propagate the covariance, once F has its rows for attitude and rate."""
    parameters, memory = parameters_of(settings), memory_of(state)
    add_rate_walk(work.Q, noise, work.dt)
    put3(memory.walked, 0, plus_times(vec3(memory.walked, 0), noise, work.dt))
    if parameters.colour_at:
        kept = math.exp(-parameters.colour_decay_rate * work.dt)
        for i in range(parameters.colour_at, parameters.colour_at + 3):
            work.F[i, i], work.Q[i, i] = kept, 1.0 - kept * kept
            state.x[i] *= kept
    propagate_covariance(state, settings, work)


@routine
def end_step(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    follow(state, settings, work, epoch, memory)
    remember_prediction(state, parameters, memory)


@routine
def measure(state: Record, settings: Record, work: Record, reading: Record) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    work.slack = 0.0
    if reading.kind == QUATERNION:
        residual, noise, dof = linearise_quaternion(state, settings, work, reading)
        if parameters.colour_at:
            x, y, z = sigma = _colour_sigma(parameters, reading)
            a, b, c = vec3(state.x, parameters.colour_at)
            observe(work, parameters.colour_at, diagonal(sigma))
            residual = minus(residual, (x * a, y * b, z * c))
    elif reading.kind == GYRO:
        residual, noise, dof = linearise_gyro(state, settings, work, reading)
        if settings.gyro_gives_mean:
            period = settings.angle_random_walk**2 / reading.variance[0]
            residual = plus_times(residual, vec3(memory.acceleration, 0), 0.5 * period)
            share = period / max(memory.quiet_time, period)
            noise = mat_plus(noise, diagonal(times(vec3(memory.walked, 0), share / 3.0)))
    else:
        residual, noise, dof = linearise_vector(state, settings, work, reading)
    weigh(state, settings, work, residual, noise, dof)


@routine
def finish(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    parameters, memory = parameters_of(settings), memory_of(state)
    learn(state, settings, parameters, memory)
    note_misses(state, settings, work, epoch, memory)
