"""A text file as runs of whole lines, whatever its encoding and line ends."""

import codecs
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.pipeline.formats.content import Content
from boresight.schemas.errors import BoresightError

BLOCK_BYTES = 2 << 20  # also the longest line
_MOST_LINES = 131_072  # of a block: each may become a dead letter, which takes far more memory than a short line
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_UNITS = {"utf-16-le": "<u2", "utf-16-be": ">u2", "utf-32-le": "<u4", "utf-32-be": ">u4"}
_LF, _CR = 10, 13


def detect_encoding(head: bytes, declared: str | None) -> tuple[str, int]:
    """The encoding, and the length of the byte-order mark, which overrules a declared encoding."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    if declared in ("utf-16", "utf-32") or (declared is None and _alternate_zeros(head[:16])):
        return f"{declared or 'utf-16'}-{'le' if head[:1] != bytes(1) else 'be'}", 0
    return (declared or "utf-8").removesuffix("-sig"), 0


def _alternate_zeros(head: bytes) -> bool:
    return len(head) == 16 and any(all(head[side::2]) and not any(head[1 - side :: 2]) for side in (0, 1))


class Lines(NamedTuple):
    data: bytes  # as in the file
    bounds: NDArray[np.int64]  # where each line starts in `data`, and where the last one ends
    encoding: str
    is_open: bool  # the last line has no line end

    @property
    def total(self) -> int:
        return len(self.bounds) - 1

    def raw(self, first: int, count: int = 1) -> bytes:
        """Lines as they are in the file, without the last line end."""
        data = self.data[self.bounds[first] : self.bounds[first + count]]
        return data.removesuffix("\n".encode(self.encoding)).removesuffix("\r".encode(self.encoding))

    def part(self, start: int, stop: int) -> "Lines":
        bounds = self.bounds[start : stop + 1]
        is_open = self.is_open and stop == self.total > start
        return Lines(self.data[bounds[0] : bounds[-1]], bounds - bounds[0], self.encoding, is_open)

    def utf8(self) -> bytes:
        return self.data if self.encoding == "utf-8" else self.data.decode(self.encoding, "replace").encode()

    def texts(self) -> list[str]:
        return [line.decode(errors="replace") for line in self.utf8().splitlines()]


def read_lines(content: Content, offset: int, encoding: str, final: bool, size: int | None = None) -> Lines:
    """The whole lines of the block at `offset`. A last line without its end counts only if the file is `final`."""
    size = size or BLOCK_BYTES
    data = content.read(offset, size)
    unit = np.dtype(_CODE_UNITS.get(encoding, "u1"))
    units = np.frombuffer(data, unit, len(data) // unit.itemsize)
    is_end = units == _LF
    if b"\r" in data:
        is_end[:-1] |= (units[:-1] == _CR) & ~is_end[1:]
    bounds = np.concatenate([[0], (np.flatnonzero(is_end) + 1) * unit.itemsize])
    if len(bounds) > _MOST_LINES + 1:
        return Lines(data[: bounds[_MOST_LINES]], bounds[: _MOST_LINES + 1], encoding, False)
    if len(data) == size and len(bounds) == 1:
        if size < BLOCK_BYTES:
            return read_lines(content, offset, encoding, final)
        raise BoresightError(f"{content.path}: the line at byte {offset} is longer than the limit of {size >> 20} MiB")
    if final and bounds[-1] < len(data) < size and not content.damage:
        return Lines(data, np.append(bounds, len(data)), encoding, True)
    return Lines(data[: bounds[-1]], bounds, encoding, False)
