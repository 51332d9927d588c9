"""JSON Lines: an object on each line. Its keys are the columns, and "imu.x" is the key "x" within the key "imu"."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from boresight.pipeline.formats.tables.line_table import LineTable
from boresight.pipeline.formats.tables.lines import Lines, detect_encoding, read_lines
from boresight.pipeline.formats.tables.rows import Rows, rows_of
from boresight.pipeline.formats.tables.wanted import Wanted

# Numbers stay text, so that a time keeps every digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class Objects(NamedTuple):
    lines: list[int]  # from 0
    cells: list[dict[str, str | None]]
    faults: dict[int, str]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.cells for name in row))

    def column(self, name: str) -> pa.Array:
        cells = [row.get(name) or None for row in self.cells]
        try:
            return pa.array(cells, pa.string())
        except UnicodeEncodeError:  # JSON can spell half a character
            return pa.array([cell and cell.encode(errors="replace") for cell in cells], pa.string())


class JsonLinesTable(LineTable):
    """A key may first appear on any line, so each block has its own layout."""

    def __init__(self, path: str, wanted: Wanted, state: dict[str, Any] | None, final: bool) -> None:
        super().__init__(path, wanted, state)
        self._encoding, start = detect_encoding(self._content.read(0, 16), None)
        self._state = self._state or {"offset": start, "line": 0}
        if final:
            lines = read_lines(self._content, start, self._encoding, final)
            layout = wanted.layout(parse_objects(lines.texts()).names, path)
            if self._content.read(start + len(lines.data), 1):
                needs = tuple(need._replace(is_optional=True) for need in wanted.needs)
                replace(wanted, needs=needs).require(layout, path)
            elif layout.names:
                self.layout = wanted.require(layout, path)

    def _begin(self, final: bool) -> bool:
        return True

    def _rows(self, lines: Lines, final: bool) -> tuple[Rows, int]:
        objects = parse_objects(lines.texts())
        layout = self._wanted.layout(objects.names, self._content.path)
        columns = {at: objects.column(layout.names[at]) for at in layout.columns}
        numbers = self._state["line"] + 1 + np.array(objects.lines, np.int64)
        return rows_of(layout, columns, numbers, lambda row: lines.raw(objects.lines[row]), objects.faults), lines.total


def parse_objects(texts: list[str]) -> Objects:
    objects = Objects([], [], {})
    for line, text in enumerate(texts):
        # An array with an object on each line differs only by its brackets and commas.
        if (text := text.strip("\ufeff\x1e \t,")) in ("", "[", "]"):
            continue
        cells: dict[str, str | None] = {}
        try:
            if not isinstance(parsed := _DECODER.decode(text), dict):
                raise ValueError("another kind of value")
            _flatten(parsed, "", cells)
        except (ValueError, RecursionError) as error:
            cause = f"{error.msg} at character {error.colno}" if isinstance(error, json.JSONDecodeError) else error
            objects.faults[len(objects.lines)] = f"the line is not a JSON object: {cause}"
        objects.lines.append(line)
        objects.cells.append(cells)
    return objects


def _flatten(parsed: dict[str, Any], prefix: str, cells: dict[str, str | None]) -> None:
    for key, value in parsed.items():
        if value is None or isinstance(value, str):
            cells[prefix + key] = value
        elif isinstance(value, dict):
            _flatten(value, f"{prefix}{key}.", cells)
        else:
            cells[prefix + key] = f"[{'; '.join(_elements(value))}]" if isinstance(value, list) else str(value)


def _elements(values: list[Any]) -> Iterator[str]:
    for value in values:
        yield from _elements(value) if isinstance(value, list) else [str(value)]
