"""A large live fleet's archive workers take their turns in a process of their own, at a lower priority.

In the run's process they would take the GIL and the bus's connection from live estimates thousands of times a second.
"""

import os
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import structlog

from boresight.pipeline.app.child import Child, Exchange
from boresight.pipeline.app.interpreter import Trimmer
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import GROUPS, Bus
from boresight.pipeline.core.partitions import partition_of
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import GroupProgress, Progress
from boresight.pipeline.runtime.worker import MakeStage, Worker
from boresight.pipeline.stages.archive.stage import Archiver, stages_rows
from boresight.schemas.mission import Mission

log = structlog.get_logger()
_NICENESS = 10


class Turn(NamedTuple):
    worked: bool
    next_due: float | None
    totals: list[tuple[int, dict[str, int]]]


class ArchiveProcess:
    """Shared by the archive's workers, which are on one thread. It starts with the first turn under each mission."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._child: Child | None = None
        self._has_failed = False

    def turn(self, group: str, mission: Mission, progress: Progress) -> Turn | None:
        """None if the caller must take the turn itself."""
        if self._has_failed:
            return None
        own = progress.groups[group]
        with suppress(OSError):  # it could not be started, or has ended
            child = self._child = self._child or self._start(mission)
            child.answer((group, progress.scan, own.supplied, list(own.lag.items()), list(own.sent_bytes.items())))
            return Turn(*child.hear())
        log.warning("the archive's own process has failed, so the run takes over its work")
        self.end()
        self._has_failed = True
        return None

    def end(self) -> None:
        child, self._child, self._has_failed = self._child, None, False
        if child:
            child.close()  # it holds nothing between turns

    def _start(self, mission: Mission) -> Child:
        child = self._child = Child(__name__, take_turns.__name__)
        child.hear()
        child.answer((str(self._root), mission.to_json().decode()))
        child.hear()
        return child


class ArchiveWorker(Worker):
    """For the embedded bus. It keeps the group's lock, and lends its turns to the process if any rows are staged."""

    def __init__(self, bus: Bus, group: str, make: MakeStage, process: ArchiveProcess) -> None:
        super().__init__(bus, group, make)
        self._process = process
        self._lends: bool | None = None  # decided anew for each mission
        self._there: Turn | None = None  # the last turn, if the process took it

    @property
    def totals(self) -> dict[int, Counter[str]]:
        there = self._there
        return {partition: Counter(own) for partition, own in there.totals} if there else super().totals

    def turn(self, mission: Mission, progress: Progress) -> bool:
        if self._lends is None:
            counts = Counter(partition_of(craft.name, self._bus.partition_count) for craft in mission.spacecraft)
            self._lends = any(stages_rows(mission, count) for count in counts.values())
        is_known = progress.scan is not None
        self._there = self._process.turn(self.group, mission, progress) if self._lends and is_known else None
        if not self._there:
            return super().turn(mission, progress)
        self.stepped_at, self.has_started = time.monotonic(), True
        return self._there.worked

    def next_due(self) -> float | None:
        return self._there.next_due if self._there else super().next_due()

    def unload(self) -> None:
        self._process.end()
        self._lends = None
        super().unload()


def take_turns(exchange: Exchange) -> None:
    os.nice(_NICENESS)
    root, written = exchange(None)
    root, mission = Path(root), Mission.from_json(written.encode())
    bus, workers, trimmer = EmbeddedBus(root / "bus", create=False, is_guest=True), dict[str, Worker](), Trimmer()
    turn = None
    while True:
        group, scan, supplied, lag, sent_bytes = exchange(turn)
        trimmer.trim_if_due()
        if group not in workers:
            make = partial(Archiver, root=root, topic=GROUPS[group], bus=bus, idle_gate=IdleGate())
            workers[group] = Worker(bus, group, make)
        own = GroupProgress(lag=Counter(dict(lag)), sent_bytes=Counter(dict(sent_bytes)), supplied=supplied)
        worked = workers[group].turn(mission, Progress({group: own}, scan))
        turn = Turn(worked, workers[group].next_due(), list(workers[group].totals.items()))
