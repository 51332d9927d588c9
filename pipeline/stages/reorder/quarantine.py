"""Samples that are kept from the filter: storing them, and saying so."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boresight.estimators import TIME, Event, Samples
from boresight.pipeline.core.leaps import NEWEST
from boresight.pipeline.stages.reorder.watermarks import WatermarkState
from boresight.schemas.records import FUTURE, LEAPT, OVERLAPPING, ROLLED_OVER, STEPPED
from boresight.schemas.time import EARLIEST, utc_text

TOO_LATE = "more than backfill late"
STRAY = "more than a day from any other time tag"
EXCLUDED = "in a range that the mission excludes"
NOT_VALID = "outside the mission's valid dates"
UNSET = "tagged just after an epoch, as by a clock that was reset or never set"


class _Report(NamedTuple):
    kind: str
    severity: str
    total: str | None  # counted here as well as in "set_aside"
    advice: str


_PLACE_THEM = "A correlation table can put them where they belong."
# By the words that a reason starts with.
_REPORTS = {
    TOO_LATE: _Report("too_late", "warning", None, "If the tags are right, run with --reprocess to take them in."),
    STRAY: _Report(
        "stray_time", "warning", None, "Such a tag is probably wrong; it joins by itself if others come near it."
    ),
    FUTURE: _Report(
        "stray_time", "warning", "future", "Check the spacecraft's clock, and the epoch in the mission file."
    ),
    LEAPT: _Report(
        "stray_time", "warning", "future", f"Check the spacecraft's clock, and this machine's. {_PLACE_THEM}"
    ),
    UNSET: _Report("stray_time", "warning", None, _PLACE_THEM),
    NOT_VALID: _Report("stray_time", "warning", "excluded", _PLACE_THEM),
    EXCLUDED: _Report("excluded", "info", "excluded", "Without that range, --reprocess takes them in again."),
    STEPPED: _Report("clock_step", "warning", "clock_steps", _PLACE_THEM),
    ROLLED_OVER: _Report("clock_step", "warning", "clock_steps", _PLACE_THEM),
    OVERLAPPING: _Report(
        "clock_step",
        "warning",
        "clock_steps",
        "A clock has stepped, so these and the samples around them are dated wrong; or else the earlier ones are, and "
        "their rows with them. A correlation table can put either where they belong.",
    ),
}
_MOST_STRAYS = 1024
_REPORT_EVERY_S = 600.0


class Quarantine:
    def __init__(
        self,
        marks: WatermarkState,
        totals: Counter[str],
        store: Callable[[Samples, str], None],
        tell: Callable[[Event], None],
    ) -> None:
        self._marks, self._totals, self._store, self._tell = marks, totals, store, tell

    def put(self, samples: Samples, reason: str) -> None:
        samples = samples[~np.isin(samples[:, TIME], self._marks.reported_strays)]
        if len(samples):
            self._store(samples, reason)
            self._totals["set_aside"] += len(samples)
            if total := _report_for(reason).total:
                self._totals[total] += len(samples)
            first, last = int(samples[:, TIME].min()), int(samples[:, TIME].max())
            count, earliest, latest = self._marks.unreported.get(reason, (0, first, last))
            self._marks.unreported[reason] = [count + len(samples), min(earliest, first), max(latest, last)]

    def note_strays(self, waiting: Samples) -> Samples:
        """Store a copy of each new stray. Strays go on waiting, unless there are too many. Returns what waits."""
        marks, times = self._marks, waiting[:, TIME]
        if marks.extent is None or not len(times) or (times[0] >= marks.extent[0] and times[-1] <= marks.extent[1]):
            return waiting
        is_stray = (times < marks.extent[0]) | (times > marks.extent[1])
        self.put(waiting[is_stray], STRAY)
        too_many = is_stray.sum() > _MOST_STRAYS
        marks.reported_strays = [] if too_many else np.unique(times[is_stray]).tolist()
        return waiting[~is_stray] if too_many else waiting

    def report_out_of_reach(self, start_ns: int, end_ns: int, reason: str) -> None:
        detail = (
            f"Samples from {utc_text(start_ns)} to {utc_text(end_ns)} are {reason}, but are older than backfill: "
            "any rows that they gave are still stored. Run with --reprocess to leave them out."
        )
        self._tell(Event(start_ns, "excluded", "warning", None, detail))

    def report_loss(self, at_ns: int, detail: str, since: int | None, resent: int | None) -> None:
        """Of damage on the bus, which took rows from `since` on. Those from `resent` on are being made again."""
        if resent is not None:
            detail += f" The rows from {utc_text(resent)} on are made again."
        if since is not None and EARLIEST < since < (horizon := self._marks.horizon):
            detail += (
                f" Those from {utc_text(since)} to {utc_text(horizon)} are older than backfill, so some may stay "
                "missing. Run the sources again into a new folder, or with --reprocess."
            )
        self._tell(Event(at_ns, "bus_damaged", "warning", None, detail))

    def due(self, drained: bool, silence_s: float) -> float | None:
        """When to report on samples that were set aside on arrival, and so have not woken the buffer."""
        marks = self._marks
        if not marks.unreported or not marks.set_aside_at:
            return None
        return 0.0 if drained else min(marks.reported_at + _REPORT_EVERY_S, marks.set_aside_at + silence_s)

    def report(self, now: float, at_once: bool) -> None:
        marks = self._marks
        if marks.unreported and (at_once or now >= marks.reported_at + _REPORT_EVERY_S):
            for reason, (count, first, last) in marks.unreported.items():
                kind, severity, _, advice = _report_for(reason)
                what = (
                    f"{count} samples from {utc_text(first)} to {utc_text(last)} are"
                    if count > 1
                    else f"A sample at {utc_text(first)} is"
                )
                # A warning that is dated in the future would be missed by those who look at the latest hour.
                at = marks.leap_state[NEWEST] if reason == LEAPT and marks.leap_state else first
                self._tell(Event(at, kind, severity, None, f"{what} {reason}, and stored in set_aside. {advice}"))
            marks.unreported, marks.reported_at, marks.set_aside_at = {}, now, 0.0


def _report_for(reason: str) -> _Report:
    return next(report for start, report in _REPORTS.items() if reason.startswith(start))
