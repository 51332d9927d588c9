"""UTC days, and what the names of the archive's files tell of each without reading any."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boresight.pipeline.core.checksums import checksum
from boresight.pipeline.storage.layout import day_name, days_of, folder_name, names_in, parts_in
from boresight.pipeline.storage.staged_rows import days_with, staged_stretches
from boresight.pipeline.storage.survey import newest_ns
from boresight.schemas.time import DAY, HOUR, LATEST, tai_from_unix

# The measurements around a range that smoothing it takes in. The filter needs hours to learn the sensors' errors.
RUN_IN_NS, RUN_OUT_NS = 6 * HOUR, HOUR


class Day(NamedTuple):
    date: str  # as 2026-01-31
    start_ns: int
    end_ns: int  # included

    @classmethod
    def named(cls, date: str) -> "Day":
        midnight = int(np.datetime64(date, "ns").astype(np.int64))
        start, stop = tai_from_unix([midnight, midnight + DAY]).tolist()
        return cls(date, start, stop - 1)


def dates_with(root: Path, product: str, name: str) -> list[str]:
    """The days on which a spacecraft has a folder of a product."""
    return [date for date in names_in(root / product / folder_name(name)) if _is_date(date)]


def dates_to_read(root: Path, product: str, name: str) -> list[str]:
    """With those whose rows are all still staged."""
    return list(filter(_is_date, days_with(root, product, name)))


def extent(root: Path, product: str, name: str) -> tuple[int, int]:
    """The times of a spacecraft's first row and of its last. With no rows, the first is the later."""
    staged = list(staged_stretches(root, product, name))
    folders = [root / product / folder_name(name) / date for date in dates_with(root, product, name)]
    firsts = (min(part.first for part in parts) for parts in map(parts_in, folders) if parts)
    first, last = next(firsts, LATEST), newest_ns(root, product, folder_name(name))
    return min([first, *(each.first for each in staged)]), max([last, *(each.last for each in staged)])


def _is_date(text: str) -> bool:
    with suppress(ValueError):
        return str(np.datetime64(text, "D")) == text
    return False


class Stamp(NamedTuple):
    """Of the files that hold a range of time. It changes when their rows do, and also when files are merged."""

    names: str  # a checksum
    changed_at: float  # in Unix seconds

    @classmethod
    def of(cls, root: Path, products: Iterable[str], name: str, start_ns: int, end_ns: int) -> "Stamp":
        first, last = days_of([start_ns, end_ns]).tolist()
        folders = [f"{p}/{folder_name(name)}/{day_name(day)}" for p in products for day in range(first, last + 1)]
        paths = [
            f"{folder}/{part.name}"
            for folder in folders
            for part in parts_in(f"{root}/{folder}")
            if part.first <= end_ns and part.last >= start_ns
        ]
        changed_at = 0.0
        for path in paths:
            with suppress(FileNotFoundError):
                changed_at = max(changed_at, os.stat(f"{root}/{path}").st_mtime)
        return cls(checksum("\n".join(paths).encode()), changed_at)
