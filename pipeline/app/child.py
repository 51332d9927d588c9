"""A process that works for a run. The two exchange lines of JSON, and what the child logs is logged by the run.

A child commits to the same bus and journals, so whatever becomes of it, the run can go on from there by itself.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NoReturn

import structlog

from boresight._processes import start_python
from boresight.pipeline.core.imports import spare_arrow_pandas
from boresight.schemas.mission import Mission

log = structlog.get_logger()
_INSTALLED_AT = os.path.getmtime(__file__)  # another release may be installed under a run
_PART_SPACECRAFT = 50
# The allocator must be chosen before anything imports pyarrow.
_START = """
from boresight.pipeline.app.interpreter import importing, keep_freed_memory
from boresight.pipeline.core.imports import spare_structlog_rich
keep_freed_memory()
spare_structlog_rich()
with importing():
    from boresight.pipeline.app.child import serve
    from {module} import {name}
serve({name}, {installed_at!r})
"""
Exchange = Callable[[Any], Any]  # in a child: says something to the run, and waits for the answer


def mission_as_text(mission: Mission) -> list[str]:
    """In parts, since parsing a large fleet's at once would leave the child twice as large."""
    fleet = mission.spacecraft
    parts = (
        mission.with_spacecraft(fleet[at : at + _PART_SPACECRAFT]) for at in range(0, len(fleet), _PART_SPACECRAFT)
    )
    return [part.to_json().decode() for part in parts]


def mission_from_text(texts: list[str]) -> Mission:
    parts = [Mission.from_json(texts.pop(0).encode()) for _ in range(len(texts))]
    return parts[0].with_spacecraft(tuple(craft for part in parts for craft in part.spacecraft))


class Child:
    """Both making one and talking to it raise OSError if it could not be started, or has ended."""

    def __init__(self, module: str, function: str) -> None:
        """The child calls that function with an `Exchange`, and so is the first to speak."""
        start = _START.format(module=module, name=function, installed_at=_INSTALLED_AT)
        # In the run's session, since Linux may share the cores among sessions whatever their priorities.
        self._process = start_python("-c", start, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)

    def hear(self) -> Any:
        assert self._process.stdout
        for line in self._process.stdout:
            if line.startswith(b"{") and line.endswith(b"\n"):
                if "says" in (said := json.loads(line)):
                    return said["says"]
                getattr(log, said.pop("level"))(**said)
        raise ChildProcessError

    def answer(self, answer: Any) -> None:
        assert self._process.stdin
        self._process.stdin.write(json.dumps(answer).encode() + b"\n")
        self._process.stdin.flush()

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self.kill()


def serve(work: Callable[[Exchange], None], installed_at: float) -> NoReturn:
    answers = SimpleQueue[Any]()

    def exchange(said: Any) -> Any:
        structlog.PrintLogger().msg(json.dumps({"says": said}))  # under the lock that log lines take
        return answers.get()

    try:
        if installed_at == _INSTALLED_AT:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to all, and the run then waits
            spare_arrow_pandas()
            structlog.configure(processors=[structlog.processors.add_log_level, structlog.processors.JSONRenderer()])
            threading.Thread(target=_listen, args=(answers,), daemon=True).start()
            work(exchange)
    finally:  # after an error the run does the work again, and reports what it meets
        os._exit(1)


def _listen(answers: "SimpleQueue[Any]") -> None:
    """The input closes when the run ends, however it ends. Every commit is whole, so a child may stop at any point."""
    try:
        for line in sys.stdin.buffer:
            answers.put(json.loads(line))
    finally:
        os._exit(1)
