"""Moves the embedded bus's write-ahead log into its database, on a thread of its own.

Left to itself, SQLite does that inside a commit, and every live estimate waits for the disk meanwhile.
"""

import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, suppress

from boresight.pipeline.bus.database_file import DatabaseFile
from boresight.schemas.errors import BoresightError

_EVERY_S = 0.25  # each pass flushes what came since the last, and other users of the disk queue behind that
_SHORT_LOG_PAGES, _LONG_LOG_PAGES = 1024, 24_576  # 16 and 384 MB
_CLOSING_PASSES = 8
_QUICK_S = 0.012


class Checkpointer:
    def __init__(self, file: DatabaseFile, commits: Callable[[], AbstractContextManager[object]]) -> None:
        """No commit is made within `commits`."""
        self._file, self._commits = file, commits
        self._written, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="checkpoints", daemon=True)
        self._thread.start()

    def note_commit(self) -> None:
        self._written.set()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _work(self) -> None:
        # Whatever fails here fails in a commit too, which reports it.
        with suppress(sqlite3.Error), closing(sqlite3.connect(self._file.path, isolation_level=None)) as connection:
            while not self._closing.wait(_EVERY_S):
                if self._written.is_set() and self._pass(connection)[0] > _LONG_LOG_PAGES:
                    self._start_over(connection)

    def _start_over(self, connection: sqlite3.Connection) -> None:
        """That takes a pass which no commit overlaps. While the disk is busy it is put off, for as long as it can."""
        for _ in range(_CLOSING_PASSES):  # each is shorter than the last
            began, (pages, moved) = time.monotonic(), self._pass(connection)
            if pages <= _LONG_LOG_PAGES:
                return
            if is_quick := moved == pages and time.monotonic() < began + _QUICK_S:  # a reader may hold some back
                break
        if is_quick or pages > 2 * _LONG_LOG_PAGES:
            with suppress(BoresightError), self._commits():
                self._pass(connection)

    def _pass(self, connection: sqlite3.Connection) -> tuple[int, int]:
        """Returns the length of the log in pages, and how many of them are in the database."""
        self._written.clear()
        with suppress(sqlite3.OperationalError, OSError):
            [(_, pages, moved)] = connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            if pages > _SHORT_LOG_PAGES:
                self._file.flush()  # SQLite would leave it all to the last pass, for which commits wait
            return pages, moved
        return 0, 0
