"""What all the tests share: fading averages, and the rule by which an alarm is raised and cleared."""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import routine
from boresight.pipeline.stages.monitor.thresholds import CALM_SECONDS, STALE_INTERVALS

# An alarm that was raised or cleared. `value` is the statistic, and `detail` is for the wording, such as an axis.
CHANGE = np.dtype(
    [("tai_ns", "i8"), ("sensor", "i8"), ("test", "i8"), ("raised", "i8"), ("value", "f8"), ("detail", "i8")]
)
Change = tuple[int, int, int, int, float, int]
Changes = NDArray[np.void]
NO_SENSOR = -1

CLEAR_LEVEL = 0.35
LIMIT_CLEAR_LEVEL = 0.9  # users set their limits close to the usual level


@routine
def note(changes: Changes, count: int, change: Change) -> int:
    """Add a change if there is room, and give the new count either way."""
    if count < len(changes):
        row = changes[count]
        row["tai_ns"], row["sensor"], row["test"], row["raised"], row["value"], row["detail"] = change
    return count + 1


@routine
def fade(average: float, value: float, window: float) -> float:
    return average + (value - average) / max(window, 1.0)


@routine
def next_hold(hold: float, level: float, step: float, calm: float) -> float:
    """An alarm is raised above level 1, and clears after staying below CLEAR_LEVEL for steps that add up to `calm`."""
    if level > (CLEAR_LEVEL if hold > 0 else 1.0):
        return calm
    return max(hold - step, 0.0)


@routine
def next_limit_hold(hold: float, over_for: float, level: float, step: float, persistence: float) -> tuple[float, float]:
    """As `next_hold`, for a level that must stay above 1 for `persistence` seconds. Gives the next `over_for` too."""
    # The first value above 1 starts the clock. The microsecond is for the rounding of times as floats.
    over_for = (over_for + step if over_for > 0 else 1e-9) if level > 1 else 0.0
    if (level > 1 and over_for > persistence - 1e-6) or (hold > 0 and level > LIMIT_CLEAR_LEVEL):
        return CALM_SECONDS, over_for
    return max(hold - step, 0.0), over_for


@routine
def next_interval(usual: float, latest: float) -> float:
    """The longest recent interval, so that bursts and a lossy link count as usual. One gap is soon forgotten."""
    return max(0.98 * usual, min(latest, STALE_INTERVALS * usual)) if usual > 0 else latest
