"""Telling the start of a manoeuvre from an outlier.

One reading outside the gate could be either: it is rejected, and the published sigmas cover both. If the next misses
the same way and by more, the spacecraft has moved, and the covariance is widened to let that reading in. A jump that
does not grow is no motion, and is left to the gate. With a gyro only its readings count, since it would feel any
manoeuvre first.
"""

import math

from boresight.estimators.engine.attitude import WIDE, reopen
from boresight.estimators.engine.motion import RATE_AT, add_rate_walk
from boresight.estimators.engine.readings import sees_attitude
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.engine.timing import LATE_PERIODS, usual_period
from boresight.estimators.engine.verdicts import SAME_WAY
from boresight.estimators.filters.rigid_body.adaptation import forget_corrections
from boresight.estimators.filters.rigid_body.records import Memory
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import call
from boresight.estimators.math.algebra import ZERO, Vec3, apply, block, dot, norm, put3, times, unit, vec3
from boresight.estimators.sensors.records import RATE, Reading

_GROWTH = 1.5  # of the squared residual
_NEAR_MISS = 10.0  # times the gate; noise can hide the growth of a miss below this
_UNSEEN_NOISE = 1e-7  # rad^2/s^3; it covers a slew of some tens of degrees in a gap of minutes
_ONSET_TIME = 10.0  # s; a shorter gap can hide only the gentle start of one
_TURN_TIME = 100.0  # s; a spacecraft that turns may change its whole rate in this time
_AS_PREDICTED = 0.2  # rad; one attitude in 2,400 is so near to any given one
_LASTING_SHARE = 0.25  # of the noise that explains a manoeuvre's start, which the adaptation goes on from


@routine
def _feels_motion(reading: Reading, settings: Settings) -> bool:
    return reading.quantity == RATE if settings.bias_at else sees_attitude(reading.quantity)


@routine
def _noise_per_square(settings: Settings, time: float) -> float:
    """The process noise that adds a unit of variance to a reading in this time."""
    return 1.0 / time if settings.bias_at else 3.0 / (time * time * time)


@routine
def _direction(residual: Vec3, sigma: Vec3) -> Vec3:
    return unit((residual[0] / sigma[0], residual[1] / sigma[1], residual[2] / sigma[2]))


@routine
def _continues_miss(settings: Settings, work: Work, memory: Memory) -> bool:
    """Whether the reading just linearised misses as it would in a manoeuvre that the last one began."""
    residual, gate = vec3(work.residual, 0), settings.gate[work.dof]
    sigma = math.sqrt(work.S[0, 0]), math.sqrt(work.S[1, 1]), math.sqrt(work.S[2, 2])
    same_way = dot(_direction(residual, sigma), vec3(memory.miss, 0)) > SAME_WAY
    grows = dot(residual, residual) > _GROWTH * memory.least_miss or work.nis < _NEAR_MISS * gate
    return work.nis > gate and same_way and grows


@routine
def _widen(state: State, settings: Settings, work: Work, memory: Memory) -> None:
    """Add the noise that explains the reading just linearised."""
    residual = vec3(work.residual, 0)
    x, y, z = residual if settings.bias_at else apply(block(work.H, 0, 0), residual)
    noise = times((x * x, y * y, z * z), _noise_per_square(settings, memory.quiet_time))
    add_rate_walk(state.P, noise, memory.quiet_time)
    if settings.adapts:
        forget_corrections(memory)
        for axis in range(3):
            memory.noise[axis] = max(memory.noise[axis], _LASTING_SHARE * noise[axis])


@routine
def gap_noise(state: State, work: Work, memory: Memory) -> float:
    """The process noise of a step in which all telemetry was missing, and the spacecraft may have done anything."""
    usual, memory.usual_step = memory.usual_step, usual_period(memory.usual_step, work.dt)
    if not 0.0 < LATE_PERIODS * usual < work.dt:
        return 0.0
    rate, acceleration = vec3(state.x, RATE_AT), vec3(memory.acceleration, 0)
    begun = _UNSEEN_NOISE * work.dt / (work.dt + _ONSET_TIME)
    return begun + dot(rate, rate) / _TURN_TIME + dot(acceleration, acceleration) * min(work.dt, _TURN_TIME)


@routine
def show_doubt(work: Work, memory: Memory) -> None:
    """Let the published sigmas cover a manoeuvre that the last rejected reading may have shown."""
    work.extra_rate_variance = memory.doubt * memory.quiet_time
    work.extra_variance = work.extra_rate_variance * memory.quiet_time * memory.quiet_time / 3.0


@routine
def follow(state: State, settings: Settings, work: Work, epoch: Epoch, memory: Memory) -> None:
    """Look at the readings ahead of the gate, so that a smoother sees the widening as process noise."""
    memory.quiet_time += work.dt
    if not memory.missed:
        return
    for i in range(len(epoch)):
        if _feels_motion(epoch[i], settings):
            call(settings.measure, (state, settings, work, epoch[i]))
            if _continues_miss(settings, work, memory):
                _widen(state, settings, work, memory)
            return
    show_doubt(work, memory)


@routine
def on_course(memory: Memory) -> None:
    memory.quiet_time, memory.missed, memory.doubt = 0.0, False, 0.0
    put3(memory.walked, 0, ZERO)


@routine
def _drop_aliased_rate(state: State, settings: Settings, work: Work, memory: Memory, miss: float) -> None:
    """Attitudes cannot count whole turns, so a fast rate that rests on a vague prediction may be any of many.

    But if the reading is just where the known spin put it, that is no coincidence, and the spin stands.
    """
    is_vague = memory.predicted_spread > WIDE and miss > _AS_PREDICTED
    if is_vague and norm(vec3(state.x, RATE_AT)) * memory.quiet_time > math.pi:
        put3(state.x, RATE_AT, ZERO)
        reopen(state, settings, RATE_AT, 3, settings.rate_sigma**2)
        work.reopened = True


@routine
def note_misses(state: State, settings: Settings, work: Work, epoch: Epoch, memory: Memory) -> None:
    """Take the gate's verdicts on this epoch."""
    for i in range(len(epoch) - 1, -1, -1):
        reading = epoch[i]
        if not _feels_motion(reading, settings):
            continue
        if reading.accepted:
            if reading.quantity != RATE:
                _drop_aliased_rate(state, settings, work, memory, norm(vec3(reading.residual, 0)))
            on_course(memory)
            break
        if reading.dof and not reading.withheld and memory.quiet_time > 0.0:
            residual = vec3(reading.residual, 0)
            put3(memory.miss, 0, _direction(residual, vec3(reading.sigma, 0)))
            size = dot(residual, residual)
            memory.least_miss, memory.missed = min(size, memory.least_miss) if memory.missed else size, True
            memory.doubt = size * _noise_per_square(settings, memory.quiet_time)
    show_doubt(work, memory)
