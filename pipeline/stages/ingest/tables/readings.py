"""One sensor's readings in a block of rows: a row may hold one, several, or a part of one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.formats.tables import arrays
from boresight.pipeline.formats.timetags import Ints, Mask
from boresight.pipeline.stages.ingest.convert import Converter
from boresight.pipeline.stages.ingest.tables.columns import Columns
from boresight.pipeline.stages.ingest.tables.joining import Joined
from boresight.pipeline.stages.ingest.tables.parts import Parts, find_parts
from boresight.pipeline.stages.ingest.tables.plan import NOBODY
from boresight.schemas.mission.sensors import AnySensor


class Readings(NamedTuple):
    rows: NDArray[np.intp]  # the row that gives each
    values: dict[str, NDArray[Any]]
    valid: Mask | None
    shift_ns: Ints | None = None  # from its row's time


class Outcome(NamedTuple):
    """Of a block's rows, as the sensors add to it."""

    used: Mask
    reasons: dict[int, str]

    def reject(self, row: int, sensor: AnySensor, reason: str) -> None:
        self.reasons.setdefault(row, f'sensor "{sensor.name}": {reason}')


def readings_of(
    converter: Converter, columns: Columns, owner: NDArray[np.int32], join: Callable[[Parts], Joined], outcome: Outcome
) -> list[Readings]:
    sensor = converter.sensor
    if any(name.endswith("[*]") for name in sensor.fields):
        return [_elements(sensor, columns, owner != NOBODY, outcome)]
    present = (owner != NOBODY) & ~np.all([columns.numbers(sensor, name).empty for name in sensor.fields], axis=0)
    found = []
    if parts := find_parts(converter, columns, owner):
        present[parts.rows] = False
        found.append(_from_parts(sensor, parts, join(parts), outcome))
    rows, valid = np.flatnonzero(present), columns.valid(sensor)
    taken = rows if len(rows) < len(present) else slice(None)
    values = {name: columns.numbers(sensor, name).values[taken] for name in sensor.value_fields if name}
    layout = columns.rows.layout
    if valid is not None and sensor.valid and layout and not layout.is_column(sensor.valid.field):
        valid |= np.any([columns.numbers(sensor, name).empty for name in sensor.fields], axis=0)  # a damaged part
    return [*found, Readings(rows, values, None if valid is None else valid[taken])]


def _from_parts(sensor: AnySensor, parts: Parts, joined: Joined, outcome: Outcome) -> Readings:
    for at, reason in joined.faults.items():
        outcome.reject(int(parts.rows[at]), sensor, reason)
    outcome.used[parts.rows[joined.is_used & ~joined.gives]] = True
    values = {name: own[joined.gives] for name, own in joined.values.items()}
    valid = None
    if sensor.valid:
        valid = values.get(sensor.valid.field, np.ones(np.count_nonzero(joined.gives))) > 0
    return Readings(parts.rows[joined.gives], values, valid, joined.shift_ns[joined.gives])


def _elements(sensor: AnySensor, columns: Columns, is_own: Mask, outcome: Outcome) -> Readings:
    """A reading for each element of the fields that are arrays. The other fields are the same for all of a row's."""
    cells = {name: columns.rows.cells[name] for name in sensor.needed_fields}
    sizes = {
        name: arrays.lengths(own) if pa.types.is_list(own.type) else np.zeros(len(own), np.intp)
        for name, own in cells.items()
        if name.endswith("[*]")
    }
    most, least = np.max(list(sizes.values()), axis=0), np.min(list(sizes.values()), axis=0)
    for row in np.flatnonzero(is_own & (most > least)).tolist():
        each = ", ".join(f'"{name}" has {own[row]}' for name, own in sizes.items())
        outcome.reject(row, sensor, f"the arrays differ in length: {each}")
    counts = np.where(is_own & (most == least), most, 0)
    rows = np.repeat(np.arange(len(counts)), counts)
    index = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]

    def taken(name: str, values: NDArray[Any]) -> NDArray[Any]:
        return values[(np.cumsum(sizes[name]) - sizes[name])[rows] + index if name in sizes else rows]

    values = {name: taken(name, columns.numbers(sensor, name).values) for name in sensor.value_fields if name}
    valid = columns.valid(sensor)
    valid = taken(sensor.valid.field, valid) if sensor.valid and valid is not None else None
    return Readings(rows, values, valid, index * sensor.time.step_ns)
