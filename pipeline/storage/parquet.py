"""How one archive file is written and read."""

import os
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from boresight.schemas import records
from boresight.schemas.errors import BoresightError

_NULLABLE = {
    *("bias_x", "bias_y", "bias_z", "process_noise", "sensor", "nis"),
    *(f"{name}_{axis}" for name in ("residual", "sigma") for axis in "xyz"),
}


def write(table: pa.Table, path: str) -> None:
    try:
        schema, options = _plan(table.schema, tuple(bool(column.null_count) for column in table.columns))
        with pa.OSFile(path, "wb") as file:
            pq.write_table(pa.Table.from_arrays(table.columns, schema=schema), file, **options)
    except OSError as error:
        raise OSError(error.errno, os.strerror(error.errno) if error.errno else str(error), path) from None


def read(
    source: str | pa.NativeFile, schema: pa.Schema, name: str | None = None, keep_unknown: bool = False
) -> pa.Table:
    """Columns are found by name. Those that the file lacks are null."""
    try:
        file = pq.ParquetFile(source, pre_buffer=False)
        records.check_version(int(file.metadata.metadata[records.VERSION_KEY]), records.VERSION, name or str(source))
        rows = file.read(use_threads=False)
        for field in rows.schema if keep_unknown else ():
            if field.name not in schema.names:
                schema = schema.append(field.with_nullable(True))
        return pa.Table.from_arrays(records.by_name(rows, schema), schema=schema)
    except pa.ArrowInvalid as error:
        raise BoresightError(f"{name or source}: the file is damaged: {error}") from None


@cache
def _plan(schema: pa.Schema, has_nulls: tuple[bool, ...]) -> tuple[pa.Schema, dict[str, Any]]:
    """Columns that are declared never to be null take a third less time to write."""
    fields = (f.with_nullable(nulls or f.name in _NULLABLE) for f, nulls in zip(schema, has_nulls, strict=True))
    stored = pa.schema(fields, metadata=schema.metadata)
    numbers = {f.name: "BYTE_STREAM_SPLIT" for f in schema if f.type == pa.float64()}
    times = {name: "DELTA_BINARY_PACKED" for name in ("tai_ns", "time") if name in schema.names}
    lists = {"values.list.element": "BYTE_STREAM_SPLIT"} if "values" in schema.names else {}
    return stored, {
        "compression": "zstd",
        "compression_level": -1,
        "column_encoding": numbers | times | lists,
        "use_dictionary": [name for name in schema.names if name not in {*numbers, *times, "values", "bytes"}],
        "write_statistics": list(times),
        "write_batch_size": 16_384,
    }
