"""The samples that a live estimate has beyond its base, kept in settled order as they arrive."""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.compiled import lean_kernel, routine
from boresight.estimators.output import HEALTH
from boresight.estimators.quaternions import dot4, put4, quat, times4
from boresight.estimators.samples import KEY, TIME, Samples
from boresight.pipeline.checkpoints import NEVER
from boresight.pipeline.reorder.ordering import compare, copy_row, rows_until
from boresight.schemas.time import DAY

Marks = NDArray[np.int64]
Floats = NDArray[np.float64]
NOMINAL, COASTING = HEALTH.index("nominal"), HEALTH.index("coasting")

COUNT = 0  # rows in use
BASE, HEAD, NEWEST = 1, 2, 3  # the times that the base, the head and the arrivals have reached
LEAP, LEAP_REACH = 4, 5  # a time far beyond the newest, and how soon after it another must be to confirm it
STALE_FROM = 6  # the earliest time at which the head lacks a sample
LATENESS, NOMINAL_AT = 7, 8  # how late samples have been of late, and when the filter was last nominal
AGE = 9  # how old the newest sample was on arrival
FRESH = 2**62  # STALE_FROM when the head lacks nothing

# What a run of arrivals asks for.
NOTHING, ADVANCE, TRY_LEAP, LATE = range(4)


def new_marks(base_ns: int) -> Marks:
    return np.array([0, base_ns, base_ns, base_ns, NEVER, 0, FRESH, 0, NEVER, 0], np.int64)


@lean_kernel
def admit(
    window: Samples,
    marks: Marks,
    arrivals: Samples,
    received: NDArray[np.int64],
    at: int,
    reach: int,
    stop_at_late: bool,
) -> tuple[int, int, int]:
    """Insert arrivals from `at` on, for as long as one run of the filter can serve them all.

    Returns where to go on, what is asked for, and the first time to publish. A time more than `reach` ahead is a
    leap: it gets its row, but becomes the newest only if its arrival time or another arrival agrees with it.
    """
    first = NEVER
    while at < len(arrivals):
        time, newest, leap = arrivals[at, TIME], marks[NEWEST], marks[LEAP]
        end = at + 1
        while end < len(arrivals) and arrivals[end, TIME] == time and received[end] == received[at]:
            end += 1
        if newest != NEVER and time > max(newest, received[at]) + DAY:  # from the future
            at = end
            continue
        age, follows_leap = received[at] - time, newest < leap < time <= leap + marks[LEAP_REACH]
        confirmed = follows_leap or min(abs(age), abs(age - marks[AGE])) <= reach
        advances = time > newest and (time <= newest + reach or confirmed)
        if first != NEVER and (follows_leap or not advances):
            break
        added = 0
        if time > marks[BASE]:
            for row in range(at, end):
                added += _insert(window, marks, arrivals, row)
        at = end
        if advances:
            first = time if first == NEVER else first
            marks[NEWEST], marks[LEAP_REACH], marks[AGE] = time, reach, age
        elif time <= newest:
            if added and time <= marks[HEAD]:
                marks[LATENESS] = max(min(newest - time, reach), marks[LATENESS] - marks[LATENESS] // 64)
                if stop_at_late:
                    return at, LATE, added
                marks[STALE_FROM] = min(marks[STALE_FROM], time)
        elif leap - reach <= time < leap:
            marks[NEWEST] = leap
        elif time != leap:
            marks[LEAP], marks[LEAP_REACH] = time, DAY
            if newest == NEVER or time <= newest + DAY:
                return at, TRY_LEAP, time
    return at, NOTHING if first == NEVER else ADVANCE, first


@routine
def _insert(window: Samples, marks: Marks, arrivals: Samples, row: int) -> int:
    """Returns 1 if the window changed. Of rival values it keeps the one that reorder will."""
    place = marks[COUNT]
    while place > 0 and compare(window, place - 1, arrivals, row, KEY + 1) > 0:
        place -= 1
    if place > 0 and compare(window, place - 1, arrivals, row, KEY + 1) == 0:
        if compare(window, place - 1, arrivals, row, window.shape[1]) <= 0:
            return 0
        place -= 1
    else:
        for moved in range(marks[COUNT], place, -1):
            copy_row(window, moved - 1, window, moved)
        marks[COUNT] += 1
    copy_row(arrivals, row, window, place)
    return 1


@lean_kernel
def between(window: Samples, marks: Marks, after: int, until: int) -> tuple[int, int]:
    """The bounds of the rows later than one time, up to and including another."""
    return rows_until(window, marks[COUNT], after), rows_until(window, marks[COUNT], until)


@lean_kernel
def move_head(window: Samples, marks: Marks) -> tuple[int, int]:
    """The bounds of the rows that the head has yet to see. They are sought from the end, which is in the cache."""
    stop = marks[COUNT]
    while stop > 0 and window[stop - 1, TIME] > marks[NEWEST]:
        stop -= 1
    start = stop
    while start > 0 and window[start - 1, TIME] > marks[HEAD]:
        start -= 1
    marks[HEAD] = marks[NEWEST]
    return start, stop


@lean_kernel
def drop_until(window: Samples, marks: Marks, time: int) -> None:
    dropped = rows_until(window, marks[COUNT], time)
    marks[COUNT] -= dropped
    for row in range(marks[COUNT]):
        copy_row(window, row + dropped, window, row)
    marks[BASE] = time


@lean_kernel
def ready_rows(
    tai_ns: Marks, estimates: Floats, health: NDArray[np.int8], first: int, marks: Marks, last_q: Floats
) -> int:
    """Make the rows from a time on fit to publish, and return the first of them.

    Their signs follow the last row published. A tracker that is no later than usual does not make them coasting.
    """
    start = 0
    for row in range(len(tai_ns)):
        if health[row] == NOMINAL:
            marks[NOMINAL_AT] = tai_ns[row]
        elif health[row] != COASTING:
            marks[NOMINAL_AT] = NEVER
        elif tai_ns[row] <= marks[NOMINAL_AT] + marks[LATENESS]:
            health[row] = NOMINAL
        if tai_ns[row] < first:
            start += 1
            continue
        sign = -1.0 if dot4(quat(estimates[row]), quat(last_q)) < 0 else 1.0
        put4(estimates[row], times4(quat(estimates[row]), sign))
        put4(last_q, quat(estimates[row]))
    return start
