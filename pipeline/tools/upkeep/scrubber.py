"""A run's own watch over its archive: it reads the files through again and again, and repairs what it finds."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import structlog

from boresight._processes import start_python
from boresight.pipeline.storage.folder import MANIFEST, MANIFEST_COPY, Folder
from boresight.pipeline.storage.losses import losses
from boresight.pipeline.tools.upkeep.files import Finding, check_day, days
from boresight.pipeline.tools.upkeep.repair import Repairer
from boresight.pipeline.tools.upkeep.verify import Records, check_records

log = structlog.get_logger()

# At the start, so much of the newest is read at full speed. A small file counts as the least.
_FIRST_BYTES, _LEAST_BYTES = 256 << 20, 128 << 10
# After that it takes this share of one core, so an older archive makes a round longer and the run no busier.
_CPU_SHARE, _MOST_BYTES_PER_S = 0.001, 2 << 20
_REST_S = 60.0  # between rounds, and after a failure
_LOOK_EVERY_S = 5.0  # for files that the archive stage has set aside


@contextmanager
def scrubbing(root: Path, stop: threading.Event) -> Iterator[None]:
    """A run that ends by itself waits for the newest files to be checked, and for what can be rebuilt."""
    scrubber = _Scrubber(root)
    thread = threading.Thread(target=scrubber.work, name="scrubber", daemon=True)
    thread.start()
    try:
        yield
        scrubber.ending.set()
        while thread.is_alive() and not stop.is_set():
            thread.join(0.1)
    finally:
        scrubber.abort.set()
        scrubber.ending.set()
        thread.join()


def _stamp(path: Path) -> tuple[int, int] | None:
    status = path.stat() if path.exists() else None
    return status and (status.st_ino, status.st_mtime_ns)


class _Scrubber:
    def __init__(self, root: Path) -> None:
        self._root = root
        self.ending, self.abort = threading.Event(), threading.Event()
        self._unpaced_bytes = _FIRST_BYTES
        # Parsing a large fleet's holds up live estimates, so it is done only when the file has changed.
        self._from_manifest = lru_cache(maxsize=1)(self._read_manifest)
        self._tried: set[str] = set()
        self._retry_at, self._retry_after_s = math.inf, _REST_S

    def work(self) -> None:
        while True:
            is_last = self.ending.is_set()
            try:
                if not is_last or self._unpaced_bytes > 0:
                    self._round()
                self._unpaced_bytes = 0
                self._rest(_REST_S)
                if self.ending.is_set():
                    self._restore(again=True)
                    return
            except Exception as error:  # whatever it is, the estimates matter more
                log.error("the archive could not be checked or repaired", cause=str(error) or repr(error))
                if self.ending.wait(_REST_S):
                    return

    def _round(self) -> None:
        began, owed_s, found = time.thread_time(), 0.0, list[Finding]()
        for finding in self._findings():
            if finding and finding.problem:
                found.append(finding)
            elif not finding and found:
                self._mend(found)
                began = time.thread_time()
            size = finding.size if finding else 0
            self._unpaced_bytes -= max(size, _LEAST_BYTES)
            if self._unpaced_bytes <= 0:
                owed_s += max((time.thread_time() - began) / _CPU_SHARE, size / _MOST_BYTES_PER_S)
                if owed_s > _LOOK_EVERY_S or self.ending.is_set():
                    self._mend(found)
                    self._rest(owed_s)
                    owed_s = 0.0
            began = time.thread_time()
            if self.abort.is_set() or (self.ending.is_set() and self._unpaced_bytes <= 0):
                return

    def _findings(self) -> Iterator[Finding | None]:
        """None closes each day."""
        records, backfill_s = self._from_manifest(*(_stamp(self._root / name) for name in (MANIFEST, MANIFEST_COPY)))
        yield from check_records(self._root, records)
        yield None
        for day in days(self._root):
            yield from check_day(self._root, day, backfill_s)
            yield None

    def _read_manifest(self, *_stamps: object) -> tuple[Records, float]:
        folder = Folder(self._root)
        return Records.of(folder), folder.manifest["mission"]["backfill"]

    def _mend(self, found: list[Finding]) -> None:
        if found:
            Repairer(self._root).mend(found)
            found.clear()

    def _rest(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self.ending.is_set() and (left := until - time.monotonic()) > 0:
            self._restore(again=time.monotonic() > self._retry_at)
            self.ending.wait(min(left, _LOOK_EVERY_S))

    def _restore(self, again: bool) -> None:
        """What cannot be rebuilt is tried again ever more seldom, since its measurements may still be on their way."""
        notes = {loss.note for loss in losses(self._root)}
        if notes and (again or notes - self._tried) and not self.abort.is_set():
            self._retry_after_s = _REST_S if notes - self._tried else 2 * self._retry_after_s
            self._tried, self._retry_at = notes, time.monotonic() + self._retry_after_s
            self._restore_in_own_process()

    def _restore_in_own_process(self) -> None:
        """It may take minutes, and must share neither the interpreter's lock nor a filter with the live estimates."""
        arguments = "-m", "boresight", "verify", "--restore-only", "--", str(self._root)
        with start_python(*arguments, start_new_session=True) as process:
            while process.poll() is None:
                if self.abort.wait(0.2):
                    process.kill()  # the journal makes that safe
                    return
