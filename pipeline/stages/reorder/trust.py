"""Which time tags to believe. One wrong tag must not move the watermark, or good data would look late."""

import numpy as np

from boresight.estimators import TIME, Samples, lean_kernel, routine
from boresight.pipeline.runtime.checkpoints import NEVER
from boresight.schemas.time import DAY, SECOND

_WITNESS_WINDOW = 3600 * SECOND
_WITNESSES, _WITNESSES_AFTER_A_DAY = 2, 16


@lean_kernel
def trusted_newest(samples: Samples, trusted: int) -> int:
    """The newest time that enough later times follow within an hour; a leap of over a day takes more of them."""
    for row in range(len(samples) - 1, -1, -1):
        time = samples[row, TIME]
        if time <= trusted:
            break
        needed = _WITNESSES_AFTER_A_DAY if trusted != NEVER and time - trusted > DAY else _WITNESSES
        if (row + 1 == len(samples) or samples[row + 1, TIME] != time) and _has_witnesses(samples, row, needed):
            return time
    return trusted


@routine
def _has_witnesses(samples: Samples, row: int, needed: int) -> bool:
    for later in range(row + 1, len(samples)):
        if samples[later, TIME] - samples[row, TIME] > _WITNESS_WINDOW:
            break
        needed -= samples[later, TIME] != samples[later - 1, TIME]
        if needed == 0:
            return True
    return False


def extent(samples: Samples, known: tuple[int, int] | None) -> tuple[int, int] | None:
    """The first and last time that has another within a day of it. What lies outside is a stray.

    `known` is the answer for all earlier samples, so the result depends only on the set of samples so far.
    """
    if not len(samples):
        return known
    first, last = int(samples[0, TIME]), int(samples[-1, TIME])
    if known and known[0] - first <= DAY and last - known[1] <= DAY:
        return min(first, known[0]), max(last, known[1])
    times = np.sort(np.concatenate([samples[:, TIME], np.array(known or (), np.int64)]), kind="stable")
    steps = np.diff(times)
    close = np.flatnonzero((steps > 0) & (steps <= DAY))
    ends = [*(known or ()), *times[close[:1]].tolist(), *times[close[-1:] + 1].tolist()]
    return (min(ends), max(ends)) if ends else None


def count_plausible(samples: Samples, known: tuple[int, int] | None, now_ns: int) -> int:
    """How many rows come before a leap of over a day that lands over a day in the future, however many bear it out."""
    if known is None or not len(samples) or samples[-1, TIME] <= max(now_ns, known[1]) + DAY:
        return len(samples)
    times = samples[:, TIME]
    before = np.maximum(np.concatenate(([known[1]], times[:-1])), known[1])
    leaps = np.flatnonzero((times - before > DAY) & (times > now_ns + DAY))
    return int(leaps[0]) if len(leaps) else len(samples)
