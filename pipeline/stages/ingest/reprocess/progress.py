"""Which rows of the old folder have been read. It may grow between two runs, on any day of any spacecraft."""

import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from boresight.pipeline.stages.ingest.sources.ledger import Entry, Ledger
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.layout import days_of

_MOST_ROWS, _MOST_BYTES = 65_536, 2 << 20


class DayLedger:
    """For each day, how many rows were read and their checksum. A day that no longer begins with them is read again."""

    def __init__(self, archive: Archive, position: dict[str, Any] | None) -> None:
        self._archive, self._ledger, self._is_resumed = archive, Ledger(position), position is not None

    def batches(self, product: str, name: str) -> Iterator[tuple[pa.RecordBatch, bool]]:
        """Every row, in pieces that say whether they are new. Call `enter` for each new one that is passed on."""
        if self._is_resumed:
            self._forget_changed_days(product, name)
        seen: Counter[str] = Counter()
        for batch in self._archive.batches(product, name):
            key = _key(product, name, batch)
            known = min(max(self._ledger[key].covered - seen[key], 0), len(batch))
            seen[key] += len(batch)
            rows = max(1, min(_MOST_ROWS, len(batch) * _MOST_BYTES // batch.nbytes if product == "raw" else len(batch)))
            for part, is_new in ((batch[:known], False), (batch[known:], True)):
                yield from ((part[start : start + rows], is_new) for start in range(0, len(part), rows))

    def enter(self, product: str, name: str, batch: pa.RecordBatch) -> None:
        entry = self._ledger[key := _key(product, name, batch)]
        self._ledger[key] = Entry(entry.covered + len(batch), _checksum(batch, entry.crc))

    def position(self) -> dict[str, Any]:
        return self._ledger.position()

    def _forget_changed_days(self, product: str, name: str) -> None:
        found: dict[str, Entry] = {}
        for batch in self._archive.batches(product, name):
            so_far = found.get(key := _key(product, name, batch), Entry())
            read = batch[: self._ledger[key].covered - so_far.covered]
            found[key] = Entry(so_far.covered + len(read), _checksum(read, so_far.crc))
        for key, entry in found.items():
            if entry != self._ledger[key]:
                self._ledger[key] = Entry()


def _key(product: str, name: str, batch: pa.RecordBatch) -> str:
    return f"{product}\t{name}\t{days_of(batch.column('tai_ns')[0].as_py())}"


def _checksum(batch: pa.RecordBatch, crc: int) -> int:
    """Of each row's time and values, however the rows are divided among batches."""
    rows = batch.column("tai_ns").to_numpy()
    if len(batch) and "values" in batch.schema.names:
        values = batch.column("values")
        starts = values.offsets.to_numpy()[:-1] - values.offsets[0].as_py()
        rows = rows ^ np.bitwise_xor.reduceat(values.flatten().to_numpy().view(np.int64), starts)
    return zlib.crc32(np.ascontiguousarray(rows).data, crc)
