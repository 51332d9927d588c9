"""Reading one file that may hold something new."""

import errno
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import structlog

from boresight.pipeline.core.listing import Stamp, stamp_of
from boresight.pipeline.stages.ingest.background import Call
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Chunk, empty_chunk
from boresight.pipeline.stages.ingest.clocks import FileClocks
from boresight.pipeline.stages.ingest.kept import FILE
from boresight.pipeline.stages.ingest.sources.interface import FileDecoder
from boresight.pipeline.stages.ingest.sources.ledger import Entry, Ledger
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.time import now_ns

log = structlog.get_logger()

# A watched file is looked at in every read until it has been still for this long, and after that only in scans.
_ACTIVE_S = 3.0
_ABANDONED_S = 300.0  # after which the cut tail of a watched packet file is reported
_OPEN_PATIENCE_S, _WATCHED_OPEN_PATIENCE_S = 30.0, 3.0
_KEPT_BYTES_PER_STEP = 4 << 20
# A little gzip can hold any amount of junk. Past this much from one file, a chunk has one short dead letter.
_MOST_LETTER_BYTES, _SHORT_LETTER_BYTES, _LETTER_OVERHEAD = 64 << 20, 64, 128

OpenDecoder = Callable[[str, dict[str, Any] | None], FileDecoder]


class SharedByJobs:
    def __init__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self.source, self.width, self.read_bytes = feed.source, mission.width, 0
        self.ledger, self.clocks = Ledger(position), FileClocks(feed, (position or {}).get("clocks"))
        self.open = file_decoders(mission, feed)

    def position(self, is_between_files: bool) -> dict[str, Any]:
        return self.ledger.position() | {"clocks": self.clocks.state(is_between_files)}


