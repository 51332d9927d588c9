"""Lets the archive and the console work in the moments when the other stages rest.

They share the GIL, and each time that a stage lets go of it, for Arrow or SQLite, it queues to get it back. Beside a
busy archive its steps take four times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class IdleGate:
    def __init__(self) -> None:
        self._changed, self._busy = threading.Condition(), 0

    @contextmanager
    def put_off(self) -> Iterator[None]:
        """The gate is shut while any thread is within this block."""
        with self._changed:
            self._busy += 1
        try:
            yield
        finally:
            with self._changed:
                self._busy -= 1
                self._changed.notify_all()

    def wait(self, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._busy, seconds)
