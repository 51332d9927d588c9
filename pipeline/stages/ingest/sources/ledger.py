"""How far each file of a source has been read, and whether it is still the file that was read."""

import base64
import json
import os
import time
import zlib
from typing import Any, BinaryIO, NamedTuple

from boresight.pipeline.core.listing import Stamp
from boresight.schemas.records import check_version

VERSION = 2  # version 1 had no `gone_on`
_EDGE_BYTES, _STEP_BYTES = 4096, 1 << 20
_MAX_LOOSE = 32
_REMEMBERED_DAYS = 30


class Entry(NamedTuple):
    covered: int = 0  # bytes, from the start, that the two checksums stand for
    crc: int = 0
    edges_crc: int = 0  # of their first and last few kB
    finished_ns: int | None = None  # the file's time of last change, if it has been read to the end
    state: dict[str, Any] | None = None  # the decoder's
    gone_on: int | None = None  # the Unix day on which the file was first missed

    def is_current(self, stamp: Stamp) -> bool:
        return (self.covered, self.finished_ns) == stamp

    def is_start_of(self, path: str, thorough: bool) -> bool:
        """Whether the file still begins with what was read."""
        with open(path, "rb", buffering=0) as file:
            if os.fstat(file.fileno()).st_size < self.covered or _edges_crc(file, self.covered) != self.edges_crc:
                return False
            return not thorough or _crc(file, 0, self.covered, 0) == self.crc

    def extended(self, path: str, covered: int) -> "Entry":
        if covered <= self.covered:
            return self
        with open(path, "rb", buffering=0) as file:
            crc = _crc(file, self.covered, covered, self.crc)
            return self._replace(covered=covered, crc=crc, edges_crc=_edges_crc(file, covered))


class Ledger:
    """Entries by name. The position is stored with every chunk, so all but the latest changes are packed, once."""

    def __init__(self, position: dict[str, Any] | None) -> None:
        position = position or {}
        check_version(position.get("version", VERSION), VERSION, "A source's position")
        self._packed: str = position.get("packed", "")
        self._loose: dict[str, Any] = dict(position.get("files", {}))
        older = json.loads(zlib.decompress(base64.b64decode(self._packed))) if self._packed else {}
        self._entries = {name: Entry(*entry) for name, entry in (older | self._loose).items() if entry}
        self.has_changed = False  # without a chunk to show for it; the reader clears it

    def __getitem__(self, name: str) -> Entry:
        return self._entries.get(name) or Entry()

    def __setitem__(self, name: str, entry: Entry) -> None:
        self._entries[name], self._loose[name] = entry, list(entry)

    def note_present(self, names: set[str]) -> None:
        """Forget the files that have long been gone while others were there. One that returns sooner is known."""
        today = int(time.time() // 86_400)
        for name, entry in list(self._entries.items()) if names else ():
            gone_on = None if name in names else entry.gone_on or today
            if gone_on and today > gone_on + _REMEMBERED_DAYS:
                del self._entries[name]
                self._loose[name], self.has_changed = None, True
            elif gone_on != entry.gone_on:
                self[name], self.has_changed = entry._replace(gone_on=gone_on), True

    def position(self) -> dict[str, Any]:
        if len(self._loose) > _MAX_LOOSE + len(self._entries) // 64:
            self._packed = base64.b64encode(zlib.compress(json.dumps(self._entries).encode())).decode()
            self._loose = {}
        return {"version": VERSION, "packed": self._packed, "files": dict(self._loose)}


def _crc(file: BinaryIO, start: int, end: int, crc: int) -> int:
    file.seek(start)
    for at in range(start, end, _STEP_BYTES):
        crc = zlib.crc32(file.read(min(_STEP_BYTES, end - at)), crc)
    return crc


def _edges_crc(file: BinaryIO, size: int) -> int:
    return _crc(file, max(0, size - _EDGE_BYTES), size, _crc(file, 0, min(size, _EDGE_BYTES), 0))
