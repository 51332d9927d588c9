"""Resuming a format that can only be read from its start, or from the start of a large part."""

import atexit
import os
from collections.abc import Iterator
from typing import Any

from boresight.pipeline.formats.tables.layout import Layout
from boresight.pipeline.formats.tables.rows import Rows

_MAX_PAUSED = 4
# The readings in progress. A fleet has thousands of files, so the oldest are dropped and begin again when asked.
_paused: dict[object, Iterator[Rows]] = {}
atexit.register(_paused.clear)


class Replayed:
    """A table file whose position is a count of rows."""

    def __init__(self, path: str, state: dict[str, Any] | None) -> None:
        self.path = path
        self.layout: Layout | None = None
        self._done: int = (state or {}).get("rows", 0)
        self._share = 0.0  # of the file that has been read
        # The file's size, and whether it was final, when the latest reading began and when one found no more.
        self._begun_at: tuple[int, bool] | None = None
        self._ended_at: tuple[int, bool] | None = None

    def rows_from(self, start: int, final: bool) -> Iterator[Rows]:
        raise NotImplementedError

    def read(self, final: bool) -> Rows | None:
        now = os.path.getsize(self.path), final
        if now == self._ended_at:
            return None
        rows = next(reading, None) if (reading := _paused.pop(self, None)) else None
        if rows is None and (reading is None or self._begun_at != now):
            self._begun_at = now
            rows = next(reading := self.rows_from(self._done, final), None)
        if rows is None or reading is None:
            self._ended_at = now
            return None
        self._done += len(rows.numbers)
        _paused[self] = reading
        for oldest in list(_paused)[:-_MAX_PAUSED]:
            _paused.pop(oldest, None)
        return rows

    def state(self) -> dict[str, Any]:
        return {"rows": self._done}

    def bytes_read(self) -> int:
        return self._ended_at[0] if self._ended_at else round(self._share * os.path.getsize(self.path))
