"""One file of packets or frames, plain or gzipped."""

from typing import Any

from boresight.pipeline.formats.content import Content
from boresight.pipeline.stages.ingest.chunk import Chunk, merge, rejection
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
from boresight.pipeline.stages.ingest.packets.stream import Stream

BLOCK_BYTES = 3 << 20
_SHOWN_BYTES = 1 << 16  # of damaged gzip data, in its dead letter


class PacketFile:
    def __init__(self, decoder: PacketDecoder, path: str, state: dict[str, Any] | None) -> None:
        self._width, self._content = decoder.width, Content(path)
        self._stream = Stream(decoder, path, state or {})
        self._ended_at: int | None = (state or {}).get("end")  # the content's size when its tail was reported

    def read(self, final: bool) -> Chunk | None:
        while block := self._content.read(self._stream.next_offset, BLOCK_BYTES):
            self._content.release(self._stream.next_offset + len(block))
            if chunk := self._stream.feed(block):
                return chunk
        if self._ended_at == self._stream.next_offset:
            return None
        if not final:
            return self._stream.poll()
        self._ended_at = self._stream.next_offset
        return merge([self._stream.pause(), self._stream.leftovers(), self._gzip_damage()])

    def state(self) -> dict[str, Any]:
        finished = self._ended_at == self._stream.next_offset
        return self._stream.state(finished) | {"end": self._ended_at}

    def bytes_read(self) -> int:
        return self._content.on_disk

    def _gzip_damage(self) -> Chunk | None:
        content = self._content
        if not content.damage:
            return None
        with open(content.path, "rb") as file:
            file.seek(content.on_disk)
            return rejection(self._width, content.path, content.on_disk, content.damage, file.read(_SHOWN_BYTES))
