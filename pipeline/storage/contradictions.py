"""Whether samples contradict those that are held for the same times. If so, one of the two had a wrong clock.

A playback, or a second station, repeats what was there or fills it in. So only values are compared, never the order.
"""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import KEY, TIME, Samples, values_of
from boresight.pipeline.core.ordering import distinct
from boresight.schemas.time import SECOND

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
# A stretch of samples ends where their tags go back or on by this much.
BACK_NS, GAP_NS = 60 * SECOND, 300 * SECOND
FEWEST_SAMPLES, _SHORTEST_NS = 16, 30 * SECOND  # of one sensor. Less is left to the choice between rival values
# Two copies of a sample may be rounded apart. As shares of its size: where they are rounded alike, and where not.
_FINE_ROUNDING, _COARSE_ROUNDING = 1e-6, 2e-3


def contradicted(stretch: Samples, known: Samples) -> Mask:
    """All sensors' samples, bar repeats, over the times at which any one sensor contradicts itself."""
    wrong = np.zeros(len(stretch), bool)
    for key in np.unique(stretch[:, KEY]).tolist() if len(known) >= FEWEST_SAMPLES else ():
        if span := contradiction(distinct(stretch[stretch[:, KEY] == key]), distinct(known[known[:, KEY] == key])):
            wrong |= within(stretch[:, TIME], *span)
    return wrong & ~are_among(stretch, known) if wrong.any() else wrong


def contradiction(new: Samples, old: Samples) -> tuple[int, int] | None:
    """The first and last time at which one sensor's two sorted series cannot both be right, if there are any."""
    if min(len(new), len(old)) < FEWEST_SAMPLES:
        return None
    nearest, interval = _nearest(new, old), usual_interval(old)
    is_near = np.abs(new[:, TIME] - old[nearest, TIME]) <= interval / 2
    new, beside = new[is_near], old[nearest[is_near]]
    if not are_enough(new) or (new == beside).all(axis=1).mean() > 0.5 or are_among(new, old).mean() > 0.5:
        return None
    series = _values(new), _values(old[nearest[is_near].min() :][: len(new) + 1])
    distances, size = _lengths(series[0] - _values(beside)), _typical(series[0])
    apart, limit = float(np.median(distances)), _most_apart(size, *series)
    # A spacecraft that is still has only its noise to show, and a repeat has the same noise.
    less, more = sorted(_typical(np.diff(each, 2, axis=0)) / np.sqrt(3) for each in series)
    has_other_noise = more < 1.5 * less and apart > max(0.7 * more, _FINE_ROUNDING * size)
    if apart > limit:
        # Sound samples may follow in the same stretch. They are far closer than the limit, as few wrong ones are.
        new = new[distances > limit / 10]
    elif not has_other_noise or (new[:, TIME] == beside[:, TIME]).mean() <= 0.9:
        return None
    return int(new[0, TIME]) - interval, int(new[-1, TIME]) + interval


def are_enough(series: Samples) -> bool:
    """Whether one sensor's sorted samples can show a contradiction by themselves."""
    return len(series) >= FEWEST_SAMPLES and series[-1, TIME] - series[0, TIME] >= _SHORTEST_NS


def are_elsewhere(new: Samples, old: Samples) -> Mask:
    """Which samples are too far from a sensor's sorted series, for the time between each and its nearest there."""
    beside, values = old[_nearest(new, old)], _values(old)
    intervals = np.abs(new[:, TIME] - beside[:, TIME]) / max(usual_interval(old), 1)
    return _lengths(_values(new) - _values(beside)) > _most_apart(_typical(values), values) * np.maximum(intervals, 1)


def are_among(samples: Samples, others: Samples) -> Mask:
    row = f"V{samples.itemsize * samples.shape[1]}"
    return np.isin(np.ascontiguousarray(samples).view(row).ravel(), np.ascontiguousarray(others).view(row).ravel())


def usual_interval(series: Samples) -> int:
    return int(np.median(np.diff(series[:, TIME])))


def within(times: NDArray[np.int64], first: int, last: int) -> Mask:
    return (times >= first) & (times <= last)


def _most_apart(size: float, *series: Floats) -> float:
    """How far two sound values for about the same time can be from each other."""
    changes = [_lengths(np.diff(each, axis=0)) for each in series]
    resolution = max(each[each > 0].min(initial=np.inf) for each in changes)  # unknown, if a series never changes
    return float(max(10 * max(each.mean() for each in changes), 2 * resolution, _COARSE_ROUNDING * size))


def _nearest(new: Samples, old: Samples) -> NDArray[np.intp]:
    return (old[:-1, TIME] + np.diff(old[:, TIME]) // 2).searchsorted(new[:, TIME])


def _values(samples: Samples) -> Floats:
    return np.nan_to_num(values_of(samples))


def _lengths(vectors: Floats) -> Floats:
    return np.linalg.norm(vectors, axis=1)


def _typical(vectors: Floats) -> float:
    return float(np.median(_lengths(vectors))) if len(vectors) else 0.0
