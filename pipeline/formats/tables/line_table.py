"""What the tables that are read line by line share: a position that survives a restart and a growing file."""

from typing import Any

import numpy as np
import pyarrow as pa

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables.layout import Layout
from boresight.pipeline.formats.tables.lines import Lines, read_lines
from boresight.pipeline.formats.tables.rows import Rows
from boresight.pipeline.formats.tables.wanted import Wanted

GLANCE_BYTES = 1 << 16


class LineTable:
    def __init__(self, path: str, wanted: Wanted, state: dict[str, Any] | None) -> None:
        self._content, self._wanted, self._encoding = Content(path), wanted, "utf-8"
        self.layout: Layout | None = None
        # offset and line: what is behind us. open: the length of a last line that was read without its line end.
        # ended: damage that has been reported.
        self._state = dict(state or {})

    def state(self) -> dict[str, Any]:
        return dict(self._state)

    def bytes_read(self) -> int:
        return self._content.on_disk

    def read(self, final: bool) -> Rows | None:
        if not self._begin(final):
            return None
        lines = self._next_lines(final)
        if not lines.total:
            return self._damage() if final else None
        rows, used = self._rows(lines, final)
        if not used:
            return None
        is_open = lines.is_open and used == lines.total
        self._advance(lines, used - is_open)
        if is_open:
            self._state["open"] = len(lines.raw(used - 1))
        return rows

    def _begin(self, final: bool) -> bool:
        """Find the encoding and the first row, unless that has been done. Say whether it has now."""
        raise NotImplementedError

    def _rows(self, lines: Lines, final: bool) -> tuple[Rows, int]:
        """The rows of a block, and how many of its lines they used."""
        raise NotImplementedError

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

    def _damage(self) -> Rows | None:
        if self._content.damage is None or self._state.get("ended") == self._state["offset"]:
            return None
        self._state["ended"] = self._state["offset"]
        rest = self._content.read(self._state["offset"], GLANCE_BYTES)
        cells = dict.fromkeys(self._wanted.users, pa.nulls(1, pa.string()))
        return Rows(cells, np.array([self._state["line"] + 1]), lambda _: rest, {0: self._content.damage})
