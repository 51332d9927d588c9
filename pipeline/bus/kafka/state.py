"""One partition's keyed state, in two compacted topics.

`values` holds the large values in chunks. `index` holds the small ones, and the offsets of the others' chunks, which
compaction never changes. A restore reads only the index, into a temporary SQLite file; a large value is fetched when
it is asked for.
"""

import sqlite3
import struct
from collections.abc import Mapping

from kafka import TopicPartition

from boresight.pipeline.bus.kafka.client import PATIENCE_S, describe
from boresight.pipeline.bus.kafka.messages import Entry
from boresight.pipeline.bus.kafka.producer import Write
from boresight.pipeline.bus.kafka.scan import Scanner
from boresight.schemas.errors import BoresightError

INLINE_BYTES = 1024
CHUNK_BYTES = 1 << 19
_INLINE, _CHUNKED = b"v", b"o"  # how an index entry starts

Index = Mapping[str, bytes | None]


class MissingChunk(BoresightError):
    """Either a later owner has replaced the value, or Kafka has lost it."""


class State:
    def __init__(self, scanner: Scanner, index: TopicPartition, values: TopicPartition, index_end: int) -> None:
        self._scanner, self._index, self._values = scanner, index, values
        self._last_fetch: dict[int, bytes] = {}
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.execute("PRAGMA journal_mode = OFF")
        self._db.execute("CREATE TABLE entries (key TEXT PRIMARY KEY, entry BLOB NOT NULL) WITHOUT ROWID")
        for records, _ in scanner.read(index, 0, index_end, PATIENCE_S):
            self.apply({record.key.decode(): record.value for record in records})

    def get(self, key: str) -> bytes | None:
        entry = self._entry(key)
        if entry is None:
            return None
        return entry[1:] if entry.startswith(_INLINE) else b"".join(self._chunk(key, at) for at in _offsets(entry))

    def keys(self, start: str, stop: str) -> list[str]:
        rows = self._db.execute("SELECT key FROM entries WHERE key >= ? AND key < ? ORDER BY key", (start, stop))
        return [key for (key,) in rows]

    def tombstones(self, changes: Mapping[str, bytes | None]) -> list[Entry]:
        """For each old chunk beyond the new ones."""
        return [
            Entry(self._values, _chunk_key(key, number), None)
            for key, value in changes.items()
            for number in range(len(_split(value)), len(_offsets(self._entry(key) or _INLINE)))
        ]

    def write_chunks(self, changes: Mapping[str, bytes | None], write: Write) -> Index:
        """Gives the changes to the index, to be written in the same transaction and applied once it commits."""
        chunks = {key: _split(value) for key, value in changes.items()}
        parts = ((_chunk_key(key, number), part) for key in chunks for number, part in enumerate(chunks[key]))
        offsets = iter(write(Entry(self._values, *part) for part in parts))
        index: dict[str, bytes | None] = {}
        for key, value in changes.items():
            if chunks[key]:
                index[key] = _CHUNKED + b"".join(struct.pack("<q", next(offsets)) for _ in chunks[key])
            else:
                index[key] = None if value is None else _INLINE + value
        return index

    def entries(self, index: Index) -> list[Entry]:
        return [Entry(self._index, key.encode(), entry) for key, entry in index.items()]

    def close(self) -> None:
        self._db.close()

    def _chunk(self, key: str, offset: int) -> bytes:
        if offset not in self._last_fetch:
            runs = self._scanner.read(self._values, offset, offset + 1, PATIENCE_S)
            self._last_fetch = {record.offset: record.value for records, _ in runs for record in records}
        if offset not in self._last_fetch:
            raise MissingChunk(
                f'Kafka {describe(self._values)} has lost the state "{key}", which was at offset {offset}'
            )
        return self._last_fetch[offset]

    def _entry(self, key: str) -> bytes | None:
        row = self._db.execute("SELECT entry FROM entries WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def apply(self, index: Index) -> None:
        with self._db:
            self._db.executemany("DELETE FROM entries WHERE key = ?", ((k,) for k, e in index.items() if e is None))
            self._db.executemany("REPLACE INTO entries VALUES (?, ?)", (row for row in index.items() if row[1]))


def _chunk_key(key: str, number: int) -> bytes:
    return f"{key}#{number}".encode()


def _split(value: bytes | None) -> list[memoryview]:
    if value is None or len(value) <= INLINE_BYTES:
        return []
    return [memoryview(value)[start : start + CHUNK_BYTES] for start in range(0, len(value), CHUNK_BYTES)]


def _offsets(entry: bytes) -> list[int]:
    return [offset for (offset,) in struct.iter_unpack("<q", entry[1:])] if entry.startswith(_CHUNKED) else []
