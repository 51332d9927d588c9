"""A source's table files, and one pass through one of them."""

import os
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import asdict
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import structlog

from boresight.pipeline.core.listing import find_files
from boresight.pipeline.formats.tables.cells import Spelling, learn_decimal
from boresight.pipeline.formats.tables.formats import format_of
from boresight.pipeline.formats.tables.layout import Layout
from boresight.pipeline.formats.tables.opening import open_table
from boresight.pipeline.formats.tables.rows import Rows, TableFile
from boresight.pipeline.formats.tables.wanted import Wanted
from boresight.pipeline.stages.ingest.tables.columns import Columns, Memory
from boresight.pipeline.stages.ingest.tables.plan import Design, plan, wanted_columns
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.mission.table_format import AEM_KEYS

if TYPE_CHECKING:
    from boresight.pipeline.formats.tables.aem import Segment


class TableSource:
    """What the files of one feed share. All that it keeps can be found again from the files."""

    def __init__(self, mission: Mission, feed: Feed) -> None:
        self.mission, self.feed, self.keys = mission, feed, feed.source
        self._held: set[str] = set()  # fields that some file is known to have
        self._first_aems: dict[str | None, tuple[str, Segment]] = {}

    @cached_property
    def designs(self) -> list[Design]:
        return plan(self.mission, self.feed, self._spelled_out)

    @property
    def wanted(self) -> Wanted:
        is_pattern = not os.path.isfile(self.keys.location)
        return wanted_columns(self.designs, is_pattern, self.keys.value_column)

    def open(self, path: str, state: dict[str, Any] | None, final: bool) -> tuple[TableFile, list[Design]] | None:
        """None while there is too little of the file to tell its format."""
        if (form := format_of(path, final)) != "aem":
            return (open_table(form, path, self.keys, self.wanted, state, final), self.designs) if form else None
        from boresight.pipeline.formats.tables.aem import AemTable, as_in_aem

        designs = plan(self.mission, self.feed, partial(as_in_aem, path=path))
        return AemTable(path, self.feed, state, final, self._first_aem), designs

    def check_other_files(self, layout: Layout, path: str) -> None:
        """What one file lacks, another must have. Where files are watched for, it may be yet to come."""
        if len(layout.places) == len(layout.fields):
            return
        wanted, refusal = self.wanted, None
        self._held |= layout.places.keys()
        needed = [name for need in wanted.needs if not (need.is_optional or need.is_dated) for name in need.fields]
        for other in find_files(self.keys.location) if not self._held.issuperset(needed) else ():
            try:
                if opened := self.open(other, None, not self.keys.watch):
                    self._held |= opened[0].layout.places.keys() if opened[0].layout else wanted.users.keys()
            except (OSError, BoresightError) as error:
                refusal = refusal or (error if isinstance(error, UsageError) else None)
            if self._held.issuperset(needed):
                return
        if name := next((name for name in needed if name not in self._held), None):
            if not self.keys.watch:
                raise refusal or wanted.no_column(name, wanted.users[name], layout, path)
            structlog.get_logger().warning(f'{self.keys.location}: {wanted.users[name]}: no file has "{name}" yet')
            self._held.update(needed)

    def _first_aem(self, of_object: str | None) -> "tuple[str, Segment] | None":
        """Among the files of all the sources that the same sensors read: by name, or by age if they are watched."""
        from boresight.pipeline.formats.tables.aem import first_segment

        if of_object not in self._first_aems:
            tap = self.feed.taps[0]
            sources = [own for own in tap.spacecraft.sources if tap.spacecraft.sensors_on(own).keys() & tap.sensors]
            files = {path: stamp for own in sources for path, stamp in find_files(own.location).items()}
            for path in sorted(files, key=lambda path: files[path][1]) if self.keys.watch else files:
                with suppress(OSError, BoresightError):
                    if format_of(path) == "aem" and (segment := first_segment(path, False, of_object)):
                        self._first_aems[of_object] = path, segment
                        break
        return self._first_aems.get(of_object)

    def _spelled_out(self, sensor: AnySensor) -> AnySensor:
        if sensor.fields == AEM_KEYS["fields"]:
            keys = ", ".join(f'"{key}"' for key in AEM_KEYS)
            raise UsageError(
                f'{self.keys.location} is not an AEM file, so sensor "{sensor.name}" needs the keys {keys}'
            )
        return sensor


class Scan:
    """Blocks of rows, from a stored state on."""

    def __init__(self, source: TableSource, path: str, state: dict[str, Any] | None) -> None:
        self._source, self.path, self.state = source, path, state or {}
        self.file: TableFile | None = None
        self.designs: list[Design] = []

    def open(self, final: bool) -> TableFile | None:
        if self.file is None and (opened := self._source.open(self.path, self.state.get("file"), final)):
            self.file, self.designs = opened
        return self.file

    def read(self, final: bool) -> Columns | None:
        """The next block. Unless `done` is called with it, as when it cannot be decoded, it comes again."""
        if (file := self.open(final)) is None or (rows := file.read(final)) is None:
            return None
        self._reading, self.file = file, None
        keys = self._source.keys.model_dump(include={"decimal", "date_order"}, exclude_none=True)
        kept = deepcopy({key: value for key, value in self.state.items() if key not in ("file", "spelling")})
        memory = Memory(Spelling(**self.state.get("spelling", {}) | keys), **kept)
        sensors = {converter.sensor for design in self.designs for converter in design.converters}
        numeric = {name for sensor in sensors for name in sensor.value_fields if name}
        numeric |= {name for sensor in sensors if sensor.time.is_numeric for name in sensor.time.fields}
        cells = (rows.cells[name] for name in numeric)
        learn_decimal([own.flatten() if pa.types.is_list(own.type) else own for own in cells], memory.spelling)
        return Columns(rows, memory, self.path, partial(self._later, file.state(), final))

    def done(self, columns: Columns) -> None:
        self.file = self._reading
        self.state = {"file": self.file.state(), **asdict(columns.memory)}

    def _later(self, state: dict[str, Any], final: bool) -> Iterator[Rows]:
        opened = self._source.open(self.path, state, final)
        while opened and (rows := opened[0].read(final)) is not None:
            yield rows
