"""The packets of an instance's streams as they come, and its clock, over one WebSocket."""

import json
import select
from base64 import b64decode
from collections import Counter
from collections.abc import Iterator
from typing import Any

from boresight.pipeline.stages.ingest.sources.yamcs.server import Refused, Server, to_ms
from boresight.schemas.errors import UsageError

_MOST_PACKETS = 2000


class Subscription:
    """Every packet that Yamcs receives after `began_ms`, on its own clock, is given, or else an error is raised."""

    def __init__(self, server: Server) -> None:
        self._url, self._counts = server.url, Counter[int]()
        self._packets: list[bytes] = []
        # A processor's subscription would miss the recorder dumps.
        topics = [("packets", {"stream": name}) for name in _packet_streams(server)] + [("time", {})]
        self._socket = server.websocket()
        try:
            for number, (topic, options) in enumerate(topics, 1):
                request = {"type": topic, "id": number, "options": options | {"instance": server.instance}}
                self._socket.send(json.dumps(request))
                self._wait_for("reply" if topic == "packets" else "time")
        except BaseException:
            self.close()
            raise
        self.began_ms = self._clock_ms

    def batches(self) -> Iterator[tuple[list[bytes], int]]:
        """At least once a second: the new packets, and a time by which all that Yamcs had received have come."""
        while True:
            self._receive()
            if len(self._packets) >= _MOST_PACKETS or not self._has_more():
                packets, self._packets = self._packets, []
                yield packets, self._clock_ms

    def close(self) -> None:
        self._socket.shutdown()

    def _has_more(self) -> bool:
        poller = select.poll()
        poller.register(self._socket.sock, select.POLLIN)
        return bool(poller.poll(0))

    def _wait_for(self, kind: str) -> None:
        while self._receive() != kind:
            pass

    def _receive(self) -> str:
        if not (text := self._socket.recv()):
            raise ConnectionError("it closed the connection")
        message = json.loads(text)
        kind, data = message["type"], message.get("data", {})
        if kind == "reply":
            if fault := data.get("exception"):
                raise Refused(self._url, fault.get("code", 400), fault.get("msg", ""))
            return kind
        self._counts[message["call"]] += 1
        if message["seq"] != self._counts[message["call"]]:
            raise ConnectionError("it left out messages")
        if kind == "packets":
            self._packets.append(b64decode(data.get("packet", "")))
        elif kind == "time":
            self._clock_ms = to_ms(data["value"])
        return kind


def _packet_streams(server: Server) -> list[str]:
    streams = server.get("/archive/{instance}/streams").get("streams", ())
    if names := [stream["name"] for stream in streams if _is_telemetry(stream)]:
        return names
    raise UsageError(f"{server.url}: it has no stream of packets that this user may read. See the privilege Stream.")


def _is_telemetry(stream: dict[str, Any]) -> bool:
    """Streams with a `pname` go to or from the archive, and repeat the others."""
    columns = {column["name"] for column in stream.get("columns", ())}
    return {"packet", "rectime"} <= columns and "pname" not in columns and "invalid" not in stream["name"].lower()
