"""Files, in the order of their names: read once to their ends, or watched as they appear and grow."""

import glob
import os
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import structlog

from boresight.pipeline.ingest.chunk import NOT_RECEIVED, Chunk
from boresight.pipeline.ingest.sources.interface import FileDecoder, empty_chunk, merge, now_ns, rejection
from boresight.pipeline.ingest.sources.ledger import Entry, Ledger, Stamp
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Feed, Mission

log = structlog.get_logger()

# Small files share a chunk, until it has this much.
_ENOUGH_ROWS, _ENOUGH_BYTES, _ENOUGH_FILES = 50_000, 4 << 20, 500
# A watched file is looked at in every read until it has been still for this long, and after that only in scans.
_ACTIVE_S = 3.0
_SCAN_EVERY_S, _SCAN_AT_LEAST_EVERY_S, _SCAN_CPU_SHARE = 0.2, 10.0, 0.01

OpenDecoder = Callable[[str, dict[str, Any] | None], FileDecoder]


@dataclass
class _Job:
    """A file that may hold something new."""

    path: str
    decoder: FileDecoder | None = None
    stamp: Stamp | None = None  # when it was last checked against the ledger
    changed_at: float = 0.0


class FileReader:
    def __init__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self._pattern, self._watch, self._width = feed.source.location, feed.source.watch, mission.width
        self._folder = os.path.dirname(os.path.abspath(mission.file))
        self._feed_count = len(mission.feeds)
        self._ledger = Ledger(position)
        self._jobs: dict[str, _Job] = {}
        self._names: dict[str, str] = {}
        self._unreadable: dict[str, Stamp | None] = {}
        self._read_bytes = self._known_bytes = 0
        self._next_scan = 0.0
        self._scan()
        if not self._names and not self._watch:
            raise UsageError(f'{mission.file}: no file matches the source path "{self._pattern}"')
        if not self._names:
            log.info("waiting for files", path=self._pattern)
        self._open = _decoders(mission, feed)
        if not self._watch and not feed.source.has_packets:
            self._check_columns(next(iter(self._names)))

    def read(self) -> Chunk | None:
        if self._watch and time.monotonic() >= self._next_scan:
            self._scan()
        chunks: list[Chunk] = []
        rows = finished = 0
        enough_bytes = self._read_bytes + _ENOUGH_BYTES
        for name, job in list(self._jobs.items()):
            while chunk := self._try_step(name, job):
                chunks.append(chunk)
                rows += chunk.decoded + chunk.ignored + chunk.rejected
                if rows >= _ENOUGH_ROWS or self._read_bytes >= enough_bytes:
                    return merge(chunks)
                if self._watch:
                    break
            finished += name not in self._jobs
            if finished >= _ENOUGH_FILES:
                break
        # An empty chunk has the position stored, which a file that ends without giving anything has changed.
        return merge(chunks) or (empty_chunk(self._width) if finished else None)

    def position(self) -> dict[str, Any]:
        return self._ledger.position()

    def progress(self) -> tuple[int, int]:
        return min(self._read_bytes, self._known_bytes), self._known_bytes

    def close(self) -> None:
        self._jobs.clear()

    def _scan(self) -> None:
        began = time.thread_time()
        stamps = find_files(self._pattern)
        # Names are relative to the mission file, so that the two can be moved together.
        self._names = {path: self._names.get(path) or os.path.relpath(path, self._folder) for path in stamps}
        self._ledger.keep_only(self._names.values())
        self._known_bytes = sum(size for size, _ in stamps.values())
        self._read_bytes = sum(self._ledger[name].covered for name in self._names.values())
        for path, name in self._names.items():
            if not self._ledger[name].is_current(stamps[path]) and self._unreadable.get(name) != stamps[path]:
                self._jobs.setdefault(name, _Job(path))
        pause = (time.thread_time() - began) * self._feed_count / _SCAN_CPU_SHARE
        self._next_scan = time.monotonic() + min(max(pause, _SCAN_EVERY_S), _SCAN_AT_LEAST_EVERY_S)

    def _check_columns(self, path: str) -> None:
        try:
            self._open(path, None)
        except OSError as error:
            raise UsageError(f"{path}: {error.strerror or error}") from None

    def _try_step(self, name: str, job: _Job) -> Chunk | None:
        try:
            return self._step(name, job)
        except (OSError, BoresightError) as error:
            cause = f"{job.path}: {error.strerror or error}" if isinstance(error, OSError) else str(error)
            if not self._watch:
                raise error if isinstance(error, BoresightError) else BoresightError(cause) from None
            del self._jobs[name]
            if isinstance(error, FileNotFoundError):
                return None
            # One stray file must not stop a service. It is tried again when it changes.
            log.warning("a file cannot be read", cause=cause)
            self._unreadable[name] = job.stamp
            return rejection(self._width, job.path, 0, cause)

    def _step(self, name: str, job: _Job) -> Chunk | None:
        stamp, entry = _stamp(os.stat(job.path)), self._ledger[name]
        if stamp != job.stamp:
            job.stamp, job.changed_at = stamp, time.monotonic()
            # A watched file grows often, and reading all of it again each time would cost too much.
            if not entry.is_start_of(job.path, thorough=not (self._watch and stamp[0] > entry.covered)):
                log.info("a file has been replaced, and is read again", path=job.path)
                self._read_bytes -= entry.covered
                entry, job.decoder = Entry(), None
            elif entry.finished_ns is not None and entry.covered == stamp[0]:
                self._ledger[name] = entry._replace(finished_ns=stamp[1])
                del self._jobs[name]
                return None
        job.decoder = job.decoder or self._open(job.path, entry.state)
        chunk = job.decoder.read(final=not self._watch)
        finished = not chunk and (not self._watch or time.monotonic() - job.changed_at > _ACTIVE_S)
        if not chunk and not finished:
            return None
        covered = stamp[0] if finished else min(job.decoder.bytes_read(), stamp[0])
        self._read_bytes += max(0, covered - entry.covered)
        entry = entry.extended(job.path, covered)
        self._ledger[name] = entry._replace(finished_ns=stamp[1] if finished else None, state=job.decoder.state())
        if finished:
            del self._jobs[name]
        if chunk and self._watch:
            received_ns = chunk.arrivals.received_ns.copy()
            received_ns[received_ns == NOT_RECEIVED] = now_ns()
            chunk.arrivals = chunk.arrivals._replace(received_ns=received_ns)
        return chunk


def find_files(pattern: str) -> dict[str, Stamp]:
    """The regular files that a path, a folder or a glob stands for, in order."""
    if os.path.isfile(pattern):
        paths = [pattern]
    else:
        # A folder that exists is taken as it is written, even if its name has brackets.
        folder = pattern
        while not os.path.isdir(folder or "."):
            folder = os.path.dirname(folder)
        paths = glob.glob(glob.escape(folder) + (pattern[len(folder) :] or f"{os.sep}*"), recursive=True)
    stamps = {}
    for path in sorted(paths):
        with suppress(FileNotFoundError):
            if stat.S_ISREG((status := os.stat(path)).st_mode):
                stamps[path] = _stamp(status)
    return stamps


def _stamp(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns


def _decoders(mission: Mission, feed: Feed) -> OpenDecoder:
    if feed.source.has_packets:
        from boresight.pipeline.ingest.packets.decoder import PacketDecoder
        from boresight.pipeline.ingest.packets.file import PacketFile

        return partial(PacketFile, PacketDecoder(mission, feed))
    from boresight.pipeline.ingest.tables import open_table

    return partial(open_table, mission, feed)
