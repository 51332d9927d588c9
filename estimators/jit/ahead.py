"""Compiling a large kernel in a child process, on another core, while this process compiles the rest.

The child only fills the cache on disk. If it fails, the kernel is compiled here as it would have been.
"""

import atexit
import contextlib
import os
import subprocess
import sys
from typing import Any

from boresight.estimators.jit import USES_INTERNALS

_CHILDREN: dict[Any, subprocess.Popen[bytes]] = {}


def compile_ahead(dispatcher: Any, arguments: tuple[Any, ...], statement: str) -> None:
    """Start on a kernel unless it is cached. `statement` is Python that compiles it for these types of arguments."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    is_wanted = USES_INTERNALS and cores > 1 and not dispatcher.overloads and dispatcher not in _CHILDREN
    if is_wanted and dispatcher._cache.lacks(arguments, dispatcher.targetctx):
        environment, quiet = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
        with contextlib.suppress(OSError):
            command = [sys.executable, "-P", "-c", statement]
            child = subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
            _CHILDREN[dispatcher] = child
            atexit.register(child.kill)


def wait_for(dispatcher: Any) -> None:
    if child := _CHILDREN.get(dispatcher):
        child.wait()
