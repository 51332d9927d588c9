"""One writer's files in one folder: putting rows in, taking replaced rows out, and keeping the files few."""

import os
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.journal import Changes
from boresight.pipeline.storage.layout import Part, parts_in

Range = tuple[int, int]  # tai_ns, both ends included
_MOST_ROWS, _MOST_BYTES = 262_144, 32 << 20
_FEW_ROWS = 3072  # a file this small is always merged into the next
# A fleet's files all come due for merging at once. Past this many rows, the rest wait for a later transaction.
_MOST_MERGED_ROWS = 8_000_000


def outside(tai_ns: NDArray[np.int64], ranges: Sequence[Range]) -> NDArray[np.bool_]:
    keep = np.ones(len(tai_ns), bool)
    for first, last in ranges:
        keep &= (tai_ns < first) | (tai_ns > last)
    return keep


def _joined(tables: list[pa.Table]) -> pa.Table:
    """A column that only some of them have is kept."""
    return pa.concat_tables(tables, promote_options="default")


class FileCompactor:
    def __init__(self, changes: Changes, folder: str, writer: str, serial: int) -> None:
        self._changes, self._folder, self._writer, self._serial = changes, folder, writer, serial
        self._parts = [part for part in parts_in(f"{changes.root}/{folder}") if part.writer == writer]

    def update(self, rows: pa.Table, replaced: Sequence[Range]) -> None:
        """Add rows that are sorted by time, in place of whatever lies in the replaced ranges."""
        times = rows.column("tai_ns")
        reach = [*replaced, *([(times[0].as_py(), times[-1].as_py())] if len(rows) else [])]
        first, last = min(r[0] for r in reach), max(r[1] for r in reach)
        touched = [part for part in self._parts if part.first <= last and part.last >= first]
        if not touched and not len(rows):
            return
        kept = [self._take(part, rows.schema, replaced) for part in touched]
        rows = _joined([*kept, rows])
        if any(map(len, kept)):
            rows = rows.sort_by("tai_ns")
        rows = self._with_small_neighbours(rows, [part for part in self._parts if part.last < first])
        count = min(len(rows), max(-(-len(rows) // _MOST_ROWS), rows.nbytes // _MOST_BYTES))
        for number in range(count):
            piece = rows[len(rows) * number // count : len(rows) * (number + 1) // count]
            self._put(piece, piece.column("tai_ns")[0].as_py(), piece.column("tai_ns")[-1].as_py(), number)

    def append(self, rows: pa.Table) -> None:
        """Add rows that have no time, after all others."""
        end = (self._parts[-1].last + 1 if self._parts else 0) + len(rows)
        rows = self._with_small_neighbours(rows, self._parts)
        self._put(rows, end - len(rows), end - 1, 0)

    def _with_small_neighbours(self, rows: pa.Table, earlier: list[Part]) -> pa.Table:
        """Merging files of like size, as a binary counter carries, rewrites each row only a few times."""
        is_spent = self._changes.merged_rows >= _MOST_MERGED_ROWS
        for part in reversed(earlier):
            is_large = part.rows > _FEW_ROWS
            if is_large and (is_spent or part.rows > len(rows) * 3 // 2):
                break
            if not len(rows) or part.rows + len(rows) > _MOST_ROWS:
                break
            if os.path.getsize(f"{self._changes.root}/{self._folder}/{part.name}") + rows.nbytes > _MOST_BYTES:
                break
            rows = _joined([self._take(part, rows.schema, ()), rows])
            self._changes.merged_rows += part.rows if is_large else 0
        return rows

    def _take(self, part: Part, schema: pa.Schema, replaced: Sequence[Range]) -> pa.Table:
        path = f"{self._folder}/{part.name}"
        self._changes.delete(path, part.rows)
        if any(first <= part.first and part.last <= last for first, last in replaced):
            return schema.empty_table()
        rows = parquet.read(f"{self._changes.root}/{path}", schema, keep_unknown=True)
        return rows.filter(outside(rows.column("tai_ns").to_numpy(), replaced)) if replaced else rows

    def _put(self, rows: pa.Table, first: int, last: int, number: int) -> None:
        # Never the name of a file that the same transaction deletes, or finishing it twice would delete this one.
        part = Part(self._writer, first, last, len(rows), self._serial + number)
        parquet.write(rows, self._changes.add(f"{self._folder}/{part.name}", len(rows)))
