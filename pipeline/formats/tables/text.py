"""CSV and its relatives, as people and their programs save them."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from boresight.pipeline.formats.tables import delimited
from boresight.pipeline.formats.tables import header as headers
from boresight.pipeline.formats.tables.header import COMMENT_MARKS, DELIMITERS, RULE, Header
from boresight.pipeline.formats.tables.layout import Layout
from boresight.pipeline.formats.tables.line_table import GLANCE_BYTES, LineTable
from boresight.pipeline.formats.tables.lines import Lines, detect_encoding, read_lines
from boresight.pipeline.formats.tables.rows import Rows, rows_of
from boresight.pipeline.formats.tables.short_rows import HABIT_LINES, ShortRows
from boresight.pipeline.formats.tables.wanted import Wanted
from boresight.schemas.errors import UsageError
from boresight.schemas.mission.table_format import TableFormat

# Tried when the header is not UTF-8. One is taken only if it spells the names that the mission file asks for.
_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "gbk", "cp932", "cp949")
_RULED = (" ", "  ", "|")  # the delimiters of reports, which may have lines of dashes


class TextTable(LineTable):
    """Blank lines, comments, rules and repeated headers are not rows.

    Its state also has `names` and `heading`, of a later header where files were joined, and `short`: see ShortRows.
    """

    def __init__(self, path: str, keys: TableFormat, wanted: Wanted, state: dict[str, Any] | None, final: bool) -> None:
        super().__init__(path, wanted, state)
        self._keys, self._delimiters = keys, [keys.delimiter] if keys.delimiter else DELIMITERS
        self._begin(final)

    def _begin(self, final: bool) -> bool:
        if self.layout:
            return True
        self._encoding, start = detect_encoding(self._content.read(0, 16), self._keys.encoding)
        lines = read_lines(self._content, start, self._encoding, final, GLANCE_BYTES)
        header = self._search(lines)
        if header is None:
            lines = read_lines(self._content, start, self._encoding, final)
            header = self._search(lines)
        if header is None:
            self._explain(lines, final)
            return False
        if "offset" not in self._state:
            self._state |= {"offset": start + int(lines.bounds[header.line + 1]), "line": header.line + 1}
        if "names" in self._state:
            header = header._replace(names=self._state["names"], text=self._state.get("heading", ""))
        self._adopt(header)
        return True

    def _search(self, lines: Lines) -> Header | None:
        if self._keys.columns and lines.total:
            return Header(-1, headers.guess_shape(lines.texts(), self._delimiters)[0], list(self._keys.columns))
        may_be_legacy = self._encoding == "utf-8" and not all(field.isascii() for field in self._wanted.users)
        for encoding in (self._encoding, *(_CODE_PAGES if may_be_legacy and not self._keys.encoding else ())):
            texts = lines._replace(encoding=encoding).texts()
            if header := headers.find_header(texts, self._wanted, self._delimiters, self._content.path):
                self._encoding = encoding
                return header
        return None

    def _explain(self, lines: Lines, final: bool) -> None:
        """Say why there is no header, unless it may be yet to come."""
        texts, path = lines.texts(), self._content.path
        filled = [text for text in texts if text.strip()]
        guess = headers.guess_header(texts, self._delimiters)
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
        self._wanted.require(self._wanted.layout(guess.names, path), path, hint)

    def _adopt(self, header: Header) -> None:
        layout = self._wanted.require(self._wanted.layout(header.names, self._content.path), self._content.path)
        self._header, self.layout = header, layout
        self._header_word = headers.header_word(
            header.names[at] for place in layout.places.values() for at in place.columns
        )

    def _rows(self, lines: Lines, final: bool) -> tuple[Rows, int]:
        assert self.layout
        text = lines.utf8()
        if self._holds_only_rows(lines, text) and (
            columns := delimited.regular_columns(text, lines.total, self._header, self.layout.columns)
        ):
            numbers = self._state["line"] + 1 + np.arange(lines.total)
            return rows_of(self.layout, columns, numbers, lines.raw), lines.total
        return self._irregular_rows(lines, self.layout, final)

    def _holds_only_rows(self, lines: Lines, text: bytes) -> bool:
        if any(mark[0].encode() in text and b"\n" + mark.encode() in b"\n" + text for mark in COMMENT_MARKS):
            return False
        may_be_ruled = self._header.delimiter in _RULED and (b"---" in text or b"===" in text)
        if may_be_ruled or lines.raw(lines.total - 1).count(b'"') % 2:
            return False
        return not self._may_hold_a_header(text.decode(errors="replace"))

    def _may_hold_a_header(self, text: str) -> bool:
        text = text.casefold()
        return self._header_word in text and bool(re.search(rf"(?<!\w){self._header_word}(?!\w)", text))

    def _irregular_rows(self, lines: Lines, layout: Layout, final: bool) -> tuple[Rows, int]:
        """Line by line, up to a header with other columns."""
        header, base = self._header, self._state["line"] + 1
        goes_on = bool(self._content.read(self._state["offset"] + len(lines.data), 1))
        more_follows = not final or (goes_on and lines.total > delimited.MAX_LINES_IN_A_ROW)
        found, used, later = [], 0, None
        for first, count, text in delimited.records(lines.texts(), header, more_follows):
            used, cells = first + count, delimited.cells_of(text, header)
            if self._may_hold_a_header(text) and (
                again := headers.find_header([text], self._wanted, [header.delimiter], self._content.path)
            ):
                if later := again if again.names != header.names else None:
                    break
            elif "".join(cells).strip() and not text.lstrip().startswith(COMMENT_MARKS) and not self._is_rule(text):
                found.append((first, count, cells))
        widths = {base + first: len(cells) for first, _, cells in found if self._may_be_short(cells, layout)}
        if lines.is_open:
            widths.pop(base + lines.total - 1, None)
        short, faults = ShortRows(self._state.get("short", {}), widths), {}
        for row, (first, _, cells) in enumerate(found):
            if delimited.fits(cells, header) or (base + first in widths and short.is_habit(base + first, len(cells))):
                continue
            if base + first in widths:
                if goes_on and first and not later and first + HABIT_LINES > used:
                    found, used = found[:row], first  # the next block will tell
                    break
                short.doubt(base + first, len(cells))
            faults[row] = f"the row has {len(cells)} cells, and the header {len(header.names)}"
            cells.clear()
        if widths:
            self._state["short"] = short.state()
        if later:
            self._adopt(later)
            self._state |= {"names": later.names, "heading": later.text, "short": {}}
        columns = {
            at: pa.array([(cells[at] or None) if at < len(cells) else None for _, _, cells in found], pa.string())
            for at in layout.columns
        }
        numbers = base + np.array([first for first, _, _ in found], np.int64)
        spans = [(first, count) for first, count, _ in found]
        return rows_of(layout, columns, numbers, lambda row: lines.raw(*spans[row]), faults), used

    def _is_rule(self, text: str) -> bool:
        return self._header.delimiter in _RULED and RULE.fullmatch(text) is not None

    def _may_be_short(self, cells: list[str], layout: Layout) -> bool:
        """Between blanks, nothing says which cells are the missing ones."""
        is_narrow = max(layout.columns[0], 1) < len(cells) and any(self._header.names[len(cells) :])
        return is_narrow and bool(self._header.delimiter.strip(" "))
