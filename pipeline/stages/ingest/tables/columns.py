"""The cells of a block of rows as numbers and times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.formats.tables import cells as reading
from boresight.pipeline.formats.tables import zones
from boresight.pipeline.formats.tables.cells import Numbers, Spelling, UnclearError, label, map_distinct
from boresight.pipeline.formats.tables.dates import read_dates
from boresight.pipeline.formats.tables.rows import Rows
from boresight.pipeline.formats.timetags import NO_TIME, Ints, Mask
from boresight.pipeline.stages.ingest.tables.cell_units import read_values
from boresight.pipeline.stages.ingest.tables.plan import NOBODY, Design
from boresight.schemas.errors import UsageError
from boresight.schemas.mission.clock import Clock
from boresight.schemas.mission.sensors import AnySensor

_MOST_QUOTED = 60


@dataclass
class Memory:
    """What the rows so far leave to those that follow."""

    spelling: Spelling
    last_times: dict[str, list[int] | None] = field(default_factory=dict)  # what each clock's last row could be
    shared_tags: dict[str, list[int]] = field(default_factory=dict)  # see tag_warnings


class Columns:
    """Each column is read once, however many sensors share it."""

    def __init__(self, rows: Rows, memory: Memory, path: str, later: Callable[[], Iterator[Rows]]) -> None:
        """`later` gives the blocks that follow, without moving the file on."""
        self.rows, self.memory, self.path, self._later = rows, memory, path, later
        self._known: dict[object, Any] = {}
        self.change_of_clocks: tuple[int, str, int] | None = None  # line, column and hours, in a time with no zone

    def __len__(self) -> int:
        return len(self.rows.numbers)

    def numbers(self, sensor: AnySensor, name: str) -> Numbers:
        """Of a field such as "GX[*]", the elements of all rows in turn."""
        cells = self.rows.cells[name]
        cells = cells.flatten() if pa.types.is_list(cells.type) else cells
        return self._once((id(sensor), name), name, read_values, cells, self.memory.spelling, sensor, name)

    def time(self, clock: Clock) -> dict[str, Any]:
        """What `TimeTags` takes."""
        if clock.is_numeric:
            cells, spelling = self.rows.cells, self.memory.spelling
            return {name: self._once(name, name, reading.read_exact, cells[name], spelling) for name in clock.fields}
        if self.rows.tai_ns is not None:
            return {clock.fields[0]: self.rows.tai_ns}
        return {
            clock.fields[0]: self._once((clock.fields, clock.scale, clock.zone), clock.fields[0], self._dates, clock)
        }

    def valid(self, sensor: AnySensor) -> Mask | None:
        if sensor.valid is None:
            return None
        allowed = set(map(label, sensor.valid.values))
        return map_distinct(self._flat(sensor.valid.field), lambda cell: label(cell) in allowed, bool)

    def owners(self, design: Design) -> NDArray[np.int32]:
        if design.select_field is None:
            owner = np.full(len(self), design.owners[None], np.int32)
        else:
            owner = map_distinct(self.rows.cells[design.select_field], design.owner_of, np.int32)
        owner[list(self.rows.faults)] = NOBODY
        return owner

    def quoted(self, name: str, row: int) -> str:
        """A cell, for a dead letter."""
        cell = self.rows.cells[name][row : row + 1]
        text = str(cell[0].as_py() if pa.types.is_list(cell.type) else cell.cast(pa.string())[0].as_py() or "")
        text = text if len(text) <= _MOST_QUOTED else f"{text[:_MOST_QUOTED]}..."
        return f'column "{name}" holds "{"".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)}"'

    def _flat(self, name: str) -> pa.Array:
        cells = self.rows.cells[name]
        return cells.flatten() if pa.types.is_list(cells.type) else cells

    def _dates(self, clock: Clock) -> Ints:
        key, last_times = repr((clock.fields, clock.zone)), self.memory.last_times
        if clock.zone:
            later = (self._candidates(rows, clock, clock.zone) for rows in self._later())
            own = self._candidates(self.rows, clock, clock.zone)
            times, last_times[key] = zones.choose(own, later, last_times.get(key))
            return times
        times = read_dates([self.rows.cells[name] for name in clock.fields], clock.scale, self.memory.spelling)
        if len(rows := np.flatnonzero(times != NO_TIME)):
            before = (last_times.get(key) or times[rows[:1]])[0]
            if change := zones.clock_change(np.append(before, times[rows])):
                row = rows[change[0] - 1]
                if not zones.states_its_zone(self.rows.cells[clock.fields[-1]][row : row + 1])[0]:
                    self.change_of_clocks = int(self.rows.numbers[row]), clock.fields[0], change[1]
            last_times[key] = [int(times[rows[-1]])] * 2
        return times

    def _candidates(self, rows: Rows, clock: Clock, zone: str) -> zones.Candidates:
        cells = [rows.cells[name] for name in clock.fields]
        spelling = self.memory.spelling if rows is self.rows else Spelling(None, self.memory.spelling.date_order, True)
        return zones.candidates(read_dates(cells, "utc", spelling), ~zones.states_its_zone(cells[-1]), zone)

    def _once(self, key: object, name: str, read: Callable[..., Any], *arguments: Any) -> Any:
        if key not in self._known:
            try:
                self._known[key] = read(*arguments)
            except UnclearError as error:
                cells, row = self.rows.cells[name], error.row
                if pa.types.is_list(cells.type):
                    row = int(cells.value_parent_indices()[row].as_py())
                cell = self._flat(name)[error.row :][:1].cast(pa.string())[0]
                raise UsageError(f'{self.path}:{self.rows.numbers[row]}: column "{name}": "{cell}" {error}') from None
        return self._known[key]
