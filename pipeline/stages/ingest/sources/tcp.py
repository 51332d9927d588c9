"""Streams of packets or frames over TCP: from any senders that connect, or from one server that is called.

There is no buffer here to overflow: a sender that is ahead is made to wait.
"""

import queue
import selectors
import socket
import threading
import uuid
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import structlog

from boresight.pipeline.stages.ingest.chunk import Chunk, empty_chunk, merge
from boresight.pipeline.stages.ingest.kept import CONNECTION
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
from boresight.pipeline.stages.ingest.packets.stream import Stream
from boresight.pipeline.stages.ingest.sources.address import Address, address_of, bound_socket
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.time import now_ns

log = structlog.get_logger()

MAX_CONNECTIONS = 512
_BYTES_PER_READ, _LEAST_BYTES = 4 << 20, 1 << 14
_CONNECT_TIMEOUT_S, _FIRST_RETRY_S, _LAST_RETRY_S = 5.0, 0.1, 2.0
# Without probes, a peer that lost power would look like a silent one for ever. These notice within a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


class TcpReader:
    def __init__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self._url = feed.source.location
        self._decoder = PacketDecoder(mission, feed)
        self._peers = _Caller(self._url, address_of(mission, feed)) if feed.source.connect else _Listener(mission, feed)
        self._selector = selectors.DefaultSelector()
        self._streams: dict[socket.socket, Stream] = {}
        self._names: WeakKeyDictionary[Stream, str] = WeakKeyDictionary()  # under which their bytes are kept
        self._bytes = 0

    def read(self) -> Chunk | None:
        for connection in self._peers.new_connections(len(self._streams)):
            self._adopt(connection)
        ready = [key.data for key, _ in self._selector.select(0)] if self._streams else []
        chunks = [self._receive(connection, max(_BYTES_PER_READ // len(ready), _LEAST_BYTES)) for connection in ready]
        return merge(chunks + [self._kept(stream.poll(), stream) for stream in self._streams.values()])

    def reconfigure(self, mission: Mission, feed: Feed) -> None:
        self._decoder = PacketDecoder(mission, feed)
        for stream in self._streams.values():
            stream.reconfigure(self._decoder)

    def position(self) -> dict[str, Any]:
        """Nothing: a stream cannot be asked for again."""
        return {}

    def progress(self) -> tuple[int, int]:
        return self._bytes, self._bytes

    def close(self) -> None:
        self._peers.close()
        self._selector.close()
        for connection in self._streams:
            connection.close()

    def _adopt(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            if hasattr(socket, option):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        self._selector.register(connection, selectors.EVENT_READ, connection)
        self._streams[connection] = stream = Stream(self._decoder, self._url, {})
        self._names[stream] = CONNECTION + uuid.uuid4().hex

    def _receive(self, connection: socket.socket, most: int) -> Chunk | None:
        stream, cause = self._streams[connection], "closed by the other end"
        try:
            if data := connection.recv(most):
                self._bytes += len(data)
                return self._kept(stream.feed(data, now_ns()), stream, data)
        except BlockingIOError:
            return None
        except OSError as error:
            cause = error.strerror or str(error)
        log.info("a connection ended", url=self._url, cause=cause, bytes=stream.next_offset)
        self._selector.unregister(connection)
        del self._streams[connection]
        connection.close()
        return self._kept(merge([stream.pause(), stream.leftovers()]), stream)

    def _kept(self, chunk: Chunk | None, stream: Stream, data: bytes = b"") -> Chunk | None:
        """`data` is what the stream has just been fed."""
        if chunk is None and not data:
            return None
        chunk = chunk or empty_chunk(self._decoder.width)
        return chunk.decoded_from(data, now_ns(), stream.next_offset - len(data), self._names[stream])


class _Listener:
    def __init__(self, mission: Mission, feed: Feed) -> None:
        self._url = feed.source.location
        self._socket = bound_socket(mission, feed, socket.SOCK_STREAM)
        self._trouble: str | None = None

    def new_connections(self, open_count: int) -> Iterator[socket.socket]:
        for count in range(open_count, open_count + MAX_CONNECTIONS):
            try:
                connection, peer = self._socket.accept()
            except BlockingIOError:
                return
            except OSError as error:
                self._refused(error.strerror or str(error))
                return
            if count >= MAX_CONNECTIONS:
                self._refused(f"there are {MAX_CONNECTIONS} already, which is the limit")
                connection.close()
                continue
            self._trouble = None
            log.info("a sender connected", url=self._url, sender=f"{peer[0]}:{peer[1]}")
            yield connection

    def close(self) -> None:
        self._socket.close()

    def _refused(self, cause: str) -> None:
        if cause != self._trouble:
            log.warning("connections are being refused", url=self._url, cause=cause)
        self._trouble = cause


class _Caller:
    """Connects in a thread, because looking up a name cannot be done without waiting."""

    def __init__(self, url: str, address: Address) -> None:
        self._url, self._address = url, address
        self._made: queue.SimpleQueue[socket.socket] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._calling = False

    def new_connections(self, open_count: int) -> Iterator[socket.socket]:
        if not self._made.empty():
            self._calling = False
            yield self._made.get()
        elif not open_count and not self._calling:
            self._calling = True
            threading.Thread(target=self._call, name="tcp", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        while not self._made.empty():
            self._made.get().close()

    def _call(self) -> None:
        pause = _FIRST_RETRY_S
        while not self._closed.wait(pause):
            try:
                self._made.put(socket.create_connection(self._address, _CONNECT_TIMEOUT_S))
            except OSError as error:
                if pause == _FIRST_RETRY_S:
                    log.warning("cannot connect; trying again", url=self._url, cause=error.strerror or str(error))
                pause = min(2 * pause, _LAST_RETRY_S)
                continue
            log.info("connected", url=self._url)
            if self._closed.is_set():
                self.close()
            return
