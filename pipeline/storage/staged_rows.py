"""What a reader must know of the staged files: the rows that they add, and those that they replace."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from boresight.pipeline.storage.layout import Range, day_name, day_runs, days_of, folder_name, names_in
from boresight.pipeline.storage.staged_file import (
    STAGED,
    Piece,
    StagedFile,
    Stretch,
    all_staged,
    cohort_folder,
    cohort_of,
    staged_in,
)
from boresight.schemas import records
from boresight.schemas.products import STORED

Opened = dict[str, BinaryIO]  # by path


def staged_stretches(root: Path, product: str, spacecraft: str | None = None) -> Iterator[Stretch]:
    """Ask this before looking in the folders, so that rows which move meanwhile are seen in one or the other."""
    paths = all_staged(root) if spacecraft is None else _paths(root, product, spacecraft)
    for path in (path for path in paths if _topic(path) in _topics(product)):
        with suppress(FileNotFoundError), open(root / path, "rb") as file:
            stretches = StagedFile(root / path, file).stretches(product)
            yield from (each for each in stretches if spacecraft in (None, each.spacecraft))


def days_with(root: Path, product: str, name: str) -> list[str]:
    """The days on which a spacecraft or source has a folder, or staged rows."""
    staged = {day_name(int(days_of(each.first))) for each in staged_stretches(root, product, name)}
    return sorted({*staged, *names_in(root / product / folder_name(name))})


class StagedRows:
    """Those of one product and spacecraft. They change only with the folders, so both are opened under one lock."""

    def __init__(self, root: Path, product: str, spacecraft: str) -> None:
        self._root, self._product, self._spacecraft = root, product, spacecraft
        self._paths: list[str] = []
        self._by_day: dict[str, list[pa.Table]] = {}
        self._replaced: dict[str, list[Range]] = {}

    def open(self, stack: ExitStack) -> Opened | None:
        """None if they are the files that were read last."""
        if (paths := _paths(self._root, self._product, self._spacecraft)) == self._paths:
            return None
        return {path: stack.enter_context((self._root / path).open("rb")) for path in paths}

    def of_day(self, day: str, opened: Opened | None) -> tuple[list[pa.Table], dict[str, list[Range]]]:
        """Sorted rows from each topic, and the ranges that they replace in each writer's files."""
        if opened is not None:
            self._read(opened)
        return self._by_day.get(day, []), self._replaced

    def _read(self, opened: Opened) -> None:
        # Its imports are long, and a folder with nothing staged need not wait for them.
        from boresight.pipeline.storage.gathered import Gathered, current, passes_of, replaced_by

        self._paths, self._by_day, self._replaced = list(opened), {}, {}
        for topic in dict.fromkeys(map(_topic, opened)):
            files = [StagedFile(self._root / path, file) for path, file in opened.items() if _topic(path) == topic]
            spans = self._own(files, "spans") if topic in STORED[self._product].replaced_from else []
            passes = passes_of(Gathered.joined(spans))[self._spacecraft] if spans else []
            self._replaced[topic] = replaced_by(passes)
            if pieces := self._own(files, self._product):
                rows, tai_ns = current(Gathered.joined(pieces), passes)
                rows = rows.cast(records.plain(rows.schema))
                for day, own in day_runs(tai_ns):
                    self._by_day.setdefault(day, []).append(rows[own])

    def _own(self, files: list[StagedFile], kind: str) -> list[Piece]:
        pieces = []
        for rows, offsets in (file.read(kind) for file in files if kind in file.kinds):
            owners = rows.column("spacecraft")
            own = np.flatnonzero(owners.indices.to_numpy() == owners.dictionary.index(self._spacecraft).as_py())
            if len(own):
                pieces.append((rows.take(own), offsets[own]))
        return pieces


def _paths(root: Path, product: str, spacecraft: str) -> list[str]:
    journals = (name for name in names_in(root / STAGED) if name.rpartition("-")[0] in _topics(product))
    return [path for journal in journals for path in staged_in(root, cohort_folder(journal, cohort_of(spacecraft)))]


def _topics(product: str) -> tuple[str, ...]:
    return STORED[product].replaced_from + STORED[product].appended_from


def _topic(path: str) -> str:
    return path.split("/")[1].rpartition("-")[0]
