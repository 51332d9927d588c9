"""The content of a file that may be gzipped, and may still be growing."""

import zlib

_GZIP_MAGIC, _GZIP_WINDOW = b"\x1f\x8b\x08", 16 + zlib.MAX_WBITS
_PACKED_STEP, _MOST_INFLATED = 1 << 16, 2 << 20  # bytes at a time


class Content:
    """Reading forwards costs only what is read. Unlike the standard library's gzip reader, it holds no open file."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.on_disk = 0  # how far into the file the last read went
        self.damage: str | None = None  # why the content ends early, once a read has got there
        self._rewind()

    def read(self, offset: int, size: int) -> bytes:
        with open(self.path, "rb", buffering=0) as file:
            head = file.read(len(_GZIP_MAGIC))
            if not head or not _GZIP_MAGIC.startswith(head):
                file.seek(offset)
                data = file.read(size)
                self.on_disk, self.damage = offset + len(data), None
                return data
            if offset < self._start:
                self._rewind()
            while self._start + len(self._held) < offset + size:
                file.seek(self._taken)
                if not self._inflate(file.read(_PACKED_STEP), offset):
                    break
        self.on_disk = self._taken
        return bytes(memoryview(self._held)[offset - self._start : offset - self._start + size])

    def release(self, offset: int) -> None:
        """Forget the content before `offset`."""
        done = min(max(offset - self._start, 0), len(self._held))
        del self._held[:done]
        self._start += done

    def _rewind(self) -> None:
        self._inflater = zlib.decompressobj(_GZIP_WINDOW)
        self._taken, self._start, self._held = 0, 0, bytearray()

    def _inflate(self, packed: bytes, offset: int) -> bool:
        """Take in some of `packed`, and say whether that got any further."""
        if self._inflater.eof:
            if not packed.strip(b"\0"):
                return False
            self._inflater = zlib.decompressobj(_GZIP_WINDOW)
        before = self._inflater.copy()
        try:
            data = self._inflater.decompress(packed, _MOST_INFLATED)
        except zlib.error as error:
            self._inflater = before
            self.damage = f"the gzip data is damaged ({error}): the rest is lost, and what was read may be wrong"
            return False
        left = self._inflater.unused_data if self._inflater.eof else self._inflater.unconsumed_tail
        self._taken += len(packed) - len(left)
        self._held += data
        self.release(offset)
        self.damage = None if packed or data else "the gzip data is cut short"
        return self.damage is None
