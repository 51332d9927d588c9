"""A small read-only HTTP server, on threads of its own."""

import gzip
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

import structlog

from boresight.pipeline.web.routes import Handler, Request, Response
from boresight.schemas.errors import BoresightError, UsageError

LOOPBACK = "127.0.0.1"
MOST_CONNECTIONS = 128
IDLE_SECONDS = 30
LAST_ANSWER_SECONDS = 10
WORTH_COMPRESSING = 4096  # bytes

log = structlog.get_logger()


def parse_address(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
        raise UsageError(f'--listen "{listen}": give HOST:PORT, or only a port for {LOOPBACK}, such as 9464')
    return host.strip("[]") or LOOPBACK, int(port)


def format_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextmanager
def listening(listen: str, handler: Handler) -> Iterator[str]:
    """Serve until the block ends, and give the server's URL."""
    host, port = parse_address(listen)
    try:
        server = _Server(host, port, handler)
    except (socket.gaierror, UnicodeError) as error:
        raise UsageError(f'--listen "{listen}": no host is named "{host}"') from error
    except OSError as error:
        raise BoresightError(f'--listen "{listen}": {error.strerror}. Choose another address or port.') from error
    with server:
        threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
        try:
            yield f"http://{format_address(host, server.server_address[1])}"
        finally:
            server.shutdown()
            server.hang_up()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, host: str, port: int, handler: Handler) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.handler = handler
        self._places = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self._open: set[socket.socket] = set()
        socket.getaddrinfo(host, port, self.address_family)
        super().__init__((host, port), _Connection)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if has_place := self._places.acquire(blocking=False):
            self._open.add(request)
        return has_place

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._open.discard(request)
            self._places.release()

    def hang_up(self) -> None:
        """End the connections that are kept alive, and wait for answers under way: what they read is about to close."""
        for connection in self._open.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        deadline = time.monotonic() + LAST_ANSWER_SECONDS
        for _ in range(MOST_CONNECTIONS):
            self._places.acquire(timeout=max(deadline - time.monotonic(), 0))

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # which is a client that went away
            log.exception("a connection failed")


class _Connection(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = IDLE_SECONDS
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        body, content_type, status, headers = self._respond()
        self.send_response(status)
        if len(body) > WORTH_COMPRESSING and "gzip" in self.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body, compresslevel=1)
            self.send_header("Content-Encoding", "gzip")
        standard = {"Content-Type": content_type, "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
        for name, value in {**standard, **headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def _respond(self) -> Response:
        path, _, query = self.path.partition("?")
        try:
            return self.server.handler(Request(path, dict(parse_qsl(query)))) or Response(b"Not found\n", status=404)
        except BoresightError as error:
            return Response(f"{error}\n".encode(), status=503)
        except Exception:
            log.exception("a request failed", path=path)
            return Response(b"The request failed; the log says why.\n", status=500)

    def version_string(self) -> str:
        return "boresight"

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and polls come every second, and are not news."""
