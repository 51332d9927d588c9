"""Attitude and rate from quaternions alone, with the rate as a Markov process (Azor et al. 1998, section VI)."""

import math
from collections.abc import Sequence

from boresight.estimators.algebra import isotropic, mat_times, plus, put3, put_block, times, vec3
from boresight.estimators.compiled import routine
from boresight.estimators.definition import Estimator, Model, Option
from boresight.estimators.engine.kalman import clear_transition
from boresight.estimators.engine.pointers import as_records
from boresight.estimators.engine.records import Record, Records
from boresight.estimators.quaternions import attitude_matrix, from_rotation_vector, put4, quat, right_jacobian, turned
from boresight.estimators.rigid_body import euler, hooks
from boresight.estimators.rigid_body.build import (
    COLOUR_OPTIONS,
    INERTIA_OPTIONS,
    INPUTS,
    NOISE_OPTIONS,
    Design,
    Inertia,
    Options,
)
from boresight.estimators.rigid_body.hooks import end_step, spread
from boresight.estimators.rigid_body.manoeuvre import gap_noise
from boresight.estimators.rigid_body.records import MEMORY, PARAMETERS, RATE_AT
from boresight.estimators.sensors import Quaternion, Sensor, Vector


@routine
def propagate(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    """The rate keeps its direction, so this is exact however large the turn."""
    parameters, memory = as_records(settings.parameters, PARAMETERS)[0], as_records(state.own, MEMORY)[0]
    rate, lost = vec3(state.x, RATE_AT), -math.expm1(-parameters.decay_rate * work.dt)
    turning_time = lost / parameters.decay_rate if lost > 0.0 else work.dt
    turn = times(rate, turning_time)
    put4(state.q, turned(quat(state.q), turn))
    put3(state.x, RATE_AT, times(rate, 1.0 - lost))
    clear_transition(settings, work)
    put_block(work.F, 0, 0, attitude_matrix(from_rotation_vector(turn)))
    put_block(work.F, 0, RATE_AT, mat_times(right_jacobian(turn), turning_time))
    put_block(work.F, RATE_AT, RATE_AT, isotropic(1.0 - lost))
    unseen = gap_noise(state, work, memory) * settings.adapts
    spread(state, settings, work, plus(vec3(memory.noise, 0), (unseen, unseen, unseen)))
    end_step(state, settings, work, epoch)


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    design = Design(sensors, options)
    design.parameters.decay_rate = 1.0 / (options["correlation_time"] or math.inf)
    if not options["inputs"]:
        return design.model(propagate=propagate, start=hooks.start)
    design.use_inertia(inertia, gyroscopic=False)
    return design.model(propagate=euler.propagate, start=euler.start)


MARKOV = Estimator(
    build=_build,
    needs=((Quaternion,),),
    also_uses=(Vector, *INPUTS),
    options={
        **NOISE_OPTIONS,
        # Without it the rate is a random walk. A rate that decays would lag on any spacecraft that turns steadily.
        "correlation_time": Option(None, "s", positive=True),
        "inputs": Option(False),  # wheel momentum and known torque change the rate (eq. 34)
        **INERTIA_OPTIONS,
        **COLOUR_OPTIONS,
    },
)
