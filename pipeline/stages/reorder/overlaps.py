"""Arrivals that land on times which earlier ones have, and contradict them."""

from collections.abc import Callable

import numpy as np

from boresight.estimators import KEY, TIME, Samples
from boresight.pipeline.core.ordering import distinct
from boresight.pipeline.storage.contradictions import (
    BACK_NS,
    FEWEST_SAMPLES,
    GAP_NS,
    Mask,
    are_among,
    are_elsewhere,
    are_enough,
    contradicted,
    contradiction,
    usual_interval,
    within,
)

_MOST_STRETCHES = 32  # of one batch: the longest. Each costs a read of the history, and shuffled input has thousands


def find_overlaps(arrived: Samples, newest: int, earlier: Callable[[int, int], Samples]) -> Mask | None:
    """Which of a spacecraft's arrivals contradict earlier ones, if any. `earlier` gives at least those of a range."""
    times = arrived[:, TIME]
    if len(times) < FEWEST_SAMPLES:
        return None
    steps = times[1:] - times[:-1]
    if steps.min() >= -BACK_NS and times[0] >= newest - BACK_NS:
        return None
    starts = np.concatenate(([0], np.flatnonzero((steps < -BACK_NS) | (steps > GAP_NS)) + 1))
    lengths = np.diff(starts, append=len(times))
    passed = np.maximum.accumulate(np.concatenate(([newest], np.maximum.reduceat(times, starts)[:-1])))
    behind = np.flatnonzero((lengths >= FEWEST_SAMPLES) & (times[starts] < passed - BACK_NS))
    wrong = np.zeros(len(times), bool)
    for number in np.sort(behind[np.argsort(-lengths[behind], kind="stable")[:_MOST_STRETCHES]]).tolist():
        start, stop = int(starts[number]), int(starts[number] + lengths[number])
        first, last = int(times[start:stop].min()) - BACK_NS, int(times[start:stop].max()) + BACK_NS
        known = (earlier(first, last), arrived[:start][~wrong[:start] & within(times[:start], first, last)])
        wrong[start:stop] = contradicted(arrived[start:stop], np.concatenate(known))
    return wrong if wrong.any() else None


def find_rest(arrived: Samples, until: int, end: int, earlier: Callable[[int, int], Samples]) -> tuple[Mask, Mask]:
    """The arrivals that carry on an overlap which an earlier batch took up to a time, however few they are.

    First those whose own values show it, and then all. `end` is the newest time that there was when the overlap was
    found. Samples beyond that are at worst out of order.
    """
    times, last = arrived[:, TIME], min(until + BACK_NS, end)
    elsewhere, rivals, inside = np.zeros((3, len(arrived)), bool)
    if not (near := within(times, until - BACK_NS, last)).any():
        return elsewhere, elsewhere
    known, slowest_ns = earlier(until - 2 * BACK_NS, last + BACK_NS), 0
    is_new = near & ~are_among(arrived, known)
    for key in np.unique(known[:, KEY]).tolist():
        if len(old := distinct(known[known[:, KEY] == key])) < 2:
            continue
        slowest_ns, is_own = max(slowest_ns, usual_interval(old)), arrived[:, KEY] == key
        inside |= (own := is_own & is_new & (times <= old[-1, TIME]))
        elsewhere[own] = are_elsewhere(arrived[own], old)
        # A few other values for the very same times may be a rounded copy, but nothing is lost without them.
        if not are_enough(new := distinct(arrived[is_own & near])) or contradiction(new, old):
            rivals[own] = np.isin(times[own], old[:, TIME]) & (times[own] >= until)
    # A steady gyro shows nothing. Its samples go with those that do, or with those that would come within an interval.
    reach = int(times[elsewhere].max(initial=until)) + slowest_ns
    shown, shows = elsewhere | rivals, np.isin(arrived[:, KEY], arrived[elsewhere, KEY])
    if elsewhere.sum() > (inside & shows).sum() / 2 or within(times[times <= end], until, reach).all():
        return shown, shown | (inside & ~shows & within(times, until, reach))
    return shown, shown
