"""From a fleet's arrivals to its live rows in one kernel. A call from Python costs as much as ten filter steps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import (
    ESTIMATE_COLUMNS,
    HEALTH,
    INNOVATION_COLUMNS,
    Samples,
    dot4,
    put4,
    quat,
    routine,
    run_at,
    scalar_kernel,
    times4,
    waiting_kernel,
)
from boresight.pipeline.core.ordering import copy_row
from boresight.pipeline.core.partitions import Indices
from boresight.pipeline.runtime.checkpoints import NEVER
from boresight.pipeline.stages.estimate.cursors import FRESH, LiveArrays, LiveCursor, state_bounds
from boresight.pipeline.stages.estimate.plan import MOST_RUNS, RUN, UNPUBLISHED, Runs, plan
from boresight.pipeline.stages.estimate.window import LATE, NOTHING, TRY_LEAP, admit, drop_up_to_base

Floats = NDArray[np.float64]
Times = NDArray[np.int64]
Healths = NDArray[np.int8]
_NOMINAL, _COASTING = HEALTH.index("nominal"), HEALTH.index("coasting")

# Why `serve` returns: it has served all, it needs more room for rows, or the last arrival that it took needs Python.
DONE, FULL, TO_PROJECT, TO_RUN = range(4)


class Published(NamedTuple):
    spacecraft: Indices
    tai_ns: Times
    estimates: Floats
    health: Healths

    @classmethod
    def with_room(cls, rows: int) -> "Published":
        estimates = np.empty((rows, len(ESTIMATE_COLUMNS)))
        return cls(np.empty(rows, np.int32), np.empty(rows, np.int64), estimates, np.empty(rows, np.int8))

    def doubled(self) -> "Published":
        columns: list[Any] = [np.concatenate((column, column)) for column in self]
        return Published(*columns)


class Scratch(NamedTuple):
    """The plan in hand, and what one run of a filter gives."""

    runs: Runs
    times: Times
    estimates: Floats
    health: Healths
    innovations: Floats

    @classmethod
    def with_room(cls, rows: int) -> "Scratch":
        estimates, innovations = (np.empty((rows, len(columns))) for columns in (ESTIMATE_COLUMNS, INNOVATION_COLUMNS))
        runs, times = np.empty(MOST_RUNS, RUN), np.empty(2 * rows, np.int64)
        return cls(runs, times, estimates, np.empty(rows, np.int8), innovations)


@waiting_kernel
def serve(
    fleet: LiveArrays,
    scratch: Scratch,
    spacecraft: Indices,
    arrivals: Samples,
    received: Times,
    at: int,
    published: Published,
    rows: int,
) -> tuple[int, int, int, int]:
    """Go on from arrival `at` and published row `rows`, with each spacecraft's arrivals side by side.

    Returns those two again, the reason, and the number of new samples to project or of planned runs to make.
    """
    stop = at
    while at < len(arrivals):
        index = spacecraft[at]
        while stop < len(arrivals) and spacecraft[stop] == index:
            stop += 1
        marks = fleet.marks[index]
        if rows + marks.count + stop - at > len(published.tai_ns):
            return at, rows, FULL, 0
        window = fleet.windows[marks.window_at : marks.window_at + marks.window_room]
        drop_up_to_base(window, marks)
        at, request, detail = admit(window, marks, arrivals[:stop], received, at)
        if request == LATE:
            return at, rows, TO_PROJECT, detail
        if request != NOTHING:
            count = plan(window, marks, detail, request == TRY_LEAP, scratch.runs)
            if not marks.loop or marks.carrying:
                return at, rows, TO_RUN, count
            for run in scratch.runs[:count]:
                made = _run(fleet, marks, run, window[run.start : run.stop], scratch)
                if run.first != UNPUBLISHED:
                    output = scratch.times[:made], scratch.estimates, scratch.health
                    rows = publish(marks, index, run.first, *output, published, rows)
    return at, rows, DONE, 0


@routine
def _run(fleet: LiveArrays, marks: LiveCursor, run: Any, samples: Samples, scratch: Scratch) -> int:
    source, (start, stop) = state_bounds(marks, run.source)[0], state_bounds(marks, run.target)
    state, setup = fleet.states[start:stop], fleet.setups[marks.setup_at : marks.setup_at + marks.setup_size]
    if source != start:
        for at in range(len(state)):
            state[at] = fleet.states[source + at]
    none = scratch.estimates[:0]  # for the modelled directions, and for the history
    output = (
        scratch.times[: 2 * len(samples)],
        scratch.estimates,
        scratch.health,
        scratch.innovations,
    )  # no events or calibration
    return run_at(marks.loop, (setup, state, fleet.work, samples, none, *output, fleet.work[:0], none))[0]


@routine
def publish(
    marks: LiveCursor,
    index: int,
    first: int,
    tai_ns: Times,
    estimates: Floats,
    health: Healths,
    into: Published,
    rows: int,
) -> int:
    """Add a run's rows from a time on, after the `rows` that are there, and return the new number.

    Their signs follow the last row published. A tracker that is no later than usual does not make them coasting.
    """
    before = rows
    for row in range(len(tai_ns)):
        verdict = health[row]
        if verdict == _NOMINAL:
            marks.nominal_at = tai_ns[row]
        elif verdict != _COASTING:
            marks.nominal_at = NEVER
        elif tai_ns[row] <= marks.nominal_at + marks.lateness:
            verdict = _NOMINAL
        if tai_ns[row] >= first:
            into.spacecraft[rows], into.tai_ns[rows], into.health[rows] = index, tai_ns[row], verdict
            copy_row(estimates, row, into.estimates, rows)
            q = quat(estimates[row])
            q = times4(q, -1.0 if dot4(q, quat(marks.last_q)) < 0 else 1.0)
            put4(into.estimates[rows], q)
            put4(marks.last_q, q)
            rows += 1
    if rows > before:
        marks.steady_since = min(marks.steady_since, first) if into.health[rows - 1] == _NOMINAL else FRESH
    return rows


publish_from_python = scalar_kernel(publish)
