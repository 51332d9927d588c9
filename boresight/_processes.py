"""Going beyond this process: the cores that it may use, and a child that imports what it does."""

import os
import subprocess
import sys
from typing import Any


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_python(*arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """With this process's search path, and nothing from the working folder unless that is on it."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen([sys.executable, "-P", *arguments], env=environment, **options)
