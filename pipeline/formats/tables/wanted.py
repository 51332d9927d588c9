"""What a source's sensors need of a table, and how a header's names can give it."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, takewhile
from typing import NamedTuple

from boresight.pipeline.formats.tables.layout import Layout, Place, split_index
from boresight.schemas.errors import UsageError, did_you_mean

# Names of the one column that holds every parameter's value, the likeliest first.
_VALUE_NAMES = (
    r"(eng|engineering|calibrated|cal|converted|eu) ?val(ue)?",
    r"val(ue)?|reading",
    r".*\bvalue\b.*",
)
_BESIDE_A_VALUE = re.compile(r".*\b(units?|status|quality|valid\w*|raw\w*|\w*time\w*|date|flags?|index)\b.*|")


class Need(NamedTuple):
    """The fields of one sensor."""

    user: str  # for messages
    tags: tuple[str, ...]  # which stand on each of its rows: its time, and a satellite's id
    values: tuple[str, ...]
    valid: str | None = None
    is_optional: bool = False  # a table may lack it altogether
    is_dated: bool = False  # one of a sensor's versions, of which a table need have the columns of only one

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.tags, *self.values, *filter(None, [self.valid]))


@dataclass(frozen=True)
class Wanted:
    needs: tuple[Need, ...]
    on_every_row: dict[str, str] = field(default_factory=dict)  # "select" and "received", and who asks for each
    has_several_files: bool = False  # so that each may hold only some of the sensors, or a single field
    value_column: str | None = None

    @cached_property
    def users(self) -> dict[str, str]:
        """Every field, and who needs it."""
        users: dict[str, str] = {}
        for need in self.needs:
            users |= {name: need.user for name in need.fields if name not in users}
        return users | {name: user for name, user in self.on_every_row.items() if name not in users}

    def layout(self, names: Sequence[str], path: str) -> Layout:
        """Of the fields that a table with these columns has."""
        index = _Names(names)
        places = {name: place for name in self.users if (place := index.find(name))}
        values = {name for need in self.needs for name in need.values}
        value_column = None if values & places.keys() else find_value_column(names, self.value_column)
        if value_column is None:
            return Layout(list(names), tuple(self.users), places)
        taken = {value_column, *(column for place in places.values() for column in place.columns)}
        others = tuple(at for at, name in enumerate(names) if at not in taken and may_name_parameters(name))
        parameters = (values | {need.valid for need in self.needs if need.valid}) - places.keys()
        for name in parameters if others else _named_by(path, parameters):
            places[name] = Place((value_column,), split_index(name)[1], is_parameter=bool(others))
        return Layout(list(names), tuple(self.users), places, others)

    def require(self, layout: Layout, path: str, hint: str = "") -> Layout:
        """Raise UsageError if the table lacks a field that it must have, or does not say which column is meant."""
        for name, user in self.lacking(layout):
            raise self.no_column(name, user, layout, path, hint)
        for need in self.needs:
            # Where "valid" picks a sensor's rows, each fills one of the columns. Otherwise they are different things.
            for name in need.fields[: 0 if need.valid else None]:
                if (place := layout.places.get(name)) and len(place.columns) > 1 and not place.is_array:
                    raise UsageError(
                        f'{path}: {need.user}: {len(place.columns)} columns are named "{name}". Write "{name}#1" for '
                        f'the first and "{name}#2" for the second, or pick the sensor\'s rows with "valid".'
                    )
        return layout

    def no_column(self, name: str, user: str, layout: Layout, path: str, hint: str = "") -> UsageError:
        hint = hint or did_you_mean(name, layout.names)
        if len(layout.places) <= len(self.needs[0].tags) and any(map(_NAMES_A_PARAMETER.search, layout.names)):
            hint += ' If it has a row for each parameter, set the source key "value_column".'
        return UsageError(f'{path}: {user}: the table has no column "{name}".{hint}')

    def lacking(self, layout: Layout) -> Iterator[tuple[str, str]]:
        """The fields that this file must have and has not, with who needs each."""
        held = [sum(name in layout.places for name in need.values) for need in self.needs]
        # Such as another parameter's file, in a folder with a file for each.
        is_one_series = self.has_several_files and len(layout.names) - len(self.needs[0].tags) <= 1
        met = {need.user for need in self.needs if need.is_dated and layout.places.keys() >= set(need.fields)}
        for need, found in zip(self.needs, held, strict=True):
            if need.is_dated and need.user in met:
                continue
            if found == 0 and (need.is_optional or self.has_several_files) and any(held):
                continue
            is_a_part = (found == 1 and len(need.values) > 1 and self.has_several_files) or is_one_series
            required = need.tags if is_a_part and (found or is_one_series) else need.fields
            yield from ((name, need.user) for name in required if name not in layout.places)
        yield from ((name, user) for name, user in self.on_every_row.items() if name not in layout.places)


_NAMES_A_PARAMETER = re.compile(r"param|mnemonic|name|item|channel|metric|signal|field", re.IGNORECASE)


class _Names:
    def __init__(self, names: Sequence[str]) -> None:
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(names):
            self._exact[name].append(at)
            self._folded[folded(name)].append(at)

    def columns(self, name: str) -> tuple[int, ...]:
        """ "X#2" is the second column named "X"."""
        if found := self._exact.get(name) or self._folded.get(folded(name)):
            return tuple(found)
        match = re.fullmatch(r"(.+)#([1-9]\d{0,3})", name)
        return self.columns(match[1])[int(match[2]) - 1 :][:1] if match else ()

    def find(self, name: str) -> Place | None:
        array, index = split_index(name)
        if index != "*" and (columns := self.columns(name)):
            return Place(columns)
        if index and (columns := self.columns(array) or self.columns(f"{array}[*]")):
            return Place(columns, index)
        if index == "*" and (elements := list(takewhile(bool, (self.columns(f"{array}[{at}]") for at in count())))):
            return Place(tuple(columns[0] for columns in elements), is_array=True)
        return None


def unmarked(line: str) -> str:
    return line.lstrip("\ufeff#% ").removeprefix("//")


def folded(name: str) -> str:
    """What is left of a name once letter case, spacing and a comment mark are set aside."""
    return " ".join(unicodedata.normalize("NFKC", unmarked(name)).casefold().split())


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", folded(name)))


def find_value_column(names: Sequence[str], given: str | None = None) -> int | None:
    if given:
        return next(iter(_Names(names).columns(given)), None)
    for pattern in _VALUE_NAMES:
        if found := [at for at, name in enumerate(names) if re.fullmatch(pattern, _words(name))]:
            return found[0] if len(found) == 1 else None
    return None


def may_name_parameters(name: str) -> bool:
    return not _BESIDE_A_VALUE.fullmatch(_words(name))


def _named_by(path: str, fields: set[str]) -> list[str]:
    """The fields of the parameter whose name is part of the file's name, or else of its folder's."""
    for part in (os.path.basename(path), os.path.basename(os.path.dirname(path))):
        sizes = {
            name: len(words) for name in fields if f" {(words := _words(split_index(name)[0]))} " in f" {_words(part)} "
        }
        longest = [name for name, size in sizes.items() if size == max(sizes.values())]
        if longest:
            return longest if len({split_index(name)[0] for name in longest}) == 1 else []
    return []
