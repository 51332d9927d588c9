"""Which days are due, from file names and the ledger alone; and doing them."""

import math
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import structlog

from boresight.pipeline.core.files import locked
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.layout import JOURNALS, folder_name
from boresight.pipeline.storage.losses import losses
from boresight.pipeline.storage.survey import newest_ns
from boresight.pipeline.tools.daily import store
from boresight.pipeline.tools.daily.days import RUN_IN_NS, RUN_OUT_NS, Day, Stamp, dates_with
from boresight.pipeline.tools.daily.ledger import CLOSED, Entry, Ledger
from boresight.pipeline.tools.daily.statistics import INPUTS
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Mission
from boresight.schemas.mission.delivery import Definitive
from boresight.schemas.time import SECOND, now_ns

log = structlog.get_logger()
_STATISTICS_WAIT_S = 60.0
_DEFINITIVE_INPUTS = ("measurements", "estimates")


class Job(NamedTuple):
    day: Day
    table: Definitive | None  # None for the statistics
    stamp: str  # for the ledger, once it is done
    is_changed: bool  # if not, the day is only to be closed

    @property
    def key(self) -> str:
        return self.table.to if self.table else store.PRODUCT


def due(root: Path, mission: Mission, name: str, wait: bool) -> Iterator[Job]:
    """With `wait`, a day whose files are still changing is left until they have stood still."""
    ledger, folder, clock = Ledger(root, name), folder_name(name), time.time()
    newest = newest_ns(root, "estimates", folder)
    horizon = min(newest, now_ns()) - int(mission.backfill * SECOND)
    shortest_s = min((mission.retention[kept] for kept in INPUTS if kept in mission.retention), default=math.inf)
    expired_before = min(newest, now_ns()) - shortest_s * SECOND
    lost_statistics = {loss.place.day for loss in losses(root, f"{store.PRODUCT}/{folder}")}
    tables = [table for table in mission.definitive if table.takes(name)]
    for date in dates_with(root, "estimates", name):
        entry = {} if date in lost_statistics else ledger.get(store.PRODUCT, date)
        if entry.get("stamp") != CLOSED and newest > (day := Day.named(date)).end_ns:
            stamp = store.stamp_of(root, name, day)
            if entry and day.end_ns < expired_before:  # what retention has left would give less than is stored
                yield Job(day, None, CLOSED, is_changed=False)
            elif not wait or clock - stamp.changed_at >= _STATISTICS_WAIT_S:
                yield from _job(day, None, entry, stamp, horizon)
        for table in tables:
            if (entry := ledger.get(table.to, date)).get("stamp") == CLOSED:
                continue
            day = Day.named(date)
            around = day.start_ns - RUN_IN_NS, day.end_ns + RUN_OUT_NS
            stamp = Stamp.of(root, _DEFINITIVE_INPUTS, name, *around)
            # Once newer data flows, the next day's files never stand still. Until then, a silent spacecraft's do.
            has_moved_on = newest > around[1]
            watched = Stamp.of(root, _DEFINITIVE_INPUTS, name, around[0], day.end_ns) if has_moved_on else stamp
            is_still = clock - max(watched.changed_at, entry.get("looked_at", 0.0)) >= table.wait
            is_whole = not any(loss.overlaps(*around) for loss in losses(root, f"measurements/{folder}"))
            if (has_moved_on or now_ns() > around[1]) and (is_still or not wait) and (is_whole or not entry):
                yield from _job(day, table, entry, stamp, horizon)


def _job(day: Day, table: Definitive | None, entry: Entry, stamp: Stamp, horizon_ns: int) -> Iterator[Job]:
    is_changed, is_closed = entry.get("stamp") != stamp.names, day.end_ns + RUN_OUT_NS < horizon_ns
    if is_changed or is_closed:
        yield Job(day, table, CLOSED if is_closed else stamp.names, is_changed)


def deliver(root: Path, wait: bool, stop: threading.Event | None = None) -> None:
    """Do all that is due. A day that fails stays due, and keeps no other from being done."""
    archive, failures = Archive(root), []
    if not (root / JOURNALS).exists():
        return
    with locked(root / JOURNALS / "days.lock"):
        for craft in archive.mission.spacecraft:
            ledger = Ledger(root, craft.name)
            for job in list(due(root, archive.mission, craft.name, wait)):
                if stop and stop.is_set():
                    return
                try:
                    _do(archive, craft.name, job, ledger)
                except (BoresightError, OSError) as error:
                    what = "definitive file" if job.table else "daily statistics"
                    failures.append(f'the {what} of "{craft.name}" for {job.day.date} could not be made: {error}')
                    log.error(failures[-1])
        store.expire_days(archive)
    if failures:
        raise BoresightError(failures[0] + (f" ({len(failures) - 1} more failed)" if len(failures) > 1 else ""))


def _do(archive: Archive, name: str, job: Job, ledger: Ledger) -> None:
    entry = ledger.get(job.key, job.day.date)
    if job.is_changed and job.table:
        from boresight.pipeline.tools.daily.definitive import DataChanged, issue  # which loads the estimators

        try:
            entry = issue(archive, job.table, name, job.day, entry) | {"looked_at": time.time()}
        except DataChanged:
            return
    elif job.is_changed:
        store.store_day(archive, name, job.day)
    ledger.put(job.key, job.day.date, ({} if job.stamp == CLOSED else entry) | {"stamp": job.stamp})
