"""How far each worker is. Its cursor says so with every commit, and all cursors together tell lag and completion."""

import json
import struct
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from boresight.pipeline.bus.interface import GROUPS, WRITES, Bus
from boresight.pipeline.runtime.damage import open_losses
from boresight.schemas.records import check_version

VERSION = 1
# Each run that ingests posts a new value here. Ingest is finished only when it has looked at its sources since.
SCAN_KEY = "scan"
STEP = struct.Struct("<qd?")  # the next offset, the time, and whether the input was drained


@dataclass
class Cursor:
    offset: int = 0  # the first input offset not yet consumed
    saved_offset: int = 0  # the same, when state was last saved
    consumed: list[int] = field(default_factory=lambda: [0, 0])  # messages and bytes
    produced: dict[str, list[int]] = field(default_factory=dict)  # the same, for each output partition
    totals: Counter[str] = field(default_factory=Counter)
    busy: bool = False  # whether the stage has work left even if no input comes
    scan: str = ""
    updated_at: float = 0.0
    steps: bytes = b""  # a STEP for each step since state was last saved

    def note_sent(self, partition: int, size: int) -> None:
        count, total = self.produced.get(str(partition), (0, 0))
        self.produced[str(partition)] = [count + 1, total + size]

    def note_taken(self, offset: int, size: int) -> None:
        self.offset, self.consumed = offset + 1, [self.consumed[0] + 1, self.consumed[1] + size]

    def to_bytes(self) -> bytes:
        return json.dumps(vars(self) | {"steps": None, "version": VERSION}).encode() + b"\n" + self.steps

    @classmethod
    def from_bytes(cls, data: bytes) -> "Cursor":
        header, _, steps = data.partition(b"\n")
        fields = json.loads(header)
        check_version(fields.pop("version"), VERSION, "A cursor on the bus")
        return cls(**fields | {"totals": Counter(fields["totals"]), "steps": steps})


@dataclass
class GroupProgress:
    totals: Counter[str] = field(default_factory=Counter)
    lag: Counter[int] = field(default_factory=Counter)  # messages waiting, for each partition
    lag_bytes: Counter[int] = field(default_factory=Counter)
    sent_bytes: Counter[int] = field(default_factory=Counter)  # ever; less its own count, a worker has its backlog now
    updated_at: float = 0.0  # Unix time of its newest commit
    supplied: bool = False  # everything upstream is finished
    finished: bool = False  # and so is this group


@dataclass
class Progress:
    groups: dict[str, GroupProgress]
    scan: str | None  # None until the bus has been asked
    has_losses: bool = False  # whether damage on the bus waits for reorder
    source_bytes: tuple[int, int] = (0, 0)  # read and known of, which whoever runs ingest adds


def total_bytes(sizes: Collection[Sequence[int]]) -> tuple[int, int]:
    """From the bytes that several stages have read, and know of."""
    return sum(read for read, _ in sizes), sum(known for _, known in sizes)


# Most cursors have not changed since they were last looked at.
_only_to_read = lru_cache(maxsize=256)(Cursor.from_bytes)


def read_progress(bus: Bus, is_live: bool = False, ingest_stopped: bool = False) -> Progress:
    board = bus.board()
    scan = board.get(SCAN_KEY, b"").decode()
    cursors = {place: _only_to_read(data) for place, data in bus.cursors().items()}
    groups = {group: GroupProgress() for group in GROUPS}
    for group, topic in GROUPS.items():
        progress = groups[group]
        own = {partition: cursor for (name, partition), cursor in cursors.items() if name == group}
        for partition, cursor in own.items():
            progress.totals.update(cursor.totals)
            progress.updated_at = max(progress.updated_at, cursor.updated_at)
            progress.lag[partition] -= cursor.consumed[0]
            progress.lag_bytes[partition] -= cursor.consumed[1]
            for destination, (messages, size) in cursor.produced.items():
                for reader in (name for name, read in GROUPS.items() if read == WRITES[group]):
                    groups[reader].lag[int(destination)] += messages
                    groups[reader].lag_bytes[int(destination)] += size
                    groups[reader].sent_bytes[int(destination)] += size
        idle = not any(cursor.busy for cursor in own.values())
        if group == "ingest":
            scanned = sum(cursor.scan == scan for cursor in own.values()) == bus.partition_count
            progress.supplied, progress.finished = True, ingest_stopped or (scanned and idle and not is_live)
        else:
            progress.supplied = all(groups[writer].finished for writer, written in WRITES.items() if written == topic)
            progress.finished = progress.supplied and idle and not any(progress.lag.values())
    return Progress(groups, scan, bool(open_losses(board)))
