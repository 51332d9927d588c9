"""Tables of any shape as the one that is easy to draft from: a column for each field."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.formats.tables.opening import open_table
from boresight.pipeline.formats.tables.preview import Preview, preview
from boresight.pipeline.formats.tables.wanted import Need, Wanted, find_value_column, may_name_parameters
from boresight.pipeline.tools.setup.drafting.fields import Column
from boresight.pipeline.tools.setup.drafting.table_columns import columns_of
from boresight.schemas.mission.table_format import TableFormat

_ROWS = 2000
# Of a table with a row for each parameter, which may be sorted by parameter.
_MOST_BLOCKS, _MOST_PARAMETERS, _ROWS_OF_EACH = 100, 300, 200
_DATE_IN_A_NAME = re.compile(r"[-_. ]*(\d{4}-?\d\d-?\d\d[\dT_:Z-]*)")


class TableKind(NamedTuple):
    """Files that one source reads."""

    paths: list[str]
    columns: list[Column]
    keys: dict[str, Any]  # that the source needs. None stands for one that the user must choose
    is_split: bool = False  # there is a file for each parameter


def table_kinds(paths: Sequence[str]) -> Iterator[TableKind]:
    alike: dict[tuple[str, ...], list[str]] = {}
    series: dict[str, pa.Table] = {}
    firsts: dict[tuple[str, ...], Preview] = {}
    for path in paths:
        found = preview(path, _ROWS)
        if len(paths) > 1 and (named := _as_one_series(found, path)) is not None:
            series[path] = named
        else:
            firsts.setdefault(names := tuple(found.rows.column_names), found)
            alike.setdefault(names, []).append(path)
    for names, same in alike.items():
        found = firsts[names]
        keys: dict[str, Any] = {} if found.has_header else {"columns": list(names)}
        keys |= {"sheet": found.sheet} if found.sheet else {}
        table = _numbered(found.rows)
        if pair := _parameter_columns(table):
            keys |= {} if find_value_column(names) == table.column_names.index(pair[1]) else {"value_column": pair[1]}
            table = _widened(_first_of_each(found, same[0], table.column_names, pair[0], keys), *pair)
        yield TableKind(same, columns_of(table, keys), keys)
    if series:
        tables = {tuple(table.column_names): _as_text(table) for table in reversed(series.values())}
        stacked, keys = pa.concat_tables(list(tables.values())[::-1], promote_options="default"), {}
        yield TableKind(list(series), columns_of(stacked, keys), keys, is_split=True)


def _numbered(table: pa.Table) -> pa.Table:
    """With "X#1" and "X#2" for two columns named "X"."""
    names = table.column_names
    return table.rename_columns(
        [f"{name}#{names[: at + 1].count(name)}" if names.count(name) > 1 else name for at, name in enumerate(names)]
    )


def _as_text(table: pa.Table) -> pa.Table:
    return pa.table([own if pa.types.is_list(own.type) else own.cast(pa.string()) for own in table], table.column_names)


def _as_one_series(found: Preview, path: str) -> pa.Table | None:
    """A table of one parameter, with the file's name for a column that is called "value"."""
    names = found.rows.column_names
    if not found.has_header or len(set(names)) < len(names):
        return None
    at = find_value_column(names)
    if at is None or any(may_name_parameters(name) for name in names[1:] if name != names[at]):
        return found.rows if len(names) == 2 else None
    name = _DATE_IN_A_NAME.sub("", Path(path).name.partition(".")[0]).strip("-_ ") or Path(path).parent.name
    return found.rows.rename_columns([*names[:at], name, *names[at + 1 :]]) if name not in names else None


def _parameter_columns(table: pa.Table) -> tuple[str, str] | None:
    """The column of names and that of values, if the table has a row for each parameter."""
    names, words = table.column_names, {}
    for name, cells in zip(names, table.columns, strict=True):
        is_text = pa.types.is_string(cells.type) and may_name_parameters(name) and len(cells) > cells.null_count
        if is_text and pc.all(pc.match_substring_regex(cells, r"^[\pL/_]")).as_py():
            words[name] = len(cells.unique())
    at = find_value_column(names)
    at = 2 if at is None and len(names) == 3 and list(words) == names[1:2] else at
    if at is None or not (words := {name: count for name, count in words.items() if name != names[at]}):
        return None
    # Sorted by parameter, the first rows may all have one name.
    return max(words, key=lambda name: (words[name], bool(re.search("(?i)param|mnem|item|field", name)))), names[at]


def _first_of_each(found: Preview, path: str, names: list[str], by: str, keys: dict[str, Any]) -> pa.Table:
    wanted = Wanted((Need("init", (by,), tuple(name for name in names if name != by), is_optional=True),))
    file = open_table(found.format, path, TableFormat(sheet=keys.get("sheet")), wanted, None, True)
    counts, kept = Counter[str](), []
    for rows in islice(iter(lambda: file.read(True), None), _MOST_BLOCKS):
        table = pa.table({name: rows.cells[name] for name in names})
        parameters = pc.dictionary_encode(rows.cells[by].cast(pa.string()).fill_null(""))
        for number, name in enumerate(parameters.dictionary.to_pylist()):
            if name and counts[name] < _ROWS_OF_EACH and (name in counts or len(counts) < _MOST_PARAMETERS):
                own = np.flatnonzero(parameters.indices.to_numpy() == number)[: _ROWS_OF_EACH - counts[name]]
                kept.append(table.take(own))
                counts[name] += len(own)
    return pa.concat_tables(kept).combine_chunks()


def _widened(table: pa.Table, by: str, value: str) -> pa.Table:
    columns = {name: table[name] for name in table.column_names if name not in (by, value)}
    for name in table[by].unique().to_pylist():
        columns.setdefault(name, pc.if_else(pc.equal(table[by], name), table[value], None))
    return pa.table(columns)
