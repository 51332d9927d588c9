"""Files, in the order of their names: read once to their ends, or watched as they appear and grow."""

import os
import time
from typing import Any

import structlog

from boresight.pipeline.core.listing import Stamp, Watcher, find_files, why_absent
from boresight.pipeline.stages.ingest.chunk import Chunk, SourceUnavailable, empty_chunk, merge, rejection
from boresight.pipeline.stages.ingest.sources.file_job import FileJob, SharedByJobs
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Feed, Mission

log = structlog.get_logger()

# Small files share a chunk, until it has this much.
_ENOUGH_ROWS, _ENOUGH_BYTES, _ENOUGH_FILES = 50_000, 2 << 20, 500
_RETRY_S = 2.0


class FileReader:
    """A file that cannot be read holds up no other. A finite source raises its error once the others are read."""

    def __init__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self._pattern, self._width = feed.source.location, mission.width
        self._folder = os.path.dirname(os.path.abspath(mission.file))
        watcher_count = sum(other.source.watch for other in mission.feeds) if feed.source.watch else 0
        self._watcher = Watcher(self._pattern, watcher_count) if feed.source.watch else None
        stamps = {} if self._watcher else find_files(self._pattern)
        self._shared = SharedByJobs(mission, feed, position)
        self._jobs: dict[str, FileJob] = {}
        self._names: dict[str, str] = {}
        # Files that could not be read, as they were then. Those that had no fault in their content are still jobs.
        self._failed: dict[str, tuple[Stamp | None, BoresightError]] = {}
        self._absence: BoresightError | None = None
        self._known_bytes, self._rests_until = 0, 0.0
        self.trouble: BoresightError | None = None
        self.is_behind = True
        if not self._watcher:
            if not stamps:
                raise SourceUnavailable(f'{mission.file}: no file matches the source path "{self._pattern}"')
            self._take_stock(stamps)
            self._check_first_file()

    @property
    def is_idle(self) -> bool:
        return self._watcher is not None and time.monotonic() < min(self._watcher.look_at, self._rests_until)

    def read(self) -> Chunk | None:
        watcher, waiting = self._watcher, len(self._jobs)
        if watcher and time.monotonic() >= watcher.look_at and (stamps := watcher.look()) is not None:
            self._take_stock(stamps)
        chunks, self.is_behind = self._read_jobs()
        self._rests_until = 0.0 if self.is_behind else min((j.rests_until for j in self._jobs.values()), default=1e18)
        self.trouble = self._absence or next((error for _, error in self._failed.values()), None)
        if chunks or len(self._jobs) < waiting or self._shared.ledger.has_changed:
            # An empty chunk has the position stored, which a file that ends without giving anything has changed.
            self._shared.ledger.has_changed = False
            return merge(chunks) or empty_chunk(self._width)
        if not watcher:
            self._shared.clocks.rest()
            if self.trouble:
                raise self.trouble
        return None

    def position(self) -> dict[str, Any]:
        return self._shared.position(is_between_files=not any(job.is_open for job in self._jobs.values()))

    def progress(self) -> tuple[int, int]:
        return min(self._shared.read_bytes, self._known_bytes), self._known_bytes

    def close(self) -> None:
        self._jobs.clear()

    def _read_jobs(self) -> tuple[list[Chunk], bool]:
        """Also says whether it stopped short."""
        chunks: list[Chunk] = []
        load = opened = 0
        now, enough_bytes = time.monotonic(), self._shared.read_bytes + _ENOUGH_BYTES
        for name, job in [(name, job) for name, job in self._jobs.items() if job.rests_until <= now]:
            opened += not job.is_open
            while name in self._jobs and job.rests_until <= now and (chunk := self._try_step(name, job)):
                chunks.append(chunk)
                load += chunk.decoded + chunk.ignored + chunk.rejected + chunk.side_load()
                if load >= _ENOUGH_ROWS or self._shared.read_bytes >= enough_bytes:
                    return chunks, True
            if opened >= _ENOUGH_FILES:
                return chunks, True
        return chunks, False

    def _take_stock(self, stamps: dict[str, Stamp]) -> None:
        ledger = self._shared.ledger
        if self._names and not stamps:
            log.warning("all files of a source have gone; those that come back are not read twice", path=self._pattern)
        absence = None if stamps else why_absent(self._pattern)
        self._absence = BoresightError(absence) if absence else None
        # Names are relative to the mission file, so that the two can be moved together.
        self._names = {path: self._names.get(path) or os.path.relpath(path, self._folder) for path in stamps}
        ledger.note_present(present := set(self._names.values()))
        self._failed = {name: failure for name, failure in self._failed.items() if name in present}
        self._known_bytes = sum(size for size, _ in stamps.values())
        self._shared.read_bytes = sum(ledger[name].covered for name in self._names.values())
        for path, name in self._names.items():
            if not ledger[name].is_current(stamps[path]) and self._failed.get(name, (None,))[0] != stamps[path]:
                job = self._jobs.get(name) or self._jobs.setdefault(name, FileJob(self._shared, path, name))
                job.rests_until = job.rests_until if job.stamp == stamps[path] else 0.0

    def _check_first_file(self) -> None:
        """Find a wrong column, or a source with no readable file, before the run begins."""
        faults = []
        for path, name in self._names.items():
            try:
                return (self._jobs.get(name) or FileJob(self._shared, path, name)).check(len(self._names) > 1)
            except OSError as error:
                faults.append(SourceUnavailable(f"{path}: {error.strerror or error}"))
            except UsageError:
                raise
            except BoresightError as damage:
                faults.append(SourceUnavailable(str(damage)))
                faults[-1].exit_status = damage.exit_status
        raise faults[0]

    def _try_step(self, name: str, job: FileJob) -> Chunk | None:
        try:
            chunk = job.step()
        except (OSError, BoresightError) as error:
            return self._fail(name, job, error)
        self._failed.pop(name, None)
        if job.is_done:
            del self._jobs[name]
        return chunk

    def _fail(self, name: str, job: FileJob, error: OSError | BoresightError) -> Chunk | None:
        """A watched file is tried again: soon, or if its content is at fault, when that changes."""
        if self._watcher and isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
            job.rest(_RETRY_S)
        else:
            del self._jobs[name]
        if self._watcher and isinstance(error, FileNotFoundError):
            return None
        if isinstance(error, OSError):
            error = BoresightError(f"{job.path}: {error.strerror or error}")
        earlier, self._failed[name] = self._failed.get(name), (None if name in self._jobs else job.stamp, error)
        if earlier and str(earlier[1]) == str(error):
            return None
        log.warning("a file cannot be read", cause=str(error))
        return rejection(self._width, job.path, 0, str(error)) if self._watcher else None
