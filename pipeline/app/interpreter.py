"""Settings of the Python interpreter, for a process that is given over to one run."""

import ctypes
import gc
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_OLDEST_GENERATION = 2
_STARTING_S = 300.0
_TRIM_SHARE, _LONGEST_UNTRIMMED_S = 0.001, 300.0
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # glibc's mallopt(3)


def share_the_gil(is_live: bool) -> None:
    """Live estimates wait for whichever thread has it. Files need not hurry, and each forced change of thread costs."""
    sys.setswitchinterval(0.001 if is_live else 0.02)


def keep_pauses_short() -> None:
    """Live estimates wait for every garbage collection."""
    started_by = time.monotonic() + _STARTING_S

    # Modules, kernels and stages last as long as the process, and walking them takes 0.1 s. Later objects are not
    # frozen, since a stage that is given up in a rebalance must still be collected.
    def freeze_survivors(phase: str, info: dict[str, int]) -> None:
        if phase == "stop" and info["generation"] == _OLDEST_GENERATION and time.monotonic() < started_by:
            gc.freeze()

    gc.callbacks.append(freeze_survivors)


@contextmanager
def importing() -> Iterator[None]:
    """Imports make many objects and little garbage, so collecting meanwhile is wasted time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def keep_freed_memory() -> None:
    """Each step frees what the next will need, and fresh pages cost more than filling them does.

    All of it is in one heap. Otherwise each thread's, and Arrow's own, keeps as much as it ever needed. A reload starts
    threads that take yet other heaps, so a live run would grow for months although what it holds does not.
    Call it before importing pyarrow, which chooses its allocator then, and starts a thread.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_ARENA_MAX, 1)
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


class Trimmer:
    """Gives freed memory back now and then in a live run, which would otherwise stay as large as it ever was."""

    def __init__(self) -> None:
        self._due_at = 0.0

    def trim_if_due(self) -> None:
        """Every thread that allocates waits meanwhile, so a larger heap is trimmed more seldom."""
        import pyarrow

        if time.monotonic() >= self._due_at:
            began = time.thread_time()
            pyarrow.default_memory_pool().release_unused()  # the system's does malloc_trim(3), which serves numpy too
            self._due_at = time.monotonic() + min((time.thread_time() - began) / _TRIM_SHARE, _LONGEST_UNTRIMMED_S)
