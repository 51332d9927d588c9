"""The bus: partitioned logs, with state and input positions that commit together with the output."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from boresight.pipeline.core.checksums import Damaged
from boresight.schemas.errors import BoresightError

# Each stage reads one topic. Nothing is written to `sources`: its partitions share the feeds among ingest workers.
SOURCES, ARRIVALS, ORDERED, PRODUCTS, FINDINGS = "sources", "arrivals", "ordered", "products", "findings"
TOPICS = (SOURCES, ARRIVALS, ORDERED, PRODUCTS, FINDINGS)

# The groups of workers, upstream first, and the topic that each reads. A group's stage is its name up to the dot.
GROUPS = {
    "ingest": SOURCES,
    "reorder": ARRIVALS,
    "estimate": ORDERED,
    "monitor": PRODUCTS,
    **{f"archive.{topic}": topic for topic in TOPICS[1:]},
}
STAGES = tuple(dict.fromkeys(group.partition(".")[0] for group in GROUPS))
WRITES = {"ingest": ARRIVALS, "reorder": ORDERED, "estimate": PRODUCTS, "monitor": FINDINGS}
# A few partitions keep each step and each save of a large fleet short, and give work to as many cores.
EMBEDDED_PARTITIONS = 4


class Message(NamedTuple):
    topic: str
    partition: int
    kind: str  # the record kind, such as "estimates"
    body: bytes | memoryview  # one Arrow IPC stream
    last: bool = True  # False on all but the last of several messages that only make sense together
    offset: int = -1  # set by the bus. Offsets rise, with gaps
    damage: Damaged | None = None  # set by the bus. The body is then of the right length, and of no other use


@dataclass
class Transaction:
    """One step of one partition. All of it becomes visible, or none."""

    partition: int
    cursor: bytes  # the worker's own small record of how far it is
    next_offset: int  # the first input offset not yet consumed
    keep_from: int  # the first input offset that a restart would read again
    messages: Sequence[Message] = ()
    state: Mapping[str, bytes | None] = field(default_factory=dict)  # None deletes a key; values of any size
    is_hurried: bool = False  # a large fleet's live estimates wait for it
    next_to_change: Sequence[str] = ()  # state keys that a commit will soon write, which the bus may prepare for
    is_replayable: bool = False  # a restart would make its messages again, and those of such commits just before it


class PartitionLost(Exception):
    """The partition went to another worker, or a commit's fate is unknown. Drop its state and restore it anew."""


class SetAside(Damaged):
    """One row is damaged, and the rest of the bus can be used. `path` is a copy of what was found."""


class BusUnavailable(BoresightError):
    """The bus cannot be reached just now, and has logged why. Workers wait; other commands fail."""


class Member(Protocol):
    """One worker's place in a group that shares a topic's partitions. One thread uses it at a time."""

    def partitions(self) -> Mapping[int, int]:
        """The partitions owned now, each with a number that changes whenever its state must be restored.

        Called often, and does not wait for data. Once a partition is listed, earlier owners are fenced.
        """

    def cursor(self, partition: int) -> bytes | None: ...

    def get(self, partition: int, key: str) -> bytes | None:
        """Raises `SetAside` for a value that is damaged."""

    def keys(self, partition: int, start: str, stop: str) -> list[str]:
        """State keys from `start` up to but not including `stop`, in order."""

    def read(self, partition: int, offset: int, max_bytes: int) -> list[Message]:
        """Committed messages from `offset` on, until `max_bytes` is passed. Does not wait, so may give none."""

    def commit(self, transaction: Transaction) -> None: ...

    def commit_together(self) -> AbstractContextManager[None]:
        """Inside it, commits may be held back and made as one, by its end at the latest.

        If that fails, `partitions` gives each partition that was in it a new number, or leaves it out.
        """

    def wait(self, seconds: float) -> None:
        """Sleep until there may be something to read, or for this long."""

    def close(self) -> None: ...


class Tail(Protocol):
    """Follows topics without a group, holding nothing back."""

    def poll(self, seconds: float) -> Iterator[Message]:
        """A bounded number of new committed messages, in order for each partition; waits this long for the first."""

    def close(self) -> None: ...


class Bus(Protocol):
    """Safe to share between threads. Failures that the user can act on are raised as BoresightError."""

    identity: str  # made with the bus's storage, so that an output folder is never continued from another bus
    partition_count: int
    max_message_bytes: int
    poll_s: float  # how often live sources are read. Each read costs a commit in every stage and partition
    refresh_s: float  # the least time between two looks at the cursors, by a run that waits to finish

    def join(self, group: str, topic: str) -> Member: ...

    def cursors(self) -> dict[tuple[str, int], bytes]:
        """The newest committed cursor of every group and partition, as of one moment."""

    def post(self, key: str, value: bytes) -> None:
        """Put a value on the notice board, outside any transaction. The newest for a key wins."""

    def board(self) -> dict[str, bytes]: ...

    def tail(self, topics: Sequence[str]) -> Tail:
        """Start following at the present end of each topic."""

    def missing_copies(self) -> int:
        """How many fewer copies than it should have the least safe partition has just now."""

    def sync(self) -> None:
        """Make what is committed survive a power cut, before something outside the bus depends on it."""

    def close(self) -> None: ...
