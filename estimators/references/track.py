"""The orbit from telemetered positions: the last fix, carried forward under the Earth's gravity with J2.

It is causal, so that a direction never depends on data that may not have arrived.
"""

import math

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import kernel, routine
from boresight.estimators.math.algebra import Vec3, dot, minus, norm, plus, plus_times, put3, put_row3, times, vec3
from boresight.estimators.references import earth, status
from boresight.estimators.samples import CHANNEL_BITS, KEY, TIME, Samples

# The state, in GCRF and seconds. HORIZON is how long the fix may be carried; READING is its position as it was sent.
FIX_TIME, HORIZON, STATUS, POSITION, VELOCITY, READING, STATE_SIZE = 0, 1, 2, 3, 6, 9, 12

GRAVITY = 3.986004418e14  # m^3/s^2
J2 = 1.08262668e-3
STEP = 60.0
LONGEST_COAST = 7200.0
# With no telemetered velocity, two fixes give one, whose error grows with each interval that it is carried.
LONGEST_INTERVAL, INTERVALS_OF_COAST, LONE_FIX_COAST = 600.0, 20, 0.125
VELOCITY_SMOOTHING = 30.0  # s
# How far a fix may be from the orbit of the one before, as an angle at the Earth's centre: 5 km and 2 m/s in low orbit.
JUMP, JUMP_GROWTH = 7e-4, 3e-7
# Only near the geostationary ring can a position truly stand still.
LOWEST_STATIONARY = 4e7

State = NDArray[np.float64]


@routine
def _gravity(r: Vec3) -> Vec3:
    squared = dot(r, r)
    central = -GRAVITY / (squared * math.sqrt(squared))
    oblate = 1.5 * J2 * earth.RADIUS**2 / squared
    lateral = central * (1 + oblate * (1 - 5 * r[2] ** 2 / squared))
    return lateral * r[0], lateral * r[1], (lateral + 2 * central * oblate) * r[2]


@routine
def coast(r: Vec3, v: Vec3, duration: float) -> tuple[Vec3, Vec3]:
    """The position and velocity after `duration`, by Nystrom's fourth-order steps."""
    steps = math.ceil(abs(duration) / STEP)
    for _ in range(steps):
        h = duration / steps
        start = _gravity(r)
        middle = _gravity(plus_times(plus_times(r, v, h / 2), start, h * h / 8))
        end = _gravity(plus_times(plus_times(r, v, h), middle, h * h / 2))
        r = plus_times(plus_times(r, v, h), plus_times(start, middle, 2.0), h * h / 6)
        v = plus_times(v, plus_times(plus(start, end), middle, 4.0), h / 6)
    return r, v


@routine
def _velocity_between(earlier: Vec3, r: Vec3, interval: float) -> Vec3:
    """The velocity at `r` of the orbit that was at `earlier`, by shooting backwards."""
    v = times(minus(r, earlier), 1 / interval)
    for _ in range(6):
        v = plus_times(v, minus(coast(r, v, -interval)[0], earlier), 1 / interval)
    return v


@routine
def _take_fix(
    state: State, seconds: float, values: State, now: State, is_earth_fixed: bool, has_velocity: bool
) -> None:
    reading = vec3(values, 0)
    radius, interval = norm(reading), seconds - state[FIX_TIME]
    if not earth.RADIUS * (1 - earth.FLATTENING) < radius < math.inf:
        # Receivers send zeros when they have no fix. The last good one still holds.
        if interval > state[HORIZON]:
            state[STATUS] = status.NOT_IN_ORBIT
        return
    is_held_over = reading == vec3(state, READING) and radius < LOWEST_STATIONARY
    if is_held_over or interval == 0:
        return

    r = earth.gcrf_from_itrf(now, reading) if is_earth_fixed else reading
    last = vec3(state, POSITION)
    is_carried, has_jumped, carried = interval <= state[HORIZON], False, vec3(state, VELOCITY)
    if is_carried:
        expected, carried = coast(last, carried, interval)
        has_jumped = not norm(minus(r, expected)) <= radius * (JUMP + JUMP_GROWTH * interval)

    if has_velocity:
        v, horizon = vec3(values, 3), LONGEST_COAST
        if is_earth_fixed:
            v = earth.gcrf_from_itrf(now, plus(v, (-earth.SPIN * reading[1], earth.SPIN * reading[0], 0.0)))
    elif interval <= LONGEST_INTERVAL:
        v, horizon = _velocity_between(last, r, interval), min(INTERVALS_OF_COAST * interval, LONGEST_COAST)
        if is_carried and not has_jumped and state[STATUS] == status.GOOD and norm(vec3(state, VELOCITY)) > 0.0:
            # From fixes a second apart, metres of noise would turn the orbit frame by a tenth of a degree.
            v = plus_times(carried, minus(v, carried), min(interval / VELOCITY_SMOOTHING, 1.0))
    else:
        v, horizon = (0.0, 0.0, 0.0), LONE_FIX_COAST

    # Either fix may be the wrong one, so the new one is kept, but not used until the next agrees with it.
    state[FIX_TIME], state[HORIZON] = seconds, horizon
    state[STATUS] = status.POSITION_JUMPED if has_jumped else status.GOOD
    put3(state, POSITION, r)
    put3(state, VELOCITY, v)
    put3(state, READING, reading)


@kernel
def follow(
    state: State,
    samples: Samples,
    values: NDArray[np.float64],
    sensor: tuple[int, bool, bool],
    span: earth.Span,
    rows: NDArray[np.int64],
    states: NDArray[np.float64],
    statuses: NDArray[np.int8],
) -> None:
    """Take in the fixes among `samples`, and give each of `rows` its position and velocity in GCRF.

    `sensor` is the position sensor's index, whether it is Earth-fixed, and whether it has a velocity. Where the fixes
    tell nothing, a row keeps the state and status that it came with, which may be from a file.
    """
    index, is_earth_fixed, has_velocity = sensor
    now = np.empty(span.shape[1])
    taken = 0
    for place in range(len(rows) + 1):
        is_done = place == len(rows)
        until = samples[-1 if is_done else rows[place], TIME]
        while taken < len(samples) and samples[taken, TIME] <= until:
            if samples[taken, KEY] >> CHANNEL_BITS == index:
                earth.interpolate(span, samples[taken, TIME], now)
                _take_fix(state, samples[taken, TIME] * 1e-9, values[taken], now, is_earth_fixed, has_velocity)
            taken += 1
        if is_done:
            return
        age = until * 1e-9 - state[FIX_TIME]
        if state[STATUS] == status.GOOD and state[HORIZON] > 0 and age <= state[HORIZON]:
            r, v = coast(vec3(state, POSITION), vec3(state, VELOCITY), age)
            put_row3(states, place, 0, r)
            put_row3(states, place, 3, times(v, 1.0 if norm(vec3(state, VELOCITY)) > 0.0 else math.nan))
            statuses[place] = status.GOOD
        elif state[STATUS] != status.GOOD and statuses[place] == status.NO_POSITION:
            statuses[place] = state[STATUS]
