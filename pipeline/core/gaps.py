"""Which steps of a series are gaps, across which nothing may be drawn or interpolated."""

import numpy as np
from numpy.typing import NDArray

from boresight.schemas.time import SECOND

LONGEST_STEP_NS = 600 * SECOND
# A step is usual if this many around it, itself included, are about as long. Sensors that sample moments apart
# make most steps tiny, so the median would not do.
NEIGHBOURS, _ALIKE, _GAP_FACTOR = 16, 3, 3.5


def are_gaps(steps_ns: NDArray[np.int64]) -> NDArray[np.bool_]:
    gaps = steps_ns > LONGEST_STEP_NS
    if len(steps_ns):
        longer = np.flatnonzero(steps_ns > _GAP_FACTOR * steps_ns.min())
        around = np.lib.stride_tricks.sliding_window_view(np.pad(steps_ns, NEIGHBOURS), 2 * NEIGHBOURS + 1)[longer]
        gaps[longer] |= np.count_nonzero(around * _GAP_FACTOR >= steps_ns[longer, None], axis=1) < _ALIKE
    return gaps
