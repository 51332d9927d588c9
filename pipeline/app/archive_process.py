"""A large live fleet's archive workers take their turns in a process of their own, at a lower priority.

In the run's process they would take the GIL and the bus's connection from live estimates thousands of times a second.
The child commits to the same bus and journals, so whatever becomes of it, the run can go on from there by itself.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

import structlog

from boresight.estimators import start_python
from boresight.pipeline.app.interpreter import Trimmer, keep_freed_memory
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import GROUPS, Bus
from boresight.pipeline.core.imports import spare_arrow_pandas
from boresight.pipeline.core.partitions import partition_of
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import GroupProgress, Progress
from boresight.pipeline.runtime.worker import MakeStage, Worker
from boresight.pipeline.stages.archive.stage import Archiver, stages_rows
from boresight.schemas.mission import Mission

log = structlog.get_logger()
_NICENESS = 10
_INSTALLED_AT = os.path.getmtime(__file__)  # another release may be installed under a run


class Turn(NamedTuple):
    worked: bool
    next_due: float | None
    totals: list[tuple[int, dict[str, int]]]


class ArchiveProcess:
    """Shared by the archive's workers, which are on one thread. It starts with the first turn under each mission."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._child: subprocess.Popen[bytes] | None = None
        self._has_failed = False

    def turn(self, group: str, mission: Mission, progress: Progress) -> Turn | None:
        """None if the caller must take the turn itself."""
        if self._has_failed:
            return None
        own = progress.groups[group]
        with suppress(OSError):  # it could not be started, or has ended
            child = self._child = self._child or self._start(mission)
            assert child.stdin
            assert child.stdout
            request = group, progress.scan, own.supplied, list(own.lag.items()), list(own.sent_bytes.items())
            child.stdin.write(json.dumps(request).encode() + b"\n")
            child.stdin.flush()
            for said in (json.loads(line) for line in child.stdout if line.startswith(b"{") and line.endswith(b"\n")):
                if "turn" in said:
                    return Turn(*said["turn"])
                getattr(log, said.pop("level"))(**said)
        log.warning("the archive's own process has failed, so the run takes over its work")
        self.end()
        self._has_failed = True
        return None

    def end(self) -> None:
        child, self._child, self._has_failed = self._child, None, False
        if child:
            with suppress(OSError), child:
                child.kill()  # it holds nothing between turns

    def _start(self, mission: Mission) -> "subprocess.Popen[bytes]":
        arguments, pipe = ("-m", __name__, str(self._root), repr(_INSTALLED_AT)), subprocess.PIPE
        # In the run's session, since Linux may share the cores among sessions whatever their priorities.
        child = self._child = start_python(*arguments, stdin=pipe, stdout=pipe, process_group=0)
        assert child.stdin
        child.stdin.write(json.dumps(mission.to_json().decode()).encode() + b"\n")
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


def _listen(requests: "SimpleQueue[Any]") -> None:
    """The input closes when the run ends, however it ends. The journal makes stopping safe at any point."""
    try:
        for line in sys.stdin.buffer:
            requests.put(json.loads(line))
    finally:
        os._exit(1)


def _main(root: Path) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to all, and the run then waits for this
    os.nice(_NICENESS)
    spare_arrow_pandas()
    keep_freed_memory()
    structlog.configure(processors=[structlog.processors.add_log_level, structlog.processors.JSONRenderer()])
    threading.Thread(target=_listen, args=(requests := SimpleQueue[Any](),), daemon=True).start()
    mission, bus = Mission.from_json(requests.get().encode()), EmbeddedBus(root / "bus", create=False, is_guest=True)
    workers: dict[str, Worker] = {}
    trimmer = Trimmer()
    while True:
        group, scan, supplied, lag, sent_bytes = requests.get()
        if group not in workers:
            make = partial(Archiver, root=root, topic=GROUPS[group], bus=bus, idle_gate=IdleGate())
            workers[group] = Worker(bus, group, make)
        own = GroupProgress(lag=Counter(dict(lag)), sent_bytes=Counter(dict(sent_bytes)), supplied=supplied)
        worked = workers[group].turn(mission, Progress({group: own}, scan))
        print(
            json.dumps({"turn": Turn(worked, workers[group].next_due(), list(workers[group].totals.items()))}),
            flush=True,
        )
        trimmer.trim_if_due()


if __name__ == "__main__":
    try:
        if sys.argv[2] == repr(_INSTALLED_AT):
            _main(Path(sys.argv[1]))
    finally:  # after an error the run does the step again, and reports what it meets
        os._exit(1)
