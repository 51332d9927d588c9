"""A thread that reads what is about to be deleted from the embedded bus.

To free a large value SQLite reads all its pages. They were written a minute ago, and may have left the system's cache.
In a commit, live estimates would wait for that disk.
"""

import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from boresight.schemas.errors import BoresightError

Job = Callable[[sqlite3.Connection], object]


class ReadAhead:
    def __init__(self, path: Path) -> None:
        self._path, self._thread = path, ThreadPoolExecutor(1, "read ahead")
        self._connection: sqlite3.Connection | None = None
        self._is_used = False

    def submit(self, job: Job) -> None:
        """It is given a connection of this thread's own, on which it holds up no commit."""
        self._is_used = True
        self._thread.submit(self._run, job)

    def finish(self) -> None:
        """Wait for the jobs so far."""
        if self._is_used:
            self._thread.submit(self._close).result()

    def _run(self, job: Job) -> None:
        with suppress(sqlite3.Error, BoresightError, OSError):  # whatever fails here fails in a commit too
            self._connection = self._connection or sqlite3.connect(self._path, isolation_level=None)
            job(self._connection)

    def _close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()
