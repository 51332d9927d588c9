"""The one worker loop, which serves every stage on either bus."""

import time
from collections.abc import Callable

import structlog

from boresight.pipeline.bus.interface import GROUPS, Bus, PartitionLost
from boresight.pipeline.runtime.progress import Progress
from boresight.pipeline.runtime.task import Task
from boresight.pipeline.stage import Context, Stage
from boresight.schemas.mission import Mission

log = structlog.get_logger()
_NOTICE_EVERY_S = 1.0


class Worker:
    def __init__(self, bus: Bus, group: str, make: Callable[[Context], Stage]) -> None:
        self.group = group
        self.member = bus.join(group, GROUPS[group])
        self.stepped_at = time.monotonic()
        self._closed = False
        self._bus, self._make = bus, make
        self._tasks: dict[int, Task] = {}
        self._generations: dict[int, int] = {}
        self._read_at: dict[int, float] = {}
        self._noticed_at: dict[int, float] = {}

    @property
    def stages(self) -> dict[int, Stage]:
        """The partitions owned now. Other threads may look."""
        return {partition: task.stage for partition, task in self._tasks.copy().items()}

    def turn(self, mission: Mission, progress: Progress) -> bool:
        """Give each owned partition a step if it has input or work. Says whether more may be ready at once."""
        owned = dict(self.member.partitions())
        for partition in [p for p in self._tasks if owned.get(p) != self._generations[p]]:
            self._drop(partition)
        worked = False
        if progress.scan is None:
            return False
        for partition, generation in owned.items():
            try:
                worked |= self._advance(self._task(mission, partition, generation, progress.scan), progress)
            except PartitionLost as cause:
                log.warning("restoring a partition", group=self.group, partition=partition, cause=str(cause))
                self._drop(partition)
            self.stepped_at = time.monotonic()
        self.stepped_at = time.monotonic()
        return worked

    def next_due(self) -> float | None:
        return min((due for task in self._tasks.values() if (due := task.stage.due(False)) is not None), default=None)

    def save(self) -> None:
        """Leave nothing for the next owner to replay."""
        for task in self._tasks.values():
            try:
                if task.cursor.steps:
                    task.save()
                self._post_notice(task, at_once=True)
            except PartitionLost:
                continue

    def close(self) -> None:
        for partition in list(self._tasks):
            self._drop(partition)
        if not self._closed:
            self._closed = True
            self.member.close()

    def _task(self, mission: Mission, partition: int, generation: int, scan: str) -> Task:
        rescan = self.group == "ingest" and not mission.is_live
        if rescan and partition in self._tasks and self._tasks[partition].cursor.scan != scan:
            self._drop(partition)
        if partition not in self._tasks:
            task = Task(self._bus, self.member, self.group, partition, mission, self._make)
            self._tasks[partition], self._generations[partition] = task, generation
            self._read_at[partition], self._noticed_at[partition] = time.monotonic(), 0.0
            if self.group == "ingest":
                task.cursor.scan, task.cursor.busy = scan, True
                task.save()
        return self._tasks[partition]

    def _advance(self, task: Task, progress: Progress) -> bool:
        own, stage, partition = progress.groups[self.group], task.stage, task.partition
        lingered = time.monotonic() - self._read_at[partition] >= stage.linger_s
        backlog = own.sent_bytes[partition] - task.cursor.consumed[1]
        messages = task.fetch(stage.max_bytes) if lingered or own.supplied or backlog >= stage.max_bytes else []
        if messages:
            self._read_at[partition] = time.monotonic()
        drained = own.supplied and not messages and own.lag[partition] <= 0
        now, due = time.time(), stage.due(drained)
        stepping = bool(messages) or (due is not None and due <= now) or (task.cursor.busy and stage.due(True) is None)
        if stepping:
            task.step(messages, now, drained, own.supplied or backlog > 2 * stage.max_bytes)
        task.save_if_due()
        self._post_notice(task)
        return stepping

    def _post_notice(self, task: Task, at_once: bool = False) -> None:
        noticed_at, now = self._noticed_at[task.partition], time.time()
        if task.cursor.updated_at >= noticed_at and (at_once or now - noticed_at >= _NOTICE_EVERY_S):
            self._noticed_at[task.partition] = now
            if (notice := task.stage.notice()) is not None:
                self._bus.post(f"{self.group}/{task.partition}", notice)

    def _drop(self, partition: int) -> None:
        if task := self._tasks.pop(partition, None):
            task.stage.close()
