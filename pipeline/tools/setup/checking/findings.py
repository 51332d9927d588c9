"""What `check` says."""

from typing import Literal, NamedTuple

Verdict = Literal["ok", "cannot tell", "warning", "WRONG"]
# A convention, or a gyro's sampling, is for the user to mend. A calibration can be fitted.
Cause = Literal["convention", "sampling", "calibration", "unknown"]


class Edit(NamedTuple):
    """A line to write in a sensor's table, in place of any that has its key."""

    sensor: str
    line: str


class Finding(NamedTuple):
    verdict: Verdict
    topic: str
    detail: str
    edits: tuple[Edit, ...] = ()
    alternatives: tuple[tuple[Edit, ...], ...] = ()  # other edits, which the data fits as well
    cause: Cause = "convention"
