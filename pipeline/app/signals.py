"""Stopping cleanly on SIGTERM and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """The first signal sets the event. A second ends the process at once, which loses nothing that was committed."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        stop.set()
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)

    before = (
        [signal.signal(number, handle) for number in _SIGNALS]
        if threading.current_thread() is threading.main_thread()
        else []
    )
    try:
        yield stop
    finally:
        for number, handler in zip(_SIGNALS, before, strict=False):
            signal.signal(number, handler)
