"""Joining the packets that cross from frame to frame, checked against each frame's first header pointer."""

from boresight.estimators import lean_kernel, routine
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.boundaries import END, START
from boresight.pipeline.formats.packets.encapsulation import (
    FILL,
    encapsulation_header,
    encapsulation_length,
    is_encapsulation,
)
from boresight.pipeline.formats.packets.headers import HEADER, apid_at, is_header, length_at
from boresight.pipeline.formats.packets.layout import IDLE_APID
from boresight.schemas.mission.packets import MAX_PACKET_BYTES

NO_HEADER, ONLY_IDLE = 0x7FF, 0x7FE  # first header pointers
POINTER, LANE, AFTER_GAP = 2, 3, 4  # the rows of `zones`, after START and END; a lane is a run of frames
KIND, ZONE = 2, 3  # the rows of `spans`, likewise. A kind is an APID, or one of these:
UNFINISHED, END_LOST, START_LOST, BROKEN = -1, -2, -3, -4
_NO_PACKET = -1


@routine
def _emit(spans: Offsets, count: int, start: int, end: int, kind: int, zone: int) -> int:
    spans[START, count], spans[END, count], spans[KIND, count], spans[ZONE, count] = start, end, kind, zone
    return count + (start < end)


@routine
def _packet_end(joined: Bytes, at: int, size: int) -> int:
    """Of a space or encapsulation packet, or _NO_PACKET. It is past `size` if the header is not whole."""
    if not is_encapsulation(joined, at):
        return size + 1 if at + HEADER > size else at + length_at(joined, at) if is_header(joined, at) else _NO_PACKET
    if at + encapsulation_header(joined, at) > size:
        return size + 1
    length = encapsulation_length(joined, at)
    return at + length if encapsulation_header(joined, at) <= length <= MAX_PACKET_BYTES else _NO_PACKET


@routine
def _kind(joined: Bytes, at: int) -> int:
    return IDLE_APID if is_encapsulation(joined, at) else apid_at(joined, at)


@lean_kernel
def reassemble(data: Bytes, zones: Offsets, joined: Bytes, spans: Offsets) -> int:
    """Copy the packet zones, sorted by lane, into `joined`, and fill `spans` with its parts. Gives their count."""
    count = begin = size = 0  # `begin` is the first byte that is in no span yet
    for zone in range(zones.shape[1]):
        if zones[AFTER_GAP, zone]:
            count, begin = _emit(spans, count, begin, size, END_LOST, zone), size
        carried = begin < size
        pointer, length = zones[POINTER, zone], zones[END, zone] - zones[START, zone]
        first = size + min(pointer, length) if pointer != NO_HEADER else size + length
        for at in range(zones[START, zone], zones[END, zone]):
            joined[size] = data[at]
            size += 1
        if not carried:
            count, begin = _emit(spans, count, begin, first, START_LOST, zone), first
        else:
            end = _packet_end(joined, begin, size)
            if pointer != NO_HEADER or end <= size:
                kind = _kind(joined, begin) if end == first else BROKEN
                count, begin = _emit(spans, count, begin, first, kind, zone), first
        if begin == first:
            count, begin = _whole_packets(joined, begin, size, zone, spans, count)
        if zone + 1 == zones.shape[1] or zones[LANE, zone + 1] != zones[LANE, zone]:
            count, begin = _emit(spans, count, begin, size, UNFINISHED, zone), size
    return count


@routine
def _whole_packets(joined: Bytes, first: int, size: int, zone: int, spans: Offsets, count: int) -> tuple[int, int]:
    at, count_before = first, count
    while at < size:
        end = _packet_end(joined, at, size)
        if end == _NO_PACKET:
            break
        if end > size:
            return count, at
        if joined[at] != FILL:
            count = _emit(spans, count, at, end, _kind(joined, at), zone)
        at = end
    for rest in range(at, size):
        if joined[rest]:
            # Some length was wrong. All is held until the next pointer, and then searched as damage is.
            return count_before, first
    return _emit(spans, count, at, size, BROKEN, zone), size
