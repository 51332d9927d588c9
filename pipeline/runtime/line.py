"""Every stage of some partitions that send only to each other, run from files in *rounds*.

Files can be read again, so nothing between them and the archive need be stored. In a round, batches go from stage to
stage in memory until each has been taken. Then one commit holds every stage's state and cursor, and the archive's new
files. A crash goes back to the last such commit, where the bus has no message and nothing to replay.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import GROUPS, SOURCES, WRITES, Member, Transaction
from boresight.pipeline.runtime.batches import by_kind
from boresight.pipeline.runtime.progress import total_bytes
from boresight.pipeline.runtime.stage import InputBatch, InRound, Step
from boresight.pipeline.runtime.task import Task
from boresight.pipeline.runtime.worker import MakeStage, notice_key
from boresight.pipeline.storage.journal import Prepared, commit_with_bus
from boresight.schemas.mission import Mission

ROUND_BYTES = 56 << 20  # of messages. A process holds three rounds, and the archive's files are no larger than one
_ARCHIVES = [group for group in GROUPS if group not in WRITES]
_READERS = {topic: [group for group, read in GROUPS.items() if read == topic] for topic in WRITES.values()}
Place = tuple[str, int]  # a group and a partition


class Plant(NamedTuple):
    """What a process makes its lines from."""

    root: Path
    bus: EmbeddedBus
    members: Mapping[str, Member]
    makers: Mapping[str, MakeStage]
    mission: Mission
    scan: str


class Sent(NamedTuple):
    input: InputBatch
    size: int


class Round(NamedTuple):
    """All of one but the archive's part."""

    saves: list[tuple[str, Transaction]]
    notices: dict[Place, bytes]
    to_archive: dict[Place, list[Sent]]
    last_offset: int
    is_drained: bool


class Line:
    """One thread may `store` a round while another goes on to `advance` through the next."""

    def __init__(self, plant: Plant, partitions: Sequence[int]) -> None:
        self._plant, self._partitions = plant, partitions
        self._tasks: dict[Place, Task] = {}
        self._waiting = defaultdict[Place, list[Sent]](list)
        self._offset, self._round_bytes = plant.bus.last_offset(), 0
        self._unsealed, self._fleet = set[Place](), frozenset(plant.mission.by_name)
        try:
            for group, partition in product(GROUPS, partitions):
                task = Task(plant.bus, plant.members[group], group, partition, plant.mission, plant.makers[group])
                self._tasks[group, partition] = task
                task.cursor.busy |= task.stage.scans_sources or task.stage.due(True) is not None
                task.cursor.scan = plant.scan if task.stage.scans_sources else task.cursor.scan
        except BaseException:
            self.close()
            raise

    @property
    def is_finished(self) -> bool:
        """Not to be asked while a round is being stored, and nor is `has_round`."""
        return not self._unsealed and not self._is_busy(*GROUPS)

    @property
    def has_round(self) -> bool:
        """Whether the archive has work of its own."""
        now, drained = time.time(), not self._is_busy(*WRITES)
        archives = (self._tasks[place] for place in product(_ARCHIVES, self._partitions))
        return any(task.is_due(now, drained) for task in archives)

    def bytes_read(self) -> tuple[int, int]:
        return total_bytes([task.stage.bytes_read() for task in self._tasks.values()])

    def advance(self, should_end: Callable[[], bool]) -> bool:
        """Pass batches down the line until they make a round, or there are none. Says whether there were any."""
        while self._round_bytes < ROUND_BYTES and not should_end() and self._pass():
            pass
        return bool(self._unsealed)

    def seal(self) -> Round:
        """Only once the round before has been stored."""
        tasks = {place: self._tasks[place] for place in sorted(self._unsealed)}
        saves = [(group, task.seal()) for (group, _), task in tasks.items()]
        notices = {place: notice for place, task in tasks.items() if (notice := task.stage.notice())}
        to_archive, self._waiting, self._unsealed, self._round_bytes = self._waiting, defaultdict(list), set(), 0
        return Round(saves, notices, to_archive, self._offset, not self._is_busy(*WRITES))

    def store(self, round: Round) -> None:
        root, bus, journals, saves = self._plant.root, self._plant.bus, list[Prepared](), list(round.saves)
        try:
            for place in product(_ARCHIVES, self._partitions):
                task, sent = self._tasks[place], round.to_archive.pop(place, [])
                if sent or task.is_due(time.time(), round.is_drained):
                    self._step(place, sent, round.is_drained, journals)
                    saves.append((place[0], task.seal()))
            for place, notice in round.notices.items():  # first, since no later round might come to post them
                bus.post(notice_key(*place), notice)
            commit = partial(bus.commit_round, saves, round.last_offset)
            commit_with_bus(root, journals, bus, saves[-1][1].cursor, commit) if journals else commit()
        except BaseException:
            for each in journals:
                each.drop(root)
            raise

    def note_stored(self) -> None:
        """On the thread that advances."""
        for task in self._tasks.values():
            task.note_committed()

    def close(self) -> None:
        while self._tasks:
            self._tasks.popitem()[1].stage.close()

    def _pass(self) -> bool:
        """A step of each stage before the archive, if it has input or work. Says whether any had."""
        has_stepped, is_supplied, read_through = False, True, frozenset[str]()
        for group in WRITES:
            for place in product([group], self._partitions):
                sent = self._waiting.pop(place, [])
                if sent or self._tasks[place].is_due(time.time(), is_supplied):
                    self._step(place, sent, is_supplied and not sent, [], read_through)
                    self._unsealed.add(place)
                    has_stepped = True
            is_supplied &= not self._is_busy(group)
            if GROUPS[group] == SOURCES:
                read_through = self._fleet.difference(*(self._tasks[group, p].stage.unread() for p in self._partitions))
        return has_stepped

    def _step(
        self,
        place: Place,
        sent: list[Sent],
        drained: bool,
        journals: list[Prepared],
        read_through: frozenset[str] = frozenset(),
    ) -> None:
        cursor, stage = self._tasks[place].cursor, self._tasks[place].stage
        for each in sent:
            cursor.note_taken(each.input.offset, each.size)
        in_round = InRound(cursor.consumed[1], journals, read_through)
        for batches, partition in stage.step(Step([each.input for each in sent], time.time(), drained, True, in_round)):
            self._send(place, place[1] if partition is None else partition, [each for each in batches if len(each)])
        cursor.busy = stage.due(True) is not None

    def _send(self, sender: Place, partition: int, batches: list[pa.RecordBatch]) -> None:
        """As they are, but counted and numbered as a message would be."""
        if batches:
            size, of_kind = sum(each.get_total_buffer_size() for each in batches), by_kind(batches)
            self._tasks[sender].cursor.note_sent(partition, size)
            self._offset, self._round_bytes = self._offset + 1, self._round_bytes + size
            for reader in product(_READERS[WRITES[sender[0]]], [partition]):
                kinds = self._tasks[reader].stage.kinds or of_kind.keys()
                wanted = {kind: batch for kind, batch in of_kind.items() if kind in kinds}
                self._waiting[reader].append(Sent(InputBatch(wanted, self._offset), size))

    def _is_busy(self, *groups: str) -> bool:
        return any(self._tasks[place].cursor.busy for place in product(groups, self._partitions))
