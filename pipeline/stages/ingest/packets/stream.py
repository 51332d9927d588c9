"""A stream of bytes that comes in parts of any size: a file, or a TCP connection."""

import time
from typing import Any

import numpy as np

from boresight.pipeline.formats.packets.framing import Ending, Framing, Packets
from boresight.pipeline.formats.packets.hex_lines import HexLines
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Chunk
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder

# A packet is judged with the help of what follows it. A live stream waits this long for that, when it is silent,
QUIET_S = 0.04
# and this long when bytes keep coming, as they do behind a header that wrongly claims 60 kB.
PATIENCE_S = 1.0


class Stream:
    def __init__(self, decoder: PacketDecoder, name: str, state: dict[str, Any]) -> None:
        self._decoder, self._name = decoder, name
        self._framing = _framing(decoder, state)
        self.offset: int = state.get("offset", 0)  # of the first byte that is held
        self._held = b""
        self._received_ns = NOT_RECEIVED
        self._fed_at = self._moved_at = time.monotonic()
        self._judged = True

    @property
    def next_offset(self) -> int:
        return self.offset + len(self._held)

    def feed(self, data: bytes, received_ns: int = NOT_RECEIVED) -> Chunk | None:
        if self._judged:
            self._moved_at = time.monotonic()
        self._held, self._received_ns, self._judged = self._held + data, received_ns, False
        chunk = self._advance(Ending.OPEN)
        self._fed_at = time.monotonic()
        return chunk

    def reconfigure(self, decoder: PacketDecoder) -> None:
        """Go on with another decoder, also in the middle of a packet."""
        self._decoder, self._framing = decoder, _framing(decoder, self.state())

    def poll(self) -> Chunk | None:
        """What has been held for long enough."""
        now = time.monotonic()
        return self.pause() if now - self._fed_at > QUIET_S or now - self._moved_at > PATIENCE_S else None

    def pause(self) -> Chunk | None:
        """All that is held, but for a tail that may yet be completed."""
        if self._judged:
            return None
        self._judged = True
        return self._advance(Ending.PAUSED)

    def leftovers(self) -> Chunk | None:
        """After `pause`, the tail as dead letters. It stays held, so that a file which grows later loses nothing."""
        copy = _framing(self._decoder, self.state())
        packets = self._split(copy, Ending.CLOSED)
        unfinished = [own._replace(origin=own.origin + packets.consumed) for own in copy.unfinished()]
        return self._decode(packets._replace(damage=packets.damage + unfinished))

    def state(self, finished: bool = False) -> dict[str, Any]:
        return {"offset": self.offset} | self._framing.state(finished)

    def _advance(self, ending: Ending) -> Chunk | None:
        packets = self._split(self._framing, ending)
        chunk = self._decode(packets)
        if packets.consumed:
            self._held, self._moved_at = self._held[packets.consumed :], time.monotonic()
            self.offset += packets.consumed
        return chunk

    def _split(self, framing: Framing, ending: Ending) -> Packets:
        return framing.split(self._held, np.array([len(self._held)]), ending)

    def _decode(self, packets: Packets) -> Chunk | None:
        if not len(packets.starts) and not packets.damage:
            return None
        return self._decoder.decode(packets, lambda at: (self._name, self.offset + at), self._received_ns)


def _framing(decoder: PacketDecoder, state: dict[str, Any]) -> Framing:
    return HexLines(decoder.framing(state), state)
