"""From rows of cells to a chunk: samples in row order, a dead letter for each bad row, and the totals."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.estimators import VALUES
from boresight.pipeline.formats.tables import cells as reading
from boresight.pipeline.formats.tables.cells import Numbers, Spelling, UnclearError, label, map_distinct, mask
from boresight.pipeline.formats.tables.dates import read_dates
from boresight.pipeline.formats.tables.rows import Rows
from boresight.pipeline.formats.timetags import Decimals, Mask, TimeTags
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Arrivals, Chunk, DeadLetter
from boresight.pipeline.stages.ingest.convert import GOOD, IGNORED, Converter
from boresight.pipeline.stages.ingest.tables.plan import NOBODY, Design
from boresight.schemas.errors import UsageError
from boresight.schemas.mission.clock import Clock


class Columns:
    """The cells of some rows, each column read once however many sensors share it."""

    def __init__(self, rows: Rows, spelling: Spelling, path: str) -> None:
        self.rows, self._spelling, self._path = rows, spelling, path
        self._known: dict[object, Any] = {}

    def numbers(self, field: str) -> Numbers:
        return self._read(reading.read_numbers, field)

    def time(self, clock: Clock) -> dict[str, Any]:
        """What `TimeTags` takes."""
        if clock.is_numeric:
            return {field: self._read(reading.read_exact, field) for field in clock.fields}
        if self.rows.tai_ns is not None:
            return {clock.fields[0]: self.rows.tai_ns}
        columns = [self.rows.cells[field] for field in clock.fields]
        key = clock.fields, clock.scale
        return {clock.fields[0]: self._once(key, clock.fields[0], read_dates, columns, clock.scale, self._spelling)}

    def _read(self, read: Callable[[pa.Array, Spelling], Any], field: str) -> Any:
        return self._once((read, field), field, read, self.rows.cells[field], self._spelling)

    def _once(self, key: object, field: str, read: Callable[..., Any], *arguments: Any) -> Any:
        if key not in self._known:
            try:
                self._known[key] = read(*arguments)
            except UnclearError as error:
                cell = self.rows.cells[field][error.row :][:1].cast(pa.string())[0]
                where = f'{self._path}:{self.rows.numbers[error.row]}: column "{field}"'
                raise UsageError(f'{where}: "{cell}" {error}') from None
        return self._known[key]


def decode(rows: Rows, designs: list[Design], spelling: Spelling, path: str, width: int) -> Chunk:
    """A row is rejected if any sensor rejects it. The samples of its other sensors are still kept."""
    reasons = dict(rows.faults)
    parts: list[tuple[NDArray[np.intp], ...]] = []
    if len(rows.numbers):
        reading.learn_decimal([rows.cells[field] for field in _numeric_fields(designs)], spelling)
        columns = Columns(rows, spelling, path)
        parts = [part for design in designs for part in _samples(design, columns, reasons)]
    nothing = (
        np.empty(0, np.intp),
        np.empty(0, np.int32),
        np.empty((0, VALUES + width), np.int64),
        np.empty(0, np.int64),
    )
    row, *arrivals = map(np.concatenate, zip(nothing, *parts, strict=True))
    if len(parts) > 1:
        order = np.argsort(row, kind="stable")
        arrivals = [column.take(order, axis=0) for column in arrivals]
    decoded = np.zeros(len(rows.numbers), bool)
    decoded[row] = True
    decoded[list(reasons)] = False
    letters = [DeadLetter(path, int(rows.numbers[at]), reasons[at], rows.raw(at)) for at in sorted(reasons)]
    count = int(decoded.sum())
    return Chunk(Arrivals(*arrivals), count, len(decoded) - count - len(letters), len(letters), letters)


def _numeric_fields(designs: list[Design]) -> set[str]:
    sensors = {converter.sensor for design in designs for converter in design.converters}
    counted = {field for sensor in sensors if sensor.time.is_numeric for field in sensor.time.fields}
    return counted | {field for sensor in sensors for field in sensor.value_fields if field}


def _samples(design: Design, columns: Columns, reasons: dict[int, str]) -> Iterator[tuple[NDArray[Any], ...]]:
    """For each sensor, its good rows with their spacecraft, samples and arrival times. Adds to `reasons`."""
    owner = _owners(design, columns.rows, reasons)
    received = np.full(len(owner), NOT_RECEIVED)
    if design.received:
        tai_ns, possible = TimeTags(design.received)(columns.time(design.received))
        received[possible] = tai_ns[possible]
        if not possible.all():
            given = mask(reading.tidy(columns.rows.cells[design.received.fields[0]].cast(pa.string())).is_valid())
            _reject(given & ~possible, "the arrival time is not a date between 1950 and 2100", owner, reasons)
    for converter in design.converters:
        empty = np.all([columns.numbers(field).empty for field in converter.sensor.fields], axis=0)
        present = np.flatnonzero((owner != NOBODY) & ~empty)
        samples, verdict = _convert(converter, columns, present if len(present) < len(owner) else slice(None))
        for at in np.flatnonzero(verdict > IGNORED).tolist():
            reasons.setdefault(int(present[at]), converter.reason(int(verdict[at])))
        good = present[verdict == GOOD]
        yield good, owner[good], samples, received[good]


def _owners(design: Design, rows: Rows, reasons: dict[int, str]) -> NDArray[np.int32]:
    if design.select_field is None:
        owner = np.full(len(rows.numbers), design.owners[None], np.int32)
    else:
        cells = rows.cells[design.select_field]
        owner = map_distinct(cells, design.owner_of, np.int32)
        for row in np.flatnonzero(map_distinct(cells, lambda cell: "\N{REPLACEMENT CHARACTER}" in str(cell), bool)):
            reasons.setdefault(int(row), f'column "{design.select_field}" is not UTF-8: set the source key "encoding"')
    owner[list(rows.faults)] = NOBODY
    return owner


def _reject(bad: Mask, reason: str, owner: NDArray[np.int32], reasons: dict[int, str]) -> None:
    for row in np.flatnonzero(bad & (owner != NOBODY)).tolist():
        reasons.setdefault(row, reason)
    owner[bad] = NOBODY


def _convert(converter: Converter, columns: Columns, rows: NDArray[np.intp] | slice) -> tuple[Any, Any]:
    sensor, cells = converter.sensor, columns.rows.cells
    given = {field: columns.numbers(field).values for field in sensor.value_fields if field}
    given |= columns.time(sensor.time)
    if sensor.kind == "gps":
        given[sensor.satellite_field] = map_distinct(cells[sensor.satellite_field], _satellite, np.float64)
    valid = None
    if sensor.valid:
        allowed = set(map(label, sensor.valid.values))
        valid = map_distinct(cells[sensor.valid.field], lambda cell: label(cell) in allowed, bool)[rows]
    return converter({field: _take(column, rows) for field, column in given.items()}, valid)


def _take(column: Any, rows: NDArray[np.intp] | slice) -> Any:
    return Decimals(column.whole[rows], column.fraction[rows]) if isinstance(column, Decimals) else column[rows]


def _satellite(cell: object) -> float:
    """A number, or a RINEX id: "G05" is 5, and each other constellation's letter has its own thousand."""
    value = label(cell)
    if isinstance(value, str) and (match := re.fullmatch(r"([a-z]) ?(\d{1,3})", value)):
        return (ord(match[1]) - ord("g")) % 26 * 1000 + int(match[2])
    return value if isinstance(value, int | float) and abs(value) < 1e9 else np.nan
