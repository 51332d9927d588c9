"""Time tags that leap ahead of their own time of receipt. Nothing arrives before it happens, so they are wrong."""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, Samples, lean_kernel
from boresight.schemas.time import DAY, SECOND

# Above the error of a wrong time scale, and of a clock's drift between passes.
LEAST_LEAP_NS = 120 * SECOND
_MOST_LEAP_NS = 3650 * DAY  # a longer one may start from an unset clock, and is left to the rules for strays
# A row of state: the newest tag that was believed, and the most that one was ahead of its receipt.
NEWEST, LEAD = range(2)
UNHEARD = -(2**62)


def unheard(spacecraft_count: int) -> NDArray[np.int64]:
    return np.tile(np.array([UNHEARD, 0], np.int64), (spacecraft_count, 1))


def find_leaps(
    state: NDArray[np.int64], spacecraft: NDArray[np.int32], samples: Samples, received_ns: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Which arrivals have leapt; the others advance `state`.

    A clock that has always been ahead, or a simulator that runs fast, makes no leap. Where tags have been more than a
    day ahead, the times of receipt say nothing about them.
    """
    leapt = np.zeros(len(samples), np.bool_)
    _mark_leaps(state, np.array(spacecraft, np.int32), np.ascontiguousarray(samples), np.array(received_ns), leapt)
    return leapt


@lean_kernel
def _mark_leaps(
    state: NDArray[np.int64],
    spacecraft: NDArray[np.int32],
    samples: Samples,
    received_ns: NDArray[np.int64],
    leapt: NDArray[np.bool_],
) -> None:
    for row in range(len(samples)):
        own, time = spacecraft[row], samples[row, TIME]
        newest, usual_lead, lead = state[own, NEWEST], state[own, LEAD], time - received_ns[row]
        can_judge = newest != UNHEARD and usual_lead <= DAY
        if can_judge and time > newest + LEAST_LEAP_NS and lead > usual_lead + LEAST_LEAP_NS:
            leapt[row] = time - newest <= _MOST_LEAP_NS
        else:
            state[own, NEWEST], state[own, LEAD] = max(newest, time), max(usual_lead, lead)