class FileJob:
    def __init__(self, shared: SharedByJobs, path: str, name: str) -> None:
        self._shared, self.path, self._name = shared, path, name
        self._keeps = shared.source.watch and shared.source.keep_bytes
        self._decoder: FileDecoder | None = None
        self._probe: Call[None] | None = None
        self._changed_at, self._letter_bytes = 0.0, 0
        self.stamp: Stamp | None = None  # when it was last checked against the ledger
        self.rests_until, self.is_done = 0.0, False

    @property
    def is_open(self) -> bool:
        return self._decoder is not None

    def check(self, is_one_of_many: bool) -> None:
        """Raise if the file cannot be opened, or lacks a column."""
        self._await_opening(_WATCHED_OPEN_PATIENCE_S if is_one_of_many else _OPEN_PATIENCE_S)
        if not self._shared.source.has_packets:
            self._shared.open(self.path, None)

    def rest(self, seconds: float) -> None:
        """After a failure. The file is taken up again from the ledger."""
        self._decoder, self.stamp, self.rests_until = None, None, time.monotonic() + seconds

    def step(self) -> Chunk | None:
        source = self._shared.source
        if self._decoder is None:
            self._await_opening(_WATCHED_OPEN_PATIENCE_S if source.watch else _OPEN_PATIENCE_S)
        stamp = stamp_of(os.stat(self.path))
        if stamp != self.stamp and not self._has_news(stamp):
            self.is_done = True
            return None
        still_s = time.monotonic() - self._changed_at
        is_abandoned = max(still_s, time.time() - stamp[1] / 1e9) > _ABANDONED_S
        # A watched table is never final: half a row would give a wrong number.
        final = not source.watch or (source.has_packets and is_abandoned)
        self._decoder = self._decoder or self._shared.open(self.path, self._shared.ledger[self._name].state)
        if chunk := self._decoder.read(final):
            self._changed_at = self._changed_at if final else time.monotonic()
            return self._record(chunk, min(max(self._decoder.bytes_read(), 1), stamp[0]), None)
        if self._keeps and self._shared.ledger[self._name].covered < stamp[0]:
            return self._record(empty_chunk(self._shared.width), stamp[0], None)
        if final or (still_s > _ACTIVE_S and not source.has_packets):
            self._record(empty_chunk(self._shared.width), *stamp)
            self.is_done = True
        elif still_s > _ACTIVE_S:
            self._decoder, self.rests_until = None, self._changed_at + _ABANDONED_S
            self._shared.ledger.has_changed = True  # so that the clocks' state between files is stored
        return None

    def _await_opening(self, patience_s: float) -> None:
        """Open the file on another thread first, so that one which hangs does not hold up the files after it."""
        probe = self._probe or Call(lambda: open(self.path, "rb", buffering=0).close())
        if not probe.wait(0 if self._probe and self._shared.source.watch else patience_s):
            self._probe = probe
            raise TimeoutError(errno.ETIMEDOUT, "opening it hangs")
        self._probe = None
        probe.result()

    def _has_news(self, stamp: Stamp) -> bool:
        """Whether a file that looks changed has grown or been replaced, and not just been touched or copied."""
        shared, entry = self._shared, self._shared.ledger[self._name]
        # A file that is being written grows often, and checking all of it each time would cost too much.
        growing = stamp[0] > self.stamp[0] if self.stamp else shared.source.watch and stamp[0] > entry.covered
        self.stamp, self._changed_at = stamp, time.monotonic()
        if not entry.is_start_of(self.path, thorough=not growing):
            log.info("a file has been replaced, and is read again", path=self.path)
            shared.read_bytes -= entry.covered
            shared.ledger[self._name], self._decoder = Entry(), None
            shared.clocks.restart(self._name)
        elif entry.finished_ns is not None and entry.covered == stamp[0]:
            shared.ledger[self._name] = entry._replace(finished_ns=stamp[1])
            return False
        return True

    def _record(self, chunk: Chunk, covered: int, finished_ns: int | None) -> Chunk:
        """Enter the chunk in the ledger, and make it ready for the stage."""
        assert self._decoder
        shared, entry, data = self._shared, self._shared.ledger[self._name], b""
        if self._keeps and covered > entry.covered:
            with open(self.path, "rb", buffering=0) as file:
                data = os.pread(file.fileno(), min(covered - entry.covered, _KEPT_BYTES_PER_STEP), entry.covered)
            covered = entry.covered + len(data)
        extended = entry.extended(self.path, covered)
        shared.ledger[self._name] = extended._replace(finished_ns=finished_ns, state=self._decoder.state())
        shared.read_bytes += extended.covered - entry.covered
        self._letter_bytes = shorten_letters(chunk, self._letter_bytes)
        received_ns = now_ns()
        if shared.source.watch:
            stamp_arrivals(chunk, received_ns)
        shared.clocks.apply(chunk, self._name)
        return chunk.decoded_from(data, received_ns, entry.covered, FILE + self._name) if self._keeps else chunk


def stamp_arrivals(chunk: Chunk, received_ns: int) -> None:
    given = chunk.arrivals.received_ns
    chunk.arrivals = chunk.arrivals._replace(received_ns=np.where(given == NOT_RECEIVED, received_ns, given))


def shorten_letters(chunk: Chunk, size: int) -> int:
    """`size` is what the file's dead letters have cost so far, in bytes. Returns it with this chunk's."""
    for place, first in enumerate(letters := chunk.dead_letters):
        size += len(first.data) + _LETTER_OVERHEAD
        if size > _MOST_LETTER_BYTES:
            reason = f"{first.reason} (cut short; it stands for {len(letters) - place} dead letters of this file)"
            letters[place:] = [first._replace(reason=reason, data=first.data[:_SHORT_LETTER_BYTES])]
            break
    return size


def file_decoders(mission: Mission, feed: Feed) -> OpenDecoder:
    if feed.source.has_packets:
        from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
        from boresight.pipeline.stages.ingest.sources.packet_file import PacketFile

        return partial(PacketFile, PacketDecoder(mission, feed))
    from boresight.pipeline.stages.ingest.tables.decoder import table_decoders

    return table_decoders(mission, feed)
