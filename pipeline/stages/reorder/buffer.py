"""One spacecraft's way from arrival order to time order.

... filed in the history | recent | waiting ...
                                  ^ the cursor, which follows the watermark
"""

import json
from functools import partial

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, Samples
from boresight.pipeline.core import leaps
from boresight.pipeline.core.filters import dated_settings, first_difference
from boresight.pipeline.core.ordering import count_until, distinct, winners
from boresight.pipeline.runtime.checkpoints import NEVER, PERIOD_NS, Span
from boresight.pipeline.runtime.damage import Loss
from boresight.pipeline.runtime.stage import Context
from boresight.pipeline.runtime.store import SEPARATOR
from boresight.pipeline.stages.reorder import quarantine as aside
from boresight.pipeline.stages.reorder import trust
from boresight.pipeline.stages.reorder.backfill import Backfill
from boresight.pipeline.stages.reorder.exclusions import Exclusions
from boresight.pipeline.stages.reorder.history import History, Layout, ReadArchive
from boresight.pipeline.stages.reorder.horizon import Horizon
from boresight.pipeline.stages.reorder.outbox import NOT_IN_MISSION, Outbox
from boresight.pipeline.stages.reorder.overlaps import find_overlaps, find_rest
from boresight.pipeline.stages.reorder.sensor_counts import SensorCounts
from boresight.pipeline.stages.reorder.watermarks import DRAINED, FLOWING, SILENT, WatermarkState
from boresight.schemas.records import OVERLAPPING
from boresight.schemas.time import DAY, SECOND, UNIX_EPOCH

_RECENT_ROWS = 512  # settled samples are filed this many at a time
_LEAST_SILENCE_S = 2.0
_OVERLAP_LASTS_S = 60.0  # after a batch that had one, in which its last samples may follow
_MOST_RIVALS = 4096  # a stuck clock never moves the watermark, so its losing values cannot wait for it


