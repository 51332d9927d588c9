"""Tests on the estimates: growth of the attitude sigma, change in the adaptive noise, the gyro's bias, and limits."""

import math

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import HEALTH, routine
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor import settings as given
from boresight.pipeline.stages.monitor import thresholds as limits
from boresight.pipeline.stages.monitor.alarms import (
    NO_SENSOR,
    Changes,
    fade,
    next_hold,
    next_interval,
    next_limit_hold,
    note,
)
from boresight.pipeline.stages.monitor.thresholds import Floats

COLUMNS = ("sigma_ax", "sigma_ay", "sigma_az", "bias_x", "bias_y", "bias_z", "process_noise", "wx", "wy", "wz")
SIGMA, BIAS, NOISE, RATE = map(COLUMNS.index, ("sigma_ax", "bias_x", "process_noise", "wx"))
INITIALIZING, NOMINAL, DIVERGED = map(HEALTH.index, ("initializing", "nominal", "diverged"))

LOOK_EVERY = 0.95  # seconds: all of these change slowly
# A filter that has just started or come out of a gap is still converging, for this many seconds.
SIGMA_SETTLES, BIAS_SETTLES = 60.0, 300.0


@routine
def watch_trends(
    state: Floats,
    settings: Floats,
    tai_ns: NDArray[np.int64],
    columns: Floats,
    health: NDArray[np.int8],
    start: int,
    stop: int,
    changes: Changes,
    count: int,
) -> int:
    for row in range(start, stop):
        if health[row] == INITIALIZING or health[row] == DIVERGED:
            state[at.STEADY_FOR] = 0.0
        step = (float(tai_ns[row]) - state[at.LOOKED_AT]) * 1e-9
        if step < LOOK_EVERY:
            continue
        state[at.LOOKED_AT] = float(tai_ns[row])
        if math.isnan(step):
            continue
        watched = min(step, 2 * state[at.LOOK_INTERVAL])  # a gap is no evidence either way
        is_steady = _is_steady(state, step, health[row] == NOMINAL)
        sigma = max(columns[SIGMA, row], columns[SIGMA + 1, row], columns[SIGMA + 2, row])
        rate = _length(columns, RATE, row)
        if health[row] != INITIALIZING:
            sizes = sigma, rate, _length(columns, BIAS, row)
            count = _watch_limits(state, settings, tai_ns[row], sizes, watched, is_steady, changes, count)
        if not is_steady:
            continue

        growth = _trend(state, at.SIGMA, sigma, step, limits.SIGMA_GROWTH)
        noise = _trend(state, at.NOISE, columns[NOISE, row], step, limits.NOISE_CHANGE)
        jump = columns[NOISE, row] / math.exp(state[at.NOISE + 1]) if settings[given.KNOWS_TORQUE] else 1.0
        bias_axis, bias, drift_axis, drift = _take_bias(state, columns, row, step)
        state[at.PEAK_SIGMA] = max(fade(state[at.PEAK_SIGMA], 0.0, limits.BIAS_WINDOW / step), sigma)
        _take_rate(state, columns, row, step)
        largest_bias, largest_drift = _bias_limits(state, settings, rate)
        levels = (  # in the order of CRAFT_TESTS
            growth / math.log(limits.SIGMA_GROWTH),
            abs(noise) / math.log(limits.NOISE_CHANGE),
            math.log(jump) / math.log(limits.NOISE_JUMP) if jump > 1 else 0.0,
            abs(bias) / largest_bias,
            abs(drift) / largest_drift,
        )
        for test in range(len(levels)):
            was_on = state[test] > 0
            state[test] = next_hold(state[test], levels[test], step, limits.CALM_SECONDS)
            if was_on != (state[test] > 0):
                value = (math.exp(growth), math.exp(noise), jump, bias, drift)[test]
                axis = (0, 0, 0, bias_axis, drift_axis)[test]
                count = note(changes, count, (tai_ns[row], NO_SENSOR, test, int(not was_on), value, axis))
    return count


@routine
def _length(columns: Floats, first: int, row: int) -> float:
    """Zero for a vector that the estimator does not give."""
    length = math.sqrt(columns[first, row] ** 2 + columns[first + 1, row] ** 2 + columns[first + 2, row] ** 2)
    return length if math.isfinite(length) else 0.0


@routine
def _watch_limits(
    state: Floats,
    settings: Floats,
    tai_ns: int,
    sizes: tuple[float, float, float],
    step: float,
    is_steady: bool,
    changes: Changes,
    count: int,
) -> int:
    """The user's limits on sigma, rate and bias. The bias is judged only once the filter has had time to learn it."""
    for limit in range(3 if is_steady else 2):
        test, level = at.FIRST_LIMIT + limit, sizes[limit] / settings[given.LIMITS + limit]
        was_on = state[test] > 0
        state[test], state[at.OVER_FOR + limit] = next_limit_hold(
            state[test], state[at.OVER_FOR + limit], level, step, settings[given.PERSISTENCE]
        )
        if was_on != (state[test] > 0):
            count = note(changes, count, (tai_ns, NO_SENSOR, test, int(not was_on), sizes[limit], 0))
    return count


