"""What ingest gets from a source each time it reads."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.samples import Samples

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


class Reader(Protocol):
    """Reads one feed. A finite reader holds no open file or large buffer between reads: a fleet has thousands."""

    def read(self) -> Chunk | None:
        """A bounded amount of what is new, without waiting. From a finite source, None means drained."""

    def position(self) -> dict[str, Any]:
        """JSON from which a new reader goes on right after the last chunk. It is stored with every chunk."""

    def progress(self) -> tuple[int, int]:
        """Bytes read, and bytes known of."""

    def close(self) -> None: ...
