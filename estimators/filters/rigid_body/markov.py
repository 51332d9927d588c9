"""Attitude and rate from quaternions alone, with the rate as a Markov process (Azor et al. 1998, section VI)."""

import math
from collections.abc import Sequence

from boresight.estimators.engine.definition import NOISE_OPTIONS, Estimator, Inertia, Model, Option, Options
from boresight.estimators.engine.motion import RATE_AT, turn_steadily
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.rigid_body import euler, hooks
from boresight.estimators.filters.rigid_body.build import (
    COLOUR_OPTIONS,
    INERTIA_OPTIONS,
    INPUTS,
    Design,
    with_coloured_noise,
)
from boresight.estimators.filters.rigid_body.hooks import end_step, spread
from boresight.estimators.filters.rigid_body.manoeuvre import gap_noise
from boresight.estimators.filters.rigid_body.records import memory_of, parameters_of
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import isotropic, plus, put3, put_block, times, vec3
from boresight.estimators.sensors import Quaternion, Sensor, Vector


@routine
def propagate(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """Eq. 34a. The rate decays but keeps its direction, so the turn is that of a steady rate over a shorter time."""
    parameters, memory = parameters_of(settings), memory_of(state)
    rate, lost = vec3(state.x, RATE_AT), -math.expm1(-parameters.decay_rate * work.dt)
    turning_time = lost / parameters.decay_rate if lost > 0.0 else work.dt
    turn_steadily(state, settings, work, turning_time)
    put3(state.x, RATE_AT, times(rate, 1.0 - lost))
    put_block(work.F, RATE_AT, RATE_AT, isotropic(1.0 - lost))
    unseen = gap_noise(state, work, memory) * settings.adapts
    spread(state, settings, work, plus(vec3(memory.noise, 0), (unseen, unseen, unseen)))
    end_step(state, settings, work, epoch)


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    design = Design(sensors, options)
    design.parameters.decay_rate = 1.0 / (options["correlation_time"] or math.inf)
    if not options["inputs"]:
        return design.model(propagate=propagate, start=hooks.start, calibrates=True)
    design.use_inertia(inertia, gyroscopic=False)
    return design.model(propagate=euler.propagate, start=euler.start, calibrates=True)


MARKOV = Estimator(
    build=_build,
    needs=((Quaternion,),),
    also_uses=(Vector, *INPUTS),
    restate=with_coloured_noise,
    options={
        **NOISE_OPTIONS,
        # Without it the rate is a random walk. A rate that decays would lag on any spacecraft that turns steadily.
        "correlation_time": Option(None, "s", positive=True),
        "inputs": Option(False),  # wheel momentum and known torque change the rate (eq. 34)
        **INERTIA_OPTIONS,
        **COLOUR_OPTIONS,
    },
)
