"""Merging samples that arrive behind the cursor.

They wait in the history until the flow of them pauses. Then one re-run sends everything again, a window at a time,
from the period of the first sample that changed anything.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boresight.estimators import TIME, Samples
from boresight.pipeline.core.ordering import count_until, winners
from boresight.pipeline.runtime.checkpoints import NEVER, PERIOD_NS
from boresight.pipeline.stages.reorder.history import History
from boresight.pipeline.stages.reorder.watermarks import WatermarkState
from boresight.schemas.time import LATEST

_PAUSE_S = 3.0
# While late samples keep coming to a live spacecraft, re-runs start this far apart, doubling a few times.
_PATIENCE_S, _MOST_DOUBLINGS = 60.0, 4


class Revised(NamedTuple):
    samples: Samples
    start_ns: int
    changed_ns: int
    end_ns: int
    rewind: bool


class Backfill:
    def __init__(
        self,
        marks: WatermarkState,
        history: History,
        totals: Counter[str],
        is_live: bool,
        screen: Callable[[Samples], Samples],
        count_conflicts: Callable[[Samples, int], None],
    ) -> None:
        self._marks, self._history, self._totals, self._is_live = marks, history, totals, is_live
        self._screen, self._count_conflicts = screen, count_conflicts

    def take(self, late: Samples, now: float) -> None:
        self._history.file_late(late)
        self._totals["late"] += len(late)
        self._marks.first_late_at, self._marks.last_late_at = self._marks.first_late_at or now, now

    def retract(self, start_ns: int, end_ns: int, now: float) -> None:
        """Have a re-run take out the settled samples of a range that no longer pass the screen."""
        if self._history.reopen(start_ns, end_ns):
            self._marks.first_late_at = self._marks.first_late_at or now

    def resend(self, start_ns: int, now: float) -> None:
        """Have a re-run send everything from a time on, changed or not."""
        marks = self._marks
        marks.resend_from = start_ns if marks.resend_from is None else min(start_ns, marks.resend_from)
        self._history.reopen_period(start_ns // PERIOD_NS)
        marks.first_late_at = marks.first_late_at or now

    def due(self, drained: bool) -> float | None:
        marks = self._marks
        if marks.rerun_period is not None or (drained and marks.first_late_at is not None):
            return 0.0
        if marks.first_late_at is None:
            return None
        patience = _PATIENCE_S * 2**marks.hurried_reruns if self._is_live else float("inf")
        return min(marks.last_late_at + _PAUSE_S, marks.first_late_at + patience)

    def oldest_needed(self) -> int:
        """The time from which the history must be kept for the samples that still wait."""
        marks = self._marks
        if marks.rerun_period is not None:
            return NEVER
        period = None if marks.first_late_at is None else self._history.next_late(NEVER // PERIOD_NS)
        return marks.cursor + 1 if period is None else period * PERIOD_NS

    def rerun(self, now: float, max_rows: int) -> tuple[int, Revised | None]:
        """Start a re-run, or take it one window further. Returns how many rows it read, and those to send."""
        marks = self._marks
        if marks.rerun_period is None:
            hurried = now < marks.last_late_at + _PAUSE_S
            marks.hurried_reruns = min(marks.hurried_reruns + 1, _MOST_DOUBLINGS) if hurried else 0
            marks.first_late_at, marks.rerun_period = None, self._history.next_late(NEVER // PERIOD_NS)
        if (start := marks.rerun_period) is None:
            return 0, None
        window = self._history.absorb(start, max_rows, not marks.rerun_changed, self._screen)
        before, after = winners(window.before), winners(window.after)
        self._totals["duplicates"] += window.repeats
        self._totals["measurements"] += len(after) - len(before)
        for rivals, chosen, sign in ((window.after, after, 1), (window.before, before, -1)):
            if len(rivals) > len(chosen):
                self._count_conflicts(rivals, sign)

        changed = start * PERIOD_NS if marks.rerun_changed else _first_difference(before, after)
        if marks.resend_from is not None and start <= marks.resend_from // PERIOD_NS < window.stop:
            changed, marks.resend_from = min(marks.resend_from, LATEST if changed is None else changed), None
        marks.rerun_period = self._history.next_late(window.stop)
        if changed is None:
            return len(after), None
        rewind = not marks.rerun_changed
        marks.revision += rewind
        self._totals["reruns"] += rewind
        ahead = [p for p in (marks.rerun_period, self._history.next_settled(window.stop)) if p is not None]
        marks.rerun_period, marks.rerun_changed = min(ahead, default=None), bool(ahead)
        start_ns, end_ns = changed - changed % PERIOD_NS, min(ahead) * PERIOD_NS - 1 if ahead else marks.cursor
        return len(after), Revised(after[count_until(after, start_ns - 1) :], start_ns, changed, end_ns, rewind)


def _first_difference(before: Samples, after: Samples) -> int | None:
    """The time of the first row that was added, replaced or taken out."""
    shared = min(len(before), len(after))
    differing = np.flatnonzero((after[:shared] != before[:shared]).any(axis=1))
    row = differing[0] if len(differing) else shared
    return min((int(rows[row, TIME]) for rows in (before, after) if row < len(rows)), default=None)
