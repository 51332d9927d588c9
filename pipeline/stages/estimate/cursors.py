"""Where each spacecraft's live estimate stands, and where its samples and states lie in the fleet's arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import Samples, routine
from boresight.pipeline.runtime.checkpoints import State

LiveCursor = Any  # one record of MARKS
FRESH = 2**62  # after any time

# A spacecraft's four states. The base is the settled filter. The head has seen everything up to the newest time. The
# anchor stands at the last late sample, since the next is usually later, and can replay from there. The spare is
# for a row that must leave no trace.
BASE, ANCHOR, HEAD, SPARE = STATES = range(4)

STORED = (  # in this order, on the bus
    "count",  # rows of the window in use
    *("base", "head", "newest"),  # the times that the base, the head and the arrivals have reached
    *("leap", "leap_reach"),  # a time far beyond the newest, and how soon after it another must be to confirm it
    "stale_from",  # the earliest time at which the head lacks a sample, or FRESH
    *("lateness", "nominal_at"),  # how late samples have been of late, and when the filter was last nominal
    "age",  # how old the newest sample was on arrival
    "revision",
)
_PASSING = (
    "anchor",  # its time; before the base if there is none
    "steady_since",  # the start of the present stretch of nominal rows, or FRESH
    "carrying",  # whether late quaternions wait to be projected
    "rewound",  # whether the head has gone back since the projector last looked
)
_FIXED = ("max_delay", "reach", "projects", "loop")  # the last is its address; 0 if the filter needs Python
_PLACES = ("window_at", "window_room", "state_at", "state_size", "setup_at", "setup_size")
MARKS = np.dtype([*((name, np.int64) for name in (*STORED, *_PASSING, *_FIXED, *_PLACES)), ("last_q", np.float64, 4)])


class LiveArrays(NamedTuple):
    marks: NDArray[np.void]
    windows: Samples
    states: State
    setups: NDArray[np.float64]  # of the filters
    work: NDArray[np.float64]  # scratch for whichever of them is running


@routine
def state_bounds(marks: LiveCursor, which: int) -> tuple[int, int]:
    start = marks.state_at + which * marks.state_size
    return start, start + marks.state_size
