"""Datagrams that each hold whole packets, or whole frames."""

import socket
import sys
import time
from contextlib import suppress
from typing import Any

import structlog

from boresight.pipeline.stages.ingest.chunk import Chunk, merge, rejection
from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from boresight.pipeline.stages.ingest.sources.address import bound_socket
from boresight.pipeline.stages.ingest.sources.datagram_ring import DatagramRing
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.time import tai_from_unix

log = structlog.get_logger()

BUFFER_BYTES = 32 << 20  # shared among the mission's UDP sources
_LEAST_BUFFER_BYTES, _SOCKET_BUFFER_BYTES = 256 << 10, 4 << 20
_MAX_DATAGRAMS_PER_READ, _MAX_BYTES_PER_READ = 100_000, 2 << 20
_REPORT_EVERY_S = 1.0
_SO_MEMINFO, _MEMINFO_DROPS = 55, 8  # Linux


class UdpReader:
    def __init__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self._url, self._width = feed.source.location, mission.width
        self._decoder = MessageDecoder(mission, feed, None)
        self._socket = bound_socket(mission, feed, socket.SOCK_DGRAM)
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
        sharing = sum((other.source.url or "").lower().startswith("udp:") for other in mission.feeds)
        self._ring = DatagramRing(self._socket, max(BUFFER_BYTES // sharing, _LEAST_BUFFER_BYTES))
        self._bytes = self._reported = 0
        self._next_report = 0.0

    def read(self) -> Chunk | None:
        chunk = None
        if taken := self._ring.take(_MAX_DATAGRAMS_PER_READ, _MAX_BYTES_PER_READ):
            offset, self._bytes = taken.offset, taken.offset + len(taken.data)
            received_ns = tai_from_unix(taken.unix_ns)
            chunk = self._decoder.decode_joined(
                taken.data, taken.stops, received_ns, lambda at: (self._url, offset + at)
            ).decoded_from(taken.data, received_ns, offset, stops=taken.stops)
        return merge([chunk, self._losses()]) if time.monotonic() >= self._next_report else chunk

    def reconfigure(self, mission: Mission, feed: Feed) -> None:
        self._decoder, self._width = MessageDecoder(mission, feed, self._decoder.state()), mission.width

    def position(self) -> dict[str, Any]:
        """Nothing: a datagram cannot be asked for again."""
        return {}

    def progress(self) -> tuple[int, int]:
        return self._bytes, self._bytes

    def close(self) -> None:
        self._ring.close()
        self._socket.close()

    def _losses(self) -> Chunk | None:
        self._next_report = time.monotonic() + _REPORT_EVERY_S
        count = self._ring.dropped + self._dropped_by_the_system() - self._reported
        if count <= 0:
            return None
        self._reported += count
        log.warning("datagrams were lost, as they came faster than they were read", url=self._url, count=count)
        return rejection(
            self._width, self._url, self._bytes, f"{count} datagrams were lost: the buffer was full", count=count
        )

    def _dropped_by_the_system(self) -> int:
        if sys.platform == "linux":
            with suppress(OSError, IndexError):
                return memoryview(self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 64)).cast("I")[_MEMINFO_DROPS]
        return 0
