"""Follows an instance on a thread of its own, so that a Yamcs that is down or slow holds up nothing.

Each connection subscribes first, and then takes from the archive what Yamcs received since the last one.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import structlog

from boresight.pipeline.stages.ingest.sources.yamcs.archive import archived, newest_ms
from boresight.pipeline.stages.ingest.sources.yamcs.definitions import warn_if_outdated
from boresight.pipeline.stages.ingest.sources.yamcs.server import Server, connect
from boresight.pipeline.stages.ingest.sources.yamcs.subscription import Subscription
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission.sources import Source

log = structlog.get_logger()

_BUFFER_BYTES, _BYTES_PER_BATCH = 16 << 20, 256
_RETRY_S, _RETRY_REFUSED_S = 1.0, 5.0
# A packet is stamped, then archived and sent on. These allow for the time in between.
_OVERLAP_MS, _RECORDING_S = 5000, 0.5
_UNSET_BEFORE_MS = 978_307_200_000  # 2001: the usual epochs, at which an unset clock starts, are all earlier


class Cursor(NamedTuple):
    """Times are Unix milliseconds, on Yamcs's clock."""

    received_ms: int = 0  # all that it had received by then has been given
    # While catching up: what it received up to this time has been given too, if it was generated before the next.
    until_ms: int | None = None
    generated_ms: int = 0


class Batch(NamedTuple):
    packets: list[bytes]
    cursor: Cursor  # after them

    @property
    def size(self) -> int:
        return sum(map(len, self.packets)) + _BYTES_PER_BATCH


class Follower:
    def __init__(self, source: Source, backfill_s: float, cursor: Cursor) -> None:
        self.trouble: BoresightError | None = None
        self._source, self._url = source, source.location
        self._backfill_ms, self._cursor = round(backfill_s * 1000), cursor
        self._batches: deque[Batch] = deque()
        self._size, self._room, self._stop = 0, threading.Condition(), threading.Event()
        threading.Thread(target=self._run, name="yamcs source", daemon=True).start()

    def take(self, most_bytes: int) -> list[Batch]:
        taken: list[Batch] = []
        with self._room:
            left = self._size - most_bytes
            while self._batches and self._size > left:
                taken.append(self._batches.popleft())
                self._size -= taken[-1].size
            self._room.notify()
        return taken

    def close(self) -> None:
        """The thread is not waited for: it may itself be waiting for Yamcs."""
        self._stop.set()
        with self._room:
            self._room.notify()

    def _run(self) -> None:
        while True:
            has_worked = False
            try:
                with connect(self._url) as server:
                    for batch in self._follow(server):
                        if not self._put(batch):
                            return
                        if batch.packets or batch.cursor.until_ms is None:
                            has_worked, self.trouble = True, None
            except Exception as error:
                if has_worked:  # Yamcs drops a client that falls behind, which is no trouble
                    log.info("the connection to Yamcs ended; its archive will fill the gap", cause=str(error))
                elif isinstance(error, BoresightError):
                    self.trouble = error
                else:
                    self.trouble = BoresightError(f"{self._url}: its answer is not that of a Yamcs: {error!r}")
            if self._stop.wait(_RETRY_REFUSED_S if isinstance(self.trouble, UsageError) else _RETRY_S):
                return

    def _put(self, batch: Batch) -> bool:
        with self._room:
            self._room.wait_for(lambda: self._size < _BUFFER_BYTES or self._stop.is_set())
            self._batches.append(batch)
            self._size, self._cursor = self._size + batch.size, batch.cursor
        return not self._stop.is_set()

    def _follow(self, server: Server) -> Iterator[Batch]:
        if self.trouble:  # it may have been restarted, with another mission database
            warn_if_outdated(self._source, server)
        if self._cursor.until_ms is not None:
            yield from self._catch_up(server, self._cursor)
        with closing(Subscription(server)) as subscription:
            now_ms, since_ms = subscription.began_ms, self._cursor.received_ms
            if since_ms > now_ms:  # its clock has been set back, so times of receipt no longer tell what is new
                since_ms = 0
            self._stop.wait(_RECORDING_S)
            away_ms = now_ms - since_ms if since_ms else 0
            oldest_ms = newest_ms(server, now_ms) - self._backfill_ms - away_ms
            yield from self._catch_up(server, Cursor(since_ms, now_ms, oldest_ms))
            for packets, clock_ms in subscription.batches():
                yield Batch(packets, Cursor(clock_ms))

    def _catch_up(self, server: Server, cursor: Cursor) -> Iterator[Batch]:
        assert cursor.until_ms is not None
        first_ms, last_ms = cursor.received_ms - _OVERLAP_MS, cursor.until_ms
        yield Batch([], cursor)
        for packets, reached_ms in archived(server, first_ms, last_ms, "start", cursor.generated_ms):
            yield Batch(packets, cursor := cursor._replace(generated_ms=reached_ms))
        # Where Yamcs has misread a tag, or the clock was not set, the packet may still be good.
        first_ms = first_ms if cursor.received_ms else last_ms - self._backfill_ms
        for packets, _ in archived(server, first_ms, last_ms, "stop", min(_UNSET_BEFORE_MS, cursor.generated_ms)):
            yield Batch(packets, cursor)
        yield Batch([], Cursor(last_ms))
