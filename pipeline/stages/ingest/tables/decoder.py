"""One table file, as the file source reads it."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.tables.part_index import PartIndex
from boresight.pipeline.stages.ingest.tables.samples import decode
from boresight.pipeline.stages.ingest.tables.scan import Scan, TableSource
from boresight.pipeline.stages.ingest.tables.tag_warnings import warn_of_a_clock_change
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Feed, Mission


def table_decoders(mission: Mission, feed: Feed) -> Callable[[str, dict[str, Any] | None], "TableDecoder"]:
    """Opens a feed's files, given a path and a stored state."""
    return partial(TableDecoder, mission, feed, index=PartIndex(TableSource(mission, feed)))


class TableDecoder:
    def __init__(
        self, mission: Mission, feed: Feed, path: str, state: dict[str, Any] | None, index: PartIndex | None = None
    ) -> None:
        """The files of a feed should share an `index`, or each has to look through the others anew."""
        self._index, self._width = index or PartIndex(TableSource(mission, feed)), mission.width
        self._names_nothing = False  # it was taken to have a row for each parameter, and none has been wanted
        self._scan = Scan(self._index.source, path, state)
        if (file := self._scan.open(final=not feed.source.watch)) and file.layout:
            self._index.source.check_other_files(file.layout, path)

    def read(self, final: bool) -> Chunk | None:
        if (columns := self._scan.read(final)) is None:
            if final and self._names_nothing and os.path.isfile(self._index.source.keys.location):
                fields = ", ".join(f'"{need.values[0]}"' for need in self._index.source.wanted.needs)
                raise UsageError(f"{self._scan.path}: no column and no row names a sensor's field, such as {fields}.")
            return None
        chunk = decode(columns, self._scan.designs, self._index, self._width)
        if (layout := columns.rows.layout) and layout.name_columns:
            values = (columns.rows.cells[name] for name in layout.fields if not layout.is_column(name))
            is_empty = all(own.null_count == len(own) for own in values)
            self._names_nothing = is_empty and (self._names_nothing or (not self._scan.state and len(columns) > 0))
        columns.memory.spelling.proven |= chunk.decoded > 0
        warn_of_a_clock_change(columns)
        self._scan.done(columns)
        return chunk

    def state(self) -> dict[str, Any]:
        return self._scan.state

    def bytes_read(self) -> int:
        return self._scan.file.bytes_read() if self._scan.file else 0
