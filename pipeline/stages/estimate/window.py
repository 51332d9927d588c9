"""The samples that a live estimate has beyond its base, kept in settled order as they arrive."""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import KEY, TIME, Samples, routine
from boresight.pipeline.core.ordering import compare, copy_row, rows_until
from boresight.pipeline.runtime.checkpoints import NEVER
from boresight.pipeline.stages.estimate.cursors import LiveCursor
from boresight.schemas.time import DAY

# What a run of arrivals asks for.
NOTHING, ADVANCE, TRY_LEAP, LATE = range(4)


@routine
def admit(
    window: Samples, marks: LiveCursor, arrivals: Samples, received: NDArray[np.int64], at: int
) -> tuple[int, int, int]:
    """Insert arrivals from `at` on, for as long as one run of the filter can serve them all.

    Returns where to go on, what is asked for, and the first time to publish, or for LATE the number of new samples.
    A time more than `reach` ahead is a leap: it gets its row, but becomes the newest only if its arrival time or
    another arrival agrees with it.
    """
    first, reach = NEVER, marks.reach
    while at < len(arrivals):
        time, newest, leap = arrivals[at, TIME], marks.newest, marks.leap
        end = at + 1
        while end < len(arrivals) and arrivals[end, TIME] == time and received[end] == received[at]:
            end += 1
        if newest != NEVER and time > max(newest, received[at]) + DAY:  # from the future
            at = end
            continue
        age, follows_leap = received[at] - time, newest < leap < time <= leap + marks.leap_reach
        confirmed = follows_leap or min(abs(age), abs(age - marks.age)) <= reach
        advances = time > newest and (time <= newest + reach or confirmed)
        if first != NEVER and (follows_leap or not advances):
            break
        added = 0
        if time > marks.base:
            for row in range(at, end):
                added += _insert(window, marks, arrivals, row)
        at = end
        if advances:
            first = time if first == NEVER else first
            marks.newest, marks.leap_reach, marks.age = time, reach, age
        elif time <= newest:
            if added and time <= marks.head:
                marks.lateness = max(min(newest - time, reach), marks.lateness - marks.lateness // 64)
                if marks.projects:
                    return at, LATE, added
                marks.stale_from = min(marks.stale_from, time)
        elif leap - reach <= time < leap:
            marks.newest = leap
        elif time != leap:
            marks.leap, marks.leap_reach = time, DAY
            if newest == NEVER or time <= newest + DAY:
                return at, TRY_LEAP, time
    return at, NOTHING if first == NEVER else ADVANCE, first


@routine
def _insert(window: Samples, marks: LiveCursor, arrivals: Samples, row: int) -> int:
    """Returns 1 if the window changed. Of rival values it keeps the one that reorder will."""
    place = marks.count
    while place > 0 and compare(window, place - 1, arrivals, row, KEY + 1) > 0:
        place -= 1
    if place > 0 and compare(window, place - 1, arrivals, row, KEY + 1) == 0:
        if compare(window, place - 1, arrivals, row, window.shape[1]) <= 0:
            return 0
        place -= 1
    else:
        for moved in range(marks.count, place, -1):
            copy_row(window, moved - 1, window, moved)
        marks.count += 1
    copy_row(arrivals, row, window, place)
    return 1


@routine
def drop_up_to_base(window: Samples, marks: LiveCursor) -> None:
    if marks.count and window[0, TIME] <= marks.base:
        dropped = rows_until(window, marks.count, marks.base)
        marks.count -= dropped
        for row in range(marks.count):
            copy_row(window, row + dropped, window, row)
