"""The one order that samples are put in, whatever order they came in."""

import numpy as np

from boresight.estimators import KEY, TIME, Samples, lean_kernel, routine

# Sorting by insertion is quadratic in the samples of one instant, which a stuck clock can make very many.
_MOST_INSERTIONS = 256


def distinct(*parts: Samples) -> Samples:
    """All rows, each once, sorted by time, then key, then content."""
    samples = parts[0] if len(parts) == 1 else np.concatenate(parts)
    samples = samples.take(samples[:, TIME].argsort(kind="stable"), axis=0)
    if not _sort_within_instants(samples):
        samples = samples.take(np.lexsort(samples.T[::-1]), axis=0)
    return samples[: _keep_first(samples, samples.shape[1])]


def winners(samples: Samples) -> Samples:
    """Of sorted rows, the first for each time and key: the same choice between rival values in any order of arrival."""
    samples = samples.copy()
    return samples[: _keep_first(samples, KEY + 1)]


def count_until(samples: Samples, tai_ns: int) -> int:
    """How many sorted rows are at or before a time."""
    return rows_until(samples, len(samples), tai_ns)


@lean_kernel
def rows_until(samples: Samples, count: int, tai_ns: int) -> int:
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if samples[middle, TIME] <= tai_ns:
            low = middle + 1
        else:
            high = middle
    return low


@routine
def compare(these: Samples, this: int, those: Samples, that: int, columns: int) -> int:
    """The order of two rows by their first columns: -1, 0 or 1."""
    for column in range(columns):
        if these[this, column] != those[that, column]:
            return -1 if these[this, column] < those[that, column] else 1
    return 0


@routine
def copy_row(source: np.ndarray, row: int, target: np.ndarray, place: int) -> None:
    for column in range(source.shape[1]):
        target[place, column] = source[row, column]


@lean_kernel
def _sort_within_instants(samples: Samples) -> bool:
    for row in range(1, len(samples)):
        place = row
        while place > 0 and compare(samples, place - 1, samples, place, samples.shape[1]) > 0:
            for column in range(samples.shape[1]):
                samples[place - 1, column], samples[place, column] = samples[place, column], samples[place - 1, column]
            place -= 1
        if row - place > _MOST_INSERTIONS:
            return False
    return True


@lean_kernel
def _keep_first(samples: Samples, columns: int) -> int:
    kept = min(1, len(samples))
    for row in range(1, len(samples)):
        if compare(samples, kept - 1, samples, row, columns) != 0:
            copy_row(samples, row, samples, kept)
            kept += 1
    return kept
