"""Excel workbooks (xlsx)."""

import datetime
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from boresight.pipeline.formats.tables.header import COMMENT_MARKS, MAX_PREAMBLE_LINES
from boresight.pipeline.formats.tables.layout import Layout
from boresight.pipeline.formats.tables.replay import Replayed
from boresight.pipeline.formats.tables.rows import BATCH_ROWS, Rows, rows_of
from boresight.pipeline.formats.tables.wanted import Wanted
from boresight.schemas.errors import BoresightError, UsageError, did_you_mean

_MAX_HELD_BYTES = 128 << 20  # openpyxl streams the sheets, and holds the other parts in memory
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, SyntaxError, RuntimeError)


class WorkbookTable(Replayed):
    """The one sheet that has the columns."""

    def __init__(self, path: str, sheet: str | None, wanted: Wanted, state: dict[str, Any] | None, final: bool) -> None:
        super().__init__(path, state)
        self._sheet, self._wanted = sheet, wanted
        if final or zipfile.is_zipfile(path):
            with sheets_of(path) as sheets:
                self._choose(sheets)

    def rows_from(self, start: int, final: bool) -> Iterator[Rows]:
        if not final and not zipfile.is_zipfile(self.path):
            return
        with sheets_of(self.path) as sheets:
            sheet, header, layout = self._choose(sheets)
            below = islice(enumerate(texts_of(sheet), 1), header + 1, None)
            rows = islice(((number, cells) for number, cells in below if _is_a_row(cells, layout)), start, None)
            while batch := list(islice(rows, BATCH_ROWS)):
                yield _rows(batch, layout)

    def _choose(self, sheets: dict[str, Any]) -> tuple[Any, int, Layout]:
        if self._sheet is not None and self._sheet not in sheets:
            raise UsageError(f'{self.path}: no sheet is named "{self._sheet}".{did_you_mean(self._sheet, sheets)}')
        found, nearest = {}, []
        for title in [self._sheet] if self._sheet else sheets:
            for line, cells in enumerate(islice(texts_of(sheets[title]), MAX_PREAMBLE_LINES)):
                if cells and not any(cell[:1].isdigit() for cell in cells[:2]):
                    nearest.append(layout := self._wanted.layout(cells, self.path))
                    if not any(self._wanted.lacking(layout)):
                        found[title] = sheets[title], line, self._wanted.require(layout, self.path)
                        break
        if len(found) > 1:
            first, second, *_ = found
            raise UsageError(f'{self.path}: the sheets "{first}" and "{second}" both fit. Set the source key "sheet".')
        if not found:
            best = max(nearest, key=lambda layout: (len(layout.places), len(layout.names)), default=None)
            self._wanted.require(best or self._wanted.layout([], self.path), self.path)
        [chosen] = found.values()
        self.layout = chosen[2]
        return chosen


@contextmanager
def sheets_of(path: str) -> Iterator[dict[str, Any]]:
    """By their titles."""
    try:
        with open(path, "rb") as file:
            parts = zipfile.ZipFile(file).infolist()
            if not any(part.filename.endswith("workbook.xml") for part in parts):
                raise UsageError(f"{path}: this is a zip archive, and no xlsx workbook. Unpack it, or save it as CSV.")
            if sum(part.file_size for part in parts if "worksheets/" not in part.filename) > _MAX_HELD_BYTES:
                raise BoresightError(f"{path}: its text is over {_MAX_HELD_BYTES >> 20} MiB. Save the sheet as CSV.")
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            yield {sheet.title: sheet for sheet in book.worksheets}
    except _DAMAGE as error:
        raise UsageError(f"{path}: the workbook is cut short or damaged ({error}): save the sheet as CSV") from None


def texts_of(sheet: Any) -> Iterator[list[str]]:
    """Every row, as a CSV file would spell it."""
    sheet.reset_dimensions()  # some writers state too few rows
    for row in sheet.iter_rows(values_only=True):
        yield [_text(cell) for cell in row]


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()  # its time of day may be in another column
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="milliseconds")
    return "" if cell is None else str(cell).strip()


def _is_a_row(cells: list[str], layout: Layout) -> bool:
    return any(cells) and not cells[0].startswith(COMMENT_MARKS) and cells != layout.names


def _rows(batch: list[tuple[int, list[str]]], layout: Layout) -> Rows:
    columns = {
        at: pa.array([(cells[at] or None) if at < len(cells) else None for _, cells in batch], pa.string())
        for at in layout.columns
    }
    numbers = np.array([number for number, _ in batch])
    return rows_of(layout, columns, numbers, lambda row: "\t".join(batch[row][1]).encode())