@routine
def _is_steady(state: Floats, step: float, is_nominal: bool) -> bool:
    """Keep the clocks, and say whether the filter has settled since it last started, diverged or crossed a gap."""
    state[at.FLOWN] += step
    if step > limits.STALE_INTERVALS * state[at.LOOK_INTERVAL]:
        state[at.STEADY_FOR] = 0.0
    elif is_nominal or state[at.STEADY_FOR] > 0:
        state[at.STEADY_FOR] += step
    state[at.LOOK_INTERVAL] = next_interval(state[at.LOOK_INTERVAL], step)
    return state[at.STEADY_FOR] > SIGMA_SETTLES


@routine
def _trend(state: Floats, recent: int, value: float, step: float, factor: float) -> float:
    """The log of a positive value's recent level over its usual level."""
    usual, averaged = recent + 1, recent + 2
    if 0 < value < math.inf:
        state[averaged] += step
        state[recent] = fade(state[recent], math.log(value), min(state[averaged], limits.RECENT) / step)
        # A young average learns fast, but must not learn a fault as it sets in.
        is_new = state[averaged] - step < 2 * limits.RECENT
        is_quiet = abs(state[recent] - state[usual]) < math.log(factor) / 2
        window = min(state[averaged], limits.USUAL) if is_new or is_quiet else limits.USUAL
        state[usual] = fade(state[usual], state[recent], window / step)
    return state[recent] - state[usual]


@routine
def _take_bias(state: Floats, columns: Floats, row: int, step: float) -> tuple[int, float, int, float]:
    """The axis and value of the largest bias, and of the largest move from the bias's fading average."""
    bias_axis = drift_axis = 0
    largest_bias = largest_drift = 0.0
    window = limits.BIAS_WINDOW if state[at.STEADY_FOR] > BIAS_SETTLES + step else 0.0
    for axis in range(3):
        bias = columns[BIAS + axis, row]
        if math.isfinite(bias):
            state[at.BIAS + axis] = fade(state[at.BIAS + axis], bias, window / step)
            if abs(bias) > abs(largest_bias):
                bias_axis, largest_bias = axis, bias
            if abs(bias - state[at.BIAS + axis]) > abs(largest_drift):
                drift_axis, largest_drift = axis, bias - state[at.BIAS + axis]
    return bias_axis, largest_bias, drift_axis, largest_drift


@routine
def _take_rate(state: Floats, columns: Floats, row: int, step: float) -> None:
    """At a steady rate, an error of scale passes for a bias. If the rate changes by a tenth, all of it may go."""
    window = limits.BIAS_WINDOW if state[at.STEADY_FOR] > BIAS_SETTLES + step else 0.0
    change = usual = 0.0
    for axis in range(3):
        state[at.USUAL_RATE + axis] = fade(state[at.USUAL_RATE + axis], columns[RATE + axis, row], window / step)
        change += (columns[RATE + axis, row] - state[at.USUAL_RATE + axis]) ** 2
        usual += state[at.USUAL_RATE + axis] ** 2
    exposed = min(10 * math.sqrt(change), math.sqrt(usual) + math.sqrt(change))
    faded = fade(state[at.PEAK_SCALE_ERROR], 0.0, limits.BIAS_WINDOW / step)
    state[at.PEAK_SCALE_ERROR] = max(faded, state[at.SCALE_SIGMA] * exposed)


@routine
def _bias_limits(state: Floats, settings: Floats, rate: float) -> tuple[float, float]:
    """How large a healthy gyro's estimated bias can be, and how far it can move within the window."""
    angle_walk, rate_walk = settings[given.ANGLE_WALK], max(settings[given.RATE_WALK], state[at.LEARNT_WALK])
    mistaken = state[at.PEAK_SCALE_ERROR] ** 2 + settings[given.RESOLUTION] ** 2 / 12
    size = settings[given.BIAS_SIGMA] ** 2 + rate_walk**2 * state[at.FLOWN] + mistaken
    size += (state[at.SCALE_SIGMA] * rate) ** 2
    # Besides following the true bias, the estimate sheds the error that it had when the window began.
    learning = angle_walk**2 / BIAS_SETTLES + 12 * (state[at.PEAK_SIGMA] / BIAS_SETTLES) ** 2
    drift = rate_walk**2 * limits.BIAS_WINDOW / 2 + learning + mistaken
    return limits.BIAS_SIGMAS * math.sqrt(size) + 1e-12, limits.BIAS_SIGMAS * math.sqrt(drift) + 1e-12
