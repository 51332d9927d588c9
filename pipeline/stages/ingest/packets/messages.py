"""Datagrams and Kafka records: messages that each hold whole packets, or whole frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from boresight.pipeline.formats.packets.bits import Offsets
from boresight.pipeline.formats.packets.framing import Ending
from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.packets.decoder import Locator, PacketDecoder
from boresight.schemas.mission import Feed, Mission


class MessageDecoder:
    def __init__(self, mission: Mission, feed: Feed, state: dict[str, Any] | None) -> None:
        self._decoder = PacketDecoder(mission, feed)
        self._framing = self._decoder.framing(state or {})

    def decode(
        self, messages: Sequence[bytes], received_ns: int | Offsets, source: str, offsets: Sequence[int]
    ) -> Chunk:
        """A dead letter gets the offset of its message."""
        stops = np.fromiter(map(len, messages), np.int64, len(messages)).cumsum()

        def locate(at: int) -> tuple[str, int]:
            return source, int(offsets[int(stops.searchsorted(at, "right"))])

        return self.decode_joined(b"".join(messages), stops, received_ns, locate)

    def decode_joined(self, data: bytes, stops: Offsets, received_ns: int | Offsets, locate: Locator) -> Chunk:
        """Decode messages that lie end to end. `received_ns` is one time, or one for each message."""
        packets = self._framing.split(data, stops, Ending.CLOSED)
        if isinstance(received_ns, np.ndarray):
            received_ns = received_ns.take(stops.searchsorted(packets.origins, "right"))
        return self._decoder.decode(packets, locate, received_ns)

    def state(self) -> dict[str, Any]:
        return self._framing.state()