class ReorderBuffer:
    def __init__(
        self,
        context: Context,
        index: int,
        outbox: Outbox,
        counts: SensorCounts,
        leap_state: NDArray[np.int64],
        archive: ReadArchive,
    ) -> None:
        """`leap_state` is this spacecraft's row of an array that the stage advances. The buffer loads and saves it."""
        mission, craft = context.mission, context.partition_index.spacecraft[index]
        self._index, self._outbox, self._store, self._totals = index, outbox, context.store, context.totals
        self._max_delay_ns, self._count_conflicts = (
            round(mission.max_delay * SECOND),
            partial(counts.add_conflicts, index),
        )
        self._checks_clock = craft.check_clock
        self._silence_s = max(mission.max_delay, _LEAST_SILENCE_S)
        self._is_live = any(source.is_live for source in craft.sources)
        sensors, set_aside = [sensor.name for sensor in craft.sensors], partial(outbox.set_aside, craft.name)
        self._layout = Layout(sensors, context.partition_index.width, partial(set_aside, reason=NOT_IN_MISSION))
        self._key, self.is_unsaved = SEPARATOR.join(("track", craft.name)), False
        self.marks, self._recent, self._waiting = self._load()
        if not set(self.marks.sensors) <= set(sensors):
            # A re-run could not use that sensor's samples, and would replace good rows with poorer ones.
            self.marks.horizon, self.is_unsaved = self.marks.cursor + 1, True
        self._history = History(self._store, craft.name, self._layout, self.marks, archive)
        if self.marks == WatermarkState():
            self.is_unsaved = self._history.recover_marks()
        self.marks.sensors = sensors
        self._dated = dated_settings(craft)
        if self.marks.dated is None:  # nothing has been sent, or by a release that kept no record
            self.marks.dated = list(self._dated.items())
            self.is_unsaved |= self.marks.extent is not None
        self._redated_from = first_difference(dict(self.marks.dated), self._dated)
        self._horizon = Horizon(self.marks, self._history, round(mission.backfill * SECOND), self._file_recent)
        self._quarantine = aside.Quarantine(
            self.marks, self._totals, partial(set_aside, sensors), partial(outbox.report, index)
        )
        self.exclusions = Exclusions(craft, self.marks, self._quarantine.put)
        self._backfill = Backfill(
            self.marks, self._history, self._totals, self._is_live, self.exclusions.screen, self._count_conflicts
        )
        self.marks.backlogs = [
            s.location for s in craft.sources if mission.is_live and s.location in self.marks.backlogs
        ]
        self.leap_state = leap_state
        if self.marks.leap_state:
            leap_state[:] = self.marks.leap_state
        elif self.marks.extent:  # state from a release that kept none
            leap_state[:] = self.marks.extent[1], max(0, self.marks.extent[1] - _tai_ns(self.marks.heard_at))

    def set_aside(self, samples: Samples, reason: str, now: float) -> None:
        """Samples whose tags were known to be wrong before they got here."""
        self._quarantine.put(samples, reason)
        self.marks.set_aside_at, self.marks.leap_state, self.is_unsaved = now, self.leap_state.tolist(), True

    def note_backlog(self, source: str, behind: bool) -> None:
        self.marks.backlogs = [each for each in self.marks.backlogs if each != source] + [source] * behind
        self.is_unsaved = True

    def make_up_for(self, loss: Loss, since: int | None, now: float) -> None:
        """Report damage on the bus, and run again from `since` as far as the history allows."""
        marks, self.is_unsaved = self.marks, True
        if loss.in_reorder:  # the partition's count is in its cursor, and no spacecraft's revision is above it
            marks.revision = max(marks.revision, self._totals["reruns"])
        resent = None if since is None else self._resend(since, now)
        self._quarantine.report_loss(
            marks.cursor if marks.cursor != NEVER else _tai_ns(now), loss.detail, since, resent
        )

    def take(self, arrived: Samples, now: float) -> None:
        marks, self.is_unsaved = self.marks, True
        marks.heard_at, marks.rest = now, FLOWING
        arrived = self._without_overlaps(arrived, now) if self._checks_clock else arrived
        waiting = distinct(self._waiting, arrived)
        self._totals["duplicates"] += len(self._waiting) + len(arrived) - len(waiting)
        waiting = self.exclusions.screen(waiting, self.exclusions.named)
        if self._is_live and (count := trust.count_plausible(waiting, marks.extent, _tai_ns(now))) < len(waiting):
            self._quarantine.put(waiting[count:], aside.FUTURE)
            waiting = waiting[:count]
        if (
            self._is_live
            and len(waiting) > _MOST_RIVALS
            and len(waiting) - len(kept := winners(waiting)) > _MOST_RIVALS
        ):
            self._count_conflicts(waiting)
            waiting = kept
        self.exclusions.judge_epochs(trust.trusted_newest(waiting, marks.trusted))
        waiting = self.exclusions.screen(waiting)
        if count := count_until(waiting, marks.horizon - 1):
            self._quarantine.put(waiting[:count], aside.TOO_LATE)
            waiting = waiting[count:]
        marks.extent = trust.extent(waiting, marks.extent)
        late = self.marks.within_extent(waiting, marks.cursor)
        if late.start < late.stop:
            self._backfill.take(waiting[late], now)
            waiting = np.delete(waiting, late, axis=0)
        self._waiting, marks.trusted = waiting, trust.trusted_newest(waiting, marks.trusted)

    def due(self, drained: bool) -> float | None:
        """When `advance` has something to do even if nothing arrives."""
        marks, rerun_at = self.marks, self._backfill.due(drained)
        is_retracted = marks.retracting and rerun_at is None
        has_new_settings = self._redated_from is not None or not self.exclusions.are_applied
        if (drained and marks.rest != DRAINED) or is_retracted or has_new_settings:
            return 0.0
        silent_at = marks.heard_at + self._silence_s if marks.rest == FLOWING else None
        times = rerun_at, silent_at, self._quarantine.due(drained, self._silence_s)
        return min((time for time in times if time is not None), default=None)

    def advance(self, now: float, drained: bool, budget: int) -> int:
        """Send on what is ready, as one span at most. Returns how many rows of the budget a re-run used."""
        marks, used, self.is_unsaved = self.marks, 0, True
        if not self.exclusions.are_applied:
            self._retract(now)
        if self._redated_from is not None:
            self._resend(self._redated_from, now)
            marks.dated, self._redated_from = list(self._dated.items()), None
        rerun_at = self._backfill.due(drained)
        if marks.retracting and rerun_at is None:
            self._find_newest()
            self._quarantine.report(now, at_once=True)
            return used
        if rerun_at is not None and rerun_at <= now and budget > 0:
            self._file_recent()
            used, revised = self._backfill.rerun(now, budget)
            if revised:
                self._send(*revised)
                if not marks.rerun_changed:  # it has just ended; what follows takes a span of its own
                    self._move_horizon(now)
                    return used
        rest = max(marks.rest, DRAINED if drained else SILENT if now >= marks.heard_at + self._silence_s else FLOWING)
        resting, marks.rest, start = rest > marks.rest, rest, marks.cursor + 1
        released = self._release(
            marks.watermark(self._waiting, self._max_delay_ns, _tai_ns(now) if self._is_live else None)
        )
        if len(released) and not marks.rerun_changed:  # or the re-run will come to them
            self._send(released, start, start, marks.cursor, False)
        if resting or len(released):
            self._waiting = self._quarantine.note_strays(self._waiting)
        report_at = self._quarantine.due(drained, self._silence_s)
        self._quarantine.report(now, at_once=resting or (report_at is not None and report_at <= now))
        if rest != FLOWING or len(self._recent) >= _RECENT_ROWS:
            self._file_recent()
        if used or marks.first_late_at is None:
            self._move_horizon(now)
        return used

    def save(self) -> None:
        if self.is_unsaved:
            self.marks.leap_state = self.leap_state.tolist()
            samples = self._layout.to_bytes(np.concatenate((self._recent, self._waiting)))
            self._store.put(self._key, json.dumps(vars(self.marks)).encode() + b"\n" + samples)
            self.is_unsaved = False

    def _load(self) -> tuple[WatermarkState, Samples, Samples]:
        if not (stored := self._store.get(self._key)):
            return WatermarkState(), self._layout.empty, self._layout.empty
        header, _, body = stored.partition(b"\n")
        samples, self.marks = distinct(self._layout.from_bytes(body)), WatermarkState(**json.loads(header))
        recent = self.marks.within_extent(samples, self.marks.cursor)
        return self.marks, samples[recent], np.delete(samples, recent, axis=0)

    def _resend(self, since: int, now: float) -> int | None:
        """Have all rows from a time on made again, as far back as the history reaches. Returns from when, if any."""
        if since > self.marks.cursor:
            return None
        self._file_recent()
        first = self._history.first_time()
        if first is None or (start := max(since, self.marks.horizon, first)) > self.marks.cursor:
            return None
        self._backfill.resend(start, now)
        return start

    def _without_overlaps(self, arrived: Samples, now: float) -> Samples:
        def earlier(start_ns: int, end_ns: int) -> Samples:
            known = np.concatenate((*self._history.around(start_ns, end_ns), self._recent, self._waiting))
            return known[(known[:, TIME] >= start_ns) & (known[:, TIME] <= end_ns)]

        marks = self.marks
        wrong = find_overlaps(arrived, max(marks.cursor, marks.trusted), earlier)
        if wrong is not None:
            known = np.concatenate((self._waiting[:, TIME], arrived[~wrong, TIME]))
            marks.overlap_end = int(known.max(initial=max(marks.cursor, marks.trusted)))
        shown = wrong
        if marks.overlap and now < marks.overlap[1] + _OVERLAP_LASTS_S:
            rest = find_rest(arrived, marks.overlap[0], marks.overlap_end, earlier)
            shown, wrong = rest if wrong is None else (wrong | rest[0], wrong | rest[1])
        if wrong is None or not wrong.any():
            return arrived
        if shown is not None and shown.any():
            marks.overlap = int(arrived[shown, TIME].max()), now
        wrong &= ~self.exclusions.names(arrived)  # which have their own reason
        self._quarantine.put(arrived[wrong], OVERLAPPING)
        return arrived[~wrong]

    def _release(self, watermark: int) -> Samples:
        waiting, rows = self._waiting, self.marks.within_extent(self._waiting, watermark)
        if not len(ready := waiting[rows]):
            return ready
        self._waiting = np.concatenate((waiting[: rows.start], waiting[rows.stop :]))
        self._recent = np.concatenate((self._recent, ready)) if len(self._recent) else ready
        before, self.marks.cursor = self.marks.cursor, int(ready[-1, TIME])
        if self.marks.cursor - before <= DAY:  # slow telemetry settles by silence, before any witness comes
            self.marks.trusted = max(self.marks.trusted, before)
        released = winners(ready)
        self._totals["measurements"] += len(released)
        if len(released) < len(ready):
            self._count_conflicts(ready)
        return released

    def _send(self, samples: Samples, start: int, changed: int, end: int, rewind: bool) -> None:
        span = Span(self._index, start, changed, end, self.marks.horizon, self.marks.revision, rewind)
        self._outbox.settle(span, samples)

    def _file_recent(self) -> None:
        if len(self._recent):
            self._history.file_settled(self._recent)
            self._recent = self._layout.empty

    def _move_horizon(self, now: float) -> None:
        # Files are read in no particular order, so nothing in them is too late until they have all been read.
        if (self._is_live or self.marks.rest == DRAINED) and not self.marks.backlogs:
            self._horizon.move(_tai_ns(now), self._backfill.oldest_needed())

    def _retract(self, now: float) -> None:
        """Take back the samples in ranges that were not excluded when they came."""
        marks = self.marks
        self._file_recent()
        self._waiting = self.exclusions.screen(self._waiting)
        first, last = marks.extent or (0, NEVER)
        for start, end, _, reason in self.exclusions.take_new():
            if start <= last and first < end:
                marks.retracting = True
                if end > marks.horizon:
                    self._backfill.retract(max(start, marks.horizon), end, now)
                if (start := max(start, first)) < (end := min(end, marks.horizon)):
                    self._quarantine.report_out_of_reach(start, end, reason)

    def _find_newest(self) -> None:
        """After a retraction. If the newest samples have gone, what comes next must not count as late."""
        marks, old_cursor, old_extent = self.marks, self.marks.cursor, self.marks.extent
        marks.retracting = False
        self._file_recent()
        marks.cursor = max(self._history.newest_time() or NEVER, min(marks.cursor, marks.horizon - 1))
        if not old_extent or marks.cursor == old_extent[1] or old_extent[1] in self._waiting[:, TIME]:
            marks.cursor = old_cursor
            return
        known = (min(old_extent[0], marks.cursor), marks.cursor) if marks.cursor != NEVER else None
        marks.extent = trust.extent(self._waiting, known)
        marks.trusted = trust.trusted_newest(self._waiting, min(marks.trusted, marks.cursor))
        self.leap_state[:] = marks.extent[1] if marks.extent else leaps.UNHEARD, 0
        # A span that ends before it starts tells the later stages so. It rewinds to where no checkpoint is.
        self._send(self._layout.empty, old_cursor + PERIOD_NS, marks.cursor + 1, marks.cursor, True)


def _tai_ns(now: float) -> int:
    """To within the leap seconds."""
    return int(now * SECOND) + UNIX_EPOCH
