"""Where one spacecraft stands in reorder. This and its samples are all of its state."""

from dataclasses import dataclass, field
from typing import Any

from boresight.pipeline.runtime.checkpoints import NEVER

FLOWING, SILENT, DRAINED = range(3)


@dataclass
class WatermarkState:
    """Times are `tai_ns`, except those named `_at`, which are Unix seconds on the wall clock."""

    cursor: int = NEVER  # everything up to here has been sent on
    trusted: int = NEVER  # the newest time that others bear out
    horizon: int = NEVER  # older samples are beyond backfill
    extent: tuple[int, int] | None = None  # samples outside it are strays
    sensors: list[str] = field(default_factory=list)  # as the mission named them when this was saved
    revision: int = 0
    filed: int = 0  # pieces of history so far, which numbers the next
    heard_at: float = 0.0
    rest: int = DRAINED  # how far it has been settled since it was last heard

    first_late_at: float | None = None  # of the late samples that no re-run has started on
    last_late_at: float = 0.0
    hurried_reruns: int = 0  # in a row, that started while late samples were still coming
    rerun_period: int | None = None  # where a re-run has got to
    rerun_changed: bool = False  # whether it has found a change, and so is sending

    unreported: dict[str, list[int]] = field(default_factory=dict)  # samples set aside: count, first and last time
    reported_at: float = 0.0
    set_aside_at: float = 0.0  # when samples last came that were set aside at once
    reported_strays: list[int] = field(default_factory=list)

    excluded: list[list[Any]] = field(default_factory=list)  # the ranges that earlier samples have been checked against
    retracting: bool = False  # whether samples are being taken back, after which the newest time is found anew
    lived_epochs: list[int] = field(default_factory=list)  # epochs that real data has followed closely
    leap_state: list[int] | None = None  # see core.leaps
    backlogs: list[str] = field(default_factory=list)  # sources that still have older data to give
    gap_sought_at: int | None = None  # the period that the horizon last wanted to be in
    gap_start: int | None = None  # where the long gap around that period begins, if there is one
