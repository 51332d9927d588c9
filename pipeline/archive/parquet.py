"""How one archive file is written and read."""

from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from boresight.schemas import records
from boresight.schemas.errors import BoresightError


def write(table: pa.Table, path: str) -> None:
    try:
        pq.write_table(table, path, **_options(table.schema))
    except OSError as error:
        raise OSError(
            error.errno, f"{error.strerror or error}. Nothing is lost: make room and run again.", path
        ) from None


def read(source: str | pa.NativeFile, schema: pa.Schema, name: str | None = None) -> pa.Table:
    try:
        file = pq.ParquetFile(source, pre_buffer=False)
        records.check_version(int(file.metadata.metadata[records.VERSION_KEY]), records.VERSION, name or str(source))
        return pa.Table.from_arrays(file.read(use_threads=False).columns, schema=schema)
    except pa.ArrowInvalid as error:
        raise BoresightError(f"{name or source}: the file is damaged: {error}") from None


@cache
def _options(schema: pa.Schema) -> dict[str, Any]:
    numbers = {f.name: "BYTE_STREAM_SPLIT" for f in schema if f.type == pa.float64()}
    times = {name: "DELTA_BINARY_PACKED" for name in ("tai_ns", "time") if name in schema.names}
    lists = {"values.list.element": "BYTE_STREAM_SPLIT"} if "values" in schema.names else {}
    return {
        "compression": "zstd",
        "compression_level": -1,
        "column_encoding": numbers | times | lists,
        "use_dictionary": [name for name in schema.names if name not in {*numbers, *times, "values", "bytes"}],
        "write_statistics": list(times),
        "write_batch_size": 16_384,
    }
