"""What a stage is: a function of its state and a batch, giving new state and batches.

A stage reads no clock and, apart from ingest and the archive at the two ends, does no I/O. Given the same steps it
reaches the same state, so the worker saves state only now and then, and replays the steps since after a crash.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pyarrow as pa

from boresight.pipeline.core.partitions import PartitionIndex
from boresight.pipeline.runtime.damage import Loss
from boresight.pipeline.storage.journal import Prepared
from boresight.schemas.mission import Mission

MISSION_KEY = "mission"  # in a replayable stage's store: the mission that its state last ran under


class Store(Protocol):
    """A partition's keyed state. Writes are visible at once, and become durable with the next save."""

    def get(self, key: str) -> bytes | None:
        """A value that is found damaged is reported, and is gone from then on."""

    def put(self, key: str, value: bytes) -> None: ...

    def delete(self, key: str) -> None: ...

    def keys(self, start: str, stop: str) -> list[str]:
        """Keys from `start` up to but not including `stop`, in order."""


class InputBatch(NamedTuple):
    """What one upstream step sent to this partition: at most one batch of each record kind."""

    batches: dict[str, pa.RecordBatch]
    offset: int


class InRound(NamedTuple):
    """What a step is told where its input is not on the bus, and it is never replayed."""

    sent_bytes: int  # to this partition, ever, once the round has committed
    journals: list[Prepared]  # to add to, since the archive's files must commit together with the bus
    read_through: frozenset[str]  # spacecraft whose sources have given all that they have


class Step(NamedTuple):
    inputs: list[InputBatch]
    now: float  # Unix seconds
    drained: bool  # every source is finite and read, and nothing more is on its way
    urgent: bool = False  # input is piling up, or the run waits to end. It may change a step's pace, not its result
    in_round: InRound | None = None


class OutputBatch(NamedTuple):
    """Batches that reach the next stage together, as one `InputBatch`."""

    batches: list[pa.RecordBatch]
    partition: int | None = None  # None is the stage's own


@dataclass(frozen=True)
class Context:
    mission: Mission
    partition_index: PartitionIndex  # the spacecraft of this partition
    store: Store
    totals: Counter[str]  # add to these; they commit with each step
    replaying: bool = False  # the steps have run before, so there is nothing new to log


class Stage:
    """One partition of one stage. It loads its state from the store when made."""

    # Whether a step may be run again from saved state. If not, state is saved with every step.
    replayable = True
    # Whether its input is the sources, at which each run must look anew before it may finish.
    scans_sources = False
    # The kinds of record that it is given, if it has no use for the others.
    kinds: frozenset[str] | None = None
    # The most input for one step, and how long less than that may wait for more.
    max_bytes = 8 << 20
    linger_s = 0.0
    # How often it is asked for its notice, while steps happen.
    notice_every_s = 1.0
    # The most input that a restart may have to replay. Until state is saved, the bus must keep that input.
    replay_bytes = 24 << 20

    def __init__(self, context: Context) -> None:
        self.context = context

    def step(self, step: Step) -> Iterator[OutputBatch]:
        raise NotImplementedError

    def give_way(self) -> None:
        """Called between pieces of input, as they are read and unpacked. A stage that can wait may do so here."""

    def note_loss(self, loss: Loss, now: float) -> None:
        """Only for the stage that can make up for damage on the bus. A step follows, and state is saved with it."""
        raise NotImplementedError

    def save(self) -> None:
        """Put whatever is held in memory into the store."""

    def save_some(self) -> bool:
        """Do a short part of `save` ahead of it, and say whether the rest is short too. Steps come in between."""
        return True

    def due(self, drained: bool) -> float | None:
        """When a step is wanted even without input, in Unix seconds; None if there is nothing left to do."""
        return None

    def bytes_read(self) -> tuple[int, int]:
        """Of its sources, if it has any; and bytes known of."""
        return 0, 0

    def unread(self) -> Iterable[str]:
        """The spacecraft for which its sources may have more."""
        return ()

    def notice(self) -> bytes | None:
        """A summary for the bus's notice board."""
        return None

    def close(self) -> None:
        """Let go of anything outside the store."""
