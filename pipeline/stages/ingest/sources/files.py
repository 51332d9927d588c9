"""Files, in the order of their names: read once to their ends, or watched as they appear and grow."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import structlog

from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Chunk, empty_chunk, merge, rejection
from boresight.pipeline.stages.ingest.sources.interface import FileDecoder
from boresight.pipeline.stages.ingest.sources.ledger import Entry, Ledger
from boresight.pipeline.stages.ingest.sources.listing import Stamp, find_files, stamp_of
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.time import now_ns

log = structlog.get_logger()

# Small files share a chunk, until it has this much.
_ENOUGH_ROWS, _ENOUGH_BYTES, _ENOUGH_FILES = 50_000, 2 << 20, 500
# A watched file is looked at in every read until it has been still for this long, and after that only in scans.
_ACTIVE_S = 3.0
_ABANDONED_S = 300.0  # after which the cut tail of a watched packet file is reported
_SCAN_EVERY_S, _SCAN_AT_LEAST_EVERY_S, _SCAN_CPU_SHARE = 0.2, 10.0, 0.01

OpenDecoder = Callable[[str, dict[str, Any] | None], FileDecoder]


@dataclass
class _Job:
    """A file that may hold something new."""

    path: str
    decoder: FileDecoder | None = None
    stamp: Stamp | None = None  # when it was last checked against the ledger
    changed_at: float = 0.0
    rests_until: float = 0.0


class FileReader:
    def __init__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self._pattern, self._watch, self._width = feed.source.location, feed.source.watch, mission.width
        self._folder = os.path.dirname(os.path.abspath(mission.file))
        self._feed_count, self._has_packets = len(mission.feeds), feed.source.has_packets
        self._ledger = Ledger(position)
        self._jobs: dict[str, _Job] = {}
        self._names: dict[str, str] = {}
        self._unreadable: dict[str, Stamp] = {}
        self._read_bytes = self._known_bytes = 0
        self._next_scan = 0.0
        self._scan()
        if not self._names and not self._watch:
            raise UsageError(f'{mission.file}: no file matches the source path "{self._pattern}"')
        if not self._names:
            log.info("waiting for files", path=self._pattern)
        self._open = _decoders(mission, feed)
        if not self._watch and not self._has_packets:
            self._check_columns(next(iter(self._names)))

    def read(self) -> Chunk | None:
        if self._watch and time.monotonic() >= self._next_scan:
            self._scan()
        chunks: list[Chunk] = []
        rows = opened = 0
        waiting, now = len(self._jobs), time.monotonic()
        enough_bytes = self._read_bytes + _ENOUGH_BYTES
        for name, job in [(name, job) for name, job in self._jobs.items() if job.rests_until <= now]:
            opened += job.decoder is None
            while chunk := self._try_step(name, job):
                chunks.append(chunk)
                rows += chunk.decoded + chunk.ignored + chunk.rejected
                if rows >= _ENOUGH_ROWS or self._read_bytes >= enough_bytes:
                    return merge(chunks)
                if self._watch:
                    break
            if opened >= _ENOUGH_FILES:
                break
        # An empty chunk has the position stored, which a file that ends without giving anything has changed.
        return merge(chunks) or (empty_chunk(self._width) if len(self._jobs) < waiting else None)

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
                job = self._jobs.setdefault(name, _Job(path))
                job.rests_until = job.rests_until if job.stamp == stamps[path] else 0.0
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
            self._unreadable[name] = job.stamp or (0, 0)
            return rejection(self._width, job.path, 0, cause)

    def _step(self, name: str, job: _Job) -> Chunk | None:
        stamp = stamp_of(os.stat(job.path))
        if stamp != job.stamp and not self._has_news(name, job, stamp):
            del self._jobs[name]
            return None
        still_s = time.monotonic() - job.changed_at
        final = not self._watch or (self._has_packets and still_s > _ABANDONED_S)
        job.decoder = job.decoder or self._open(job.path, self._ledger[name].state)
        if chunk := job.decoder.read(final):
            job.changed_at = job.changed_at if final else time.monotonic()
            self._record(name, job, min(job.decoder.bytes_read(), stamp[0]), None)
            return _stamped(chunk) if self._watch else chunk
        # A watched table is never final: half a row would give a wrong number.
        if final or (still_s > _ACTIVE_S and not self._has_packets):
            self._record(name, job, *stamp)
            del self._jobs[name]
        elif still_s > _ACTIVE_S:
            job.decoder, job.rests_until = None, job.changed_at + _ABANDONED_S
        return None

    def _has_news(self, name: str, job: _Job, stamp: Stamp) -> bool:
        """Whether a file that looks changed has grown or been replaced, and not just been touched or copied."""
        entry = self._ledger[name]
        # A file that is being written grows often, and checking all of it each time would cost too much.
        growing = stamp[0] > job.stamp[0] if job.stamp else self._watch and stamp[0] > entry.covered
        job.stamp, job.changed_at = stamp, time.monotonic()
        if not entry.is_start_of(job.path, thorough=not growing):
            log.info("a file has been replaced, and is read again", path=job.path)
            self._read_bytes -= entry.covered
            self._ledger[name], job.decoder = Entry(), None
        elif entry.finished_ns is not None and entry.covered == stamp[0]:
            self._ledger[name] = entry._replace(finished_ns=stamp[1])
            return False
        return True

    def _record(self, name: str, job: _Job, covered: int, finished_ns: int | None) -> None:
        assert job.decoder
        entry = self._ledger[name]
        self._read_bytes += max(0, covered - entry.covered)
        self._ledger[name] = entry.extended(job.path, covered)._replace(
            finished_ns=finished_ns, state=job.decoder.state()
        )


def _stamped(chunk: Chunk) -> Chunk:
    received_ns = chunk.arrivals.received_ns
    chunk.arrivals = chunk.arrivals._replace(received_ns=np.where(received_ns == NOT_RECEIVED, now_ns(), received_ns))
    return chunk


def _decoders(mission: Mission, feed: Feed) -> OpenDecoder:
    if feed.source.has_packets:
        from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
        from boresight.pipeline.stages.ingest.sources.packet_file import PacketFile

        return partial(PacketFile, PacketDecoder(mission, feed))
    from boresight.pipeline.stages.ingest.tables.decoder import table_decoders

    return table_decoders(mission, feed)
