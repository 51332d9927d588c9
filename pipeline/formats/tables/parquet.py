"""Parquet tables."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from boresight.pipeline.formats.tables.header import locate
from boresight.pipeline.formats.tables.replay import Replayed
from boresight.pipeline.formats.tables.rows import BATCH_ROWS, Rows
from boresight.schemas.errors import BoresightError, UsageError


class ParquetTable(Replayed):
    def __init__(self, path: str, wanted: dict[str, str], state: dict[str, Any] | None, final: bool) -> None:
        super().__init__(path, state)
        self._wanted = wanted
        if file := open_parquet(path, final):
            with file:
                self._columns(file)

    def rows_from(self, start: int, final: bool) -> Iterator[Rows]:
        if (file := open_parquet(self.path, final)) is None:
            return
        with file:
            names, at = self._columns(file), 0
            for group in range(file.num_row_groups):
                if at + (size := file.metadata.row_group(group).num_rows) <= start:
                    at += size
                    continue
                for batch in self._batches(file, group, sorted(set(names.values()))):
                    new, at = batch[max(start - at, 0) :], at + len(batch)
                    self._share = at / file.metadata.num_rows
                    if len(new):
                        cells = {field: _plain(new[name]) for field, name in names.items()}
                        yield Rows(cells, np.arange(at - len(new), at) + 1, partial(_as_json, cells))

    def _batches(self, file: pq.ParquetFile, group: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
        try:
            yield from file.iter_batches(BATCH_ROWS, [group], columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise BoresightError(f"{self.path}: row group {group} is damaged: {_one_line(error)}") from None

    def _columns(self, file: pq.ParquetFile) -> dict[str, str]:
        schema = file.schema_arrow
        found = {field: schema[place] for field, place in locate(schema.names, self._wanted, self.path).items()}
        for field, column in found.items():
            if pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
                raise UsageError(f'{self.path}: column "{field}" holds {column.type}, not one value for each row')
        return {field: column.name for field, column in found.items()}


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


def _plain(column: pa.Array) -> pa.Array:
    """The column as numbers, timestamps or text."""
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
    return json.dumps(values, ensure_ascii=False).encode()
