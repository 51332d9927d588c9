"""Rows that hold only a part of a sample: one parameter, or one component with a time tag of its own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.pipeline.formats.tables.cells import Numbers, mask
from boresight.pipeline.formats.timetags import Ints, Mask
from boresight.pipeline.stages.ingest.convert import Converter
from boresight.pipeline.stages.ingest.tables.columns import Columns
from boresight.pipeline.stages.ingest.tables.plan import NOBODY

PART = np.dtype([("owner", np.int32), ("time", np.int64), ("file", np.int32), ("line", np.int64), ("value", float)])
STARTS = ""  # in place of a field's name: see `find_starts`


class Parts(NamedTuple):
    rows: NDArray[np.intp]
    owners: NDArray[np.int32]
    times: Ints
    lines: Ints
    fields: dict[str, Numbers]  # of these rows. A `valid` field is 1 or 0

    def of(self, name: str) -> NDArray[np.void]:
        """The parts that have this field."""
        held = ~self.fields[name].empty
        found = np.zeros(np.count_nonzero(held), PART)
        found["owner"], found["time"], found["line"] = self.owners[held], self.times[held], self.lines[held]
        found["value"] = self.fields[name].values[held]
        return found


def find_parts(converter: Converter, columns: Columns, owner: NDArray[np.int32]) -> Parts | None:
    """In a table with a column for each field, a row that has several and lacks others is damaged, and no part."""
    sensor, layout = converter.sensor, columns.rows.layout
    if layout is None or sensor.kind == "gps" or sensor.time.step:
        return None
    fields = {name: columns.numbers(sensor, name) for name in sensor.value_fields if name}
    if not any(numbers.empty.any() for numbers in fields.values()) and not layout.name_columns:
        return None
    usable: Mask = owner != NOBODY
    if sensor.valid and (valid := columns.valid(sensor)) is not None:
        if layout.is_column(sensor.valid.field) and any(name in layout.places for name in fields):
            usable &= valid
        else:
            fields[sensor.valid.field] = Numbers(valid * 1.0, mask(columns.rows.cells[sensor.valid.field].is_null()))
    filled = np.sum([~numbers.empty for numbers in fields.values()], axis=0)
    usable &= (filled > 0) & (filled < (len(fields) if layout.name_columns else min(len(fields), 2)))
    if not usable.any():
        return None
    times, timed = converter.time_tags(columns.time(sensor.time))
    rows = np.flatnonzero(usable & timed & np.all([own.empty | np.isfinite(own.values) for own in fields.values()], 0))
    taken = {name: Numbers(numbers.values[rows], numbers.empty[rows]) for name, numbers in fields.items()}
    return Parts(rows, owner[rows], times[rows], columns.rows.numbers[rows], taken) if len(rows) else None


def find_starts(converter: Converter, columns: Columns, owner: NDArray[np.int32]) -> NDArray[np.void]:
    """The rows that have the sensor's first field, whether they are parts or whole samples."""
    times, timed = converter.time_tags(columns.time(converter.sensor.time))
    rows = np.flatnonzero(mask(columns.rows.cells[converter.sensor.fields[0]].is_valid()) & timed & (owner != NOBODY))
    found = np.zeros(len(rows), PART)
    found["owner"], found["time"], found["line"] = owner[rows], times[rows], columns.rows.numbers[rows]
    return found
