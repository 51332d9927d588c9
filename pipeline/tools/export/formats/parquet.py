"""Parquet, with the product's own types."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from boresight.pipeline.tools.export.formats import Options
from boresight.pipeline.tools.export.selection import Selection

_ROW_GROUP_BYTES = 32 << 20
_MOST_BATCHES = 2000


def write(file: BinaryIO, selection: Selection, options: Options) -> int:
    schema = selection.schema
    if options.comments:
        schema = schema.with_metadata((schema.metadata or {}) | {b"boresight.comments": "\n".join(options.comments)})
    texts = [field.name for field in schema if field.type == pa.string()]
    held: list[pa.RecordBatch] = []
    count = size = 0
    with pq.ParquetWriter(file, schema, compression="zstd", use_dictionary=texts) as writer:
        for batch in selection.batches(options.with_hindsight):
            held.append(batch)
            count, size = count + len(batch), size + batch.get_total_buffer_size()
            if size >= _ROW_GROUP_BYTES or len(held) >= _MOST_BATCHES:
                writer.write_table(pa.Table.from_batches(held, schema))
                held, size = [], 0
        if held:
            writer.write_table(pa.Table.from_batches(held, schema))
    return count
