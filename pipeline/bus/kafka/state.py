"""One partition's keyed state, in two compacted topics.

`values` holds the large values in chunks. `index` holds the small ones, and the offsets of the others' chunks, which
compaction never changes. A restore reads only the index, into a temporary SQLite file; a large value is fetched when
it is asked for.
"""

import sqlite3
import struct
from collections.abc import Iterable, Mapping

from boresight.pipeline.bus.interface import PartitionLost
from boresight.pipeline.bus.kafka.client import Client, Place
from boresight.pipeline.bus.kafka.fetch import Scan, fetch
from boresight.pipeline.bus.kafka.produce import Entry, TransactionalProducer
from boresight.schemas.errors import BoresightError

INLINE_BYTES = 1024
CHUNK_BYTES = 1 << 19
_BATCH_BYTES = 1 << 18  # a fetch brings a whole batch, wanted or not
_INLINE, _CHUNKED = b"v", b"o"  # how an index entry starts


class State:
    """It takes in changes before they commit, so it must be dropped with its producer if they do not."""

    def __init__(self, client: Client, producer: TransactionalProducer, index: Place, values: Place) -> None:
        self._client, self._producer, self._index, self._values = client, producer, index, values
        self._last_batch: dict[int, bytes] = {}
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.execute("PRAGMA journal_mode = OFF")
        self._db.execute("CREATE TABLE entries (key TEXT PRIMARY KEY, entry BLOB NOT NULL) WITHOUT ROWID")
        for batch, records in Scan(index, committed=True).catch_up(client):
            if not batch.is_control_batch:
                self._apply({record.key.decode(): record.value for record in records})

    def get(self, key: str) -> bytes | None:
        entry = self._entry(key)
        if entry is None:
            return None
        return entry[1:] if entry.startswith(_INLINE) else b"".join(self._chunk(key, at) for at in _offsets(entry))

    def keys(self, start: str, stop: str) -> list[str]:
        rows = self._db.execute("SELECT key FROM entries WHERE key >= ? AND key < ? ORDER BY key", (start, stop))
        return [key for (key,) in rows]

    def places(self, changes: Mapping[str, bytes | None]) -> list[Place]:
        """The partitions that `write` may write to."""
        return [self._index, self._values] if changes else []

    def write(self, changes: Mapping[str, bytes | None]) -> None:
        """Add the changes to the producer's open transaction."""
        chunks = {key: _split(value) for key, value in changes.items()}
        entries = [entry for key, parts in chunks.items() for entry in self._chunk_entries(key, parts)]
        written = self._producer.write({self._values: entries}, _BATCH_BYTES)[self._values]
        offsets = (offset for entry, offset in zip(entries, written, strict=True) if entry.value is not None)
        index: dict[str, bytes | None] = {}
        for key, value in changes.items():
            if chunks[key]:
                index[key] = _CHUNKED + b"".join(struct.pack("<q", next(offsets)) for _ in chunks[key])
            else:
                index[key] = None if value is None else _INLINE + value
        self._producer.write({self._index: [Entry(key.encode(), entry) for key, entry in index.items()]})
        self._apply(index)

    def close(self) -> None:
        self._db.close()

    def _chunk_entries(self, key: str, parts: list[memoryview]) -> Iterable[Entry]:
        """The new chunks, and a tombstone for each old one beyond them."""
        old_count = len(_offsets(self._entry(key) or _INLINE))
        for number in range(max(len(parts), old_count)):
            yield Entry(f"{key}#{number}".encode(), parts[number] if number < len(parts) else None)

    def _chunk(self, key: str, offset: int) -> bytes:
        if offset not in self._last_batch:
            batches = self._client.persist(
                lambda: fetch(self._client, self._values, offset, committed=False, max_bytes=1)
            )
            self._last_batch = {record.offset: record.value for _, records in batches for record in records}
        if offset in self._last_batch:
            return self._last_batch[offset]
        if self._producer.is_fenced():
            raise PartitionLost(f'a later owner has replaced the state "{key}"')
        raise BoresightError(f'Kafka {self._values} has lost the state "{key}", which was at offset {offset}')

    def _entry(self, key: str) -> bytes | None:
        row = self._db.execute("SELECT entry FROM entries WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def _apply(self, index: Mapping[str, bytes | None]) -> None:
        with self._db:
            self._db.executemany("DELETE FROM entries WHERE key = ?", ((k,) for k, e in index.items() if e is None))
            self._db.executemany("REPLACE INTO entries VALUES (?, ?)", (row for row in index.items() if row[1]))


def _split(value: bytes | None) -> list[memoryview]:
    if value is None or len(value) <= INLINE_BYTES:
        return []
    return [memoryview(value)[start : start + CHUNK_BYTES] for start in range(0, len(value), CHUNK_BYTES)]


def _offsets(entry: bytes) -> list[int]:
    return [offset for (offset,) in struct.iter_unpack("<q", entry[1:])] if entry.startswith(_CHUNKED) else []
