"""Where rows go in the archive, and what its file names say."""

import datetime
import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boresight.schemas.products import STORED
from boresight.schemas.time import DAY, unix_from_tai

SCHEMAS = {name: product.schema for name, product in STORED.items()}
_FILE_NAME = re.compile(r"([a-z0-9]+)_(-?\d+)_(-?\d+)_(\d+)_(\d+)\.parquet")
_UNIX_DAY_ZERO = datetime.date(1970, 1, 1)


class Part(NamedTuple):
    """One file. Its rows are sorted, and lie between those of the same writer's other files."""

    writer: str  # the topic that its rows came by, so that no two workers touch one file
    first: int  # tai_ns; for dead letters, which have no time, the place in their sequence
    last: int
    rows: int
    serial: int  # tells apart files of a single instant

    @property
    def name(self) -> str:
        return "_".join(map(str, self)) + ".parquet"


def parts_in(folder: Path | str) -> list[Part]:
    names = filter(None, map(_FILE_NAME.fullmatch, names_in(folder)))
    return sorted(Part(name[1], *map(int, name.groups()[1:])) for name in names)


def names_in(folder: Path | str) -> list[str]:
    try:
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except FileNotFoundError:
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


def day_name(day: int) -> str:
    return (_UNIX_DAY_ZERO + datetime.timedelta(days=day)).isoformat()
