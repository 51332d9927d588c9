"""A run from files, in rounds: in this process, and for a large input in one more for each further core."""

import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import structlog

from boresight.pipeline.app.child import Child, Exchange, mission_as_text, mission_from_text
from boresight.pipeline.app.interpreter import share_the_gil
from boresight.pipeline.app.spares import Spares
from boresight.pipeline.app.stage_makers import stage_makers
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import GROUPS, Bus
from boresight.pipeline.core.partitions import partition_of
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.line import Plant
from boresight.pipeline.runtime.progress import Cursor, Progress, read_progress, total_bytes
from boresight.pipeline.runtime.rounds import Dispatcher, Held, Rounds
from boresight.pipeline.stages.ingest.ownership import linked_partitions
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.schemas.mission import Mission

log = structlog.get_logger()
_WATCH_EVERY_S = 0.25


class InRounds(NamedTuple):
    root: Path
    spares: Spares | None  # None where only this process can read the sources


def suits_rounds(mission: Mission, bus: Bus) -> bool:
    """Yamcs is sent what passes on the bus. And rounds begin only where no message waits, and no step is unsaved."""
    if mission.is_live or mission.yamcs or any(any(each.lag.values()) for each in read_progress(bus).groups.values()):
        return False
    return not any(Cursor.from_bytes(data).steps for data in bus.cursors().values())


class RoundPool:
    """In place of a `WorkerPool`."""

    def __init__(self, plant: Plant, stop: threading.Event, spares: Spares | None) -> None:
        self._plant, self._stop, self._spares = plant, stop, spares
        self._partitions = linked_partitions(plant.mission, plant.bus.partition_count)
        self._dispatcher = Dispatcher(len(self._partitions))
        self._working: set[Child] = set()
        self._failures: list[BaseException] = []

    def pause(self, settle: bool) -> None:
        self._dispatcher.halt.set()

    def run(self, watch: Callable[[Progress], None]) -> None:
        children = self._children()
        own = threading.Thread(target=self._work, name="rounds", daemon=True)
        relays = [threading.Thread(target=self._relay, args=(child,), name="child", daemon=True) for child in children]
        for thread in (own, *relays):
            thread.start()
        try:
            while own.is_alive():
                if self._stop.is_set():
                    self._dispatcher.halt.set()
                own.join(_WATCH_EVERY_S)
                watch(replace(read_progress(self._plant.bus), source_bytes=total_bytes(self._dispatcher.bytes_read)))
        finally:
            self._dispatcher.halt.set()
            own.join()
            for child, relay in zip(children, relays, strict=True):
                if child not in self._working:
                    child.kill()
                relay.join()
        if self._failures:
            raise self._failures[0]

    def _children(self) -> list[Child]:
        """No more than there are lines with spacecraft, besides this process's."""
        mission, count = self._plant.mission, self._plant.bus.partition_count
        used = {partition_of(craft.name, count) for craft in mission.spacecraft}
        wanted = sum(not used.isdisjoint(line) for line in self._partitions) - 1
        if self._spares and wanted:
            self._spares.start(mission)
        children = self._spares.take() if self._spares else []
        for surplus in children[wanted:]:
            surplus.close()
        return children[:wanted]

    def _work(self) -> None:
        try:
            Rounds(self._plant, self._partitions, self._dispatcher.halt).run(partial(self._dispatcher.ask, self))
        except BaseException as failure:
            self._failures.append(failure)

    def _relay(self, child: Child) -> None:
        """Answer a child until it is told to end, and then wait for its last round to be stored."""
        plant, dispatcher = self._plant, self._dispatcher
        with closing(child), suppress(OSError):
            child.hear()
            child.answer((str(plant.root), mission_as_text(plant.mission), plant.scan))
            while dispatcher.unfinished:
                held = [Held(*each) for each in child.hear()]
                self._working.add(child)
                child.answer(dispatcher.ask(child, held))
        if dispatcher.unfinished and not dispatcher.halt.is_set():
            log.warning("a process of the run has failed, so the others take over its work")
        dispatcher.leave(child)


def work_in_rounds(exchange: Exchange) -> None:
    root, written, scan = exchange(None)
    root, mission = Path(root), mission_from_text(written)
    share_the_gil(is_live=False)
    bus = EmbeddedBus(root / "bus", create=False, is_guest=True)
    members = {group: bus.join(group, topic) for group, topic in GROUPS.items()}
    plant = Plant(root, bus, members, stage_makers(mission, bus, root, open_reader, IdleGate()), mission, scan)
    Rounds(plant, linked_partitions(mission, bus.partition_count), threading.Event()).run(exchange)
