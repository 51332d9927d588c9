"""What packets' sequence counts say of a jump in their tags. They are a second clock, which wraps at 14 bits."""

from typing import NamedTuple

import numpy as np

from boresight.estimators import KEY, TIME, Samples
from boresight.schemas.time import SECOND

COUNT = KEY  # one sensor's samples need no key, so that column holds their packets' counts
NO_COUNT = -1
_TURN = 1 << 14
_MOST_STRIDE = 8  # an APID that many sensors or spacecraft share says too little
_LEAST_TOLERANCE_NS = 10 * SECOND
_MOST_TOLERANCE = 1 / 32  # of a turn, so that counts seldom fit by chance


class Verdict(NamedTuple):
    carries_on: bool = False  # the packet after the jump is the very next that was made
    fits: bool | None = None  # the counts have moved as far as the tags; None where that cannot be told


def judge_counts(before: Samples, after: Samples) -> Verdict:
    """Only counts that advance steadily on both sides are believed. Some stick, and some start anew in each file."""
    stride = _stride(before)
    if not stride or stride != _stride(after):
        return Verdict()
    advance = int(after[0, COUNT] - before[-1, COUNT]) % _TURN
    made = np.cumsum(np.diff(before[:, COUNT], prepend=before[0, COUNT]) % _TURN)
    elapsed = (before[:, TIME] - before[0, TIME]).astype(np.float64)
    pace, jump = elapsed[-1] / made[-1], int(after[0, TIME] - before[-1, TIME])
    tolerance = _LEAST_TOLERANCE_NS + abs(jump) * 2 * np.abs(elapsed - made * pace).max() / elapsed[-1]
    turn = _TURN * pace
    miss = abs((jump - advance * pace + turn / 2) % turn - turn / 2)
    return Verdict(advance == stride, bool(miss <= tolerance) if tolerance <= turn * _MOST_TOLERANCE else None)


def _stride(samples: Samples) -> int:
    """How far the count usually goes from one of the sensor's packets to the next. Zero if it is of no use."""
    advances, steps = np.diff(samples[:, COUNT]) % _TURN, np.diff(samples[:, TIME])
    moves = advances[advances > 0]
    if samples[:, COUNT].min() == NO_COUNT or len(moves) < 4 or steps.min() < 0 or not steps.any():
        return 0
    stride = int(np.median(moves))
    return stride if stride <= _MOST_STRIDE and moves.max() < _TURN // 16 else 0
