"""A spacecraft's settled state in a stage after reorder, with the checkpoints that backfill rewinds it to.

Data time is cut into periods. Each stage keeps its state from before the first row of every period, and reorder
starts every re-run at the start of a period, so the stages agree on checkpoints without telling each other.
"""

import bisect
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import structlog
from numpy.typing import NDArray

from boresight.pipeline.core.partitions import UNKNOWN, PartitionIndex
from boresight.pipeline.runtime.stage import Store
from boresight.pipeline.runtime.store import SEPARATOR, key_range
from boresight.schemas.records import check_version
from boresight.schemas.time import SECOND

log = structlog.get_logger()

VERSION = 2  # 1 has the same header
PERIOD_NS = 600 * SECOND
NEVER = -(2**62)  # before any time, and still safe to subtract from
State = NDArray[np.float64]
_HEADER = struct.Struct("<q8sqq")  # version, signature, period, end time


def period_key(period: int) -> str:
    """Text that sorts as the number does, for any period of an int64 time."""
    return f"{period + 50_000_000:08d}"


def period_of_key(text: str) -> int:
    return int(text) - 50_000_000


def periods(tai_ns: NDArray[np.int64]) -> Iterator[tuple[int, slice]]:
    """Each period that sorted times fall in, with its rows."""
    start = 0
    while start < len(tai_ns):
        period = int(tai_ns[start]) // PERIOD_NS
        is_last = period == int(tai_ns[-1]) // PERIOD_NS
        stop = len(tai_ns) if is_last else bisect.bisect_left(tai_ns, (period + 1) * PERIOD_NS, start + 1)
        yield period, slice(start, stop)
        start = stop


class Span(NamedTuple):
    """A row of `records.SPANS`, with the spacecraft as its index in the partition index."""

    spacecraft: int
    start_ns: int
    changed_ns: int
    end_ns: int
    horizon_ns: int
    revision: int
    rewind: bool


def spans_of(batch: pa.RecordBatch, partition_index: PartitionIndex) -> list[Span]:
    """The spans of the spacecraft that the partition index knows."""
    columns = (batch.column(name).to_numpy(zero_copy_only=False).tolist() for name in Span._fields[1:])
    spans = map(Span, partition_index.spacecraft_of(batch).tolist(), *columns)
    return [span for span in spans if span.spacecraft != UNKNOWN]


class Checkpointed:
    """`state` is a flat array. One that was stored under another `signature` is given to `carry`.

    For one that is damaged, the checkpoint before it stands in until a re-run has made up for the rows between.
    Without any the state is `start()`, and `on_loss` is told why.
    """

    def __init__(
        self,
        store: Store,
        name: str,
        signature: bytes,
        start: Callable[[], State],
        carry: Callable[[bytes, State], State],
        on_loss: Callable[[str], object] = log.warning,
    ) -> None:
        self._carry, self._on_loss = carry, on_loss
        self._store, self._name, self._signature, self._start = store, name, signature, start
        self._key = SEPARATOR.join(("settled", name))
        self._unsaved = False
        self._period = self.end_ns = NEVER
        self._kept_from = NEVER // PERIOD_NS  # no checkpoint is older
        if not self._load(self._key):
            self._fall_back(key_range("checkpoint", name)[1], is_known_lost=False)

    def advance(self, span: Span, tai_ns: NDArray[np.int64]) -> Iterator[slice]:
        """Rewind if the span says so; then yield the runs of rows that the caller must put through `state`."""
        self._unsaved = True
        if span.rewind or (len(tai_ns) and tai_ns[0] <= self.end_ns):  # or the span that said so was damaged
            self._rewind(span.start_ns // PERIOD_NS)
        for period, rows in periods(tai_ns):
            if period != self._period:
                self._store.put(self._checkpoint_key(period), self._to_bytes())
                self._period, self._kept_from = period, min(period, self._kept_from)
                self._forget_before(span.horizon_ns // PERIOD_NS)
            yield rows
        self.end_ns = span.end_ns

    def save(self) -> None:
        if self._unsaved:
            self._store.put(self._key, self._to_bytes())
            self._unsaved = False

    def _rewind(self, period: int) -> None:
        later = self._store.keys(self._checkpoint_key(period), key_range("checkpoint", self._name)[1])
        if later and not self._load(later[0]):  # without any, no row since then has touched the state
            self._fall_back(later[0], is_known_lost=True)
        for key in later:
            self._store.delete(key)

    def _forget_before(self, period: int) -> None:
        """A whole fleet does this within seconds, so the bus is not asked where the answer is known."""
        if period == self._kept_from + 1:
            self._store.delete(self._checkpoint_key(self._kept_from))
        elif period > self._kept_from:
            for key in self._store.keys(key_range("checkpoint", self._name)[0], self._checkpoint_key(period)):
                self._store.delete(key)
        self._kept_from = max(period, self._kept_from)

    def _checkpoint_key(self, period: int) -> str:
        return SEPARATOR.join(("checkpoint", self._name, period_key(period)))

    def _to_bytes(self) -> bytes:
        return _HEADER.pack(VERSION, self._signature, self._period, self.end_ns) + self.state.tobytes()

    def _fall_back(self, before: str, is_known_lost: bool) -> None:
        earlier = self._store.keys(key_range("checkpoint", self._name)[0], before)
        self._unsaved |= bool(earlier)
        if not any(self._load(key) for key in reversed(earlier)):
            self.state, self._period = self._start(), NEVER
            if earlier or is_known_lost:
                self._on_loss("it is damaged, and there is no checkpoint before it")

    def _load(self, key: str) -> bool:
        if (data := self._store.get(key)) is None:
            return False
        version, signature, self._period, self.end_ns = _HEADER.unpack_from(data)
        check_version(version, VERSION, "A checkpoint on the bus")
        self.state = np.frombuffer(data, offset=_HEADER.size).copy()
        if signature != self._signature[:8].ljust(8, b"\0"):
            self.state, self._unsaved = self._carry(signature, self.state), True
        return True
