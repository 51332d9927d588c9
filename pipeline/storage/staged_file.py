"""The files in which a large live fleet's rows rest, since one for each spacecraft and step would cost too much.

A file has one step's rows and spans for one cohort of a partition's spacecraft, as they came over the bus. It is a JSON
line that says what it holds, and then an Arrow stream for each kind of record, which a reader checks on its own.
"""

import os
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.core.checksums import MISMATCH, Damaged, checksum
from boresight.pipeline.storage.documents import from_document, to_document
from boresight.pipeline.storage.layout import days_of, names_in
from boresight.pipeline.storage.survey import Owner
from boresight.schemas import records

STAGED = "staged"  # the folder, and in the index what stands for the day
COHORTS = 32
_SUFFIX, _OFFSET = ".arrows", "offset"
_OWNER = re.compile(r"([a-z]+)-(\d+)-of-([1-9]\d*)")
_ADVICE = " The run sets it aside when it next moves staged rows to their folders, and rebuilds what it can."

Piece = tuple[pa.RecordBatch, NDArray[np.int64]]  # rows, and the bus offset at which each came


class Stretch(NamedTuple):
    """Rows of one spacecraft and day."""

    spacecraft: str
    first: int
    last: int
    rows: int


def cohort_of(spacecraft: str) -> int:
    """From the high bits of the CRC whose low bits give the partition."""
    return (zlib.crc32(spacecraft.encode()) >> 16) % COHORTS


def owner_folder(owner: Owner) -> str:
    """Its name tells a reader which spacecraft are in it."""
    return f"{STAGED}/{owner.topic}-{owner.partition}-of-{owner.partition_count}"


def owner_named(folder: str) -> Owner | None:
    found = _OWNER.fullmatch(folder)
    return Owner(found[1], int(found[2]), int(found[3])) if found else None


def owners(root: Path) -> list[Owner]:
    return list(filter(None, map(owner_named, names_in(root / STAGED))))


def cohort_folder(owner: Owner, cohort: int) -> str:
    return f"{owner_folder(owner)}/{cohort:02d}"


def staged_name(offset: int) -> str:
    return f"{offset:016d}{_SUFFIX}"


def offset_of(path: str) -> int:
    return int(os.path.basename(path).removesuffix(_SUFFIX))


def staged_in(root: Path, folder: str) -> list[str]:
    """The paths of a cohort's files, relative to the archive, oldest first."""
    names = names_in(f"{root}/{folder}")
    return [f"{folder}/{name}" for name in names if name.endswith(_SUFFIX) and name.removesuffix(_SUFFIX).isdigit()]


def all_staged(root: Path, owner: Owner | None = None) -> list[str]:
    homes = map(owner_folder, [owner] if owner else owners(root))
    return [path for home in homes for cohort in names_in(root / home) for path in staged_in(root, f"{home}/{cohort}")]


def to_file(pieces: Mapping[str, Piece]) -> list[bytes | memoryview]:
    """A file's content, from rows that are grouped by spacecraft."""
    kinds, bodies, at = {}, [], 0
    for kind, (rows, offsets) in pieces.items():
        bodies.append(body := records.to_bytes(rows.append_column(_OFFSET, pa.array(offsets))))
        stretches = _stretches(rows) if "tai_ns" in rows.schema.names else []
        kinds[kind] = {"at": at, "size": len(body), "checksum": checksum(body), "stretches": stretches}
        at += len(body)
    return [to_document({"kinds": kinds}), b"\n", *bodies]


def _stretches(rows: pa.RecordBatch) -> list[Stretch]:
    whose, tai_ns = rows.column("spacecraft"), rows.column("tai_ns").to_numpy()
    codes, days = whose.indices.to_numpy(), days_of(tai_ns)
    starts = np.flatnonzero(np.append(True, (codes[1:] != codes[:-1]) | (days[1:] != days[:-1])))
    ends = (each.reduceat(tai_ns, starts).tolist() for each in (np.minimum, np.maximum))
    names = whose.dictionary.take(codes[starts]).to_pylist()
    return list(map(Stretch, names, *ends, np.diff(starts, append=len(rows)).tolist()))


class StagedFile:
    """Raises Damaged for whatever is asked of it that is not sound."""

    def __init__(self, path: Path, opened: BinaryIO) -> None:
        self._path, self._file = path, opened
        opened.seek(0)
        header = opened.readline()
        try:
            self._start, self.kinds = len(header), from_document(header.removesuffix(b"\n"), path)["kinds"]
        except Damaged as damage:
            raise Damaged(path, damage.cause, _ADVICE) from None

    def stretches(self, kind: str) -> list[Stretch]:
        return [Stretch(*each) for each in self.kinds[kind]["stretches"]] if kind in self.kinds else []

    def checked_bytes(self, kind: str) -> bytes:
        entry = self.kinds[kind]
        data = os.pread(self._file.fileno(), entry["size"], self._start + entry["at"])
        if checksum(data) != entry["checksum"]:
            raise Damaged(self._path, MISMATCH, _ADVICE)
        return data

    def read(self, kind: str) -> Piece:
        batch = pa.ipc.open_stream(self.checked_bytes(kind)).read_next_batch()
        return records.as_of_today(batch, str(self._path)), batch.column(_OFFSET).to_numpy()
