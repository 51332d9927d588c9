"""What the rows around a stretch of attitude history say of it, which the filter could not know at the time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from boresight.pipeline.core.gaps import LONGEST_STEP_NS
from boresight.pipeline.formats.timetags import Ints, Mask
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.export.segments import LARGEST_TURN, RATE, has_health, matrix
from boresight.schemas.time import HOUR, SECOND

_LOOK_AROUND_NS = 6 * HOUR


class Hindsight(NamedTuple):
    onsets: Ints  # when each fault may have begun, in order
    findings: Ints  # when the filter found it
    uncounted: Ints  # the rows that may be whole turns from the one before

    def is_faulty(self, tai_ns: Ints) -> Mask:
        return self.onsets.searchsorted(tai_ns, side="right") > self.findings.searchsorted(tai_ns, side="right")

    def marked(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        """With `diverged` from each fault's onset, and `suspect` where the rate may be off by whole turns."""
        tai_ns = rows["tai_ns"].to_numpy()
        is_aliased = np.isin(tai_ns, self.uncounted) & has_health(rows, ["nominal"])
        health = pc.if_else(self.is_faulty(tai_ns), "diverged", pc.if_else(is_aliased, "suspect", rows["health"]))
        return rows.set_column(rows.schema.get_field_index("health"), "health", health)


def hindsight(
    archive: Archive, product: str, name: str, start_ns: int, end_ns: int, max_gap_ns: int | None = None
) -> Hindsight:
    """The smoother marks the onset of faults by itself, and has the times of the estimates."""
    stored = "estimates" if product == "smoothed" else product
    divergences, turns = _DivergenceFinder(), TurnCounter(max_gap_ns or LONGEST_STEP_NS)
    for rows in archive.batches(stored, name, start_ns - _LOOK_AROUND_NS, end_ns + _LOOK_AROUND_NS):
        turns.add(rows)
        if product != "smoothed":
            divergences.add(rows)
    firsts, findings = np.array(divergences.confirmed, np.int64).reshape(-1, 2).T
    onsets = np.fromiter(_after_last_accepted(archive, name, firsts.tolist()), np.int64)
    return Hindsight(onsets, findings, np.concatenate(turns.uncounted))


class _DivergenceFinder:
    """Finds each run of `suspect` rows, however short, that leads into `diverged`."""

    def __init__(self) -> None:
        self.confirmed: list[tuple[int, int]] = []  # the time of its first row, and of the first that is diverged
        self._state, self._since = 0, 0

    def add(self, rows: pa.RecordBatch) -> None:
        suspect, diverged = 1, 2
        states = suspect * has_health(rows, ["suspect"]) + diverged * has_health(rows, ["diverged"])
        changes = np.flatnonzero(np.diff(states, prepend=self._state))
        for state, tai_ns in zip(states[changes].tolist(), rows["tai_ns"].to_numpy()[changes].tolist(), strict=True):
            if state == diverged:
                self.confirmed.append((self._since if self._state == suspect else tai_ns, tai_ns))
            self._state, self._since = state, tai_ns


def _after_last_accepted(archive: Archive, name: str, times: Iterable[int]) -> Iterator[int]:
    """For times in order: just after the last measurement that the filter took before each, or else that time."""
    # What a gyro reads is no evidence that the attitude was right.
    no_witnesses = [s.name for s in archive.mission.sensors_of(name) if s.kind == "gyro" or s.is_compared]
    counts = pc.field("accepted") & ~pc.field("sensor").isin(pa.array(no_witnesses, pa.string()))
    accepted, read_until = np.empty(0, np.int64), None
    for tai_ns in times:
        if read_until is None or tai_ns > read_until:
            read_until = tai_ns + _LOOK_AROUND_NS
            batches = archive.batches("innovations", name, tai_ns - _LOOK_AROUND_NS, read_until)
            accepted = np.concatenate([accepted[-1:], *(rows.filter(counts)["tai_ns"].to_numpy() for rows in batches)])
        before = int(accepted.searchsorted(tai_ns))
        yield int(accepted[before - 1]) + 1 if before else tai_ns


class TurnCounter:
    """With no gyro the rate comes from the attitudes themselves, and whole turns between two of them do not show.

    So the last speed that was sampled often enough to be sure of is held against the steps that follow it.
    """

    def __init__(self, max_gap_ns: int = LONGEST_STEP_NS) -> None:
        self.uncounted = [np.empty(0, np.int64)]
        self._max_gap_ns = max_gap_ns  # a longer step is a gap anyway
        self._last_ns: int | None = None
        self._sure_speed = 0.0

    def add(self, rows: pa.RecordBatch) -> None:
        tai_ns = rows["tai_ns"].to_numpy()
        steps = np.diff(tai_ns, prepend=tai_ns[0] if self._last_ns is None else self._last_ns)
        seconds, speeds = steps / SECOND, np.linalg.norm(matrix(rows, RATE), axis=1)
        has_gyro = rows["bias_x"].is_valid().to_numpy(zero_copy_only=False)
        is_sure = has_health(rows, ["nominal"]) & (speeds * seconds <= LARGEST_TURN)
        too_long = self._too_long(np.where(has_gyro, 0.0, seconds), speeds, is_sure)
        self.uncounted.append(tai_ns[too_long & (steps <= self._max_gap_ns)])
        self._last_ns = int(tai_ns[-1])

    def _too_long(self, seconds: NDArray[np.float64], speeds: NDArray[np.float64], is_sure: Mask) -> Mask:
        too_long = np.zeros(len(seconds), bool)
        fastest = max(self._sure_speed, speeds[is_sure].max(initial=0.0))
        # Nearly all steps are short enough at any speed that was seen, and need no second look.
        doubtful = np.flatnonzero(seconds * fastest > LARGEST_TURN).tolist()
        sure_rows, done = np.flatnonzero(is_sure), 0
        for row in [*doubtful, len(seconds)]:
            if (count := int(sure_rows.searchsorted(row))) and sure_rows[count - 1] >= done:
                self._sure_speed = float(speeds[sure_rows[count - 1]])
            if row < len(seconds):
                too_long[row] = self._sure_speed * seconds[row] > LARGEST_TURN
                done = row + int(too_long[row])
        return too_long
