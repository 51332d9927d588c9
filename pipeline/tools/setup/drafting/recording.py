"""How the packets lie in a user's files: bare, behind a recorder's prefix or in transfer frames; as bytes or as hex."""

import binascii
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.packets.bits import Bytes
from boresight.pipeline.formats.packets.frame_boundaries import SYNC_MARKER
from boresight.pipeline.formats.packets.frames import TransferFrames
from boresight.pipeline.formats.packets.framing import BarePackets, Ending, Framing, Packets
from boresight.pipeline.formats.packets.headers import DEFINED, HEADER, length_key
from boresight.pipeline.formats.packets.hex_lines import decode_lines, is_hex
from boresight.pipeline.formats.packets.layout import APID_COUNT, IDLE_APID
from boresight.pipeline.formats.packets.segments import JoinedSegments, Segmentation
from boresight.schemas.mission.packets import MAX_PACKET_BYTES, Frames

_BYTES, _TRIAL_BYTES, _TRIAL_FRAMES = 4 << 20, 1 << 17, 48
_LONGEST_PREFIX, _SHORTEST_FRAME, _LONGEST_FRAME, _LONGEST_TRAILER = 64, 16, 2048, 256
_USUAL_TRAILERS = (0, 2, 4, 16, 32, 64, 80, 96, 128, 160, 256)  # checksums, and Reed-Solomon parity at each interleave

Keys = dict[str, Any]  # of a source


class Recording:
    """The start of the files. `keys` are those that their source needs, or None if no packets were found."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._data = b"".join(_as_bytes(Content(path).read(0, _BYTES // len(paths))) for path in paths)
        self.keys = _find_keys(self._data[:_TRIAL_BYTES])

    def census(self) -> Counter[tuple[int, int]]:
        """The count for each APID and length."""
        if self.keys is None:
            return Counter()
        packets = _split(_framing(self.keys), self._data)
        packets = packets.take(packets.apids != IDLE_APID)
        return Counter(zip(packets.apids.tolist(), (packets.ends - packets.starts).tolist(), strict=True))

    def packets(self, lengths: Iterable[tuple[int, int | None]]) -> Packets:
        """Whole telemetry packets, given the APID and length of each that is defined."""
        lengths, needed = list(lengths), np.zeros(APID_COUNT, np.int32)
        for apid, length in lengths:
            needed[apid] = max(needed[apid], length or MAX_PACKET_BYTES)
        exact = np.array([length_key(apid, length) for apid, length in lengths if length], np.int64)
        framing = _framing(self.keys or {}, [apid for apid, _ in lengths])
        packets = _split(JoinedSegments(framing, Segmentation(needed, exact, 0, None), {}), self._data)
        return packets.take(packets.data[packets.starts] & 0x10 == 0)


def holds_hex_packets(path: str) -> bool:
    """A table's long numbers read as hex too, so the bytes must also make packets."""
    head = Content(path).read(0, _TRIAL_BYTES)
    return bool(is_hex(head, True)) and _find_keys(_as_bytes(head)) is not None


def _as_bytes(content: bytes) -> bytes:
    return decode_lines(content)[0] if is_hex(content, True) else content


def _framing(keys: Keys, apids: Sequence[int] = ()) -> Framing:
    """With no `apids`, any may occur."""
    roles, prefix = np.zeros(APID_COUNT, np.uint8), keys.get("prefix", 0)
    roles[list(apids) or slice(None)] = DEFINED
    bare = BarePackets(roles, np.empty(0, np.int64), {}, 0 if "frames" in keys else prefix)
    return TransferFrames(Frames(**keys["frames"]), bare, {}, prefix, quiet=True) if "frames" in keys else bare


def _split(framing: Framing, data: bytes) -> Packets:
    return framing.split(data, np.array([len(data)]), Ending.CLOSED)


def _find_keys(data: bytes) -> Keys | None:
    """Of the framings that the bytes allow, that which gives the most packets in turn, and then the least damage."""
    prefixes = ({"prefix": size} for size in range(1, _LONGEST_PREFIX + 1) if _has_header_twice(data, size))
    framed = sorted(_frame_keys(data), key=lambda keys: _damaged(_split(_framing(keys), data)))
    best, found = (-1, 0), None
    for keys in ({}, *prefixes, *framed[:1]):
        packets = _split(_framing(keys), data)
        in_turn, possible = _in_turn(packets)
        damaged = _damaged(packets)
        is_plausible = in_turn >= possible / 2 and damaged < 0.1 * len(data)
        if (is_plausible or ("frames" in keys and len(packets.starts))) and (in_turn, -damaged) > best:
            best, found = (in_turn, -damaged), keys
    return found


