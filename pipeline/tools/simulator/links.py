"""Where played packets go: a UDP port, a TCP listener, or a growing file."""

import glob
import os
import socket
import threading
import time
from pathlib import Path
from typing import Any, BinaryIO, Protocol
from urllib.parse import urlsplit

import numpy as np
import structlog
from numpy.typing import NDArray

from boresight.pipeline.tools.simulator.folder import make_folder
from boresight.schemas.errors import UsageError

log = structlog.get_logger()
_DATAGRAM = 1400  # bytes, to pass any Ethernet whole
_RETRY = 0.2  # s


class Link(Protocol):
    def source(self, beside: Path) -> dict[str, Any]:
        """The keys with which a mission file in that folder receives from this link."""

    def open(self, stop: threading.Event) -> None: ...

    def send(self, data: bytes, offsets: NDArray[np.int64]) -> None:
        """Send the packets between the first and last offset."""

    def close(self) -> None: ...


def link_to(target: str) -> Link:
    if "://" not in target:
        return _GrowingFile(Path(target))
    try:
        url = urlsplit(target)
        if url.scheme in ("udp", "tcp") and url.hostname and url.port:
            return (_Udp if url.scheme == "udp" else _Tcp)(target, url.hostname, url.port)
    except (ValueError, socket.gaierror) as error:
        raise UsageError(f"{target}: {error}") from None
    raise UsageError(f"{target}: expected udp://HOST:PORT, tcp://HOST:PORT or the path of a folder")


class _Socket:
    def __init__(self, url: str, host: str, port: int) -> None:
        self.url = url
        self.family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.address = socket.getaddrinfo(host, port, self.family)[0][-1]
        self.socket: socket.socket | None = None

    def source(self, beside: Path) -> dict[str, Any]:
        return {"url": self.url}

    def close(self) -> None:
        if self.socket:
            self.socket.close()
        self.socket = None


class _Udp(_Socket):
    def open(self, stop: threading.Event) -> None:
        self.socket = socket.socket(self.family, socket.SOCK_DGRAM)

    def send(self, data: bytes, offsets: NDArray[np.int64]) -> None:
        assert self.socket
        start = offsets[0]
        while start < offsets[-1]:
            end = offsets[offsets.searchsorted(start + _DATAGRAM, side="right") - 1]
            self.socket.sendto(data[start:end], self.address)
            start = end


class _Tcp(_Socket):
    """Waits for a listener, at the start and whenever it goes away."""

    def open(self, stop: threading.Event) -> None:
        self.stop, is_first = stop, True
        while not stop.is_set():
            self.socket = socket.socket(self.family)
            self.socket.settimeout(5 * _RETRY)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            error = self.socket.connect_ex(self.address)
            # With no listener on a local port, the system now and then connects the socket to itself.
            if not error and self.socket.getsockname() != self.address:
                return
            self.close()
            if is_first:
                log.info("waiting for a listener", url=self.url, reason=os.strerror(error))
            is_first = False
            stop.wait(_RETRY)

    def send(self, data: bytes, offsets: NDArray[np.int64]) -> None:
        sent = offsets[0]
        while self.socket and sent < offsets[-1] and not self.stop.is_set():
            try:
                sent += self.socket.send(memoryview(data)[sent : offsets[-1]])
            except TimeoutError:
                continue
            except ConnectionError:
                self.close()
                self.open(self.stop)
                sent = offsets[0]  # a new connection must begin with a whole packet


class _GrowingFile:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.file: BinaryIO | None = None

    def source(self, beside: Path) -> dict[str, Any]:
        make_folder(self.folder)
        relative = os.path.relpath(self.folder, beside)
        return {"path": os.path.join(glob.escape(relative), "played-*.bin"), "watch": True}

    def open(self, stop: threading.Event) -> None:
        self.file = (self.folder / time.strftime(f"played-%Y%m%dT%H%M%S-{os.getpid()}.bin", time.gmtime())).open("ab")

    def send(self, data: bytes, offsets: NDArray[np.int64]) -> None:
        assert self.file
        self.file.write(data[offsets[0] : offsets[-1]])
        self.file.flush()

    def close(self) -> None:
        if self.file:
            self.file.close()
