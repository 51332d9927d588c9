"""A reader as the ingest stage holds it: with its stored position, and kept from holding up the other readers."""

import json
import os
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from boresight.pipeline.runtime.stage import Store
from boresight.pipeline.runtime.store import SEPARATOR
from boresight.pipeline.stages.ingest.background import Call
from boresight.pipeline.stages.ingest.chunk import Arrivals, Chunk, Delivery, Reader, SourceUnavailable, empty_chunk
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Feed, Mission, Tap

VERSION = 1
OpenReader = Callable[[Mission, Feed, dict[str, Any] | None], Reader]
_HUNG_AFTER_S, _CHECK_PATIENCE_S = 60.0, 10.0
_RETRY_MISSING_S, _RETRY_FAULTY_S = 5.0, 60.0  # a finite source, in a run that goes on


@dataclass(eq=False)
class Input:
    mission: Mission
    feed: Feed
    open_reader: OpenReader
    key: str
    position: dict[str, Any] | None
    # A chunk may be passed on in parts. `position` is then where it began, and this many of its samples have gone.
    # Their checksum tells whether the chunk that is read from there after a restart is still the same.
    passed: int = 0
    checksum: int = 0
    chunk: Chunk | None = None
    reader: Reader | None = None
    drained: bool = False
    _call: Call[Chunk | None] | None = None
    _failure: BoresightError | None = None  # of a finite source
    _retry_at: float = 0.0
    _kept_ns: int = 0
    _saved_place: str = ""

    @cached_property
    def tap_names(self) -> list[str]:
        return [tap_name(tap) for tap in self.feed.taps]

    @property
    def is_overdue(self) -> bool:
        """Whether a read has outlasted the patience given, and goes on in the background."""
        return self._call is not None

    @property
    def is_behind(self) -> bool | None:
        """Whether the source holds data that has not been read. None if it cannot tell."""
        return getattr(self.reader, "is_behind", None) if self.feed.source.is_live else not self.drained

    @property
    def trouble(self) -> BoresightError | None:
        # A read that has returned may wait long for its turn among a fleet's files.
        if (call := self._call) and time.monotonic() > call.began_at + _HUNG_AFTER_S and not call.wait(0):
            return BoresightError(f"{self.feed.source.location}: no answer for more than {_HUNG_AFTER_S:.0f} s")
        return self._failure or getattr(self.reader, "trouble", None)

    def open(self, patience_s: float) -> None:
        if self.feed.source.is_live:
            self._open()
        else:
            self._in_background(self._open, patience_s, SourceUnavailable)

    def fill(self, patience_s: float) -> bool:
        """Whether there is a chunk to take from, after reading one if need be."""
        if self.chunk is None and not self.drained and (self._call or not getattr(self.reader, "is_idle", False)):
            if self.feed.source.url:
                self.chunk = self._read()
            else:
                self.chunk = self._in_background(self._read, patience_s, BoresightError)
            if self._call is None:
                if self.passed and (self.chunk is None or _checksum(self.chunk, self.passed) != self.checksum):
                    self.passed = 0
                self.drained = self.chunk is None and not self.feed.source.is_live
                if self.drained and self.reader:  # read to its end
                    self._failure = None
        return self.chunk is not None

    def take(self, until: int | None) -> tuple[Arrivals, Chunk | None]:
        """The chunk's next samples, up to a row or to its end; and the chunk, if that was the last of it."""
        chunk = self.chunk
        assert chunk and self.reader
        arrivals = chunk.arrivals.take(slice(self.passed, until))
        if until is not None and until < len(chunk.arrivals.samples):
            self.passed, self.checksum = until, _checksum(chunk, until)
            return arrivals, None
        self.chunk, self.position, self.passed = None, self.reader.position(), 0
        return arrivals, chunk

    def retry(self) -> bool:
        """Make a finite source that failed ready to be read again, if it is time to."""
        if due := bool(self._failure and self.drained and time.monotonic() > self._retry_at):
            self.drained = False
        return due

    def to_keep(self, chunk: Chunk) -> Iterator[tuple[str, Delivery]]:
        """The chunk's deliveries, each with the name to keep it under. They are stored in order of receipt, so those
        times must not go back when this machine's clock does."""
        for delivery in chunk.deliveries if self.feed.source.keep_bytes else ():
            times = np.maximum.accumulate(np.maximum(np.atleast_1d(delivery.received_ns), self._kept_ns))
            self._kept_ns = int(times.max(initial=self._kept_ns))
            yield chunk.kept_as or self._kept_as, delivery._replace(received_ns=times)

    def save(self, store: Store) -> None:
        place = {"position": self.position, "passed": self.passed, "checksum": self.checksum}
        if (text := json.dumps(place)) != self._saved_place:  # a port's never changes, and a fleet has many taps
            store.put(self.key, json.dumps({"version": VERSION, "taps": self.tap_names} | place).encode())
            self._saved_place = text

    def close(self) -> None:
        if self.reader and self._call is None:  # a reader of files holds nothing between reads
            self.reader.close()

    @cached_property
    def _kept_as(self) -> str:
        return kept_name(self.mission, self.feed, self.feed.taps[0])

    def _open(self) -> Chunk:
        self.reader = self.open_reader(self.mission, self.feed, self.position)
        return empty_chunk(self.mission.width)

    def _read(self) -> Chunk | None:
        return self.reader.read() if self.reader else self._open()

    def _in_background(
        self, work: Callable[[], Chunk | None], patience_s: float, survived: type[BoresightError]
    ) -> Chunk | None:
        call, self._call = self._call or Call(work), self._call
        if not call.wait(0 if self._call else patience_s):
            self._call = call
            return None
        self._call = None
        try:
            return call.result()
        except survived as error:
            if self.feed.source.is_live:
                raise
            self.close()
            self.reader, self.drained, self._failure = None, True, error
            self._retry_at = time.monotonic() + (
                _RETRY_MISSING_S if isinstance(error, SourceUnavailable) else _RETRY_FAULTY_S
            )
            return None


def check_finite_sources(mission: Mission, open_reader: OpenReader) -> None:
    """Raise for what is wrong with the mission. A source that cannot be read counts only if there is no other."""
    missing, overdue = [], 0
    for feed in (feed for feed in mission.feeds if not feed.source.is_live):
        call = Call(partial(_try_opening, open_reader, mission, feed))
        try:
            if call.wait(_CHECK_PATIENCE_S / (1 + overdue) ** 2):
                call.result()
            else:
                overdue += 1
        except SourceUnavailable as error:
            missing.append(error)
    if missing and len(missing) == len(mission.feeds):
        raise missing[0]


def location_of(mission: Mission, feed: Feed) -> str:
    """Relative to the mission file, so that moving both together does not make the data look new."""
    source = feed.source
    return os.path.relpath(source.path, os.path.dirname(mission.file) or ".") if source.path else source.location


def kept_name(mission: Mission, feed: Feed, tap: Tap) -> str:
    """The `source` of a feed's kept bytes. Unlike a url, a folder may have several readers."""
    return feed.source.url or f"{location_of(mission, feed)} for {tap.spacecraft.name}"


def tap_name(tap: Tap) -> str:
    return f"{tap.spacecraft.name}{SEPARATOR}{tap.source.name or ''}"


def _try_opening(open_reader: OpenReader, mission: Mission, feed: Feed) -> None:
    open_reader(mission, feed, None).close()


def _checksum(chunk: Chunk, count: int) -> int:
    return zlib.crc32(chunk.arrivals.samples[:count].tobytes())
