"""The pseudo-linear Kalman filter on differenced quaternions (Azor et al. 1998, sections III.1 and IV).

Only the rate is filtered. The attitude is the last quaternion, carried forward by the model, so the residual of the
next one, over the time between them, is the differenced rate less the model's mean rate: it has no lag.
"""

import math
from collections.abc import Sequence

from boresight.estimators.engine.attitude import set_attitude
from boresight.estimators.engine.definition import NOISE_OPTIONS, Estimator, Inertia, Model, Option, Options
from boresight.estimators.engine.kalman import fuse, innovation_covariance, observe, observe_nothing
from boresight.estimators.engine.motion import RATE_AT
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.engine.wahba import tracker_covariance
from boresight.estimators.filters.rigid_body import euler
from boresight.estimators.filters.rigid_body.build import INERTIA_OPTIONS, INPUTS, Design, check_single
from boresight.estimators.filters.rigid_body.records import Memory, memory_of, parameters_of
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import Hook
from boresight.estimators.math.algebra import (
    Mat3,
    block,
    diagonal,
    mat_plus,
    mat_times,
    put_block,
    sandwich,
    times,
    transpose,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, quat, right_jacobian, turn_between
from boresight.estimators.sensors import Quaternion, Sensor
from boresight.estimators.sensors.records import Reading


@routine
def _remember_fix(state: State, memory: Memory) -> None:
    to_reference = transpose(attitude_matrix(quat(state.q)))
    put_block(memory.fix_covariance, 0, 0, sandwich(to_reference, block(state.P, 0, 0)))


@routine
def start(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    euler.start(state, settings, work, epoch)
    _remember_fix(state, memory_of(state))


@routine
def _uncancelled(variance: float, noise: float) -> float:
    """The share of a difference's sigma that outlasts the filter's memory.

    Each quaternion's error enters two differences, with opposite signs. For a gain k that leaves 2k / (1 + k) of the
    variance, and this is the k that agrees with it.
    """
    gain = math.sqrt(variance / (variance + 2.0 * noise))
    return math.sqrt(2.0 * gain / (1.0 + gain))


@routine
def difference_noise(state: State, settings: Settings, reading: Reading) -> Mat3:
    """R of a differenced rate: the errors of both quaternions, over the time between them."""
    parameters, memory = parameters_of(settings), memory_of(state)
    earlier = sandwich(attitude_matrix(quat(state.q)), block(memory.fix_covariance, 0, 0))
    noise = mat_times(mat_plus(earlier, tracker_covariance(reading)), memory.quiet_time**-2)
    if not parameters.noise_cancels:
        return noise
    rate = block(state.P, RATE_AT, RATE_AT)
    x, y = _uncancelled(rate[0][0], noise[0][0]), _uncancelled(rate[1][1], noise[1][1])
    return sandwich(diagonal((x, y, _uncancelled(rate[2][2], noise[2][2]))), noise)


@routine
def use_difference(state: State, settings: Settings, work: Work, reading: Reading, noise: Mat3) -> None:
    """Correct the rate (eq. 13c to 13e) by the differenced one (eq. 21 and 22). H is the identity for a small turn."""
    memory = memory_of(state)
    time = memory.quiet_time
    observe_nothing(work)
    observe(work, RATE_AT, right_jacobian(times(vec3(state.x, RATE_AT), time)))
    innovation_covariance(state, work, times(turn_between(quat(state.q), quat(reading.q)), 1.0 / time), noise, 3)
    fuse(state, settings, work)
    # A difference gives the mean rate, which the rate at the interval's end has since walked away from.
    for axis in range(3):
        at = RATE_AT + axis
        state.P[at, at] += work.K[at, axis] ** 2 * memory.walked[axis] / 3.0


@routine
def take_attitude(state: State, settings: Settings, reading: Reading) -> None:
    set_attitude(state, settings, quat(reading.q), tracker_covariance(reading))
    _remember_fix(state, memory_of(state))


@routine
def update(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    if memory_of(state).quiet_time > 0.0:
        use_difference(state, settings, work, reading, difference_noise(state, settings, reading))
    take_attitude(state, settings, reading)


def differencing(update: Hook) -> Estimator:
    """An estimator that filters differenced quaternions with this `update` hook."""

    def build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
        check_single(sensors, Quaternion, "to difference")
        design = Design(sensors, options)
        design.use_inertia(inertia)
        design.parameters.differenced, design.parameters.noise_cancels = True, options["differences"] == "correlated"
        return design.model(propagate=euler.propagate, start=start, update=update, smoothable=False)

    return Estimator(
        build=build,
        needs=((Quaternion,),),
        also_uses=INPUTS,
        needs_inertia=True,
        options={
            **NOISE_OPTIONS,
            **INERTIA_OPTIONS,
            "linearisation": Option("pseudo", choices=("pseudo", "jacobian")),
            "differences": Option("correlated", choices=("correlated", "white")),  # the paper takes them as white
        },
    )


PSELIKA = differencing(update)
