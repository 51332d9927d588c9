"""One file of packets or frames, plain or gzipped."""

import zlib
from typing import Any

from boresight.pipeline.ingest.chunk import Chunk
from boresight.pipeline.ingest.packets.decoder import PacketDecoder
from boresight.pipeline.ingest.packets.stream import Stream
from boresight.pipeline.ingest.sources.interface import merge, rejection

BLOCK_BYTES = 3 << 20
_GZIP_MAGIC, _GZIP_STEP = b"\x1f\x8b\x08", 1 << 16


class PacketFile:
    def __init__(self, decoder: PacketDecoder, path: str, state: dict[str, Any] | None) -> None:
        self._decoder, self._path = decoder, path
        self._stream = Stream(decoder, path, state or {})
        self._gzip: _Gzip | None = None
        self._sniffed = False
        self._ended_at: int | None = (state or {}).get("end")  # the file's size when its tail was reported

    def read(self, final: bool) -> Chunk | None:
        while block := self._next_block():
            if chunk := self._stream.feed(block):
                return chunk
        if self._ended_at == self._stream.next_offset:
            return None
        if not final:
            return self._stream.poll()
        self._ended_at = self._stream.next_offset
        return merge([self._stream.pause(), self._stream.leftovers(), self._gzip_fault()])

    def state(self) -> dict[str, Any]:
        finished = self._ended_at == self._stream.next_offset
        return self._stream.state(finished) | {"end": self._ended_at}

    def bytes_read(self) -> int:
        return self._gzip.taken if self._gzip else self._stream.next_offset

    def _next_block(self) -> bytes:
        if not self._sniffed:
            magic = _read_at(self._path, 0, len(_GZIP_MAGIC))
            if len(magic) < len(_GZIP_MAGIC) and _GZIP_MAGIC.startswith(magic):
                return b""
            self._sniffed, self._gzip = True, _Gzip(self._path) if magic == _GZIP_MAGIC else None
        if self._gzip:
            return self._gzip.read_at(self._stream.next_offset)
        return _read_at(self._path, self._stream.next_offset, BLOCK_BYTES)

    def _gzip_fault(self) -> Chunk | None:
        if not self._gzip or not self._gzip.fault:
            return None
        rest = _read_at(self._path, self._gzip.taken, _GZIP_STEP)
        return rejection(self._decoder.width, self._path, self._gzip.taken, self._gzip.fault, rest)


class _Gzip:
    """Unlike the standard library's reader it holds no open file, and goes on when the file has grown."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._inflater = zlib.decompressobj(wbits=31)
        self.taken = self._given = 0
        self._error: str | None = None

    @property
    def fault(self) -> str | None:
        return self._error or (None if self._inflater.eof else "the gzip data is cut short")

    def read_at(self, offset: int) -> bytes:
        """A block from `offset`, which must not go back."""
        while self._given < offset and self._inflate(min(BLOCK_BYTES, offset - self._given)):
            pass
        return self._inflate(BLOCK_BYTES)

    def _inflate(self, limit: int) -> bytes:
        block = bytearray()
        while len(block) < limit and not self._error:
            data = _read_at(self._path, self.taken, _GZIP_STEP)
            if self._inflater.eof:
                if not data.strip(b"\0"):
                    break
                self._inflater = zlib.decompressobj(wbits=31)
            try:
                more = self._inflater.decompress(data, limit - len(block))
            except zlib.error as error:
                self._error = f"the gzip data is damaged ({error}): the rest is lost, and what was read may be wrong"
                break
            self.taken += len(data) - len(self._inflater.unused_data or self._inflater.unconsumed_tail)
            block += more
            if not data and not more:
                break
        self._given += len(block)
        return bytes(block)


def _read_at(path: str, offset: int, size: int) -> bytes:
    with open(path, "rb", buffering=0) as file:
        file.seek(offset)
        return file.read(size)
