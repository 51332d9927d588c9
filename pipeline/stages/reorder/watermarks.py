"""Where one spacecraft stands in reorder. This and its samples are all of its state."""

from dataclasses import dataclass, field
from typing import Any

from boresight.estimators import TIME, Samples
from boresight.pipeline.core.ordering import count_until
from boresight.pipeline.runtime.checkpoints import NEVER, PERIOD_NS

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
    resend_from: int | None = None  # the next re-run to pass by counts this time as changed

    unreported: dict[str, list[int]] = field(default_factory=dict)  # samples set aside: count, first and last time
    reported_at: float = 0.0
    set_aside_at: float = 0.0  # when samples last came that were set aside at once
    reported_strays: list[int] = field(default_factory=list)

    excluded: list[list[Any]] = field(default_factory=list)  # the ranges that earlier samples have been checked against
    dated: list[tuple[int, str]] | None = None  # the dated settings that the rows so far were made under
    overlap: tuple[int, float] | None = None  # the last time that was set aside as an overlap, and when
    overlap_end: int = 0  # the newest time that there was when it was found
    retracting: bool = False  # whether samples are being taken back, after which the newest time is found anew
    lived_epochs: list[int] = field(default_factory=list)  # epochs that real data has followed closely
    leap_state: list[int] | None = None  # see core.leaps
    backlogs: list[str] = field(default_factory=list)  # sources that still have older data to give
    gap_sought_at: int | None = None  # the period that the horizon last wanted to be in
    gap_start: int | None = None  # where the long gap around that period begins, if there is one

    def within_extent(self, samples: Samples, until: int) -> slice:
        """The sorted rows up to a time, less the strays before them."""
        if self.extent is None or not (stop := count_until(samples, until)):
            return slice(0, 0)
        return slice(count_until(samples, self.extent[0] - 1), stop)

    def watermark(self, waiting: Samples, max_delay_ns: int, now_ns: int | None) -> int:
        """The time up to which the waiting samples may settle. `now_ns` is None unless a source is live."""
        if self.rest == FLOWING or not len(waiting):
            return self.trusted - max_delay_ns
        if self.extent is None and self.rest == DRAINED:  # where every time is lone, none is more wrong than another
            self.extent = int(waiting[0, TIME]), int(waiting[-1, TIME])
        if self.extent is None:
            return NEVER
        last = self.extent[1]
        earlier = count_until(waiting, last - 1)
        previous = max(self.cursor, int(waiting[earlier - 1, TIME])) if earlier else self.cursor
        # A last tag far ahead of the rest may be wrong, and would make the next pass look late.
        if now_ns is not None and last > now_ns + max_delay_ns:
            return previous if last - previous > max_delay_ns else last
        return previous if self.rest == SILENT and last - previous > PERIOD_NS else last
