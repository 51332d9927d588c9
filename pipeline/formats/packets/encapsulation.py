"""Encapsulation packets (CCSDS 133.1-B), which share a channel with space packets and carry fill or other protocols."""

from boresight.estimators import routine
from boresight.pipeline.formats.packets.bits import Bytes

FILL = 0xE0  # a whole idle packet of one byte


@routine
def is_encapsulation(data: Bytes, at: int) -> bool:
    """By its version number. Only an idle packet may go without a length field."""
    return data[at] == FILL or (data[at] > FILL and data[at] & 3 != 0)


@routine
def encapsulation_header(data: Bytes, at: int) -> int:
    """1, 2, 4 or 8 bytes."""
    return 1 << (data[at] & 3)


@routine
def encapsulation_length(data: Bytes, at: int) -> int:
    """The second half of the header gives it, and it includes the header."""
    header, length = encapsulation_header(data, at), 0
    for place in range(at + header // 2, at + header):
        length = length * 256 + data[place]
    return 1 if header == 1 else length


def encapsulation_packets(data: bytes) -> list[tuple[int, int]] | None:
    """The start and end of each one that is not fill, if the bytes are nothing but such packets."""
    found, at = [], 0
    while (at := len(data) - len(data[at:].lstrip(bytes([FILL])))) < len(data):
        header = 1 << (data[at] & 3)
        length = int.from_bytes(data[at + header // 2 : at + header])
        if data[at] < FILL or not 1 < header <= length <= len(data) - at:
            return None
        found.append((at, at := at + length))
    return found
