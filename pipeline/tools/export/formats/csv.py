"""CSV in UTF-8. Each float has the fewest digits that read back to the same bits."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from boresight.pipeline.tools.export.formats import Options
from boresight.pipeline.tools.export.instants import utc_texts
from boresight.pipeline.tools.export.selection import Selection

# A spreadsheet runs a cell that begins like this as a formula, even in quotes. An apostrophe before it makes it text.
_FORMULA = r"^(\s*[-+=@\x{FF0B}\x{FF0D}\x{FF1D}\x{FF20}]|[\t\r'])"


def write(file: BinaryIO, selection: Selection, options: Options) -> int:
    names, count = selection.schema.names, 0
    file.write(f"{','.join(names)}\n".encode())
    for batch in selection.batches(options.with_hindsight):
        cells = pa.record_batch([_cells(batch, name) for name in names], names)
        csv.write_csv(cells, file, csv.WriteOptions(include_header=False, batch_size=8192))
        count += len(batch)
    return count


def _cells(batch: pa.RecordBatch, name: str) -> pa.Array:
    column = batch[name]
    if name == "time":
        return utc_texts(batch["tai_ns"].to_numpy(), "Z")
    if column.type == pa.binary():
        return pa.array([data.hex() for data in column.fill_null(b"").to_pylist()], pa.string())
    if column.type == pa.string():
        encoded = column.dictionary_encode()
        return pc.replace_substring_regex(encoded.dictionary, _FORMULA, r"'\1", max_replacements=1).take(
            encoded.indices
        )
    return column