def _damaged(packets: Packets) -> int:
    return sum(len(damage.data) for damage in packets.damage)


def _has_header_twice(data: bytes, prefix: int) -> bool:
    second = 2 * prefix + int.from_bytes(data[prefix + 4 : prefix + HEADER]) + 7
    return second < len(data) and max(data[prefix], data[second]) < 0x20


def _in_turn(packets: Packets) -> tuple[int, float]:
    """How many packets have their successor among the others, and how many might."""
    starts = packets.starts[packets.apids != IDLE_APID]
    words = [packets.data[starts + at].astype(np.int64) << 8 | packets.data[starts + at + 1] for at in (0, 2)]
    counts = np.unique(words[0] << 16 | words[1] & 0x3FFF)
    return int(np.isin(counts + 1, counts).sum()), max(len(counts) - len(np.unique(words[0])), len(counts) / 4, 1)


def _frame_keys(data: bytes) -> Iterator[Keys]:
    """The descriptions of frames that fit their headers, the plainest first."""
    array = np.frombuffer(data, np.uint8)
    for start, stride, sync in _spacings(data):
        rows = [array[at : at + stride] for at in range(start, len(data) - HEADER, stride)[:_TRIAL_FRAMES]]
        if not (kind := _kind(rows)):
            continue
        room = stride - len(SYNC_MARKER) * sync
        before = start - len(SYNC_MARKER) * sync
        for prefix in dict.fromkeys([before * (before <= _LONGEST_PREFIX), 0]):
            with_crc = _length_by_crc(rows, room - prefix)
            for length in [with_crc] if with_crc else [room - prefix - trailer for trailer in _USUAL_TRAILERS]:
                if _SHORTEST_FRAME <= length <= _LONGEST_FRAME:
                    frames = {"kind": kind, "length": length, "sync": sync, "crc": bool(with_crc)}
                    yield from _with_aos_parts(frames | {"trailer": room - prefix - length}, prefix)
        return


def _with_aos_parts(frames: Keys, prefix: int) -> Iterator[Keys]:
    for header_check in (False, True)[: 1 + (frames["kind"] == "aos")]:
        for control_field in (False, True)[: 1 + (frames["kind"] == "aos")]:
            parts = frames | {"header_check": header_check, "control_field": control_field}
            keys = {"frames": {key: value for key, value in parts.items() if value}, "prefix": prefix}
            yield {key: value for key, value in keys.items() if value}


def _spacings(data: bytes) -> Iterator[tuple[int, int, bool]]:
    """Where a frame's header may be, the bytes from one to the next, and whether a marker comes before each."""
    first, *parts = data.split(SYNC_MARKER)
    if parts[1:]:
        yield len(first) + len(SYNC_MARKER), Counter(map(len, parts)).most_common(1)[0][0] + len(SYNC_MARKER), True
    array = np.frombuffer(data, np.uint8)
    for start in range(_LONGEST_PREFIX + 1):
        # The first byte is the version and the top of the spacecraft id, which every frame repeats.
        strides = np.arange(_SHORTEST_FRAME, min(_LONGEST_FRAME + _LONGEST_TRAILER, (len(data) - start) // 4))
        if len(strides):
            repeated = (array[start + np.outer(strides, np.arange(1, 4))] == array[start]).all(axis=1)
            yield from ((start, stride, False) for stride in strides[repeated].tolist())


def _kind(rows: list[Bytes]) -> str | None:
    """Their kind, if the rows begin with one spacecraft's headers, and most have their successor among them."""
    heads = np.array([row[:HEADER] for row in rows], np.int64)
    word = heads[:, 0] << 8 | heads[:, 1]
    if word[0] >> 14 == 1:
        kind, sender, counts = "aos", word >> 6, word << 24 | heads[:, 2] << 16 | heads[:, 3] << 8 | heads[:, 4]
    else:
        kind, sender, counts = "tm", word >> 4, word << 8 | heads[:, 3]
        # The segment length id is 11 where the data is packets.
        sender = np.where(heads[:, 4] & 0x18 == 0x18, sender, -1)
    is_own = (sender == word[0] >> (6 if kind == "aos" else 4)) & (word >> 15 == 0)
    return kind if is_own.mean() > 0.8 and np.isin(counts + 1, counts).mean() > 0.5 else None


def _length_by_crc(rows: list[Bytes], room: int) -> int | None:
    """Run on through its checksum, a frame's CRC is zero. It stays so through any zeros after it."""
    some = [row.tobytes() for row in rows[:6]]
    for length in range(max(room - _LONGEST_TRAILER, _SHORTEST_FRAME), room + 1):
        if sum(binascii.crc_hqx(row[:length], 0xFFFF) == 0 for row in some) > len(some) / 2:
            return length
    return None
