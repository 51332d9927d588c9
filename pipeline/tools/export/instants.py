"""The times that a user gives, and times as text."""

import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables.cells import Spelling, UnclearError
from boresight.pipeline.formats.tables.dates import read_dates
from boresight.pipeline.formats.tables.formats import format_of
from boresight.pipeline.formats.tables.header import COMMENT_MARKS, guess_shape, names_in
from boresight.pipeline.formats.tables.lines import detect_encoding, read_lines
from boresight.pipeline.formats.timetags import NO_TIME, Ints
from boresight.schemas.errors import UsageError
from boresight.schemas.time import in_leap_second, unix_from_tai

Instant = int | str | datetime.date | np.datetime64
_EXPECTED = "is not a time such as 2024-03-15T10:00:00Z"
# Smaller integers are before 1990. They are far more likely to be Unix seconds or milliseconds than `tai_ns`.
_LEAST_IN_A_FILE = 10**18


def as_tai_ns(times: Any) -> Ints:
    """From integers, which are `tai_ns`, or from text, dates or timestamps, which are UTC unless they say otherwise."""
    cells = times.combine_chunks() if isinstance(times, pa.ChunkedArray) else pa.array(times)
    if pa.types.is_integer(cells.type) and not cells.null_count:
        return cells.cast(pa.int64()).to_numpy()
    cells = cells if pa.types.is_timestamp(cells.type) else cells.cast(pa.string())
    try:
        tai_ns = read_dates([cells], None, Spelling())
        if (tai_ns == NO_TIME).any():
            raise UnclearError(int((tai_ns == NO_TIME).argmax()), _EXPECTED)
    except UnclearError as error:
        raise UsageError(f'"{cells[error.row]}" {_EXPECTED}') from None
    return tai_ns


def one_tai_ns(time: Instant | None) -> int | None:
    return None if time is None else int(as_tai_ns(np.array([time]) if isinstance(time, np.generic) else [time])[0])


def read_time_tags(path: str) -> Ints:
    """From a file with one time on each line, or from a table's column `tai_ns` or else `time`."""
    try:
        cells = _parquet_column(path) if format_of(path) == "parquet" else _text_column(path)
        if pa.types.is_string(cells.type) and pc.all(pc.ascii_is_decimal(cells)).as_py():
            cells = cells.cast(pa.int64())
        if pa.types.is_integer(cells.type) and len(cells) and pc.min(cells).as_py() < _LEAST_IN_A_FILE:
            raise UsageError(f"{pc.min(cells)} {_EXPECTED}, nor a tai_ns")
        return as_tai_ns(cells)
    except (UsageError, pa.ArrowInvalid) as error:
        raise UsageError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except FileNotFoundError as error:
        raise UsageError(f"{path}: {error.strerror}") from None


def _time_column(names: list[str]) -> int | None:
    folded = [name.strip().lower() for name in names]
    return next((folded.index(name) for name in ("tai_ns", "time", "timestamp", "utc") if name in folded), None)


def _parquet_column(path: str) -> pa.ChunkedArray:
    import pyarrow.parquet as pq

    names = pq.read_schema(path).names
    return pq.read_table(path, columns=[names[_time_column(names) or 0]])[0]


def _text_column(path: str) -> pa.Array:
    content, lines = Content(path), []
    encoding, offset = detect_encoding(content.read(0, 16), None)
    while (block := read_lines(content, offset, encoding, final=True)).total:
        offset += len(block.data)
        lines += [line for line in block.texts() if line.strip() and not line.startswith(COMMENT_MARKS)]
    if not lines:
        raise UsageError("the file holds no times")
    delimiter, _ = guess_shape(lines, "\t;,")
    first = names_in(lines[0], delimiter)
    place = _time_column(first) or 0
    rows = (names_in(line, delimiter) for line in lines[not any(map(str.isdigit, first[place])) :])
    return pa.array([cells[place] if place < len(cells) else "" for cells in rows], pa.string())


def utc_texts(tai_ns: Ints, suffix: str = "") -> pa.Array:
    """ISO 8601 to the nanosecond. A leap second reads 23:59:60."""
    texts = pa.array(unix_from_tai(tai_ns)).view(pa.timestamp("ns")).cast(pa.string())
    if (leaping := in_leap_second(tai_ns)).any():
        texts = pc.if_else(leaping, pc.binary_replace_slice(texts, 17, 19, "60"), texts)
    return pc.binary_replace_slice(pc.binary_replace_slice(texts, 10, 11, "T"), 99, 99, suffix)
