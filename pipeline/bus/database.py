"""The embedded bus's SQLite file: its tables, its settings, and its failures in plain words."""

import sqlite3
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from boresight.pipeline.bus import rows
from boresight.pipeline.bus.checkpointer import Checkpointer
from boresight.pipeline.bus.database_file import DatabaseFile
from boresight.pipeline.bus.read_ahead import ReadAhead
from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.core.files import flush_to_disk
from boresight.schemas.errors import FULL_DISK_ADVICE, BoresightError
from boresight.schemas.records import check_version

VERSION = 2
DATABASE = "bus.sqlite"

# As in format 1. `upgrade` adds the checksums.
_TABLES = (
    "CREATE TABLE settings (identity TEXT, partition_count INTEGER)",
    # AUTOINCREMENT, so that an offset is never given out again after its message is trimmed.
    "CREATE TABLE messages (id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT, part INT, kind TEXT, last INT, body)",
    "CREATE INDEX log ON messages (topic, part, id)",
    "CREATE TABLE cursors (grp TEXT, part INT, keep_from INT, body BLOB, PRIMARY KEY (grp, part))",
    "CREATE TABLE state (grp TEXT, part INT, key TEXT, value BLOB, PRIMARY KEY (grp, part, key))",
    "CREATE TABLE board (key TEXT PRIMARY KEY, value BLOB)",
)
_PRAGMAS = (
    "page_size = 16384",
    "journal_mode = WAL",
    "synchronous = NORMAL",  # a power cut can undo the last commits, but never part of one
    "secure_delete = OFF",
    "wal_autocheckpoint = 65536",  # 1 GB: for when the checkpointer cannot keep up
    f"journal_size_limit = {768 << 20}",
)


class Database:
    """One connection for the process, which threads take turns on."""

    def __init__(self, path: Path, partition_count: int, checkpoints: bool = True) -> None:
        self.path, self._checkpoints = path, checkpoints
        self._file = DatabaseFile(path)
        self.lock, self.read_ahead = threading.RLock(), ReadAhead(path)
        self._checkpointer: Checkpointer | None = None
        with self._explained():
            self._connection = sqlite3.connect(path, timeout=120, isolation_level=None, check_same_thread=False)
        self._connection.text_factory = partial(str, encoding="utf-8", errors="replace")  # left to the row's checksum
        is_new = self.rows("PRAGMA user_version") == [(0,)]
        for pragma in _PRAGMAS if is_new else _PRAGMAS[2:]:
            self.rows(f"PRAGMA {pragma}")
        if is_new:
            self._create(partition_count)
        [(version,)] = self.rows("PRAGMA user_version")
        check_version(version, VERSION, str(path))
        self.checksum = "checksum" if version == VERSION else "NULL"  # what a query selects for it

    def upgrade(self) -> None:
        """Only before writing, so that merely looking at a folder leaves it to the release that wrote it."""
        if self.checksum == "NULL":
            with self.transaction() as connection:
                self._add_checksums(connection)
            self.checksum = "checksum"

    def rows(self, query: str, *parameters: object) -> list[Any]:
        with self.lock, self._explained():
            return self._connection.execute(query, parameters).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self.lock, self._explained(), self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield self._connection
            if self._checkpoints and not self._checkpointer:
                self._checkpointer = Checkpointer(self._file, self.transaction)
        if self._checkpointer:
            self._checkpointer.note_commit()

    def sync(self) -> None:
        flush_to_disk(f"{self.path}-wal")

    def close(self) -> None:
        self.read_ahead.finish()
        if self._checkpointer:
            self._checkpointer.close()
        self._connection.close()
        self._file.close()

    def _create(self, partition_count: int) -> None:
        with self.transaction() as connection:
            if self.rows("PRAGMA user_version") == [(0,)]:  # or another process got here first
                for statement in _TABLES:
                    connection.execute(statement)
                connection.execute("INSERT INTO settings VALUES (?, ?)", (uuid.uuid4().hex, partition_count))
                self._add_checksums(connection)

    def _add_checksums(self, connection: sqlite3.Connection) -> None:
        if self.rows("PRAGMA user_version") != [(VERSION,)]:
            for table in rows.TABLES:
                connection.execute(f"ALTER TABLE {table} ADD COLUMN checksum TEXT")
            connection.execute(f"PRAGMA user_version = {VERSION}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.ProgrammingError:
            raise
        except sqlite3.DatabaseError as error:
            name = getattr(error, "sqlite_errorname", None) or "SQLITE_CORRUPT"
            if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise Damaged(self.path, str(error), rows.ADVICE) from None
            advice = FULL_DISK_ADVICE if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")) else ""
            raise BoresightError(f"{self.path}: {error}.{advice}") from None
