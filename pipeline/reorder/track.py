"""One spacecraft's way from arrival order to time order.

    ... filed in the history | recent | waiting ...
                                      ^ cursor: everything up to here has been sent on, in order

Samples that arrive behind the cursor are late. They wait in the history until the flow of them pauses; then one
re-run sends everything again from the period of the first that changed anything.
"""

import json
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from boresight.estimators.output import Event
from boresight.estimators.samples import TIME, Samples
from boresight.pipeline.checkpoints import NEVER, PERIOD_NS, Span
from boresight.pipeline.reorder.history import History, Layout
from boresight.pipeline.reorder.ordering import count_until, distinct, winners
from boresight.pipeline.reorder.outbox import NOT_IN_MISSION, Outbox
from boresight.pipeline.reorder.trust import extent, trusted_newest
from boresight.pipeline.stage import Context
from boresight.pipeline.store import SEPARATOR
from boresight.schemas.time import SECOND, utc_text

_RECENT_ROWS = 512  # settled samples are filed this many at a time
_MOST_STRAYS = 1024
_LEAST_SILENCE_S = 2.0
_PAUSE_S = 3.0
_REPORT_EVERY_S = 600.0
# While late samples keep coming to a live spacecraft, re-runs start this far apart, doubling each time.
_FIRST_PATIENCE_S, _LAST_PATIENCE_S = 60.0, 960.0


@dataclass
class Marks:
    """Times in `tai_ns`, except those named `_at`, which are wall-clock seconds."""

    cursor: int = NEVER
    trusted: int = NEVER
    horizon: int = NEVER  # older samples are beyond backfill
    extent: tuple[int, int] | None = None
    revision: int = 0
    filed: int = 0
    heard_at: float = 0.0
    rest: int = 2  # 0 while data flows; 1 once settled for silence; 2 once settled for good
    first_late_at: float | None = None  # of the late samples that no re-run has started on
    last_late_at: float = 0.0
    patience_s: float = _FIRST_PATIENCE_S
    rerun_period: int | None = None  # where a re-run has got to
    rerun_changed: bool = False
    too_late: list[int] = field(default_factory=list)  # count, first and last, until they are reported
    too_late_reported_at: float = 0.0
    reported_strays: list[int] = field(default_factory=list)


