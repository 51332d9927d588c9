"""CSV and its relatives, as people and their programs save them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables import header as headers
from boresight.pipeline.formats.tables.cells import mask
from boresight.pipeline.formats.tables.header import COMMENT_MARKS, DELIMITERS, Header
from boresight.pipeline.formats.tables.lines import Lines, detect_encoding, read_lines
from boresight.pipeline.formats.tables.rows import Rows
from boresight.schemas.errors import UsageError
from boresight.schemas.mission.table_format import TableFormat

MAX_LINES_IN_A_ROW = 20
_GLANCE_BYTES = 1 << 16
# Tried when the header is not UTF-8. One is taken only if it spells the names that the mission file asks for.
_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "gbk", "cp932", "cp949")


class TextTable:
    """Blank lines, comments and repeated headers are not rows."""

    def __init__(
        self, path: str, keys: TableFormat, wanted: dict[str, str], state: dict[str, Any] | None, final: bool
    ) -> None:
        self._content, self._keys, self._wanted = Content(path), keys, wanted
        self._header: Header | None = None
        self._telltale = headers.telltale(wanted)
        # offset and line: what is behind us. open: the length of a last line that was read without its line end.
        # names: a later header, where files were joined. ended: damage that has been reported.
        self._state = dict(state or {})
        self._find_header(final)

    def state(self) -> dict[str, Any]:
        return dict(self._state)

    def bytes_read(self) -> int:
        return self._content.on_disk

    def read(self, final: bool) -> Rows | None:
        if self._header is None and not self._find_header(final):
            return None
        lines = self._next_lines(final)
        if not lines.total:
            return self._damage() if final else None
        rows, used = self._regular_rows(lines), lines.total
        if rows is None:
            rows, used = self._irregular_rows(lines, more_follows=not final or self._more_after(lines))
        if not used:
            return None
        is_open = lines.is_open and used == lines.total
        self._advance(lines, used - is_open)
        if is_open:
            self._state["open"] = len(lines.raw(used - 1))
        return rows

    def _find_header(self, final: bool) -> bool:
        self._encoding, start = detect_encoding(self._content.read(0, 16), self._keys.encoding)
        lines = read_lines(self._content, start, self._encoding, final, _GLANCE_BYTES)
        header = self._search(lines)
        if header is None:
            lines = read_lines(self._content, start, self._encoding, final)
            header = self._search(lines)
        if header is None:
            self._explain(lines, final)
            return False
        if "offset" not in self._state:
            self._state |= {"offset": start + int(lines.bounds[header.line + 1]), "line": header.line + 1}
        self._adopt(header._replace(names=self._state.get("names", header.names)))
        return True

    def _search(self, lines: Lines) -> Header | None:
        delimiters = self._keys.delimiter or DELIMITERS
        if self._keys.columns and lines.total:
            return Header(-1, headers.guess_shape(lines.texts(), delimiters)[0], list(self._keys.columns))
        may_be_legacy = self._encoding == "utf-8" and not all(field.isascii() for field in self._wanted)
        for encoding in (self._encoding, *(_CODE_PAGES if may_be_legacy and not self._keys.encoding else ())):
            if header := headers.find_header(lines._replace(encoding=encoding).texts(), self._wanted, delimiters):
                self._encoding = encoding
                return header
        return None

    def _explain(self, lines: Lines, final: bool) -> None:
        """Say why there is no header, unless it may be yet to come."""
        texts, path = lines.texts(), self._content.path
        filled = [text for text in texts if text.strip()]
        guess = headers.guess_header(texts, self._keys.delimiter or DELIMITERS)
        if not filled or (not final and len(texts) - (guess.line if guess else 0) < 20):
            return
        if any("\0" in text for text in filled[:20]):
            raise UsageError(f'{path}: not a text table. If it holds packets, the source needs "xtce".')
        if guess is None:
            raise UsageError(f'{path}: no line names the columns. Name them with the source key "columns".')
        hint = ""
        if "\N{REPLACEMENT CHARACTER}" in texts[guess.line]:
            hint = f' Line {guess.line + 1} is not {self._encoding} text: set the source key "encoding".'
        elif len(guess.names) == 1:
            hint = ' Its header reads as one column: set the source key "delimiter".'
        headers.locate(guess.names, self._wanted, path, hint)

    def _adopt(self, header: Header) -> None:
        self._places = headers.locate(header.names, self._wanted, self._content.path)
        self._header, self._delimiter, self._names = header, header.delimiter, header.names

    def _next_lines(self, final: bool) -> Lines:
        lines = read_lines(self._content, self._state["offset"], self._encoding, final)
        # The last line was read before it had an end. If it has grown since, it is read again.
        if lines.total and self._state.get("open") == len(lines.raw(0)):
            if lines.total == 1 and lines.is_open:
                return lines.part(0, 0)
            self._advance(lines, 1)
            return self._next_lines(final)
        return lines

    def _advance(self, lines: Lines, count: int) -> None:
        self._state.pop("open", None)
        self._state["offset"] += int(lines.bounds[count])
        self._state["line"] += count
        self._content.release(self._state["offset"])

    def _more_after(self, lines: Lines) -> bool:
        return lines.total > MAX_LINES_IN_A_ROW and bool(self._content.read(self._state["offset"] + len(lines.data), 1))

    def _damage(self) -> Rows | None:
        if self._content.damage is None or self._state.get("ended") == self._state["offset"]:
            return None
        self._state["ended"] = self._state["offset"]
        rest = self._content.read(self._state["offset"], _GLANCE_BYTES)
        cells = dict.fromkeys(self._places, pa.nulls(1, pa.string()))
        return Rows(cells, np.array([self._state["line"] + 1]), lambda _: rest, {0: self._content.damage})

    def _regular_rows(self, lines: Lines) -> Rows | None:
        """The quick way, for a block in which every line is a row of the header's width."""
        text = lines.utf8()
        if any(mark[0].encode() in text and b"\n" + mark.encode() in b"\n" + text for mark in COMMENT_MARKS):
            return None
        if lines.raw(lines.total - 1).count(b'"') % 2 or self._may_hold_a_header(text.decode(errors="replace")):
            return None
        if self._delimiter == " " and (b"  " in text or b"\t" in text):
            text = b"\n".join(b" ".join(line.split()) for line in text.splitlines())
        numbered = [str(place) for place in range(len(self._names))]
        used = [str(place) for place in sorted(set(self._places.values()))]
        try:
            table = csv.read_csv(
                pa.BufferReader(text),
                csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=numbered),
                csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(used, pa.string()),
                    include_columns=used,
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        cells = {field: table[str(place)].combine_chunks() for field, place in self._places.items()}
        if len(table) != lines.total or _has_a_blank_row(list(cells.values())):
            return None
        return Rows(cells, self._state["line"] + 1 + np.arange(lines.total), lines.raw)

    def _may_hold_a_header(self, text: str) -> bool:
        text = text.casefold()
        return self._telltale in text and bool(re.search(rf"(?<!\w){self._telltale}(?!\w)", text))

    def _irregular_rows(self, lines: Lines, more_follows: bool) -> tuple[Rows, int]:
        """The rows of a block, line by line, and how many lines they used."""
        picked: list[list[str | None]] = []
        spans, faults, used = [], {}, 0
        for first, count, text in self._records(lines.texts(), more_follows):
            used = first + count
            cells = headers.split(text, self._delimiter)
            if not "".join(cells).strip() or self._is_header(text) or text.lstrip().startswith(COMMENT_MARKS):
                continue
            if self._fits(cells):
                picked.append([cells[place] or None for place in self._places.values()])
            else:
                faults[len(picked)] = f"the row has {len(cells)} cells, and the header {len(self._names)}"
                picked.append([None] * len(self._places))
            spans.append((first, count))
        columns = {field: pa.array([row[at] for row in picked], pa.string()) for at, field in enumerate(self._places)}
        numbers = self._state["line"] + 1 + np.array([first for first, _ in spans], np.int64)
        return Rows(columns, numbers, lambda row: lines.raw(*spans[row]), faults), used

    def _records(self, texts: list[str], more_follows: bool) -> Iterator[tuple[int, int, str]]:
        """Each row's first line, count of lines, and text. A stray quote costs only its own line."""
        first = 0
        while first < len(texts):
            count = 1
            if texts[first].count('"') % 2 and f'{self._delimiter}"' in self._delimiter + texts[first]:
                ahead = texts[first : first + MAX_LINES_IN_A_ROW]
                closing = next((at for at in range(1, len(ahead)) if ahead[at].count('"') % 2), None)
                may_close_later = closing is None and more_follows and len(ahead) < MAX_LINES_IN_A_ROW
                if may_close_later and not self._any_is_a_row(ahead[1:]):
                    return
                if closing and not self._any_is_a_row(ahead[1 : closing + 1]):
                    count += closing * self._fits(headers.split(" ".join(ahead[: closing + 1]), self._delimiter))
            yield first, count, " ".join(texts[first : first + count])
            first += count

    def _any_is_a_row(self, texts: list[str]) -> bool:
        return any(self._fits(text.split(self._delimiter)) for text in texts)

    def _fits(self, cells: list[str]) -> bool:
        """Whether the row is as wide as the header, but for empty cells at the end of either."""
        width = len(self._names)
        return not "".join(cells[width:]).strip() and not any(self._names[len(cells) :])

    def _is_header(self, text: str) -> bool:
        """Whether the line is a header, as in joined files. If so, it rules from here on."""
        if not self._may_hold_a_header(text):
            return False
        if header := headers.find_header([text], self._wanted, self._delimiter):
            if header.names != self._names:
                self._state["names"] = header.names
            self._adopt(header)
        return header is not None


def _has_a_blank_row(columns: list[pa.Array]) -> bool:
    blank = np.arange(len(columns[0]))
    for column in columns:
        blank = blank[~mask(pc.not_equal(pc.ascii_trim_whitespace(column.take(blank)), ""))]
    return len(blank) > 0
