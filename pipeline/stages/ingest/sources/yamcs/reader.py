"""Raw packets from Yamcs's real-time and dump streams, and from its archive whatever those have missed."""

from typing import Any

from boresight.pipeline.stages.ingest.chunk import Chunk, empty_chunk
from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from boresight.pipeline.stages.ingest.sources.yamcs.definitions import defined_for_now
from boresight.pipeline.stages.ingest.sources.yamcs.follower import Cursor, Follower
from boresight.pipeline.stages.ingest.sources.yamcs.server import Access
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.time import now_ns

_CHUNK_BYTES = 1 << 20
_STORE_EVERY_MS = 60_000  # how often the position is stored while no packets come


class YamcsReader:
    def __init__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self._url, self._width = feed.source.location, mission.width
        Access.from_environment(self._url)
        if sum(other.source.url == self._url for other in mission.feeds) > 1:
            raise UsageError(
                f'{mission.file}: the sources that share "{self._url}" must differ only in "name" and "select"'
            )
        position = position or {}
        with defined_for_now(feed) as defined:
            self._decoder = MessageDecoder(mission, defined, position.get("decoder"))
        self._cursor = Cursor(**position.get("cursor", {}))
        self._count, self._bytes_read, self._is_behind = position.get("count", 0), 0, True
        self._follower = Follower(feed.source, mission.backfill, self._cursor)

    @property
    def trouble(self) -> BoresightError | None:
        return self._follower.trouble

    @property
    def is_behind(self) -> bool:
        return self._is_behind and not self.trouble

    def read(self) -> Chunk | None:
        if not (batches := self._follower.take(_CHUNK_BYTES)):
            return None
        packets, cursor = [packet for batch in batches for packet in batch.packets], batches[-1].cursor
        self._is_behind = cursor.until_ms is not None
        is_due = abs(cursor.received_ms - self._cursor.received_ms) >= _STORE_EVERY_MS
        if not packets and not is_due and cursor.until_ms == self._cursor.until_ms:
            return None
        offsets, received_ns = range(self._count, self._count + len(packets)), now_ns()
        self._cursor, self._count = cursor, offsets.stop
        if not packets:
            return empty_chunk(self._width)
        self._bytes_read += sum(map(len, packets))
        chunk = self._decoder.decode(packets, received_ns, self._url, offsets)
        return chunk.decoded_from_messages(packets, received_ns, offsets)

    def position(self) -> dict[str, Any]:
        return {"cursor": self._cursor._asdict(), "count": self._count, "decoder": self._decoder.state()}

    def progress(self) -> tuple[int, int]:
        return self._bytes_read, self._bytes_read

    def close(self) -> None:
        self._follower.close()