class Track:
    def __init__(self, context: Context, index: int, outbox: Outbox) -> None:
        craft = context.roster.spacecraft[index]
        self._index, self._outbox, self._store, self._totals = index, outbox, context.store, context.totals
        self._max_delay, self._backfill = (
            round(s * SECOND) for s in (context.mission.max_delay, context.mission.backfill)
        )
        self._silence_s = max(context.mission.max_delay, _LEAST_SILENCE_S)
        self._is_live = any(source.is_live for source in craft.sources)
        sensors = [sensor.name for sensor in craft.sensors]
        self._set_aside = partial(outbox.set_aside, craft.name, sensors)
        self._layout = Layout(
            sensors, context.roster.width, partial(outbox.set_aside, craft.name, reason=NOT_IN_MISSION)
        )
        self._key = SEPARATOR.join(("track", craft.name))
        self.marks, self._recent, self._waiting = Marks(), self._layout.empty, self._layout.empty
        if stored := self._store.get(self._key):
            self._load(stored)
        self._history = History(self._store, craft.name, self._layout, self.marks.filed)
        self._unsaved = False

    def take(self, arrived: Samples, now: float) -> None:
        marks, self._unsaved = self.marks, True
        marks.heard_at, marks.rest = now, 0
        waiting = distinct(self._waiting, arrived)
        self._totals["duplicates"] += len(self._waiting) + len(arrived) - len(waiting)
        if waiting[0, TIME] < marks.horizon:
            waiting = self._without_too_late(waiting)
        marks.extent = extent(waiting, marks.extent)
        if marks.extent and len(waiting) and waiting[0, TIME] <= marks.cursor:
            waiting = self._without_late(waiting, marks.extent[0], now)
        self._waiting = waiting
        marks.trusted = trusted_newest(waiting, marks.trusted)

    def due(self, drained: bool) -> float | None:
        """When `advance` has something to do even if nothing arrives."""
        marks = self.marks
        if marks.rerun_period is not None or (drained and (marks.rest < 2 or marks.first_late_at is not None)):
            return 0.0
        silent_at = marks.heard_at + self._silence_s if marks.rest == 0 else None
        if marks.first_late_at is None:
            return silent_at
        return self._rerun_at() if silent_at is None else min(silent_at, self._rerun_at())

    def advance(self, now: float, drained: bool, budget: int) -> int:
        """Send on what is ready, as one span at most. Returns how many rows of the budget a re-run used."""
        marks, self._unsaved = self.marks, True
        if marks.first_late_at is not None and marks.rerun_period is None and (drained or now >= self._rerun_at()):
            self._start_rerun(now)
        used, sent = self._rerun(budget) if marks.rerun_period is not None and budget > 0 else (0, False)
        if sent and not marks.rerun_changed:
            return used
        rest = max(marks.rest, 2 if drained else 1 if now >= marks.heard_at + self._silence_s else 0)
        start = marks.cursor + 1
        released = self._release(self._watermark(rest))
        if len(released) and not marks.rerun_changed:  # or the re-run will come to them
            self._send(released, start, start, marks.cursor)
        self._report(resting=rest > marks.rest, flowing=len(released) > 0, now=now)
        marks.rest = rest
        if marks.first_late_at is None and marks.rerun_period is None:
            self._move_horizon(marks.cursor + 1)
        if rest or len(self._recent) >= _RECENT_ROWS:
            self._file_recent()
        return used

    def save(self) -> None:
        if self._unsaved:
            self.marks.filed = self._history.filed
            header = json.dumps(vars(self.marks)).encode()
            self._store.put(
                self._key, header + b"\n" + self._layout.to_bytes(np.concatenate((self._recent, self._waiting)))
            )
            self._unsaved = False

    def _load(self, stored: bytes) -> None:
        header, _, body = stored.partition(b"\n")
        samples = distinct(self._layout.from_bytes(body))
        marks = self.marks = Marks(**json.loads(header))
        # Before the extent lie strays, which wait however old they are.
        recent = slice(
            count_until(samples, marks.extent[0] - 1) if marks.extent else 0, count_until(samples, marks.cursor)
        )
        self._recent, self._waiting = samples[recent], np.delete(samples, recent, axis=0)

    def _without_too_late(self, waiting: Samples) -> Samples:
        marks, count = self.marks, count_until(waiting, self.marks.horizon - 1)
        self._set_aside(waiting[:count], "more than backfill late")
        self._totals["set_aside"] += count
        first, last = int(waiting[0, TIME]), int(waiting[count - 1, TIME])
        before = marks.too_late or [0, first, last]
        marks.too_late = [before[0] + count, min(before[1], first), max(before[2], last)]
        return waiting[count:]

    def _without_late(self, waiting: Samples, first: int, now: float) -> Samples:
        marks = self.marks
        late = slice(count_until(waiting, first - 1), count_until(waiting, marks.cursor))
        if late.start >= late.stop:
            return waiting
        self._history.file_late(waiting[late])
        self._totals["late"] += late.stop - late.start
        marks.first_late_at, marks.last_late_at = marks.first_late_at or now, now
        return np.delete(waiting, late, axis=0)

    def _watermark(self, rest: int) -> int:
        marks, times = self.marks, self._waiting[:, TIME]
        if not rest or not len(times):
            return marks.trusted - self._max_delay
        if marks.extent is None:  # nothing contradicts a lone instant, if it is all that there is
            marks.extent = (int(times[0]), int(times[0])) if rest == 2 and times[0] == times[-1] else None
            return marks.extent[1] if marks.extent else NEVER
        last = marks.extent[1]
        earlier = count_until(self._waiting, last - 1)
        previous = max(marks.cursor, int(times[earlier - 1])) if earlier else marks.cursor
        # A last tag far ahead of the rest may be wrong, and would make the next pass look late.
        return previous if rest == 1 and last - previous > PERIOD_NS else last

    def _release(self, watermark: int) -> Samples:
        marks, waiting = self.marks, self._waiting
        if marks.extent is None or watermark <= marks.cursor:
            return self._layout.empty
        start = count_until(waiting, marks.extent[0] - 1) if len(waiting) and waiting[0, TIME] < marks.extent[0] else 0
        stop = count_until(waiting, watermark)
        if start >= stop:
            return self._layout.empty
        ready = waiting[start:stop]
        self._waiting = np.concatenate((waiting[:start], waiting[stop:]))
        self._recent = np.concatenate((self._recent, ready)) if len(self._recent) else ready
        marks.cursor = int(ready[-1, TIME])
        released = winners(ready)
        self._totals["measurements"] += len(released)
        self._totals["conflicts"] += len(ready) - len(released)
        return released

    def _send(self, samples: Samples, start: int, changed: int, end: int, rewind: bool = False) -> None:
        self._outbox.settle(
            Span(self._index, start, changed, end, self.marks.horizon, self.marks.revision, rewind), samples
        )

    def _file_recent(self) -> None:
        if len(self._recent):
            self._history.file_settled(self._recent)
            self._recent = self._layout.empty

    def _move_horizon(self, limit: int) -> None:
        marks = self.marks
        # Files are read in no particular order, so nothing in them is too late until they have all been read.
        if self._is_live or marks.rest == 2:
            before, marks.horizon = marks.horizon, max(marks.horizon, min(marks.trusted - self._backfill, limit))
            if marks.horizon // PERIOD_NS > before // PERIOD_NS:
                self._history.forget_before(marks.horizon // PERIOD_NS)

    def _rerun_at(self) -> float:
        marks = self.marks
        out_of_patience = (marks.first_late_at or 0) + marks.patience_s if self._is_live else float("inf")
        return min(marks.last_late_at + _PAUSE_S, out_of_patience)

    def _start_rerun(self, now: float) -> None:
        marks = self.marks
        still_coming = now < marks.last_late_at + _PAUSE_S
        marks.patience_s = min(2 * marks.patience_s, _LAST_PATIENCE_S) if still_coming else _FIRST_PATIENCE_S
        marks.first_late_at, marks.rerun_period = None, self._history.next_late(NEVER // PERIOD_NS)

    def _rerun(self, budget: int) -> tuple[int, bool]:
        """Take the re-run one window further. Returns the rows read, and whether any were sent."""
        marks, start = self.marks, self.marks.rerun_period
        assert start is not None
        self._file_recent()
        window = self._history.absorb(start, budget, only_late=not marks.rerun_changed)
        before, after = winners(window.before), winners(window.after)
        self._totals["duplicates"] += window.repeats
        self._totals["measurements"] += len(after) - len(before)
        self._totals["conflicts"] += len(window.after) - len(after) - (len(window.before) - len(before))
        changed = start * PERIOD_NS if marks.rerun_changed else _first_difference(before, after)
        following = self._history.next_late(window.stop)
        if changed is not None:
            rewind = not marks.rerun_changed
            marks.revision += rewind
            self._totals["reruns"] += rewind
            following = min(
                (p for p in (following, self._history.next_settled(window.stop)) if p is not None), default=None
            )
            start_ns, end_ns = (
                changed - changed % PERIOD_NS,
                marks.cursor if following is None else following * PERIOD_NS - 1,
            )
            self._send(after[count_until(after, start_ns - 1) :], start_ns, changed, end_ns, rewind)
        marks.rerun_period, marks.rerun_changed = following, changed is not None and following is not None
        if following is None:
            still_late = self._history.next_late(NEVER // PERIOD_NS)
            self._move_horizon(marks.cursor + 1 if still_late is None else still_late * PERIOD_NS)
        return len(window.after), changed is not None

    def _report(self, resting: bool, flowing: bool, now: float) -> None:
        marks, waiting = self.marks, self._waiting
        if marks.too_late and (resting or now >= marks.too_late_reported_at + _REPORT_EVERY_S):
            count, first, last = marks.too_late
            detail = (
                f"{count} samples from {utc_text(first)} to {utc_text(last)} came more than backfill late, or have a wrong "
                "time tag. They are stored in set_aside; run with --reprocess to take them in."
            )
            self._outbox.report(self._index, Event(first, "too_late", "warning", None, detail))
            marks.too_late, marks.too_late_reported_at = [], now
        if not len(waiting) or not (resting or flowing) or marks.extent is None:
            return
        first, last = marks.extent
        if waiting[0, TIME] >= first and waiting[-1, TIME] <= last:
            return
        strays = np.flatnonzero((waiting[:, TIME] < first) | (waiting[:, TIME] > last))
        times = np.unique(waiting[strays, TIME]).tolist()
        for time in sorted(set(times) - set(marks.reported_strays)):
            samples = waiting[count_until(waiting, time - 1) : count_until(waiting, time)]
            self._set_aside(samples, "no other sample within a day of its time tag")
            self._totals["set_aside"] += len(samples)
            detail = f"The time tag {utc_text(time)} is more than a day from any other, and is probably wrong. It is held back."
            self._outbox.report(self._index, Event(time, "stray_time", "warning", None, detail))
        marks.reported_strays = times
        if len(strays) > _MOST_STRAYS:
            self._waiting, marks.reported_strays = np.delete(waiting, strays, axis=0), []


def _first_difference(before: Samples, after: Samples) -> int | None:
    """The time of the first row that late samples added or replaced."""
    differing = np.flatnonzero((after[: len(before)] != before).any(axis=1))
    row = differing[0] if len(differing) else len(before)
    return int(after[row, TIME]) if row < len(after) else None
