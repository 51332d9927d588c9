"""The fleet as the console shows it: its present state, its recent NIS, and whether the pipeline is moving."""

import threading
import time
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.bus.interface import Bus
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.stages.monitor.summary import SUMMARY, read_fleet
from boresight.pipeline.web.console.thinning import rounded, unix_seconds
from boresight.schemas.mission import Mission

NIS_STEP_S, NIS_POINTS = 5.0, 60
STALLED_AFTER_S = 10.0
_ARCHIVE_STALLED_AFTER_S = 300.0  # it lets rows wait for up to two minutes
_COLUMNS = (
    "estimator",
    "health",
    "heard_at",
    "sigma",
    "nis",
    "divergences",
    "resets",
    "warnings",
    "warning_events",
    "alarms",
    "diverged_at",
)


class _Divergences:
    """When each spacecraft was last seen to diverge: its live health shows that at once, but only for seconds."""

    def __init__(self, count: int, max_delay: float) -> None:
        self._lock, self._counted_within_s = threading.Lock(), max_delay + 2 * NIS_STEP_S
        self._counts, self._seen_at, self._live_at = np.full((3, count), np.nan)

    def last_seen(self, rows: pa.Table) -> pa.Array:
        now, counts = time.time(), rows["divergences"].to_numpy().astype(np.float64)
        with self._lock:
            is_diverged = rows["health"].to_numpy() == "diverged"
            self._live_at[is_diverged] = rows["heard_at"].to_numpy()[is_diverged]
            # The count rises `max_delay` later. That is news only if the divergence fell between two looks.
            was_missed = (counts > self._counts) & ~(now - self._live_at < self._counted_within_s)
            self._seen_at = np.fmax(np.where(was_missed, now, self._seen_at), self._live_at)
            self._counts = np.fmax(counts, self._counts)
            return pa.array(self._seen_at, mask=np.isnan(self._seen_at))


class FleetOverview:
    def __init__(self, mission: Mission, bus: Bus) -> None:
        self._bus = bus
        self._names = pa.array(sorted(craft.name for craft in mission.spacecraft), pa.string())
        self._stale_after = min(max(mission.max_delay, 10.0), 60.0)
        self._nis = np.full((len(self._names), NIS_POINTS), np.nan, np.float32)
        self._heard_at = np.full(len(self._names), np.nan)
        self._waiting: dict[str, tuple[float, float]] = {}  # a group's last commit, and when that was first seen
        self._stalled: list[str] = []
        self._divergences = _Divergences(len(self._names), mission.max_delay)

    def table(self) -> pa.Table:
        """A row for each spacecraft of the mission, even if no monitor has spoken for it."""
        posted = read_fleet(self._bus)
        rows = posted.take(pc.index_in(self._names, posted["spacecraft"].combine_chunks()))
        rows = rows.set_column(0, SUMMARY.field("spacecraft"), self._names)
        return rows.append_column("diverged_at", self._divergences.last_seen(rows))

    def sample(self) -> None:
        """Called every NIS_STEP_S, so that a sparkline is there when someone first looks."""
        newest = np.full(len(self._names), np.nan, np.float32)
        try:
            rows = self.table()
            heard_at = rows["heard_at"].to_numpy()
            newest[:] = np.where(heard_at > self._heard_at, rows["nis"].to_numpy(), np.nan)
            self._heard_at = heard_at
            self._find_stalled()
        finally:
            self._nis = np.column_stack([self._nis[:, 1:], newest])

    def status(self) -> dict[str, Any]:
        return {"now": time.time(), "stale_after": self._stale_after, "stalled": self._stalled}

    def nis(self) -> dict[str, Any]:
        values = rounded(self._nis.astype(np.float64), digits=2)
        return {"step": NIS_STEP_S, "spacecraft": dict(zip(self._names.to_pylist(), values, strict=True))}

    def _find_stalled(self) -> None:
        """A group is stalled if it commits nothing while it has input. Only this machine's clock times that."""
        now, waiting = time.monotonic(), {}
        for group, progress in read_progress(self._bus).groups.items():
            if any(lag > 0 for lag in progress.lag.values()):
                updated_at, since = self._waiting.get(group, (None, now))
                waiting[group] = progress.updated_at, since if updated_at == progress.updated_at else now
        self._waiting = waiting
        stages = ((group.partition(".")[0], now - since) for group, (_, since) in waiting.items())
        patience = {"archive": _ARCHIVE_STALLED_AFTER_S}
        self._stalled = sorted({stage for stage, waited in stages if waited >= patience.get(stage, STALLED_AFTER_S)})


def states(rows: pa.Table) -> list[dict[str, Any]]:
    times = unix_seconds(rows["tai_ns"].fill_null(0).to_numpy())
    # The monitor's `warnings` includes the critical events, and those are the divergences.
    rows = rows.append_column("warning_events", pc.subtract(rows["warnings"], rows["divergences"]))
    return [
        {"name": name, "time": None if tai_ns is None else at, **dict(zip(_COLUMNS, values, strict=True))}
        for at, name, tai_ns, *values in zip(
            times, *(rows[column].to_pylist() for column in ("spacecraft", "tai_ns", *_COLUMNS)), strict=True
        )
    ]
