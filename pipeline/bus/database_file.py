"""Flushing SQLite's database file from outside SQLite.

Closing any descriptor of a file drops every POSIX lock that the process has on it, and SQLite's connections rely on
theirs. So there is one descriptor for each file, which stays open until the process's last `Database` of it has closed.
"""

import os
import threading
from collections import Counter
from pathlib import Path

_lock = threading.Lock()
_users = Counter[Path]()
_descriptors: dict[Path, int] = {}


class DatabaseFile:
    """To be made before connecting, and closed after."""

    def __init__(self, path: Path) -> None:
        self.path, self._key = path, path.resolve()
        self._is_open = True
        with _lock:
            _users[self._key] += 1

    def flush(self) -> None:
        with _lock:
            if self._key not in _descriptors:
                _descriptors[self._key] = os.open(self.path, os.O_RDONLY)
        os.fsync(_descriptors[self._key])

    def close(self) -> None:
        with _lock:
            _users.subtract({self._key: self._is_open})
            self._is_open = False
            if not _users[self._key]:
                del _users[self._key]
                if self._key in _descriptors:
                    os.close(_descriptors.pop(self._key))
