"""Which runs of the filter bring a live estimate up to date. Nothing here depends on what the filter makes of them."""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, Samples, lean_kernel, routine
from boresight.pipeline.core.ordering import rows_until
from boresight.pipeline.runtime.checkpoints import NEVER, State
from boresight.pipeline.stages.estimate.cursors import (
    ANCHOR,
    BASE,
    FRESH,
    HEAD,
    SPARE,
    LiveArrays,
    LiveCursor,
    state_bounds,
)
from boresight.pipeline.stages.estimate.window import drop_up_to_base

# A run copies one state to another, and takes that over some rows of the window. It publishes from a time on.
RUN = np.dtype([(name, np.int64) for name in ("source", "target", "start", "stop", "first")])
MOST_RUNS = 4
UNPUBLISHED = FRESH
Runs = NDArray[np.void]


@routine
def plan(window: Samples, marks: LiveCursor, first: int, is_leap: bool, runs: Runs) -> int:
    """Enter the runs that give the rows from `first` on, and return their number. The marks move as if they had run."""
    count, source = 0, HEAD
    if marks.stale_from != FRESH:
        count, source = _plan_replay(window, marks, runs), ANCHOR
    # From the end of the window, which is in the processor's cache.
    stop = _seek_back(window, marks.count, marks.newest)
    start = _seek_back(window, stop, marks.head)
    marks.head = marks.newest
    count = _enter(runs, count, source, HEAD, start, stop, UNPUBLISHED if is_leap else first)
    if is_leap:
        count = _enter(runs, count, HEAD, SPARE, stop, _seek_back(window, marks.count, first), first)
    return count


@routine
def _plan_replay(window: Samples, marks: LiveCursor, runs: Runs) -> int:
    """Take the anchor, and with it the head's time, to just after the first sample that the head lacks."""
    count, source, stale_from = 0, ANCHOR, marks.stale_from
    if not marks.base <= marks.anchor < stale_from:
        # Within one long batch the settled filter lags far behind, so the base moves on by itself.
        base = min(stale_from, marks.head - marks.max_delay) - 1
        if base > marks.base + marks.reach:
            count = _enter(runs, count, BASE, BASE, 0, rows_until(window, marks.count, base), UNPUBLISHED)
            marks.base = base
        source, marks.anchor = BASE, marks.base
    start, stop = rows_until(window, marks.count, marks.anchor), rows_until(window, marks.count, stale_from)
    marks.anchor = stale_from
    _rewind_head(marks, stale_from)
    return _enter(runs, count, source, ANCHOR, start, stop, UNPUBLISHED)


@lean_kernel
def rebase(fleet: LiveArrays, index: int, settled: State, settled_ns: int, revision: int) -> None:
    """Take the settled filter as the base, unless a re-run has it further back for now."""
    marks = fleet.marks[index]
    if settled_ns < marks.base:
        return
    marks.base = settled_ns
    drop_up_to_base(fleet.windows[marks.window_at :], marks)
    overtakes = revision != marks.revision or settled_ns >= min(marks.head, marks.stale_from)
    base, head = state_bounds(marks, BASE)[0], state_bounds(marks, HEAD)[0]
    for at in range(len(settled)):
        fleet.states[base + at] = settled[at]
        if overtakes:
            fleet.states[head + at] = settled[at]
    if overtakes:
        marks.newest, marks.revision, marks.anchor = max(marks.newest, settled_ns), revision, NEVER - 1
        _rewind_head(marks, settled_ns)


@routine
def _rewind_head(marks: LiveCursor, time: int) -> None:
    marks.head, marks.stale_from, marks.carrying, marks.rewound = time, FRESH, False, True


@routine
def _seek_back(window: Samples, row: int, time: int) -> int:
    """How many of the rows before `row` are at or before a time."""
    while row > 0 and window[row - 1, TIME] > time:
        row -= 1
    return row


@routine
def _enter(runs: Runs, count: int, source: int, target: int, start: int, stop: int, first: int) -> int:
    run = runs[count]
    run.source, run.target, run.start, run.stop, run.first = source, target, start, stop, first
    return count + 1
