"""Sensors that are watched and never fused: each reading is set against the last row that was published."""

import math

from boresight.estimators.engine.gyro import unseen_walk
from boresight.estimators.engine.health import DIVERGED, INITIALIZING
from boresight.estimators.engine.records import Epoch, Settings, State, Status, Work
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import call
from boresight.estimators.math.algebra import (
    apply,
    block,
    diagonal,
    dot,
    each,
    inverse_cholesky,
    mat_plus,
    plus,
    plus_times,
    sandwich,
    times,
    vec3,
)
from boresight.estimators.math.quaternions import put4, quat, turned


@routine
def compare(status: Status, state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    age, rate = (work.now - status.time) * 1e-9, vec3(status.rate, 0)
    if not status.started or status.health in (INITIALIZING, DIVERGED) or not 0.0 <= age <= settings.max_gap:
        return
    variance = plus_times(vec3(status.variance, 0), vec3(status.rate_variance, 0), age * age)
    variance = plus(variance, each(unseen_walk(settings, rate) * age * age * age / 3.0))
    for i in range(len(epoch)):
        reading = epoch[i]
        put4(reading.predicted_q, turned(quat(status.last_q), times(rate, age)))
        call(reading.linearise, (reading, state.x[0:0], work.H[0:0]))
        spread = mat_plus(block(reading.noise, 0, 0), sandwich(block(reading.by_angles, 0, 0), diagonal(variance)))
        white = apply(inverse_cholesky(spread), vec3(reading.residual, 0))
        reading.dof, reading.nis = reading.components, dot(white, white)
        for axis in range(3):
            reading.sigma[axis] = math.sqrt(spread[axis][axis])
