"""Samples that are kept from the filter: storing them, and saying so."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from boresight.estimators import TIME, Event, Samples
from boresight.pipeline.stages.reorder.watermarks import WatermarkState
from boresight.schemas.records import FUTURE
from boresight.schemas.time import utc_text

TOO_LATE = "more than backfill late"
STRAY = "more than a day from any other time tag"
_EVENTS = {
    TOO_LATE: ("too_late", "If the tags are right, run with --reprocess to take them in."),
    STRAY: ("stray_time", "Such a tag is probably wrong; it joins by itself if others come near it."),
    FUTURE: ("stray_time", "Check the spacecraft's clock, and the epoch in the mission file."),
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
            first, last = int(samples[0, TIME]), int(samples[-1, TIME])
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

    def report(self, now: float, at_once: bool) -> None:
        marks = self._marks
        if marks.unreported and (at_once or now >= marks.reported_at + _REPORT_EVERY_S):
            for reason, (count, first, last) in marks.unreported.items():
                kind, advice = _EVENTS[reason]
                what = (
                    f"{count} samples from {utc_text(first)} to {utc_text(last)} are"
                    if count > 1
                    else f"A sample at {utc_text(first)} is"
                )
                self._tell(Event(first, kind, "warning", None, f"{what} {reason}, and stored in set_aside. {advice}"))
            marks.unreported, marks.reported_at = {}, now
