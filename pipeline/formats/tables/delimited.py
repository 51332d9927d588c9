"""Cutting the lines below a header into cells."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from boresight.pipeline.formats.tables import aligned
from boresight.pipeline.formats.tables.cells import mask
from boresight.pipeline.formats.tables.header import Header, split

MAX_LINES_IN_A_ROW = 20


def regular_columns(text: bytes, count: int, header: Header, used: list[int]) -> dict[int, pa.Array] | None:
    """The quick way, for a block in which each of `count` lines is a row of the header's width."""
    numbered, names = [str(place) for place in range(len(header.names))], [str(place) for place in used]
    for spelled, delimiter in _spellings(text, header.delimiter):
        try:
            table = csv.read_csv(
                pa.BufferReader(spelled),
                csv.ReadOptions(use_threads=False, block_size=len(spelled) + 1, column_names=numbered),
                csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=names,
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            continue
        columns = {place: table[str(place)].combine_chunks() for place in used}
        return columns if len(table) == count and not _has_a_blank_row(list(columns.values())) else None
    return None


def _spellings(text: bytes, delimiter: str) -> Iterator[tuple[bytes, str]]:
    if delimiter == " " and (b"  " in text or b"\t" in text):
        yield b"\n".join(b" ".join(line.split()) for line in text.splitlines()), " "
    elif delimiter != aligned.WIDE_GAP:
        yield text, delimiter
    if not delimiter.strip(" "):
        yield aligned.with_tabs(text), "\t"


def _has_a_blank_row(columns: list[pa.Array]) -> bool:
    blank = np.arange(len(columns[0]))
    for column in columns:
        blank = blank[~mask(pc.not_equal(pc.ascii_trim_whitespace(column.take(blank)), ""))]
    return len(blank) > 0


def cells_of(text: str, header: Header) -> list[str]:
    cells = split(text, header.delimiter)
    if header.delimiter.strip(" ") or len(cells) == len(header.names):
        return cells
    for other in (aligned.phrases(text), text.split(), aligned.under(header.text, header.delimiter, text)):
        if other and len(other) == len(header.names):
            return other
    return cells


def fits(cells: list[str], header: Header) -> bool:
    """Whether the row is as wide as the header, but for empty cells at the end of either."""
    return not "".join(cells[len(header.names) :]).strip() and not any(header.names[len(cells) :])


def records(texts: list[str], header: Header, more_follows: bool) -> Iterator[tuple[int, int, str]]:
    """Each row's first line, count of lines, and text. A stray quote costs only its own line."""

    def any_is_a_row(lines: list[str]) -> bool:
        return any(fits(line.split(header.delimiter), header) for line in lines)

    first = 0
    while first < len(texts):
        count = 1
        if texts[first].count('"') % 2 and f'{header.delimiter}"' in header.delimiter + texts[first]:
            ahead = texts[first : first + MAX_LINES_IN_A_ROW]
            closing = next((at for at in range(1, len(ahead)) if ahead[at].count('"') % 2), None)
            may_close_later = closing is None and more_follows and len(ahead) < MAX_LINES_IN_A_ROW
            if may_close_later and not any_is_a_row(ahead[1:]):
                return
            if closing and not any_is_a_row(ahead[1 : closing + 1]):
                count += closing * fits(split(" ".join(ahead[: closing + 1]), header.delimiter), header)
        yield first, count, " ".join(texts[first : first + count])
        first += count
