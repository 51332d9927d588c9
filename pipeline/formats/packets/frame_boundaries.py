"""Where transfer frames begin, in bytes that may be damaged (CCSDS 132.0-B for TM, 732.0-B for AOS)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import lean_kernel, routine
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.boundaries import DAMAGE, END, PIECE, START, settled_damage
from boresight.pipeline.formats.packets.checksums import crc16_holds
from boresight.pipeline.formats.packets.headers import HEADER, NO, WAIT, YES

SYNC_MARKER = b"\x1a\xcf\xfc\x1d"
VIRTUAL_CHANNELS = 64
CHANNEL_COUNT = 1024 * VIRTUAL_CHANNELS  # a channel is the spacecraft id above the virtual channel
CHANNEL, COUNT = 2, 3  # more rows of `spans`
UNSEEN = 0
_MARKER = int.from_bytes(SYNC_MARKER)
_NEAR = 16  # a frame count this little ahead shows that a header is one


class Format(NamedTuple):
    aos: bool
    marker: int  # bytes before the frame
    length: int
    stride: int
    crc: bool


Counts = NDArray[np.int32]  # for each channel, one more than its last frame count, or UNSEEN


@routine
def _channel(data: Bytes, at: int, form: Format) -> int:
    """The channel of the frame whose marker is at `at`, or DAMAGE."""
    head = at + form.marker
    if form.marker and ((data[at] * 256 + data[at + 1]) * 256 + data[at + 2]) * 256 + data[at + 3] != _MARKER:
        return DAMAGE
    word = data[head] * 256 + data[head + 1]
    if word >> 14 != form.aos or (word | data[head + 2] | data[head + 3] | data[head + 4] | data[head + 5]) == 0:
        return DAMAGE
    return word & 0x3FFF if form.aos else (word >> 4) * VIRTUAL_CHANNELS + (word >> 1 & 7)


@routine
def _count(data: Bytes, at: int, form: Format) -> int:
    head = at + form.marker
    return (data[head + 2] * 256 + data[head + 3]) * 256 + data[head + 4] if form.aos else data[head + 3] + 0


@routine
def _skipped(data: Bytes, at: int, form: Format, expected: int) -> int:
    return (_count(data, at, form) - expected) & (0xFFFFFF if form.aos else 0xFF)


@routine
def _continues(data: Bytes, at: int, form: Format, counts: Counts) -> bool:
    channel = _channel(data, at, form)
    return channel != DAMAGE and counts[channel] != UNSEEN and _skipped(data, at, form, counts[channel]) < _NEAR


@routine
def _succeeds(data: Bytes, at: int, earlier: int, form: Format) -> bool:
    same_channel = _channel(data, at, form) == _channel(data, earlier, form)
    return same_channel and _skipped(data, at, form, _count(data, earlier, form) + 1) == 0


@routine
def _is_frame(data: Bytes, at: int, stop: int, final: bool, in_step: bool, form: Format, counts: Counts) -> int:
    end, last = at + form.stride, stop - form.marker - HEADER
    if end > (stop if final or form.crc else last):
        return NO if final else WAIT
    channel = _channel(data, at, form)
    if channel == DAMAGE:
        return NO
    if form.crc:
        return YES if crc16_holds(data, at + form.marker, at + form.marker + form.length) else NO
    following = _channel(data, end, form) if end <= last else DAMAGE
    if end == stop:
        followed = True
    elif following == DAMAGE or form.marker:
        followed = following != DAMAGE
    else:
        followed = counts[following] != UNSEEN or following // VIRTUAL_CHANNELS == channel // VIRTUAL_CHANNELS
    if not form.marker and not _continues(data, at, form, counts):
        if not in_step:
            return YES if end <= last and _succeeds(data, end, at, form) else NO
        if not followed and following == DAMAGE:
            return NO
    if not followed:
        # Either junk follows, or the frame was cut and the next begins inside it.
        for inside in range(at + 1, min(end, last + 1)):
            if form.marker and _channel(data, inside, form) != DAMAGE:
                return NO
            if _continues(data, inside, form, counts) or _succeeds(data, inside, at, form):
                return NO
    return YES


@lean_kernel
def find_frames(
    data: Bytes, stops: Offsets, final: bool, keep_tail: bool, form: Format, counts: Counts, spans: Offsets
) -> int:
    """As `find_packets`, for frames."""
    count = at = 0
    for stop in stops:
        damaged = at
        while at < stop:
            verdict = _is_frame(data, at, stop, final, (at - damaged) % PIECE == 0, form, counts)
            if verdict == WAIT:
                break
            if verdict == NO:
                at += 1
                continue
            if damaged < at:
                spans[START, count], spans[END, count], spans[CHANNEL, count] = damaged, at, DAMAGE
                count += 1
            channel = _channel(data, at, form)
            spans[START, count], spans[END, count], spans[CHANNEL, count] = at, at + form.stride, channel
            spans[COUNT, count] = _count(data, at, form)
            counts[channel] = _count(data, at, form) + 1
            count += 1
            damaged = at = at + form.stride
        settled = settled_damage(damaged, at, keep_tail)
        if damaged < settled:
            spans[START, count], spans[END, count], spans[CHANNEL, count] = damaged, settled, DAMAGE
            count += 1
    return count
