"""How one archive file is written and read."""

import base64
import errno
import os
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from boresight.pipeline.core.checksums import MISMATCH, MISSING, Damaged, checksum
from boresight.pipeline.core.files import write_for_flush
from boresight.pipeline.storage.layout import Part
from boresight.schemas import records

_ADVICE = " `boresight verify DIR --repair` sets it aside, and rebuilds what it can."
_UNDECODABLE = (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError, KeyError, TypeError, ValueError)
_NULLABLE = {
    *("bias_x", "bias_y", "bias_z", "process_noise", "sensor", "nis"),
    *(f"{name}_{axis}" for name in ("residual", "sigma") for axis in "xyz"),
}
# Their values come in runs, which are as small, and faster, left to the compression.
_IN_RUNS = {"bias_x", "bias_y", "bias_z", "revision", "channel"}


def write(table: pa.Table, path: str) -> str:
    """Returns the file's checksum. Names may be dictionary-encoded, which is faster; they are read back as strings."""
    schema, footer, options = _plan(table.schema, tuple(bool(column.null_count) for column in table.columns))
    columns = [_used_names(column) if column.type == records.NAME else column for column in table.columns]
    with pq.ParquetWriter(sink := pa.BufferOutputStream(), schema, store_schema=False, **options) as writer:
        writer.write_table(pa.Table.from_arrays(columns, schema=schema))
        writer.add_key_value_metadata(footer)
    data = memoryview(sink.getvalue()).cast("B")
    write_for_flush(path, [data])
    return checksum(data)


def read(path: str, schema: pa.Schema, opened: pa.NativeFile | None = None, keep_unknown: bool = False) -> pa.Table:
    """Columns are found by name. Those that the file lacks are null."""
    data = checked_bytes(path, opened)
    try:
        file = pq.ParquetFile(pa.BufferReader(data), pre_buffer=False)
        records.check_version(int(file.metadata.metadata[records.VERSION_KEY]), records.VERSION, path)
        rows = file.read(None if keep_unknown else schema.names, use_threads=False)
        for field in rows.schema if keep_unknown else ():
            if field.name not in schema.names:
                schema = schema.append(field.with_nullable(True))
        return pa.Table.from_arrays(records.by_name(rows, schema), schema=schema)
    except _UNDECODABLE as error:
        raise Damaged(path, f"it does not decode ({' '.join(str(error).split()).rstrip('.')})", _ADVICE) from None


def checked_bytes(path: str, opened: pa.NativeFile | None = None) -> pa.Buffer:
    """The whole file, if it has the checksum that its name gives."""
    try:
        with opened or pa.OSFile(path) as file:
            data = file.read_buffer()
    except FileNotFoundError:
        raise Damaged(path, MISSING, _ADVICE) from None
    except OSError as error:
        if error.errno != errno.EIO:
            raise OSError(error.errno, os.strerror(error.errno) if error.errno else str(error), path) from None
        raise Damaged(path, "the disk cannot read it", _ADVICE) from None
    part = Part.parse(os.path.basename(path))
    if part and part.checksum and part.checksum != checksum(memoryview(data).cast("B") if len(data) else b""):
        refuse_newer(path)
        raise Damaged(path, MISMATCH, _ADVICE)
    return data


def refuse_newer(path: str) -> None:
    """Before a file is deleted or set aside unread. Its footer gives the version twice, which damage will not alter
    alike."""
    try:
        with pq.ParquetFile(path) as file:
            version = min(
                int(each[records.VERSION_KEY]) for each in (file.metadata.metadata, file.schema_arrow.metadata)
            )
    except _UNDECODABLE:
        return
    records.check_version(version, records.VERSION, path)


def _used_names(column: pa.ChunkedArray) -> pa.DictionaryArray:
    """Parquet stores a dictionary whole, and the bus's names the other spacecraft too."""
    names = column.combine_chunks()
    if len(names) and not names.null_count:
        codes = names.indices.to_numpy()
        if (last := int(codes.max())) - (first := int(codes.min())) <= 1:
            return pa.DictionaryArray.from_arrays(codes - first, names.dictionary[first : last + 1], safe=False)
    encoded = names.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(encoded.indices, names.dictionary.take(encoded.dictionary), safe=False)


@cache
def _plan(schema: pa.Schema, has_nulls: tuple[bool, ...]) -> tuple[pa.Schema, dict[bytes, bytes], dict[str, Any]]:
    """Columns that are declared never to be null take a third less time to write."""
    fields = (f.with_nullable(nulls or f.name in _NULLABLE) for f, nulls in zip(schema, has_nulls, strict=True))
    stored = pa.schema(fields, metadata=schema.metadata)
    numbers = {f.name: "BYTE_STREAM_SPLIT" for f in schema if f.type == pa.float64()}
    numbers |= dict.fromkeys(_IN_RUNS.intersection(schema.names), "PLAIN")
    times = {name: "DELTA_BINARY_PACKED" for name in ("tai_ns", "time") if name in schema.names}
    lists = {"values.list.element": "BYTE_STREAM_SPLIT"} if "values" in schema.names else {}
    # Arrow gives a reader the types of this entry. Left to the writer, it would tell of dictionaries.
    footer = (schema.metadata or {}) | {b"ARROW:schema": base64.b64encode(records.plain(stored).serialize())}
    options = {
        "compression": "zstd",
        "compression_level": -1,
        "column_encoding": numbers | times | lists,
        "use_dictionary": [name for name in schema.names if name not in {*numbers, *times, "values", "bytes"}],
        "write_statistics": list(times),
        "write_batch_size": 16_384,
    }
    return stored, footer, options
