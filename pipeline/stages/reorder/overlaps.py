"""Samples that land on times which earlier ones have, and contradict them. One of the two had a wrong clock.

A playback, or a second station, repeats what was there or fills it in. So only values are compared, never the order.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import KEY, TIME, Samples, values_of
from boresight.pipeline.core.ordering import distinct
from boresight.schemas.time import SECOND

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
# A stretch of samples ends where their tags go back or on by this much.
_BACK_NS, _GAP_NS = 60 * SECOND, 300 * SECOND
_FEWEST_SAMPLES, _SHORTEST_NS = 16, 30 * SECOND  # of one sensor. Less is left to the choice between rival values
_MOST_STRETCHES = 32  # of one batch: the longest. Each costs a read of the history, and shuffled input has thousands
# Two copies of a sample may be rounded apart. As shares of its size: where they are rounded alike, and where not.
_FINE_ROUNDING, _COARSE_ROUNDING = 1e-6, 2e-3


def find_overlaps(arrived: Samples, newest: int, earlier: Callable[[int, int], Samples]) -> Mask | None:
    """Which of a spacecraft's arrivals contradict earlier ones, if any. `earlier` gives at least those of a range."""
    times = arrived[:, TIME]
    if len(times) < _FEWEST_SAMPLES:
        return None
    steps = times[1:] - times[:-1]
    if steps.min() >= -_BACK_NS and times[0] >= newest - _BACK_NS:
        return None
    starts = np.concatenate(([0], np.flatnonzero((steps < -_BACK_NS) | (steps > _GAP_NS)) + 1))
    lengths = np.diff(starts, append=len(times))
    passed = np.maximum.accumulate(np.concatenate(([newest], np.maximum.reduceat(times, starts)[:-1])))
    behind = np.flatnonzero((lengths >= _FEWEST_SAMPLES) & (times[starts] < passed - _BACK_NS))
    wrong = np.zeros(len(times), bool)
    for number in np.sort(behind[np.argsort(-lengths[behind], kind="stable")[:_MOST_STRETCHES]]).tolist():
        start, stop = int(starts[number]), int(starts[number] + lengths[number])
        first, last = int(times[start:stop].min()) - _BACK_NS, int(times[start:stop].max()) + _BACK_NS
        known = (earlier(first, last), arrived[:start][~wrong[:start] & _within(times[:start], first, last)])
        wrong[start:stop] = _contradicted(arrived[start:stop], np.concatenate(known))
    return wrong if wrong.any() else None


def find_rest(arrived: Samples, until: int, end: int, earlier: Callable[[int, int], Samples]) -> Mask:
    """The arrivals that carry on an overlap which an earlier batch took up to a time, however few they are.

    `end` is the newest time that there was when it was found. Samples beyond that are at worst out of order.
    """
    first, last = until, min(until + _BACK_NS, end)
    rest, known = np.zeros(len(arrived), bool), earlier(first - _BACK_NS, last + _BACK_NS)
    for key in np.unique(known[:, KEY]).tolist():
        newest = int(known[known[:, KEY] == key, TIME].max())
        rest |= (arrived[:, KEY] == key) & _within(arrived[:, TIME], first, min(last, newest))
    return rest & ~_are_among(arrived, known) if rest.any() else rest


def _contradicted(stretch: Samples, known: Samples) -> Mask:
    """All sensors' samples, bar repeats, over the times at which any one sensor contradicts itself."""
    wrong = np.zeros(len(stretch), bool)
    for key in np.unique(stretch[:, KEY]).tolist() if len(known) >= _FEWEST_SAMPLES else ():
        if span := _contradiction(distinct(stretch[stretch[:, KEY] == key]), distinct(known[known[:, KEY] == key])):
            wrong |= _within(stretch[:, TIME], *span)
    return wrong & ~_are_among(stretch, known) if wrong.any() else wrong


def _contradiction(new: Samples, old: Samples) -> tuple[int, int] | None:
    """The first and last time that one sensor's two sorted series share, if they cannot both be right."""
    if min(len(new), len(old)) < _FEWEST_SAMPLES:
        return None
    times = old[:, TIME]
    nearest = (times[:-1] + np.diff(times) // 2).searchsorted(new[:, TIME])
    interval = int(np.median(np.diff(times)))
    is_near = np.abs(new[:, TIME] - times[nearest]) <= interval / 2
    new, beside = new[is_near], old[nearest[is_near]]
    if len(new) < _FEWEST_SAMPLES or new[-1, TIME] - new[0, TIME] < _SHORTEST_NS:
        return None
    if (new == beside).all(axis=1).mean() > 0.5 or _are_among(new, old).mean() > 0.5:
        return None
    series = np.nan_to_num(values_of(new)), np.nan_to_num(values_of(old[nearest[is_near].min() :][: len(new) + 1]))
    apart, size = _typical(series[0] - np.nan_to_num(values_of(beside))), _typical(series[0])
    changes = [np.linalg.norm(np.diff(each, axis=0), axis=1) for each in series]
    resolution = max(each[each > 0].min(initial=np.inf) for each in changes)  # unknown, if a series never changes
    is_elsewhere = apart > max(10 * max(each.mean() for each in changes), 2 * resolution, _COARSE_ROUNDING * size)
    # A spacecraft that is still has only its noise to show, and a repeat has the same noise.
    less, more = sorted(_typical(np.diff(each, 2, axis=0)) / np.sqrt(3) for each in series)
    has_other_noise = more < 1.5 * less and apart > max(0.7 * more, _FINE_ROUNDING * size)
    if is_elsewhere or (has_other_noise and (new[:, TIME] == beside[:, TIME]).mean() > 0.9):
        return int(new[0, TIME]) - interval, int(new[-1, TIME]) + interval
    return None


def _typical(vectors: Floats) -> float:
    return float(np.median(np.linalg.norm(vectors, axis=1))) if len(vectors) else 0.0


def _are_among(samples: Samples, others: Samples) -> Mask:
    row = f"V{samples.itemsize * samples.shape[1]}"
    return np.isin(np.ascontiguousarray(samples).view(row).ravel(), np.ascontiguousarray(others).view(row).ravel())


def _within(times: NDArray[np.int64], first: int, last: int) -> Mask:
    return (times >= first) & (times <= last)
