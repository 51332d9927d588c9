"""Where in a table each field stands: in a column, in part of a cell, or in the rows that name it."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.formats.tables import arrays
from boresight.pipeline.formats.tables.cells import mask, tidy

_INDEXED = re.compile(r"(.+?)\[(\d{1,6}|\*)\]")


class Place(NamedTuple):
    columns: tuple[int, ...]  # several where a name is used twice, or for the elements of "GX[*]"
    element: str | None = None  # the index of the one that is wanted from each cell, or "*" for all
    is_array: bool = False  # each column is one element
    is_parameter: bool = False  # the column is shared, and only the rows that name the field are its own


def split_index(field: str) -> tuple[str, str | None]:
    """ "q[0]" is ("q", "0"), and "q" is ("q", None)."""
    match = _INDEXED.fullmatch(field)
    return (match[1], match[2]) if match else (field, None)


@dataclass(frozen=True)
class Layout:
    names: list[str]
    fields: tuple[str, ...]  # all that are wanted. One that has no place reads as empty
    places: dict[str, Place]
    name_columns: tuple[int, ...] = ()  # with a row for each parameter: the columns that may name it

    @property
    def columns(self) -> list[int]:
        """Those that have to be read."""
        return sorted({column for place in self.places.values() for column in place.columns} | {*self.name_columns})

    def is_column(self, field: str) -> bool:
        return field in self.places and not self.places[field].is_parameter

    def cells(self, columns: dict[int, pa.Array], count: int, faults: dict[int, str]) -> dict[str, pa.Array]:
        """Each field's cells, as if it had a column of its own. Adds to `faults`."""
        names = [_plain_names(columns[column]) for column in self.name_columns]

        @cache
        def values(place: tuple[int, ...], name: str, is_parameter: bool) -> pa.Array:
            if not is_parameter:
                return _merged([columns[column] for column in place], name, faults)
            named = np.any(
                [mask(pc.equal(own, unicodedata.normalize("NFKC", name).strip().lower())) for own in names], axis=0
            )
            return columns[place[0]].take(pa.array(np.arange(count), mask=~named))

        @cache
        def lists(place: tuple[int, ...], name: str, is_parameter: bool) -> pa.Array:
            return arrays.as_lists(values(place, name, is_parameter))

        def of(field: str, place: Place) -> pa.Array:
            if place.is_array:
                return arrays.from_columns([columns[column] for column in place.columns])
            if place.element is None:
                return values(place.columns, field, place.is_parameter)
            whole = lists(place.columns, split_index(field)[0], place.is_parameter)
            if place.element == "*":
                return whole
            part = arrays.element(whole, int(place.element))
            # An element may also be a parameter of its own.
            return pc.coalesce(_text(values(place.columns, field, True)), _text(part)) if place.is_parameter else part

        nothing = pa.nulls(count, pa.string())
        return {field: of(field, self.places[field]) if field in self.places else nothing for field in self.fields}


def _text(cells: pa.Array) -> pa.Array:
    return pa.nulls(len(cells), pa.string()) if pa.types.is_list(cells.type) else cells.cast(pa.string())


def _plain_names(cells: pa.Array) -> pa.Array:
    return pc.utf8_lower(tidy(_text(cells)))


def _merged(columns: list[pa.Array], name: str, faults: dict[int, str]) -> pa.Array:
    """Columns of one name, of which each row fills one."""
    if len(columns) == 1:
        return columns[0]
    texts = [_text(column) for column in columns]
    merged = pc.coalesce(*texts)
    for row in np.flatnonzero(np.any([mask(pc.not_equal(text, merged)) for text in texts], axis=0)).tolist():
        faults.setdefault(row, f'the columns named "{name}" differ: write "{name}#1" or "{name}#2" to choose one')
    return merged
