"""Dividing bytes into packets and damage."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np

from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.boundaries import APID, DAMAGE, END, PIECE, START, find_packets
from boresight.pipeline.formats.packets.encapsulation import encapsulation_packets
from boresight.pipeline.formats.packets.headers import HEADER, Evidence
from boresight.pipeline.formats.packets.layout import APID_COUNT, IDLE_APID, Mask

_LONGEST_LIKELY_PREFIX = 64


class Ending(Enum):
    """What follows the bytes at hand."""

    OPEN = auto()  # more: leave whatever cannot be judged without it
    PAUSED = auto()  # nothing for now: judge all, but leave a tail that more bytes might complete
    CLOSED = auto()  # nothing


class Damage(NamedTuple):
    origin: int  # below zero if it came before the bytes at hand
    reason: str
    data: bytes


class Packets(NamedTuple):
    data: Bytes
    starts: Offsets
    ends: Offsets
    apids: Offsets
    origins: Offsets  # in the bytes that were split: the packet's place, or that of the frame that completed it
    spacecraft_ids: Offsets | None  # of the frames
    damage: list[Damage]
    consumed: int  # bytes; the rest must be given again
    joins: Offsets | None = None  # not zero for a packet that is made of segments

    def take(self, rows: Mask | Offsets) -> "Packets":
        ids, joins = (None if column is None else column[rows] for column in (self.spacecraft_ids, self.joins))
        spans = self.starts[rows], self.ends[rows], self.apids[rows], self.origins[rows]
        return Packets(self.data, *spans, ids, self.damage, self.consumed, joins)


class Framing(Protocol):
    def split(self, data: bytes, stops: Offsets, ending: Ending) -> Packets:
        """Split messages that end at `stops`. Several messages must be CLOSED."""

    def unfinished(self) -> list[Damage]:
        """Packets that have begun in what was consumed, and not ended. Their origins count from its end."""

    def state(self, finished: bool = False) -> dict[str, Any]:
        """JSON to go on from. A `finished` stream keeps only what would be lost otherwise."""


class BarePackets:
    """Packets that follow one another, directly or each behind a recorder's `prefix`."""

    def __init__(self, roles: Bytes, lengths: Offsets, state: dict[str, Any], prefix: int = 0) -> None:
        self._last = np.zeros((2, APID_COUNT), np.int32)
        apids, *last = state.get("seen", ([], [], []))
        self._last[:, apids] = last
        met = np.zeros(1 << 16, np.uint8)
        met[: 4 * APID_COUNT] = np.tile((roles != 0) | (self._last[0] != 0), 4)
        self._known = Evidence(roles, lengths, self._last[0], self._last[1], met, prefix)

    def split(self, data: bytes, stops: Offsets, ending: Ending) -> Packets:
        array = np.frombuffer(data, np.uint8)
        spans = np.empty((3, len(data) // 4 + len(stops)), np.int64)
        shifted, stops = past_prefix(array, stops, ending, prefix := self._known.prefix)
        count = find_packets(shifted, stops, ending != Ending.OPEN, ending != Ending.CLOSED, self._known, spans)
        spans, damage = spans[:, :count], list[Damage]()
        consumed = int(spans[END, -1]) if count else 0
        if (damaged := spans[APID] == DAMAGE).any():
            others = []
            for start, end in spans[:2, damaged].T.tolist():
                if (found := encapsulation_packets(data[start + prefix : end])) is None or end - start <= prefix:
                    damage += (Damage(at, self._diagnose(piece), piece) for at, piece in pieces(data, start, end))
                else:
                    others += [(start + first, start + prefix + last, IDLE_APID) for first, last in found]
            spans = np.hstack([spans[:, ~damaged], np.array(others, np.int64).reshape(-1, 3).T])
            spans = spans.take(spans[START].argsort(kind="stable"), axis=1)
        origins, ends, apids = spans
        return Packets(array, origins + prefix, ends, apids, origins, None, damage, consumed)

    def unfinished(self) -> list[Damage]:
        return []

    def state(self, finished: bool = False) -> dict[str, Any]:
        apids = np.flatnonzero(self._known.last_seen)
        return {} if finished else {"seen": [apids.tolist(), *self._last[:, apids].tolist()]}

    def _diagnose(self, data: bytes) -> str:
        if not data.strip(b"\0"):
            return "zero padding"
        data = data[self._known.prefix :]
        apid, length = int.from_bytes(data[:2]) % APID_COUNT, int.from_bytes(data[4:HEADER]) + 7
        if len(data) < HEADER or data[0] >= 0x20 or not self._known.roles[apid]:
            hint = f". If a recorder puts as many bytes before each one, write prefix = {len(data)}"
            return "not a packet" + hint * (len(data) <= _LONGEST_LIKELY_PREFIX and not self._known.prefix)
        cause = "is cut short or has a wrong length" if len(data) < length else "has a wrong length"
        return f"a packet of APID {apid} {cause}: its header says {length} bytes, and {len(data)} are there"


def past_prefix(array: Bytes, stops: Offsets, ending: Ending, prefix: int) -> tuple[Bytes, Offsets]:
    """The bytes without the first prefix, so that a header stands where its record began, and the next prefix ends it.

    Zeros stand in for the prefix after the last. While more may come, the search stops short of them.
    """
    if not prefix:
        return array, stops
    shifted = np.append(array, np.zeros(prefix, np.uint8))[prefix:]
    shifted.flags.writeable = False  # as other bytes are, so that they share compiled code
    return shifted, np.maximum(stops - prefix, 0) if ending == Ending.OPEN else stops


def pieces(data: bytes, start: int, end: int) -> Iterator[tuple[int, bytes]]:
    """A run of damage in parts that are small enough to send, each with its place."""
    return ((at, data[at : min(at + PIECE, end)]) for at in range(start, end, PIECE))
