"""Finding the process noise of each axis from the corrections that measurements make to its rate.

With the right noise the corrections are white, and their variance is what they take off the covariance. With too
little they keep one sign, and with too much they undo each other. So a fading sum of them, squared and set against its
expected variance, says which way to go, whatever the sensors are.
"""

import math

from boresight.estimators.engine.motion import RATE_AT
from boresight.estimators.engine.records import Settings, State
from boresight.estimators.filters.rigid_body.records import SCALES, Memory, Parameters
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import apply, block, dot, row3, vec3

# The first sum fades as the filter's own memory does. The others are short, and catch the start of a manoeuvre.
_SHORT_FADING = (0.8, 0.97)
_SURPRISE = 25.0  # five sigmas, squared
_LARGEST_RATIO = 12.0
_APPRENTICESHIP = 10.0  # time constants, after which the gain has halved
_LONGEST_MEMORY = 300.0  # s
_FEWEST_REMEMBERED = 10.0  # updates
_MOST_NOISE = 1.0  # rad^2/s^3


@routine
def _free_rate(state: State, parameters: Parameters, axis: int) -> tuple[float, float]:
    """The rate that the body would have with its wheels stopped, and its variance: process noise acts on this."""
    at, wheels = RATE_AT + axis, parameters.wheels_at
    if not wheels:
        return state.x[at], state.P[at, at]
    share = row3(parameters.inverse_inertia, axis, 0)
    spread = 2.0 * dot(share, row3(state.P, at, wheels)) + dot(share, apply(block(state.P, wheels, wheels), share))
    return state.x[at] + dot(share, vec3(state.x, wheels)), state.P[at, at] + spread


@routine
def remember_prediction(state: State, parameters: Parameters, memory: Memory) -> None:
    memory.predicted_spread = state.P[0, 0] + state.P[1, 1] + state.P[2, 2]
    for axis in range(3):
        memory.predicted[axis], memory.predicted_variance[axis] = _free_rate(state, parameters, axis)


@routine
def forget_corrections(memory: Memory) -> None:
    for scale in range(SCALES):
        for axis in range(3):
            memory.sums[scale, axis] = memory.sum_variances[scale, axis] = 0.0


@routine
def _add_to_sum(memory: Memory, scale: int, axis: int, fading: float, correction: float, variance: float) -> float:
    """Return the square of the sum, in units of its variance."""
    total = memory.sums[scale, axis] = fading * memory.sums[scale, axis] + correction
    spread = memory.sum_variances[scale, axis] = fading * fading * memory.sum_variances[scale, axis] + variance
    return total * total / spread


@routine
def _adapted_noise(parameters: Parameters, memory: Memory, axis: int, correction: float, variance: float) -> float:
    noise, before = memory.noise[axis], memory.predicted_variance[axis]
    learnt, interval = before - variance, memory.quiet_time
    share = learnt / before
    ratio = _add_to_sum(memory, 0, axis, 1.0 - share, correction, learnt)
    gain = max(parameters.least_gain, parameters.first_gain / (1.0 + memory.experience[axis] / _APPRENTICESHIP))
    if ratio > 1.0 or noise * max(_LONGEST_MEMORY, _FEWEST_REMEMBERED * interval) > variance:
        # While the filter is still shedding its first uncertainty, a small correction says little about the noise.
        weight = share if ratio > 1.0 else min(share, 2.0 * noise * interval / before)
        noise *= math.exp(gain * weight * (min(ratio, _LARGEST_RATIO) - 1.0))
        memory.experience[axis] += weight
    if parameters.differenced:
        # Successive differences share their noise, so short sums of them say nothing.
        return min(noise, _MOST_NOISE)
    for scale in range(1, SCALES):
        fading = _SHORT_FADING[scale - 1]
        ratio = _add_to_sum(memory, scale, axis, fading, correction, learnt)
        if ratio > _SURPRISE and interval > 0.0:
            noise = max(4.0 * noise, variance * (1.0 - fading) / interval)
            memory.sums[scale, axis] *= 0.7
    return min(noise, _MOST_NOISE)


@routine
def learn(state: State, settings: Settings, parameters: Parameters, memory: Memory) -> None:
    """Take in what this epoch's measurements did to the rate."""
    for axis in range(3):
        rate, variance = _free_rate(state, parameters, axis)
        if 0.0 < variance < memory.predicted_variance[axis]:
            memory.driven[axis] *= variance / memory.predicted_variance[axis]
            if settings.adapts:
                memory.noise[axis] = _adapted_noise(parameters, memory, axis, rate - memory.predicted[axis], variance)
    state.process_noise = math.sqrt((memory.noise[0] + memory.noise[1] + memory.noise[2]) / 3.0)
