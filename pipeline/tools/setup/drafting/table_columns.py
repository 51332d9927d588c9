"""What each column of a table holds: numbers, numbers with a unit, arrays or dates."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.formats.tables import arrays, zones
from boresight.pipeline.formats.tables.cells import Spelling, UnclearError, learn_decimal, mask, read_numbers, tidy
from boresight.pipeline.formats.tables.dates import read_dates
from boresight.pipeline.formats.tables.layout import split_index
from boresight.pipeline.formats.timetags import NO_TIME
from boresight.pipeline.stages.ingest.tables.cell_units import split_units
from boresight.pipeline.tools.setup.drafting.fields import Column

_MOST_ELEMENTS = 16
_AN_ARRAY = r"^[\[({].*\d.*[\])}]$"


def columns_of(table: pa.Table, keys: dict[str, Any]) -> list[Column]:
    """Adds to `keys` those that the source needs."""
    named = {name: own.combine_chunks() for name, own in zip(table.column_names, table.columns, strict=True)}
    spelling = Spelling()
    learn_decimal(list(named.values()), spelling)
    found = (_column(name, cells, spelling, keys) for name, cells in _with_arrays_apart(named))
    return [column for column in found if column]


def _with_arrays_apart(named: dict[str, pa.Array]) -> Iterator[tuple[str, pa.Array]]:
    """Arrays named x, y and z hold several samples each. Any other array holds the components of one."""
    lists = {name: arrays.as_lists(cells) for name, cells in named.items() if _holds_arrays(cells)}
    elements: dict[str, list[pa.Array]] = {}
    for name, cells in named.items():
        array, index = split_index(name)
        if index:
            elements.setdefault(array, []).append(cells)
    gathered = {name: arrays.from_columns(own) for name, own in elements.items() if _has_other_axes(name, elements)}
    for name, cells in named.items():
        array, index = split_index(name)
        if index and array in gathered:
            yield from [(f"{array}[*]", gathered[array])] if index == "0" else ()
        elif name not in lists:
            yield name, cells
        elif _has_other_axes(name, lists):
            yield f"{name}[*]", lists[name]
        else:
            count = min(int(arrays.lengths(lists[name]).max(initial=0)), _MOST_ELEMENTS)
            yield from ((f"{name}[{at}]", arrays.element(lists[name], at)) for at in range(count))


def _holds_arrays(cells: pa.Array) -> bool:
    if not pa.types.is_string(cells.type):
        return bool(pa.types.is_list(cells.type))
    return 2 * mask(pc.match_substring_regex(cells, _AN_ARRAY)).sum() > len(cells) - cells.null_count


def _has_other_axes(name: str, others: dict[str, Any]) -> bool:
    known, name = {other.lower() for other in others}, name.lower()
    labels = (label.start() for label in re.finditer("[xyzw]", name))
    return any(all(name[:at] + axis + name[at + 1 :] in known for axis in "xyz") for at in labels)


def _column(name: str, cells: pa.Array, spelling: Spelling, keys: dict[str, Any]) -> Column | None:
    column = Column(name, filled=mask((tidy(cells) if pa.types.is_string(cells.type) else cells).is_valid()))
    cells = cells.flatten() if pa.types.is_list(cells.type) else cells
    if cells.null_count == len(cells):
        return column
    with suppress(UnclearError):
        if np.isfinite(values := read_numbers(cells, spelling).values.astype(np.float64)).any():
            return replace(column, values=values)
    if dated := _dated(column, cells, keys):
        return dated
    if not pa.types.is_string(cells.type):
        return None
    numbers, units = split_units(cells)
    for unit, _ in Counter(units.drop_null().to_pylist()).most_common(1):
        learn_decimal([numbers], spelling)
        with suppress(UnclearError):
            values = read_numbers(pc.if_else(pc.equal(units, unit), numbers, None), spelling).values
            return replace(column, unit=unit, values=values)
    return None


def _dated(column: Column, cells: pa.Array, keys: dict[str, Any]) -> Column | None:
    first = str(cells.drop_null().cast(pa.string())[0])
    if re.fullmatch(r"\d\d?:\d\d:\d\d\S*", first):
        return replace(column, form="time of day")
    form = "instant" if re.search(r"\d:\d\d|\d[T_]\d{6}", first) else "date"
    if not (pa.types.is_string(cells.type) or pa.types.is_timestamp(cells.type)):
        return None
    try:
        times = read_dates([cells], None, Spelling(proven=True))
    except UnclearError:
        keys["date_order"] = None
        return replace(column, form=form)
    if not (known := times != NO_TIME).any():
        return None
    is_local = zones.clock_change(times[known & ~zones.states_its_zone(cells)]) is not None
    return replace(column, form=form, filled=known, is_local_time=is_local)
