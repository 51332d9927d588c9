"""Keeps sockets open while no ingest stage reads them: before the first is made, and across a reload.

UDP and TCP cannot be asked again, so what is sent in those moments must wait in the reader's own buffer.
"""

from contextlib import suppress
from typing import Any, Protocol, cast

import structlog

from boresight.pipeline.stages.ingest.chunk import Reader
from boresight.pipeline.stages.ingest.inputs import OpenReader
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.mission.sources import Source

log = structlog.get_logger()
_SCHEMES = ("udp", "tcp")


class Port(Reader, Protocol):
    def reconfigure(self, mission: Mission, feed: Feed) -> None:
        """Decode for another mission from here on, with the same sockets."""


class Ports:
    """An `OpenReader`. Between `hold` and `release`, a port that its stage closes is kept for the next to open it."""

    def __init__(self, open_reader: OpenReader) -> None:
        self._open_reader = open_reader
        self._held: dict[tuple[str, bool], Port] = {}  # by `_key`
        self._holding = False

    def __call__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> Reader:
        if not _is_port(feed.source):
            return self._open_reader(mission, feed, position)
        port = self._take(mission, feed, position)
        if not feed.source.connect:
            log.info("listening", url=feed.source.location)
        return cast(Reader, _Lent(self, feed.source, port))

    def listen(self, mission: Mission) -> None:
        """Open the mission's ports now, and hold them. A fault is left for the stage to meet and report."""
        self.hold()
        for feed in mission.feeds:
            if _is_port(feed.source):
                with suppress(BoresightError):
                    self.give_back(feed.source, self._take(mission, feed, None))

    def prepare(self, mission: Mission) -> None:
        """Where the ports cannot be opened yet. Kernels compile one at a time, and UDP's must not wait for a filter."""
        if any(feed.source.location.lower().startswith("udp:") for feed in mission.feeds):
            from boresight.pipeline.stages.ingest.sources.datagram_ring import compile_receiver

            compile_receiver()

    def hold(self) -> None:
        self._holding = True

    def release(self) -> None:
        """Close the ports that no stage has taken."""
        self._holding = False
        while self._held:
            self._held.popitem()[1].close()

    def give_back(self, source: Source, port: Port) -> None:
        if self._holding:
            self._held[_key(source)] = port
        else:
            port.close()

    def _take(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> Port:
        if (key := _key(feed.source)) in self._held:
            self._held[key].reconfigure(mission, feed)
            return self._held.pop(key)
        # A port that moves to another interface cannot be bound beside its old self.
        for old in [old for old in self._held if _number(old[0]) == _number(key[0])]:
            if all(_key(other.source) != old for other in mission.feeds):
                self._held.pop(old).close()
        return cast(Port, self._open_reader(mission, feed, position))


class _Lent:
    def __init__(self, ports: Ports, source: Source, port: Port) -> None:
        self._ports, self._source, self._port = ports, source, port

    def __getattr__(self, name: str) -> Any:
        return getattr(self._port, name)

    def close(self) -> None:
        self._ports.give_back(self._source, self._port)


def _is_port(source: Source) -> bool:
    return (source.url or "").partition("://")[0].lower() in _SCHEMES


def _key(source: Source) -> tuple[str, bool]:
    return source.location, source.connect


def _number(url: str) -> str:
    return url.rpartition(":")[2].rstrip("/")
