"""What ingest gets from a source each time it reads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import VALUES, Samples

NOT_RECEIVED = np.iinfo(np.int64).min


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


@dataclass
class Chunk:
    """Each packet or table row counts once: as decoded, as ignored, or as rejected with a dead letter."""

    arrivals: Arrivals
    decoded: int = 0
    ignored: int = 0
    rejected: int = 0
    dead_letters: list[DeadLetter] = field(default_factory=list)


def joined(parts: Sequence[Arrivals]) -> Arrivals:
    return parts[0] if len(parts) == 1 else Arrivals(*map(np.concatenate, zip(*parts, strict=True)))


def merge(parts: Iterable[Chunk | None]) -> Chunk | None:
    chunks = [part for part in parts if part]
    if len(chunks) < 2:
        return chunks[0] if chunks else None
    return Chunk(
        joined([chunk.arrivals for chunk in chunks]),
        decoded=sum(chunk.decoded for chunk in chunks),
        ignored=sum(chunk.ignored for chunk in chunks),
        rejected=sum(chunk.rejected for chunk in chunks),
        dead_letters=[letter for chunk in chunks for letter in chunk.dead_letters],
    )


def empty_chunk(width: int) -> Chunk:
    return Chunk(Arrivals(np.empty(0, np.int32), np.empty((0, VALUES + width), np.int64), np.empty(0, np.int64)))


def rejection(width: int, source: str, offset: int, reason: str, data: bytes = b"", count: int = 1) -> Chunk:
    """A chunk that only reports a loss."""
    return Chunk(empty_chunk(width).arrivals, rejected=count, dead_letters=[DeadLetter(source, offset, reason, data)])


class Reader(Protocol):
    """Reads one feed. A finite reader holds no open file or large buffer between reads: a fleet has thousands."""

    def read(self) -> Chunk | None:
        """A bounded amount of what is new, without waiting. From a finite source, None means drained."""

    def position(self) -> dict[str, Any]:
        """JSON from which a new reader goes on right after the last chunk. It is stored with every chunk."""

    def progress(self) -> tuple[int, int]:
        """Bytes read, and bytes known of."""

    def close(self) -> None: ...
