"""One table file, as the file source reads it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.tables.part_index import PartIndex
from boresight.pipeline.stages.ingest.tables.samples import decode
from boresight.pipeline.stages.ingest.tables.scan import Scan, TableSource
from boresight.pipeline.stages.ingest.tables.tag_warnings import warn_of_a_clock_change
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
        self._scan = Scan(self._index.source, path, state)
        if (file := self._scan.open(final=not feed.source.watch)) and file.layout:
            self._index.source.check_other_files(file.layout, path)

    def read(self, final: bool) -> Chunk | None:
        if (columns := self._scan.read(final)) is None:
            return None
        chunk = decode(columns, self._scan.designs, self._index, self._width)
        columns.memory.spelling.proven |= chunk.decoded > 0
        warn_of_a_clock_change(columns)
        self._scan.done(columns)
        return chunk

    def state(self) -> dict[str, Any]:
        return self._scan.state

    def bytes_read(self) -> int:
        return self._scan.file.bytes_read() if self._scan.file else 0
