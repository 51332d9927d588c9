"""A live run's watch for days that are due. The work is done in a process of its own, at a low priority."""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import structlog

from boresight._processes import start_python
from boresight.pipeline.runtime.run_state import RunState
from boresight.pipeline.tools.daily.schedule import due

log = structlog.get_logger()
_LOOK_EVERY_S, _PAUSE_S = 5.0, 0.2  # the pause is for each spacecraft, so that a larger fleet is no busier
_RETRY_AFTER_S, _NICENESS = 600.0, 15


@contextmanager
def delivering(root: Path, state: RunState) -> Iterator[None]:
    ending = threading.Event()
    thread = threading.Thread(target=_watch, args=(root, state, ending), name="deliverer", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()


def _watch(root: Path, state: RunState, ending: threading.Event) -> None:
    while not ending.wait(_LOOK_EVERY_S):
        try:
            has_failed = _is_any_due(root, state, ending) and not _deliver_in_own_process(root, ending)
        except Exception as error:  # whatever it is, the estimates matter more
            log.error("the days that are due could not be found", cause=str(error) or repr(error))
            has_failed = True
        state.is_delivering = not has_failed
        ending.wait(_RETRY_AFTER_S * has_failed)


def _is_any_due(root: Path, state: RunState, ending: threading.Event) -> bool:
    """A run that ends by itself does its days then, when they are whole."""
    mission = state.mission
    for craft in mission.spacecraft if mission.is_live else ():
        if ending.wait(_PAUSE_S):
            break
        if any(due(root, mission, craft.name, wait=True)):
            return True
    return False


def _deliver_in_own_process(root: Path, ending: threading.Event) -> bool:
    with start_python(
        "-m", "boresight", "deliver", "--", str(root), process_group=0, stdin=subprocess.DEVNULL
    ) as process:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
        while process.poll() is None:
            if ending.wait(0.2):
                process.send_signal(signal.SIGINT)  # so that it removes its draft
                with suppress(subprocess.TimeoutExpired):
                    process.wait(2.0)
                process.kill()
                return True
    return not process.returncode
