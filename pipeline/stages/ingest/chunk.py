"""What ingest gets from a source each time it reads."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import VALUES, Event, Samples
from boresight.schemas.errors import UsageError

NOT_RECEIVED = np.iinfo(np.int64).min
_BYTES_PER_SAMPLE = 64  # for weighing bytes against samples


class SourceUnavailable(UsageError):
    """A finite source is missing or cannot be read, which need not stop the others."""


class Arrivals(NamedTuple):
    """Samples of any spacecraft, in arrival order, each as wide as the mission's widest."""

    spacecraft: NDArray[np.int32]  # index in the mission
    samples: Samples
    received_ns: NDArray[np.int64]  # TAI; NOT_RECEIVED where a finite source gives no arrival time

    def take(self, rows: slice | NDArray[np.intp]) -> "Arrivals":
        samples = self.samples[rows] if isinstance(rows, slice) else self.samples.take(rows, axis=0)
        return Arrivals(self.spacecraft[rows], samples, self.received_ns[rows])


class DeadLetter(NamedTuple):
    source: str  # the file or URL
    offset: int  # of the first byte; for a table, the line or row number
    reason: str
    data: bytes


class Delivery(NamedTuple):
    """Bytes as a live source gave them, to be kept."""

    stream: str  # the connection or file that they are a piece of; empty for messages
    offset: int | NDArray[np.int64]  # of the first byte, or of each message
    data: bytes
    received_ns: int | NDArray[np.int64]  # one time, or one for each message
    gave: Arrivals
    stops: NDArray[np.int64] | None  # where each message ends


@dataclass
class Chunk:
    """Each packet or table row counts once: as decoded, as ignored, or as rejected with a dead letter."""

    arrivals: Arrivals
    decoded: int = 0
    ignored: int = 0
    rejected: int = 0
    dead_letters: list[DeadLetter] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    kept_as: str | None = None  # the source that the deliveries came from, if that is not the one being read
    set_aside: list[tuple[Arrivals, str]] = field(default_factory=list)  # samples with wrong tags, and the reason
    events: list[tuple[int, Event]] = field(default_factory=list)  # each with its spacecraft's index in the mission
    counts: NDArray[np.int64] | None = None  # each arrival's sequence count, from a packet file as far as its clocks

    def decoded_from(
        self,
        data: bytes,
        received_ns: int | NDArray[np.int64],
        offset: int | NDArray[np.int64],
        stream: str = "",
        stops: NDArray[np.int64] | None = None,
    ) -> "Chunk":
        """Have the chunk's bytes kept: a piece of a `stream`, or messages end to end with their `stops`."""
        gave = joined([self.arrivals, *(arrivals for arrivals, _ in self.set_aside)])
        self.deliveries.append(Delivery(stream, offset, data, received_ns, gave, stops))
        return self

    def decoded_from_messages(
        self, messages: Sequence[bytes], received_ns: int | NDArray[np.int64], offsets: Sequence[int]
    ) -> "Chunk":
        stops = np.fromiter(map(len, messages), np.int64, len(messages)).cumsum()
        return self.decoded_from(b"".join(messages), received_ns, np.array(offsets, np.int64), stops=stops)

    def move_aside(self, rows_by_reason: Mapping[str, NDArray[np.intp]]) -> None:
        if wrong := {reason: rows for reason, rows in rows_by_reason.items() if len(rows)}:
            self.set_aside += [(self.arrivals.take(rows), reason) for reason, rows in wrong.items()]
            every = np.arange(len(self.arrivals.samples))
            self.arrivals = self.arrivals.take(np.delete(every, np.concatenate(list(wrong.values()))))

    def side_load(self) -> int:
        """What it holds besides its arrivals, as a number of samples that would take as much room."""
        size = sum(len(each.data) for each in self.dead_letters) + sum(len(each.data) for each in self.deliveries)
        return len(self.dead_letters) + size // _BYTES_PER_SAMPLE + sum(len(each.samples) for each, _ in self.set_aside)


def joined(parts: Sequence[Arrivals]) -> Arrivals:
    return parts[0] if len(parts) == 1 else Arrivals(*map(np.concatenate, zip(*parts, strict=True)))


def merge(parts: Iterable[Chunk | None]) -> Chunk | None:
    chunks = [part for part in parts if part]
    if len(chunks) < 2:
        return chunks[0] if chunks else None
    counts = [chunk.counts for chunk in chunks if len(chunk.arrivals.samples)]
    counted = [each for each in counts if each is not None]
    return Chunk(
        joined([chunk.arrivals for chunk in chunks]),
        decoded=sum(chunk.decoded for chunk in chunks),
        ignored=sum(chunk.ignored for chunk in chunks),
        rejected=sum(chunk.rejected for chunk in chunks),
        dead_letters=[letter for chunk in chunks for letter in chunk.dead_letters],
        deliveries=[delivery for chunk in chunks for delivery in chunk.deliveries],
        set_aside=[each for chunk in chunks for each in chunk.set_aside],
        events=[each for chunk in chunks for each in chunk.events],
        counts=np.concatenate(counted) if counted and len(counted) == len(counts) else None,
    )


def empty_chunk(width: int) -> Chunk:
    return Chunk(Arrivals(np.empty(0, np.int32), np.empty((0, VALUES + width), np.int64), np.empty(0, np.int64)))


def rejection(width: int, source: str, offset: int, reason: str, data: bytes = b"", count: int = 1) -> Chunk:
    """A chunk that only reports a loss."""
    return Chunk(empty_chunk(width).arrivals, rejected=count, dead_letters=[DeadLetter(source, offset, reason, data)])


class Reader(Protocol):
    """Reads one feed. A finite reader holds no open file or large buffer between reads: a fleet has thousands.

    A live one may also have any of these attributes. `trouble`: a BoresightError for as long as it cannot read its
    source, or None. `is_behind`: whether it has older data still to give, which must not be found too late.
    `is_idle`: whether a read would be in vain.
    """

    def read(self) -> Chunk | None:
        """A bounded amount of what is new, without waiting. From a finite source, None means drained."""

    def position(self) -> dict[str, Any]:
        """JSON from which a new reader goes on right after the last chunk. It is stored with every chunk."""

    def progress(self) -> tuple[int, int]:
        """Bytes read, and bytes known of."""

    def close(self) -> None: ...
