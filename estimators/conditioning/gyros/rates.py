"""A rate on each axis, from rates, angle increments or counters."""

import math

import numpy as np

from boresight.estimators.conditioning.gyros.records import COUNT, INCREMENT, Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array

REGULAR = 1.5  # an interval within this factor of the period has lost no sample
_LONGEST_COUNT = 4.5  # periods; a mean over more says little of the rate at its end
_NEW_PERIOD = 3  # so many odd intervals alike, in a row
_FIRST_INCREMENT = 3  # it takes two intervals to know that neither hides a lost sample


@routine
def seconds(later: int, earlier: int) -> float:
    """Centuries overflow the difference, and count as for ever."""
    return (later - earlier) * 1e-9 if later - earlier >= 0 else math.inf


@routine
def _is_like(span: float, period: float) -> bool:
    return period < REGULAR * span and span < REGULAR * period


@routine
def _follow_period(track: Record, span: float, may_be_period: bool) -> None:
    if track.heard == 2 or (track.heard == 3 and REGULAR * span < track.period):
        track.period = span
    elif _is_like(span, track.period):
        track.period += 0.1 * (span - track.period)
        track.odd_spans = 0
    else:
        track.odd_spans = track.odd_spans + 1 if may_be_period and _is_like(span, track.odd_span) else may_be_period
        track.odd_span = span
        if track.odd_spans >= _NEW_PERIOD:
            track.period, track.odd_spans = span, 0


@routine
def _departure(setup: Record, track: Record, increments: Array, covered: float) -> float:
    """How far the rates would have moved since the last sample, if the increments took this long."""
    total = 0.0
    for i in range(setup.axis_count):
        change = increments[i] / covered - track.reading[i]
        total += change * change if math.isfinite(change) else 0.0
    return total


@routine
def _from_increments(setup: Record, track: Record, values: Array, span: float) -> bool:
    """After a long interval, either samples were lost with their increments, or the gyro is being read more slowly."""
    is_long = span >= REGULAR * track.period > 0.0
    were_lost = is_long and _departure(setup, track, values, track.period) <= _departure(setup, track, values, span)
    _follow_period(track, span, not were_lost)
    track.covered = track.period if were_lost else span
    if not were_lost and span >= REGULAR * track.period:
        return False
    for i in range(setup.axis_count):
        track.reading[i] = values[i] / track.covered
    return track.heard >= _FIRST_INCREMENT


@routine
def _from_counts(setup: Record, track: Record, values: Array, span: float) -> bool:
    """A counter keeps the angle of lost samples, but may have wrapped meanwhile."""
    _follow_period(track, span, True)
    if span > _LONGEST_COUNT * track.period:
        return False
    is_long, is_sure = span >= REGULAR * track.period, True
    for i in range(setup.axis_count):
        angle = values[i] - track.stored[i]
        if setup.modulus > 0.0:
            # Unwrapping every sample about the last rate would keep a whole wrap from one glitch for ever.
            expected = track.reading[i] * span if is_long and math.isfinite(track.reading[i]) else 0.0
            angle -= setup.modulus * np.rint((angle - expected) / setup.modulus)
            is_sure &= not (is_long and abs(angle - expected) > 0.25 * setup.modulus)
        track.reading[i] = angle / span
    track.covered = span
    return is_sure


@routine
def read_rates(setup: Record, track: Record, now: int, values: Array) -> bool:
    """Fill `track.reading` from a sample, and say whether it could be done."""
    span = seconds(now, track.time) if track.heard else math.inf
    if span == 0.0:
        return False
    track.heard = 1 if span == math.inf else min(track.heard + 1, _FIRST_INCREMENT + 1)
    track.time, track.span = now, span
    if setup.sample == INCREMENT:
        known = track.heard > 1 and _from_increments(setup, track, values, span)
    elif setup.sample == COUNT:
        known = track.heard > 1 and _from_counts(setup, track, values, span)
    else:
        if track.heard > 1:
            _follow_period(track, span, True)
        known, track.covered = True, 1.0
        for i in range(setup.axis_count):
            track.reading[i] = values[i]
    for i in range(setup.axis_count):
        track.stored[i] = values[i]
    return known


@routine
def sample_variance(setup: Record, track: Record) -> float:
    """Of one axis's rate, as stated. Until there is a period, that of a fast gyro."""
    return setup.angle_random_walk**2 / (track.period if track.period > 0.0 else 0.01) + setup.resolution**2 / 12
