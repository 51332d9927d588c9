"""Cells that hold several values: Parquet lists, and text such as "[1, 2, 3]"."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.formats.tables.cells import mask, tidy


def as_lists(cells: pa.Array) -> pa.Array:
    """A list for each cell. The rows of a matrix follow each other."""
    if pa.types.is_list(cells.type):
        return cells
    text = tidy(pc.replace_substring_regex(cells.cast(pa.string()), r"[\[\](){}]", ""))
    # Commas part the elements unless semicolons or blanks do: they may then be decimal commas.
    by_semicolons = pc.match_substring(text, ";")
    by_commas = pc.match_substring_regex(text, r"^\S*$|,\s|\s,")
    parted = pc.if_else(by_commas, pc.replace_substring(text, ",", ";"), pc.replace_substring_regex(text, r"\s+", ";"))
    return pc.split_pattern_regex(pc.if_else(by_semicolons, text, parted), r"\s*;\s*")


def lengths(lists: pa.Array) -> np.ndarray:
    return pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.intp)


def element(lists: pa.Array, index: int) -> pa.Array:
    """Null where a list is too short."""
    counts = lengths(lists)
    return lists.flatten().take(pa.array(np.cumsum(counts) - counts + index, mask=counts <= index))


def from_columns(columns: list[pa.Array]) -> pa.Array:
    """A list of each row's cells. A row of empty cells has none."""
    if len({column.type for column in columns}) > 1:
        columns = [column.cast(pa.string()) for column in columns]
    count, width = len(columns[0]), len(columns)
    by_row = pa.concat_arrays(columns).take(np.arange(count * width).reshape(width, count).T.ravel())
    empty = mask(by_row.is_null()).reshape(count, width).all(axis=1)
    return pa.ListArray.from_arrays(np.arange(count + 1) * width, by_row, mask=pa.array(empty))
