"""The horizon: the time before which samples are too late, and the history is forgotten."""

from collections.abc import Callable

from boresight.pipeline.runtime.checkpoints import PERIOD_NS
from boresight.pipeline.stages.reorder.history import History
from boresight.pipeline.stages.reorder.watermarks import WatermarkState
from boresight.schemas.time import DAY


class Horizon:
    def __init__(self, marks: WatermarkState, history: History, backfill_ns: int, file_recent: Callable[[], None]):
        self._marks, self._history, self._backfill_ns, self._file_recent = marks, history, backfill_ns, file_recent

    def move(self, now_ns: int, oldest_needed: int) -> None:
        """To `backfill` behind the newest time, unless that would let a clock that ran ahead shut out what follows.

        So the wall clock caps it, and it never rests in a gap that a step of the clock may have made.
        """
        marks, before = self._marks, self._marks.horizon
        wanted = min(marks.trusted, now_ns) - self._backfill_ns
        if wanted // PERIOD_NS != marks.gap_sought_at:
            marks.gap_sought_at, marks.gap_start = wanted // PERIOD_NS, self._start_of_gap_at(wanted // PERIOD_NS)
        if marks.gap_start is not None:
            wanted = marks.gap_start - self._backfill_ns
        marks.horizon = max(before, min(wanted, oldest_needed))
        if marks.horizon // PERIOD_NS > before // PERIOD_NS:
            self._history.forget_before(marks.horizon // PERIOD_NS)

    def _start_of_gap_at(self, period: int) -> int | None:
        """Only a gap longer than both `backfill` and a day counts."""
        self._file_recent()
        if (before := self._history.last_settled(period + 1)) is None or before == period:
            return None
        after = self._history.next_settled(period) or self._marks.trusted // PERIOD_NS
        return before * PERIOD_NS if (after - before) * PERIOD_NS > max(self._backfill_ns, DAY) else None
