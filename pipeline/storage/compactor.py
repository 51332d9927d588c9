"""One writer's files in one folder: putting rows in, taking replaced rows out, and keeping the files few."""

import os
import zlib
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.changes import Changes
from boresight.pipeline.storage.layout import Part, Place, Range
from boresight.schemas import records

_MOST_ROWS, _MOST_BYTES = 262_144, 32 << 20
_FEW_ROWS, _FEW_BYTES = 3072, 1 << 20  # a file this small is always merged into the next
_MANY_ROWS = 32_768  # rows that come this many at a time make a good file as they are
_LEAST_NEIGHBOURS = 4  # and up to twice that, by folder, so that a fleet's files do not all come due together
# A fleet's files all come due for merging at once. Past this many rows, the rest wait for a later transaction.
_MOST_MERGED_ROWS = 8_000_000


def outside(tai_ns: NDArray[np.int64], ranges: Sequence[Range]) -> NDArray[np.bool_]:
    keep = np.ones(len(tai_ns), bool)
    for first, last in ranges:
        keep &= (tai_ns < first) | (tai_ns > last)
    return keep


def _joined(tables: list[pa.Table]) -> pa.Table:
    """A column that only some of them have is kept."""
    if len(tables) == 1:
        return tables[0]
    return pa.concat_tables(map(_with_plain_names, tables), promote_options="default")


def _with_plain_names(rows: pa.Table) -> pa.Table:
    return rows.cast(records.plain(rows.schema)) if records.NAME in rows.schema.types else rows


class FileCompactor:
    def __init__(self, changes: Changes, place: Place, writer: str) -> None:
        self._changes, self._place, self._writer = changes, place, writer
        self._parts = changes.parts(place, writer)

    def update(self, rows: pa.Table, replaced: Sequence[Range]) -> None:
        """Add rows that are sorted by time, in place of whatever lies in the replaced ranges."""
        times = rows.column("tai_ns")
        reach = [*replaced, *([(times[0].as_py(), times[-1].as_py())] if len(rows) else [])]
        if not reach:
            return
        first, last = min(r[0] for r in reach), max(r[1] for r in reach)
        touched = [part for part in self._parts if part.first <= last and part.last >= first]
        kept = [self._take(part, rows.schema, replaced) for part in touched]
        self._changes.supersede(self._place, self._writer, replaced)
        if not touched and not len(rows):
            return
        rows = _joined([*kept, rows])
        if any(map(len, kept)):
            rows = rows.sort_by("tai_ns")
        rows = self._with_small_neighbours(rows, [part for part in self._parts if part.last < first])
        count = min(len(rows), max(-(-len(rows) // _MOST_ROWS), rows.nbytes // _MOST_BYTES))
        for number in range(count):
            piece = rows[len(rows) * number // count : len(rows) * (number + 1) // count]
            first, last = (piece.column("tai_ns")[end].as_py() for end in (0, -1))
            self._changes.put(self._place, self._writer, piece, first, last, number)

    def append(self, rows: pa.Table) -> None:
        """Add rows that have no time, after all others."""
        end = (self._parts[-1].last + 1 if self._parts else 0) + len(rows)
        rows = self._with_small_neighbours(rows, self._parts)
        self._changes.put(self._place, self._writer, rows, end - len(rows), end - 1)

    def _with_small_neighbours(self, rows: pa.Table, earlier: list[Part]) -> pa.Table:
        """Merging files of like size, as a binary counter carries, rewrites each row only a few times."""
        is_spent = self._changes.merged_rows >= _MOST_MERGED_ROWS or len(rows) >= _MANY_ROWS
        is_sizeable = len(rows) > _FEW_ROWS
        if is_sizeable:
            # Rows that come in thousands wait for a few more like them, and are then rewritten just once.
            like_size = list(takewhile(lambda part: part.rows <= len(rows) * 2, reversed(earlier)))
            earlier = like_size[::-1]
            is_spent |= len(earlier) < _LEAST_NEIGHBOURS + zlib.crc32(str(self._place).encode()) % _LEAST_NEIGHBOURS
        for part in reversed(earlier):
            size = os.path.getsize(self._path(part))
            is_large = part.rows > _FEW_ROWS or size > _FEW_BYTES  # a row of kept bytes may be a whole file
            if is_large and (is_spent or (not is_sizeable and part.rows > len(rows) * 3 // 2)):
                break
            if not len(rows) or part.rows + len(rows) > _MOST_ROWS:
                break
            if size + rows.nbytes > _MOST_BYTES:
                break
            rows = _joined([self._take(part, rows.schema, ()), rows])
            self._changes.merged_rows += part.rows if is_large else 0
        return rows

    def _take(self, part: Part, schema: pa.Schema, replaced: Sequence[Range]) -> pa.Table:
        """Delete a file, and give those of its rows that stay. A damaged one is set aside, and gives none."""
        schema = records.plain(schema) if records.NAME in schema.types else schema
        path, rows = self._path(part), schema.empty_table()
        if any(first <= part.first and part.last <= last for first, last in replaced):
            parquet.refuse_newer(path)
        else:
            try:
                rows = parquet.read(path, schema, keep_unknown=True)
            except Damaged as damage:
                self._changes.lose(self._place, part, damage.cause)
                return rows
        self._changes.delete(self._place, part)
        return rows.filter(outside(rows.column("tai_ns").to_numpy(), replaced)) if replaced else rows

    def _path(self, part: Part) -> str:
        return f"{self._changes.root}/{self._place}/{part.name}"
