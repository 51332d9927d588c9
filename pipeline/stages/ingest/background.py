"""Calls that may never return, as to a file system that has hung. They run on threads that nobody has to wait for."""

import queue
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Result = TypeVar("Result")
_IDLE_THREAD_S = 60.0
_idle: list["queue.SimpleQueue[Callable[[], None]]"] = []
_lock = threading.Lock()


class Call(Generic[Result]):
    """Unlike an executor's threads, these do not keep the process from exiting."""

    def __init__(self, function: Callable[[], Result]) -> None:
        self.began_at = time.monotonic()
        self._function, self._done = function, threading.Event()
        self._error: BaseException | None = None
        with _lock:
            if _idle:
                _idle.pop().put(self._run)
                return
        threading.Thread(target=_serve, args=(self._run,), name="source", daemon=True).start()

    def wait(self, seconds: float) -> bool:
        """Whether it has returned."""
        return self._done.wait(seconds)

    def result(self) -> Result:
        if self._error:
            raise self._error
        return self._result

    def _run(self) -> None:
        try:
            self._result = self._function()
        except BaseException as error:
            self._error = error
        self._done.set()


def _serve(run: Callable[[], None]) -> None:
    inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
    while True:
        run()
        del run  # and with it the result, which may be large
        with _lock:
            _idle.append(inbox)
        try:
            run = inbox.get(timeout=_IDLE_THREAD_S)
        except queue.Empty:
            with _lock:
                if inbox.empty():
                    _idle.remove(inbox)
                    return
            run = inbox.get()
