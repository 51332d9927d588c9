"""Where rows go in the archive, and what its file names say."""

import datetime
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boresight.schemas.products import STORED
from boresight.schemas.time import DAY, unix_from_tai

SCHEMAS = {name: product.schema for name, product in STORED.items()}
JOURNALS = ".journals"
UNDATED = "undated"  # in place of the day, for a product that has none
SERIALS_PER_OFFSET = 1000
Range = tuple[int, int]  # tai_ns, both ends included
_FILE_NAME = re.compile(r"([a-z0-9]+)_(-?\d+)_(-?\d+)_(\d+)_(\d+)(?:_([0-9a-f]{16}))?\.parquet")
_UNIX_DAY_ZERO = datetime.date(1970, 1, 1)


class Part(NamedTuple):
    """One file. Its rows are sorted, and lie between those of the same writer's other files."""

    # So that no two workers touch one file: the topic that its rows came by, and the partition too where the
    # spacecraft's name does not give that.
    writer: str
    first: int  # tai_ns; for dead letters, which have no time, the place in their sequence
    last: int
    rows: int
    serial: int  # from the bus offset at which it was written. It tells apart files of a single instant
    checksum: str = ""  # of the whole file. Those of folder version 1 have none

    @property
    def name(self) -> str:
        return "_".join(map(str, self)).rstrip("_") + ".parquet"

    @classmethod
    def parse(cls, name: str) -> "Part | None":
        found = _FILE_NAME.fullmatch(name)
        if not found:
            return None
        return cls(found[1], int(found[2]), int(found[3]), int(found[4]), int(found[5]), found[6] or "")


class Place(NamedTuple):
    """A folder of files, as in `estimates/sat1/2026-01-01` or `dead_letters`."""

    product: str
    name: str = ""  # as `folder_name` gives it
    day: str = UNDATED

    def __str__(self) -> str:
        return "/".join(self) if self.name else self.product

    @classmethod
    def parse(cls, folder: str) -> "Place":
        return cls(*folder.split("/"))


def parts_in(folder: Path | str) -> list[Part]:
    return sorted(filter(None, map(Part.parse, names_in(folder))))


def names_in(folder: Path | str) -> list[str]:
    try:
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except (FileNotFoundError, NotADirectoryError):
        return []


def folder_name(spacecraft: str) -> str:
    """A name as one harmless path component, which pyarrow takes neither for hidden nor for a hive partition."""
    escaped = re.sub(
        r"^_|[^\w-]", lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), spacecraft, flags=re.ASCII
    )
    return escaped if len(escaped) <= 200 else f"{escaped[:150]}~{hashlib.sha256(spacecraft.encode()).hexdigest()[:16]}"


def spacecraft_name(folder: str) -> str | None:
    """None for a name that was too long to keep whole; its files hold it."""
    return None if "~" in folder else unquote(folder)


def days_of(tai_ns: ArrayLike) -> NDArray[np.int64]:
    """UTC days since 1970."""
    return unix_from_tai(tai_ns) // DAY


def day_runs(tai_ns: NDArray[np.int64]) -> Iterator[tuple[str, slice]]:
    """Each day that sorted times fall in, with its rows."""
    days = days_of(tai_ns[[0, -1]] if len(tai_ns) else tai_ns).tolist()
    if days and days[0] == days[-1]:
        yield day_name(days[0]), slice(0, len(tai_ns))
    elif days:
        found, starts = (each.tolist() for each in np.unique(days_of(tai_ns), return_index=True))
        yield from zip(map(day_name, found), map(slice, starts, [*starts[1:], len(tai_ns)]), strict=True)


def day_name(day: int) -> str:
    return (_UNIX_DAY_ZERO + datetime.timedelta(days=day)).isoformat()
