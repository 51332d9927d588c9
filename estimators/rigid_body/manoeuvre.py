"""Telling the start of a manoeuvre from an outlier.

One reading outside the gate could be either: it is rejected, and the published sigmas cover both. If the next misses
the same way, the spacecraft has moved, and the covariance is widened to let that reading in. With a gyro only its
readings count, since it would feel any manoeuvre first.
"""

from boresight.estimators.algebra import ZERO, Vec3, apply, block, dot, put3, times, unit, vec3
from boresight.estimators.compiled import routine
from boresight.estimators.engine.pointers import call
from boresight.estimators.engine.records import GYRO, QUATERNION, Record, Records
from boresight.estimators.rigid_body.adaptation import forget_corrections
from boresight.estimators.rigid_body.noise import add_rate_walk

_SAME_WAY = 0.5  # the least cosine between two misses
_LASTING_SHARE = 0.25  # of the noise that explains a manoeuvre's start, which the adaptation goes on from


@routine
def _feels_motion(reading: Record, settings: Record) -> bool:
    return reading.kind == GYRO if settings.bias_at else reading.kind >= QUATERNION


@routine
def _noise_per_square(settings: Record, time: float) -> float:
    """The process noise that adds a unit of variance to a reading in this time."""
    return 1.0 / time if settings.bias_at else 3.0 / (time * time * time)


@routine
def _direction(residual: Vec3, sigma: Vec3) -> Vec3:
    return unit((residual[0] / sigma[0], residual[1] / sigma[1], residual[2] / sigma[2]))


@routine
def _widen(state: Record, settings: Record, work: Record, memory: Record) -> None:
    """Add the noise that explains the reading just weighed."""
    residual = vec3(work.residual, 0)
    x, y, z = residual if settings.bias_at else apply(block(work.H, 0, 0), residual)
    noise = times((x * x, y * y, z * z), _noise_per_square(settings, memory.quiet_time))
    add_rate_walk(state.P, noise, memory.quiet_time)
    if settings.adapts:
        forget_corrections(memory)
        for axis in range(3):
            memory.noise[axis] = max(memory.noise[axis], _LASTING_SHARE * noise[axis])


@routine
def show_doubt(work: Record, memory: Record) -> None:
    """Let the published sigmas cover a manoeuvre that the last rejected reading may have shown."""
    work.gyro_variance = memory.doubt * memory.quiet_time
    work.slack = work.gyro_variance * memory.quiet_time * memory.quiet_time / 3.0


@routine
def follow(state: Record, settings: Record, work: Record, epoch: Records, memory: Record) -> None:
    """Look at the readings ahead of the gate, so that a smoother sees the widening as process noise."""
    memory.quiet_time += work.dt
    if not memory.missed:
        return
    for i in range(len(epoch)):
        if _feels_motion(epoch[i], settings):
            call(settings.measure, state, settings, work, epoch[i])
            sigma = work.S[0, 0] ** 0.5, work.S[1, 1] ** 0.5, work.S[2, 2] ** 0.5
            agreement = dot(_direction(vec3(work.residual, 0), sigma), vec3(memory.miss, 0))
            if work.nis > settings.gate[work.dof] and agreement > _SAME_WAY:
                _widen(state, settings, work, memory)
            return
    show_doubt(work, memory)


@routine
def on_course(memory: Record) -> None:
    memory.quiet_time, memory.missed, memory.doubt = 0.0, False, 0.0
    put3(memory.miss, 0, ZERO)


@routine
def note_misses(settings: Record, work: Record, epoch: Records, memory: Record) -> None:
    """Take the gate's verdicts on this epoch."""
    for i in range(len(epoch) - 1, -1, -1):
        reading = epoch[i]
        if not _feels_motion(reading, settings):
            continue
        if reading.accepted:
            on_course(memory)
            break
        if reading.dof and not reading.withheld and memory.quiet_time > 0.0:
            residual = vec3(reading.residual, 0)
            put3(memory.miss, 0, _direction(residual, vec3(reading.sigma, 0)))
            memory.missed = True
            memory.doubt = dot(residual, residual) * _noise_per_square(settings, memory.quiet_time)
    show_doubt(work, memory)
