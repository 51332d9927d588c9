"""One table file, as the file source reads it."""

from dataclasses import asdict
from functools import partial
from typing import Any

from boresight.pipeline.formats.tables.cells import Spelling
from boresight.pipeline.formats.tables.formats import format_of
from boresight.pipeline.formats.tables.rows import TableFile
from boresight.pipeline.formats.tables.text import TextTable
from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.tables.plan import plan, wanted_columns
from boresight.pipeline.stages.ingest.tables.samples import decode
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.mission.table_format import AEM_KEYS


class TableDecoder:
    def __init__(self, mission: Mission, feed: Feed, path: str, state: dict[str, Any] | None) -> None:
        self._mission, self._feed, self._path = mission, feed, path
        self._state = state or {}
        self._file = self._open(final=not feed.source.watch)

    def read(self, final: bool) -> Chunk | None:
        self._file = self._file or self._open(final)
        if self._file is None or (rows := self._file.read(final)) is None:
            return None
        keys = self._feed.source.model_dump(include={"decimal", "date_order"}, exclude_none=True)
        spelling = Spelling(**self._state.get("spelling", {}) | keys)
        file, self._file = self._file, None  # if the rows cannot be decoded, the next read begins with them again
        chunk = decode(rows, self._designs, spelling, self._path, self._mission.width)
        spelling.proven |= chunk.decoded > 0
        self._file, self._state = file, {"file": file.state(), "spelling": asdict(spelling)}
        return chunk

    def state(self) -> dict[str, Any]:
        return self._state

    def bytes_read(self) -> int:
        return self._file.bytes_read() if self._file else 0

    def _open(self, final: bool) -> TableFile | None:
        kind, path, state = format_of(self._path, final), self._path, self._state.get("file")
        if kind is None:
            return None
        if kind == "aem":
            from boresight.pipeline.formats.tables.aem import AemTable, as_in_aem

            self._designs = plan(self._mission, self._feed, partial(as_in_aem, path=path))
            return AemTable(path, self._feed, state, final)
        self._designs = plan(self._mission, self._feed, self._spelled_out)
        if kind == "parquet":
            from boresight.pipeline.formats.tables.parquet import ParquetTable

            return ParquetTable(path, wanted_columns(self._designs), state, final)
        return TextTable(path, self._feed.source, wanted_columns(self._designs), state, final)

    def _spelled_out(self, sensor: AnySensor) -> AnySensor:
        if sensor.fields == AEM_KEYS["fields"]:
            keys = ", ".join(f'"{key}"' for key in AEM_KEYS)
            raise UsageError(f'{self._path} is not an AEM file, so sensor "{sensor.name}" needs the keys {keys}')
        return sensor
