"""The one worker loop, which serves every stage on either bus."""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import structlog

from boresight.pipeline.bus.interface import GROUPS, TOPICS, Bus, Member, PartitionLost
from boresight.pipeline.runtime import damage
from boresight.pipeline.runtime.progress import Cursor, Progress
from boresight.pipeline.runtime.stage import Context, Stage
from boresight.pipeline.runtime.task import Task
from boresight.schemas.mission import Mission

log = structlog.get_logger()
MakeStage = Callable[[Context], Stage]


def notice_key(group: str, partition: int) -> str:
    return f"{group}/{partition}"


@dataclass
class _Held:
    task: Task
    generation: int
    read_at: float  # monotonic
    noticed_at: float = 0.0  # Unix
    notice: bytes | None = None


class Worker:
    def __init__(self, bus: Bus, group: str, make: MakeStage, member: Member | None = None) -> None:
        self.group = group
        self.member = member or bus.join(group, GROUPS[group])
        self.stepped_at = time.monotonic()
        self.has_started = False  # whether it has ever given a turn to partitions of its own
        self._closed = False
        self._phase = TOPICS.index(GROUPS[group]) / len(TOPICS)
        self._bus, self.make = bus, make
        self._held: dict[int, _Held] = {}

    @property
    def stages(self) -> dict[int, Stage]:
        """The partitions owned now. Other threads may look."""
        return {partition: held.task.stage for partition, held in self._held.copy().items()}

    @property
    def totals(self) -> dict[int, Counter[str]]:
        """Of each partition that is owned now."""
        return {partition: stage.context.totals for partition, stage in self.stages.items()}

    def turn(self, mission: Mission, progress: Progress) -> bool:
        """Give each owned partition a step if it has input or work. Says whether more may be ready at once."""
        owned = dict(self.member.partitions())
        for partition in [p for p, held in self._held.items() if owned.get(p) != held.generation]:
            self._drop(partition)
        if progress.scan is None:
            return False
        with self.member.commit_together():
            results = [self._take_turn(mission, progress, progress.scan, *each) for each in owned.items()]
        self.stepped_at, self.has_started = time.monotonic(), self.has_started or bool(self._held)
        return any(results)

    def next_due(self) -> float | None:
        return min((due for stage in self.stages.values() if (due := stage.due(False)) is not None), default=None)

    def save(self) -> None:
        """Leave nothing for the next owner to replay."""
        for held in self._held.values():
            try:
                if not held.task.is_saved:
                    held.task.save()
                self._post_notice(held, at_once=True)
            except PartitionLost:
                continue

    def unload(self) -> None:
        """Close the stages, but keep the partitions. The next turn makes them again from what was committed."""
        for partition in list(self._held):
            self._drop(partition)

    def load(self, mission: Mission, scan: str, only_to_replay: bool = False) -> None:
        """Make the stages now rather than at the next turn: all, or those that a crash left with unsaved steps."""
        for partition, generation in dict(self.member.partitions()).items():
            with suppress(PartitionLost):
                if not only_to_replay or ((data := self.member.cursor(partition)) and Cursor.from_bytes(data).steps):
                    self._hold(mission, partition, generation, scan)

    def take_losses(self, mission: Mission, scan: str) -> bool:
        """For reorder's worker, between turns. Says whether there were any."""
        owned = self.member.partitions()
        losses = [loss for loss in damage.open_losses(self._bus.board()) if loss.partition in owned]
        for loss in losses:
            self._hold(mission, loss.partition, owned[loss.partition], scan).task.note_loss(loss, time.time())
            damage.close(self._bus, loss)
        return bool(losses)

    def close(self) -> None:
        self.unload()
        if not self._closed:
            self._closed = True
            self.member.close()

    def _take_turn(self, mission: Mission, progress: Progress, scan: str, partition: int, generation: int) -> bool:
        try:
            return self._advance(self._hold(mission, partition, generation, scan), progress)
        except PartitionLost as cause:
            log.warning("restoring a partition", group=self.group, partition=partition, cause=str(cause))
            self._drop(partition)
            return False
        finally:
            self.stepped_at = time.monotonic()

    def _hold(self, mission: Mission, partition: int, generation: int, scan: str) -> _Held:
        held = self._held.get(partition)
        if held and held.task.stage.scans_sources and held.task.cursor.scan != scan and not mission.is_live:
            self._drop(partition)
        if partition not in self._held:
            task = Task(self._bus, self.member, self.group, partition, mission, self.make)
            self._held[partition] = _Held(task, generation, time.monotonic())
            if task.stage.scans_sources:
                task.cursor.scan, task.cursor.busy = scan, True
                task.save()
        return self._held[partition]

    def _advance(self, held: _Held, progress: Progress) -> bool:
        own, task, stage = progress.groups[self.group], held.task, held.task.stage
        lingered = not stage.linger_s or self._has_beaten(task, stage.linger_s, held.read_at, time.monotonic())
        backlog = own.sent_bytes[task.partition] - task.cursor.consumed[1]
        is_behind = backlog > 2 * stage.max_bytes
        messages = task.fetch(stage.max_bytes) if lingered or own.supplied or backlog >= stage.max_bytes else []
        if messages:
            held.read_at = time.monotonic()
        drained = own.supplied and not messages and own.lag[task.partition] <= 0
        now = time.time()
        if stepping := bool(messages) or task.is_due(now, drained):
            task.step(messages, now, drained, own.supplied or is_behind)
        task.save_if_due(is_idle=not stepping)
        self._post_notice(held)
        return stepping

    def _post_notice(self, held: _Held, at_once: bool = False) -> None:
        task, now = held.task, time.time()
        may_differ = task.cursor.updated_at >= held.noticed_at or task.stage.scans_sources  # a source fails unasked
        if may_differ and (at_once or self._has_beaten(task, task.stage.notice_every_s, held.noticed_at, now)):
            held.noticed_at = now
            if (notice := task.stage.notice()) is not None and notice != held.notice:
                self._bus.post(notice_key(self.group, task.partition), notice)
                held.notice = notice

    def _has_beaten(self, task: Task, period_s: float, since: float, now: float) -> bool:
        """Each partition and group has its own phase, so that live estimates never wait for all of them at once."""
        phase = (task.partition + self._phase) / self._bus.partition_count
        return math.floor(now / period_s - phase) != math.floor(since / period_s - phase)

    def _drop(self, partition: int) -> None:
        if held := self._held.pop(partition, None):
            held.task.stage.close()
