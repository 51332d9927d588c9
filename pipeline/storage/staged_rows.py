"""What a reader must know of the staged files: the rows that they add, and those that they replace."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from boresight.pipeline.storage.index import INDEX, read_listing_if_sound
from boresight.pipeline.storage.journal import settled
from boresight.pipeline.storage.layout import Range, day_name, day_runs, days_of, folder_name, names_in
from boresight.pipeline.storage.losses import lost_unrecorded
from boresight.pipeline.storage.staged_file import (
    STAGED,
    Piece,
    StagedFile,
    Stretch,
    all_staged,
    cohort_folder,
    cohort_of,
    owner_named,
    owners,
    staged_in,
)
from boresight.schemas import records
from boresight.schemas.products import STORED

_MOST_REMEMBERED = 1024  # pieces of a spacecraft, of some 30 kB. The console asks for the same ones every second


@dataclass(frozen=True)
class _Opened:
    """A staged file never changes, so what was read from it holds while it is the same file."""

    topic: str
    path: Path
    stamp: tuple[int, int]
    file: BinaryIO = field(compare=False)

    @classmethod
    def within(cls, stack: ExitStack, topic: str, path: Path) -> "_Opened":
        file = stack.enter_context(path.open("rb"))
        status = os.fstat(file.fileno())
        return cls(topic, path, (status.st_ino, status.st_mtime_ns), file)


def staged_stretches(root: Path, product: str, spacecraft: str | None = None) -> Iterator[Stretch]:
    """Ask this before looking in the folders, so that rows which move meanwhile are seen in one or the other."""
    for topic, path in _paths(root, product, spacecraft):
        with suppress(FileNotFoundError), ExitStack() as stack:
            yield from _stretches(_Opened.within(stack, topic, path), product, spacecraft)


def days_with(root: Path, product: str, name: str) -> list[str]:
    """The days on which a spacecraft or source has a folder, or staged rows."""
    staged = {day_name(int(days_of(each.first))) for each in staged_stretches(root, product, name)}
    return sorted({*staged, *names_in(root / product / folder_name(name))})


def lost_staged(root: Path, product: str, spacecraft: str | None) -> list[str]:
    """The staged files that may have held such rows, and have gone without a record of what they held."""
    topics = STORED[product].replaced_from + STORED[product].appended_from

    def may_hold(folder: str) -> bool:
        if not (owner := owner_named(folder.split("/")[1])) or owner.topic not in topics:
            return False
        return spacecraft is None or (owner.has(spacecraft) and folder == cohort_folder(owner, cohort_of(spacecraft)))

    def missing() -> set[str]:
        journals = (name for name in names_in(root / INDEX) if name.rpartition("-")[0] in topics)
        listed = (each for journal in journals for each in read_listing_if_sound(root, journal, STAGED).items())
        paths = (f"{folder}/{name}" for folder, names in listed if may_hold(folder) for name in names)
        return {path for path in paths if not os.path.exists(f"{root}/{path}")}

    if lost := missing():  # or they were being spread just then
        with settled(root):
            lost = missing()
    return sorted(lost.union(path for path in lost_unrecorded(root) if may_hold(os.path.dirname(path))))


class StagedRows:
    """Those of one product and spacecraft. They change only with the folders, so both are opened under one lock."""

    def __init__(self, root: Path, product: str, spacecraft: str) -> None:
        self._root, self._product, self._spacecraft = root, product, spacecraft
        self._paths: list[tuple[str, Path]] = []
        self._by_day: dict[str, list[pa.Table]] = {}
        self._replaced: dict[str, list[Range]] = {}

    def open(self, stack: ExitStack) -> list[_Opened] | None:
        """None if they are the files that were read last."""
        if (paths := _paths(self._root, self._product, self._spacecraft)) == self._paths:
            return None
        return [_Opened.within(stack, topic, path) for topic, path in paths]

    def of_day(self, day: str, opened: list[_Opened] | None) -> tuple[list[pa.Table], dict[str, list[Range]]]:
        """Sorted rows from each topic, and the ranges that they replace in each writer's files."""
        if opened is not None:
            self._read(opened)
        return self._by_day.get(day, []), self._replaced

    def _read(self, opened: list[_Opened]) -> None:
        # Its imports are long, and a folder with nothing staged need not wait for them.
        from boresight.pipeline.storage.gathered import Gathered, current, passes_of, replaced_by

        self._paths, self._by_day, self._replaced = [(each.topic, each.path) for each in opened], {}, {}
        for topic in dict.fromkeys(each.topic for each in opened):
            files = [each for each in opened if each.topic == topic]
            spans = self._own(files, "spans") if topic in STORED[self._product].replaced_from else []
            passes = passes_of(Gathered.joined(spans))[self._spacecraft] if spans else []
            self._replaced[topic] = replaced_by(passes)
            if pieces := self._own(files, self._product):
                rows, tai_ns = current(Gathered.joined(pieces), passes)
                rows = rows.cast(records.plain(rows.schema))
                for day, own in day_runs(tai_ns):
                    self._by_day.setdefault(day, []).append(rows[own])

    def _own(self, files: list[_Opened], kind: str) -> list[Piece]:
        return [piece for each in files if (piece := _piece(each, kind, self._spacecraft))]


@lru_cache(_MOST_REMEMBERED)
def _stretches(opened: _Opened, kind: str, spacecraft: str | None) -> list[Stretch]:
    stretches = StagedFile(opened.path, opened.file).stretches(kind)
    return [each for each in stretches if spacecraft in (None, each.spacecraft)]


@lru_cache(_MOST_REMEMBERED)
def _piece(opened: _Opened, kind: str, spacecraft: str) -> Piece | None:
    if kind not in (staged := StagedFile(opened.path, opened.file)).kinds:
        return None
    rows, offsets = staged.read(kind)
    names = rows.column("spacecraft")
    own = np.flatnonzero(names.indices.to_numpy() == names.dictionary.index(spacecraft).as_py())
    if not len(own):
        return None
    # By way of bytes, since the dictionaries of the rows taken would keep the whole stream in memory.
    return records.from_bytes(records.to_bytes(rows.take(own))), offsets[own]


def _paths(root: Path, product: str, spacecraft: str | None) -> list[tuple[str, Path]]:
    """Each with its topic."""
    paths = []
    for owner in owners(root):
        if owner.topic in STORED[product].replaced_from + STORED[product].appended_from:
            if spacecraft is None:
                paths += [(owner.topic, root / path) for path in all_staged(root, owner)]
            elif owner.has(spacecraft):
                folder = cohort_folder(owner, cohort_of(spacecraft))
                paths += [(owner.topic, root / path) for path in staged_in(root, folder)]
    return paths
