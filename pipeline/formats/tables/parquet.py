"""Parquet tables."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from boresight.pipeline.formats.tables import arrays
from boresight.pipeline.formats.tables.layout import Layout
from boresight.pipeline.formats.tables.replay import Replayed
from boresight.pipeline.formats.tables.rows import BATCH_ROWS, Rows, rows_of
from boresight.pipeline.formats.tables.wanted import Wanted
from boresight.schemas.errors import BoresightError, UsageError


class ParquetTable(Replayed):
    def __init__(self, path: str, wanted: Wanted, state: dict[str, Any] | None, final: bool) -> None:
        super().__init__(path, state)
        self._wanted = wanted
        if file := open_parquet(path, final):
            with file:
                self._layout(file)

    def rows_from(self, start: int, final: bool) -> Iterator[Rows]:
        if (file := open_parquet(self.path, final)) is None:
            return
        with file:
            layout, at = self._layout(file), 0
            used = [layout.names[column] for column in layout.columns]
            outer = [name for name in file.schema_arrow.names if any(f"{own}.".startswith(f"{name}.") for own in used)]
            for group in range(file.num_row_groups):
                if at + (size := file.metadata.row_group(group).num_rows) <= start:
                    at += size
                    continue
                for batch in self._batches(file, group, sorted(set(outer))):
                    new, at = batch[max(start - at, 0) :], at + len(batch)
                    self._share = at / file.metadata.num_rows
                    if len(new):
                        yield _rows(flattened(pa.table(new)), layout, np.arange(at - len(new), at) + 1)

    def _batches(self, file: pq.ParquetFile, group: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
        try:
            yield from file.iter_batches(BATCH_ROWS, [group], columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise BoresightError(f"{self.path}: row group {group} is damaged: {_one_line(error)}") from None

    def _layout(self, file: pq.ParquetFile) -> Layout:
        schema = flattened(file.schema_arrow.empty_table()).schema
        self.layout = self._wanted.require(self._wanted.layout(schema.names, self.path), self.path)
        for field, place in self.layout.places.items():
            column = schema[place.columns[0]]
            if not is_readable(column.type):
                raise UsageError(f'{self.path}: column "{column.name}" holds {column.type}, not numbers or text')
            if _is_list(column.type) and place.element is None:
                raise UsageError(f'{self.path}: column "{column.name}" holds lists: name one element, as "{field}[0]"')
        return self.layout


def open_parquet(path: str, final: bool = True) -> pq.ParquetFile | None:
    """The file, or None while its footer may be yet to come."""
    try:
        return pq.ParquetFile(path, buffer_size=1 << 16, pre_buffer=False, page_checksum_verification=True)
    except (pa.ArrowException, OSError) as error:
        if final:
            raise BoresightError(f"{path}: the Parquet file is cut short or damaged: {_one_line(error)}") from None
        return None


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())


def flattened(table: pa.Table) -> pa.Table:
    """With a column such as "imu.x" for each member of a struct."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _rows(table: pa.Table, layout: Layout, numbers: NDArray[np.int64]) -> Rows:
    columns = {}
    for at in layout.columns:
        namesakes = table.schema.get_all_field_indices(name := layout.names[at])
        columns[at] = plain(table.column(namesakes[layout.names[:at].count(name)]).combine_chunks())
    named = {layout.names[at]: column for at, column in columns.items()}
    return rows_of(layout, columns, numbers, partial(_as_json, named))


def is_readable(kind: pa.DataType) -> bool:
    if _is_list(kind):
        return is_readable(kind.value_type)
    return not pa.types.is_nested(kind) and not isinstance(kind, pa.BaseExtensionType)


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def plain(column: pa.Array) -> pa.Array:
    """The column as numbers, timestamps, text, or lists of those."""
    if _is_list(column.type):
        ends, values = np.cumsum([0, *arrays.lengths(column)]), plain(column.flatten())
        if pa.types.is_list(values.type):
            ends, values = np.cumsum([0, *arrays.lengths(values)])[ends], values.flatten()
        return pa.ListArray.from_arrays(ends, values, mask=column.is_null())
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or pa.types.is_timestamp(column.type):
        return column
    if pa.types.is_duration(column.type):
        return column.cast(pa.int64())
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array([cell and cell.decode(errors="replace") for cell in column.to_pylist()], pa.string())


def _as_json(cells: dict[str, pa.Array], row: int) -> bytes:
    values = {
        field: (
            column[row].value if column[row].is_valid and pa.types.is_timestamp(column.type) else column[row].as_py()
        )
        for field, column in cells.items()
    }
    return json.dumps(values, ensure_ascii=False, default=str).encode()
