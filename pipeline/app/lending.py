"""A large live fleet's workers lend their turns to child processes, since all threads of one process share its GIL."""

import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import structlog

from boresight.pipeline.app.child import Child, Exchange, mission_as_text, mission_from_text
from boresight.pipeline.app.interpreter import Trimmer, keep_pauses_short, share_the_gil
from boresight.pipeline.app.stage_makers import stage_makers
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import GROUPS, WRITES, Bus, Member
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import GroupProgress, Progress
from boresight.pipeline.runtime.worker import MakeStage, Worker
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.schemas.mission import Mission

log = structlog.get_logger()
# One that idles and has fallen behind is on cores that are full. Unless it gets nearly a whole share, it stays behind.
_ARCHIVE_NICENESS, _BEHIND_NICENESS = 10, 1
_ARCHIVE_BEHIND_BYTES = 512 << 20


class Turn(NamedTuple):
    worked: bool
    next_due: float | None
    totals: list[tuple[int, dict[str, int]]]


class Borrower:
    """The process of one thread's workers. It starts with the first turn under each mission that `is_wanted` for."""

    def __init__(self, root: Path, is_wanted: Callable[[Mission], bool] = lambda _: True, idles: bool = False) -> None:
        """One that `idles` takes only the time that the cores have to spare, unless it has fallen behind."""
        self._root, self._is_wanted, self._idles = root, is_wanted, idles
        self._child: Child | None = None
        self._is_decided = False

    def turn(self, worker: Worker, mission: Mission, progress: Progress) -> Turn | None:
        """None if the worker must take the turn itself."""
        if not self._is_decided:
            self._is_decided = True
            self._start(mission, is_archive=worker.group not in WRITES)
        own, partitions = progress.groups[worker.group], list(worker.member.partitions())
        counts = list(own.lag.items()), list(own.sent_bytes.items())
        backlog = sum(group.lag_bytes.total() for group in progress.groups.values())
        idles = self._idles and not own.supplied and backlog < _ARCHIVE_BEHIND_BYTES
        turn = self._ask((worker.group, partitions, progress.scan, own.supplied, *counts, idles))
        return Turn(*turn) if turn else None

    def finish(self) -> None:
        """Have all its workers save their state, and end."""
        self._ask(None)
        self.end()

    def end(self) -> None:
        child, self._child, self._is_decided = self._child, None, False
        if child:
            child.close()

    def _start(self, mission: Mission, is_archive: bool) -> None:
        if self._is_wanted(mission):
            niceness = _BEHIND_NICENESS if self._idles else _ARCHIVE_NICENESS * is_archive
            try:
                self._child = Child(__name__, take_turns.__name__)
                self._child.hear()
            except OSError:
                self._give_up()
            self._ask((str(self._root), mission_as_text(mission), is_archive, niceness))

    def _ask(self, request: object) -> Any:
        if self._child:
            with suppress(OSError):
                self._child.answer(request)
                return self._child.hear()
            self._give_up()
        return None

    def _give_up(self) -> None:
        log.warning("a process of the run has failed, so the run takes over its work")
        self.end()
        self._is_decided = True


class LendingWorker(Worker):
    def __init__(self, bus: Bus, group: str, make: MakeStage, borrower: Borrower, member: Member | None = None) -> None:
        super().__init__(bus, group, make, member)
        self._borrower = borrower
        self._there: Turn | None = None  # the last turn, if the process took it

    @property
    def totals(self) -> dict[int, Counter[str]]:
        there = self._there
        return {partition: Counter(own) for partition, own in there.totals} if there else super().totals

    def turn(self, mission: Mission, progress: Progress) -> bool:
        self._there = None if progress.scan is None else self._borrower.turn(self, mission, progress)
        if not self._there:
            return super().turn(mission, progress)
        super().unload()  # what a replay left here is no longer the newest state
        self.stepped_at, self.has_started = time.monotonic(), True
        return self._there.worked

    def next_due(self) -> float | None:
        return self._there.next_due if self._there else super().next_due()

    def save(self) -> None:
        self._borrower.finish()
        super().save()

    def unload(self) -> None:
        self._borrower.end()
        super().unload()


def _take_only_spare_time() -> None:
    """For this thread, which cannot be undone. Linux then counts its core as idle when it wakes another thread.

    Under mere niceness, two busy threads often queue on one core while this one has the other.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # a sandbox may forbid it
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def take_turns(exchange: Exchange) -> None:
    root, written, is_archive, niceness = exchange(None)
    os.nice(niceness)
    keep_pauses_short()
    share_the_gil(is_live=True)
    root, mission = Path(root), mission_from_text(written)
    bus = EmbeddedBus(root / "bus", create=False, is_guest=True, has_all_stages=not is_archive)
    makers, workers = stage_makers(mission, bus, root, open_reader, IdleGate()), dict[str, Worker]()
    turn, trimmer, idle_thread = None, Trimmer(), ThreadPoolExecutor(1, "idle", _take_only_spare_time)
    while request := exchange(turn):
        group, partitions, scan, supplied, lag, sent_bytes, idles = request
        if group not in workers:
            workers[group] = Worker(bus, group, makers[group], bus.join(group, GROUPS[group], partitions))
        own = GroupProgress(lag=Counter(dict(lag)), sent_bytes=Counter(dict(sent_bytes)), supplied=supplied)
        take_turn = partial(workers[group].turn, mission, Progress({group: own}, scan))
        worked = idle_thread.submit(take_turn).result() if idles else take_turn()
        turn = Turn(worked, workers[group].next_due(), list(workers[group].totals.items()))
        if is_archive or not worked:
            trimmer.trim_if_due()
    for worker in workers.values():
        worker.save()
        worker.close()
    exchange(None)
