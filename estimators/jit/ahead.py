"""Compiling a large kernel in a child process, on another core, while this process compiles the rest.

The child only fills the cache on disk. If it fails, the kernel is compiled here as it would have been.
"""

import atexit
import contextlib
import subprocess
from typing import Any

from boresight._processes import start_python, usable_cores
from boresight.estimators.jit import USES_INTERNALS

_CHILDREN: dict[Any, subprocess.Popen[bytes]] = {}


def compile_ahead(dispatcher: Any, arguments: tuple[Any, ...], statement: str) -> None:
    """Start on a kernel unless it is cached. `statement` is Python that compiles it for these types of arguments."""
    is_wanted = USES_INTERNALS and usable_cores() > 1 and not dispatcher.overloads and dispatcher not in _CHILDREN
    if is_wanted and dispatcher._cache.lacks(arguments, dispatcher.targetctx):
        quiet = subprocess.DEVNULL
        with contextlib.suppress(OSError):
            child = _CHILDREN[dispatcher] = start_python("-c", statement, stdin=quiet, stdout=quiet, stderr=quiet)
            atexit.register(child.kill)


def wait_for(dispatcher: Any) -> None:
    if child := _CHILDREN.get(dispatcher):
        child.wait()
