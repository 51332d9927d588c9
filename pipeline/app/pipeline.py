"""A process's workers, run under one mission after another."""

import gc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from boresight.pipeline.app.reload import Reload, Reloader
from boresight.pipeline.app.round_pool import InRounds, RoundPool, suits_rounds
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import GROUPS, WRITES, Bus, BusUnavailable
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.line import Plant
from boresight.pipeline.runtime.progress import Progress
from boresight.pipeline.runtime.run_state import RunState
from boresight.pipeline.runtime.worker import MakeStage, Worker
from boresight.pipeline.runtime.worker_pool import WorkerPool
from boresight.pipeline.stages.ingest.sources.ports import Ports
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Mission


@dataclass
class Pipeline:
    """A reload is a restart that keeps the process, its partitions and its ports: each stage saves its state, and is
    made again from it under the new mission."""

    state: RunState
    bus: Bus
    teams: list[list[Worker]]
    idle_gate: IdleGate
    ports: Ports
    scan: str
    stage_makers: Callable[[Mission], dict[str, MakeStage]]
    claim: Callable[[Mission], Mission]  # records a mission in the folder, and gives it with the folder's TLE copies
    in_rounds: InRounds | None  # for a run that may go in rounds

    def run(self, reloader: Reloader, watch: Callable[[Progress], None]) -> None:
        self._load(self.state.mission)
        self.ports.release()
        if self._workers("estimate"):
            for craft in self.state.mission.spacecraft[:1]:
                build_filter(self.state.mission, craft).compile_ahead()
        if isinstance(self.bus, EmbeddedBus):  # upstream first, since a replay restores what a power cut took
            for worker in (worker for group in WRITES for worker in self._workers(group)):
                worker.load(self.state.mission, self.scan, only_to_replay=True)
        while reload := self._run_until_reload(reloader, watch):
            gc.collect()  # the old stages refer to themselves, and would be kept for many reloads
            try:
                self._load(reload.mission)
                self.state.mission = self._claimed(reload.mission)
            except Exception as error:
                reloader.refuse(error)
                self._load(self.state.mission)
            else:
                reloader.accept(reload)
            self.ports.release()

    def _run_until_reload(self, reloader: Reloader, watch: Callable[[Progress], None]) -> Reload | None:
        """Damage on the bus makes the same pause as a reload, in which reorder is told of it."""
        reorder = self._workers("reorder")
        while True:
            reload, has_paused = self._run_until_pause(reloader, watch, for_losses=bool(reorder))
            if reload or not reorder or self.state.stop.is_set():
                return reload
            if not self._take_losses(reorder) and not has_paused:
                return None
            self._load(self.state.mission)
            self.ports.release()

    def _take_losses(self, reorder: list[Worker]) -> bool:
        with suppress(BusUnavailable):  # Kafka checks its own records, and so has none
            return any([worker.take_losses(self.state.mission, self.scan) for worker in reorder])  # noqa: C419
        return False

    def _run_until_pause(
        self, reloader: Reloader, watch: Callable[[Progress], None], for_losses: bool
    ) -> tuple[Reload | None, bool]:
        pool = self._pool()
        reload, has_paused = None, False

        def look(progress: Progress) -> None:
            nonlocal reload, has_paused
            watch(progress)
            if has_paused or self.state.stop.is_set():
                return
            if has_paused := bool(reload := reloader.poll()) or (for_losses and progress.has_losses):
                self.ports.hold()
                pool.pause(settle=reload is not None and reload.settle)

        pool.run(look)
        return reload, has_paused

    def _pool(self) -> WorkerPool | RoundPool:
        bus, mission, workers = self.bus, self.state.mission, self._workers(*GROUPS)
        is_whole = len(workers) == len(GROUPS)  # or it began as a large live fleet, with several workers in a group
        if not (self.in_rounds and is_whole and isinstance(bus, EmbeddedBus) and suits_rounds(mission, bus)):
            if self.in_rounds and self.in_rounds.spares:
                self.in_rounds.spares.close()
            return WorkerPool(bus, mission, self.teams, self.idle_gate, self.state.stop)
        for worker in workers:
            worker.unload()
        members, makers = {each.group: each.member for each in workers}, {each.group: each.make for each in workers}
        plant = Plant(self.in_rounds.root, bus, members, makers, mission, self.scan)
        return RoundPool(plant, self.state.stop, self.in_rounds.spares)

    def _load(self, mission: Mission) -> None:
        """Only ingest can still find fault with a mission, by opening its sources, so it is made ahead of the rest."""
        makers = self.stage_makers(mission)
        for worker in self._workers(*GROUPS):
            worker.unload()
            worker.make = makers[worker.group]
            if worker.group == "ingest":
                worker.load(mission, self.scan)

    def _workers(self, *groups: str) -> list[Worker]:
        return [worker for team in self.teams for worker in team if worker.group in groups]

    def _claimed(self, mission: Mission) -> Mission:
        claimed = self.claim(mission)
        try:
            for craft in claimed.spacecraft:
                build_filter(claimed, craft)
        except UsageError:  # a TLE file changed again between being checked and being copied
            self.claim(self.state.mission)
            raise
        return claimed
