"""A look at a table without a mission file: its columns and first rows."""

from typing import Literal, NamedTuple

import pyarrow as pa

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables import aem, header
from boresight.pipeline.formats.tables.formats import format_of
from boresight.pipeline.formats.tables.lines import detect_encoding, read_lines
from boresight.pipeline.formats.tables.parquet import open_parquet
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission.table_format import TableFormat


class Preview(NamedTuple):
    format: Literal["text", "parquet", "aem"]
    rows: pa.Table  # text cells are strings; an AEM has no columns to choose from
    has_header: bool = True  # if not, the names are made up, and the source needs them as its `columns`
    frame: str | None = None  # an AEM's reference frame


def preview(path: str, count: int = 200, keys: TableFormat | None = None) -> Preview:
    match format_of(path):
        case "parquet" if file := open_parquet(path):
            with file:
                batches = [batch] if (batch := next(file.iter_batches(count), None)) else []
                return Preview("parquet", pa.Table.from_batches(batches, file.schema_arrow))
        case "aem" if segment := aem.first_segment(path):
            return Preview("aem", pa.table({}), frame=segment.frame)
        case "text":
            return _text(Content(path), count, keys or TableFormat())
    raise BoresightError(f"{path}: the file holds no rows")


def _text(content: Content, count: int, keys: TableFormat) -> Preview:
    encoding, start = detect_encoding(content.read(0, 16), keys.encoding)
    lines = read_lines(content, start, encoding, final=True).texts()[: header.MAX_PREAMBLE_LINES]
    if any("\0" in line for line in lines[:1]):
        raise BoresightError(f"{content.path}: not a text table")
    delimiters = keys.delimiter or header.DELIMITERS
    found = header.guess_header(lines, delimiters)
    delimiter, width = header.guess_shape(lines, delimiters)
    names = found.names if found else [f"column_{place + 1}" for place in range(width)]
    below = (line for line in lines[found.line + 1 if found else 0 :] if not line.startswith(header.COMMENT_MARKS))
    split = ([cell.strip() for cell in header.split(line, delimiter)] for line in below)
    rows = [cells for cells in split if len(cells) >= min(width, len(names)) and header.is_data(cells)][:count]
    places = [place for place, name in enumerate(names[:width]) if name]
    columns = [pa.array([cells[place] or None for cells in rows], pa.string()) for place in places]
    return Preview("text", pa.Table.from_arrays(columns, [names[place] for place in places]), found is not None)
