"""Stopping cleanly on SIGTERM and Ctrl-C, and reloading on SIGHUP."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOPPING = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """The first signal sets the event. A second ends the process at once, which loses nothing that was committed."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        stop.set()
        for number in _STOPPING:
            signal.signal(number, signal.SIG_DFL)

    with _handling(_STOPPING, handle):
        yield stop


@contextmanager
def reload_on_signal() -> Iterator[threading.Event]:
    reload = threading.Event()
    # On a thread, since a handler runs between any two lines of the main thread, which may hold the event's lock.
    with _handling((signal.SIGHUP,), lambda *_: threading.Thread(target=reload.set).start()):
        yield reload


@contextmanager
def _handling(numbers: tuple[signal.Signals, ...], handle: Callable[..., None]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in numbers} if is_main else {}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
