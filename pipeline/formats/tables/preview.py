"""A look at a table without a mission file: its columns and first rows."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables import aem, delimited, header, parquet
from boresight.pipeline.formats.tables.formats import Format, format_of
from boresight.pipeline.formats.tables.json_lines import parse_objects
from boresight.pipeline.formats.tables.lines import detect_encoding, read_lines
from boresight.schemas.errors import BoresightError


class Preview(NamedTuple):
    format: Format
    rows: pa.Table  # text cells are strings; an AEM has no columns to choose from
    has_header: bool = True  # if not, the names are made up, and the source needs them as its `columns`
    frame: str | None = None  # an AEM's reference frame
    sheet: str | None = None  # the one that is shown, of a workbook with several


def preview(path: str, count: int = 200) -> Preview:
    match format_of(path):
        case "parquet" if file := parquet.open_parquet(path):
            with file:
                batches = [batch] if (batch := next(file.iter_batches(count), None)) else []
                table = parquet.flattened(pa.Table.from_batches(batches, file.schema_arrow))
            kept = table.select([at for at, kind in enumerate(table.schema.types) if parquet.is_readable(kind)])
            columns = [parquet.plain(column.combine_chunks()) for column in kept.columns]
            return Preview("parquet", pa.Table.from_arrays(columns, kept.column_names))
        case "aem" if segment := aem.first_segment(path):
            return Preview("aem", pa.table({}), frame=segment.frame)
        case "json_lines":
            objects = parse_objects(_first_lines(path)[:count])
            return Preview("json_lines", pa.table({name: objects.column(name) for name in objects.names}))
        case "xlsx":
            return _workbook(path, count)
        case "text":
            return _text(_first_lines(path), count, header.DELIMITERS)
    raise BoresightError(f"{path}: the file holds no rows")


def _first_lines(path: str) -> list[str]:
    content = Content(path)
    encoding, start = detect_encoding(content.read(0, 16), None)
    lines = read_lines(content, start, encoding, final=True).texts()[: header.MAX_PREAMBLE_LINES]
    if any("\0" in line for line in lines[:1]):
        raise BoresightError(f"{path}: not a text table")
    return lines


def _workbook(path: str, count: int) -> Preview:
    """Its fullest sheet."""
    from boresight.pipeline.formats.tables.workbook import sheets_of, texts_of

    found = {}
    with sheets_of(path) as sheets:
        for title, sheet in sheets.items():
            rows = islice(texts_of(sheet), header.MAX_PREAMBLE_LINES)
            lines = ["\t".join(cell.replace("\t", " ") for cell in row) for row in rows]
            found[title] = _text(lines, count, ["\t"])
    if not (filled := [title for title, own in found.items() if own.has_header and len(own.rows)]):
        raise BoresightError(f"{path}: no sheet has rows below a header")
    title = max(filled, key=lambda title: found[title].rows.num_rows * found[title].rows.num_columns)
    return Preview("xlsx", found[title].rows, sheet=title if len(filled) > 1 else None)


def _text(lines: list[str], count: int, delimiters: Sequence[str]) -> Preview:
    found = header.guess_header(lines, delimiters)
    delimiter, width = header.guess_shape(lines, delimiters)
    top = found or header.Header(-1, delimiter, [f"column_{place + 1}" for place in range(width)])
    below = (line for line in lines[top.line + 1 :] if not line.startswith(header.COMMENT_MARKS))
    split = ([cell.strip() for cell in delimited.cells_of(line, top)] for line in below)
    least = 2 if delimiter.strip() else min(width, len(top.names))
    rows = [cells for cells in split if len(cells) >= min(least, width) and header.is_data(cells)][:count]
    places = [place for place, name in enumerate(top.names) if name]
    columns = [pa.array([(row[at] or None) if at < len(row) else None for row in rows], pa.string()) for at in places]
    return Preview("text", pa.Table.from_arrays(columns, [top.names[place] for place in places]), found is not None)
