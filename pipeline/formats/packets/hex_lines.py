"""Packets or frames as ground stations log them: a line of hex for each, which may hold a time and the like too."""

import re
from typing import Any

import numpy as np

from boresight.estimators import lean_kernel, routine
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.framing import Damage, Ending, Framing, Packets

LOOK_BYTES = 1 << 14  # a stream is hex if a line of it comes this early, and before any byte that is not text
_LONGEST_LINE = 1 << 20
_LEAST_BYTES, _GROUP_DIGITS = 7, 8  # of a packet; and the most digits in a group, as in "0864 C000" or "08 64"
_NOT_TEXT = re.compile(rb"[\0-\x08\x0b\x0c\x0e-\x1f]")
_NO_HEX = "the line holds no packet in hex"

# What each character is: a hex digit's value, or one of these.
_OTHER, _SPACE, _SEPARATOR = 16, 17, 18
_CLASSES = np.full(256, _OTHER, np.int64)
_CLASSES[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]
_CLASSES[list(b" ,")], _CLASSES[list(b"\t\r\n;|=\"'()[]<>\xef\xbb\xbf")] = _SPACE, _SEPARATOR


def is_hex(head: bytes, complete: bool) -> bool | None:
    """By the start of a stream, which may be `complete`. None is too early to tell."""
    text = _NOT_TEXT.split(head[:LOOK_BYTES], maxsplit=1)[0]
    is_all = len(text) == len(head)
    if len(text) < 2 * _LEAST_BYTES:
        return None if is_all and not complete else False
    if decode_lines(text if is_all and complete else text[: text.rfind(b"\n") + 1])[0]:
        return True
    return None if is_all and not complete else False


def decode_lines(text: bytes) -> tuple[bytes, Offsets, Offsets]:
    """The bytes of all lines end to end; where each line's bytes end; and where each line ends in the text."""
    array = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(array == ord("\n")) + 1
    ends = ends if text[-1:] in b"\n" else np.append(ends, len(text))
    data, stops = np.empty(len(text) // 2, np.uint8), np.empty(len(ends), np.int64)
    size = _decode(array, ends, data, stops)
    return data[:size].tobytes(), stops, ends


class HexLines:
    """Passes a stream on as it is, unless it begins as lines of hex."""

    def __init__(self, inner: Framing, state: dict[str, Any]) -> None:
        self._inner = inner
        self._is_hex: bool | None = state.get("hex", False if state.get("offset") else None)

    def split(self, data: bytes, stops: Offsets, ending: Ending) -> Packets:
        if self._is_hex is None:
            self._is_hex = is_hex(data, ending == Ending.CLOSED)
        if self._is_hex is False:
            return self._inner.split(data, stops, ending)
        whole = data.rfind(b"\n") + 1 if self._is_hex else 0
        text = data if ending == Ending.CLOSED or len(data) - whole > _LONGEST_LINE else data[:whole]
        decoded, stops, ends = decode_lines(text)
        starts = np.append(0, ends)
        packets = self._inner.split(decoded, stops, Ending.CLOSED)
        damage = [
            own._replace(origin=int(starts[stops.searchsorted(own.origin, "right")])) for own in packets.damage
        ] + [
            Damage(int(starts[line]), _NO_HEX, text[starts[line] : ends[line]])
            for line in np.flatnonzero(np.diff(stops, prepend=0) == 0).tolist()
            # A comment, a heading or a blank line is no loss.
            if re.match(rb"(?![\s\xef\xbb\xbf]*#).*\d", text[starts[line] : ends[line]])
        ]
        origins = starts[stops.searchsorted(packets.origins, "right")]
        return packets._replace(origins=origins, damage=damage, consumed=len(text))

    def unfinished(self) -> list[Damage]:
        return [own._replace(origin=0) if self._is_hex else own for own in self._inner.unfinished()]

    def state(self, finished: bool = False) -> dict[str, Any]:
        return self._inner.state(finished) | {"hex": self._is_hex}


@routine
def _word(text: Bytes, at: int, end: int) -> tuple[int, int]:
    """Where the word's hex digits begin and where it ends. It has none unless it is whole bytes, after any "0x"."""
    first, is_digits = at, True
    while at < end and _CLASSES[text[at]] <= _OTHER:
        if text[at] | 0x20 == ord("x") and at == first + 1 and text[first] == ord("0"):
            first = at + 1
        elif text[at] == ord(":") and at + 2 * _LEAST_BYTES < end and _CLASSES[text[at + 3]] < _OTHER:
            first, is_digits = at + 1, True  # a label, where a time of day would have only two digits
        else:
            is_digits &= _CLASSES[text[at]] < _OTHER
        at += 1
    return first if is_digits and (at - first) % 2 == 0 else at, at


@routine
def _longest_hex(text: Bytes, at: int, end: int) -> tuple[int, int]:
    """The bounds of the line's longest word of hex, or run of short groups. Only a run's last may be shorter."""
    best_start = best_end = best = start = digits = group = 0
    while at < end:
        if _CLASSES[text[at]] > _OTHER:
            group *= _CLASSES[text[at]] == _SPACE
            at += 1
            continue
        first, at = _word(text, at, end)
        size = at - first
        if size > group or size == 0:
            start, digits, group = first, 0, size * (size <= _GROUP_DIGITS)
        digits, group = digits + size, group * (size == group)
        if digits >= max(best, 2 * _LEAST_BYTES):
            best_start, best_end, best = start, at, digits
    return best_start, best_end


@lean_kernel
def _decode(text: Bytes, ends: Offsets, data: Bytes, stops: Offsets) -> int:
    size = start = 0
    for line in range(len(ends)):
        at, end = _longest_hex(text, start, start if text[start] == ord("#") else ends[line])
        while at < end:
            if _CLASSES[text[at]] < _OTHER and _CLASSES[text[at + 1]] < _OTHER:
                data[size] = _CLASSES[text[at]] * 16 + _CLASSES[text[at + 1]]
                size, at = size + 1, at + 1
            at += 1
        stops[line], start = size, ends[line]
    return size
