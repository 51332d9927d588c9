"""Spreads staged rows in a process of its own, which takes neither the GIL nor lasting memory from live estimates.

The child commits the same journal that the stage would. So whatever becomes of it, the stage can spread the rest.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

import structlog

from boresight.pipeline.core.imports import spare_arrow_pandas
from boresight.pipeline.stages.archive.staging import spread
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.survey import Owner

log = structlog.get_logger()
_NICENESS = 5  # live estimates come first, but on a crowded machine it must still keep up
_INSTALLED_AT = os.path.getmtime(__file__)  # another release may be installed under a run
_ONE_AT_A_TIME = threading.Lock()


class Spreader:
    """As `spread`, except that it may fail and leave rows staged. The journal is not to be used again."""

    def __init__(self, journal: Journal) -> None:
        self.has_news = self.has_ended = False  # there is news after each cohort
        self._child: subprocess.Popen[bytes] | None = None
        self._is_stopped, self._starting = False, threading.Lock()
        threading.Thread(target=self._work, args=(journal,), name="spreader", daemon=True).start()

    def stop(self) -> None:
        with self._starting:
            self._is_stopped = True
        if self._child:
            self._child.kill()  # the journal makes that safe
            self._child.wait()

    def _work(self, journal: Journal) -> None:
        request = {
            "installed_at": _INSTALLED_AT,
            "root": str(journal.root),
            "owner": journal.owner,
            "backfill_s": journal.backfill_s,
            "at_least": journal.at_least,
        }
        try:
            with _ONE_AT_A_TIME, suppress(OSError):  # it could not be started
                self._run([sys.executable, "-P", "-m", __name__, json.dumps(request)])
        finally:
            self.has_ended = True

    def _run(self, command: list[str]) -> None:
        environment, pipe = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.PIPE
        with self._starting:
            if self._is_stopped:
                return
            self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, process_group=0)
        with self._child as child:
            for line in child.stdout or ():
                self.has_news = True
                if line.startswith(b"{") and line.endswith(b"\n"):
                    said = json.loads(line)
                    getattr(log, said.pop("level"))(**said)


def _end_with_parent() -> None:
    """The input closes when the run ends, however it ends. The journal makes stopping safe at any point."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to all, and the run then waits for this
    os.nice(_NICENESS)
    spare_arrow_pandas()
    structlog.configure(processors=[structlog.processors.add_log_level, structlog.processors.JSONRenderer()])
    request = json.loads(sys.argv[1])
    if request["installed_at"] == _INSTALLED_AT:
        threading.Thread(target=_end_with_parent, daemon=True).start()
        journal = Journal(Path(request["root"]), Owner(*request["owner"]), request["backfill_s"])
        journal.at_least = Counter(request["at_least"])
        spread(journal, lambda: print(flush=True))


if __name__ == "__main__":
    try:
        _main()
    except Exception:  # the stage spreads the rest, and reports what it meets
        sys.exit(1)
