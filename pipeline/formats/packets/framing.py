"""Dividing bytes into packets and damage."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np

from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.boundaries import DAMAGE, PIECE, find_packets
from boresight.pipeline.formats.packets.headers import HEADER, Evidence
from boresight.pipeline.formats.packets.layout import APID_COUNT


class Ending(Enum):
    """What follows the bytes at hand."""

    OPEN = auto()  # more: leave whatever cannot be judged without it
    PAUSED = auto()  # nothing for now: judge all, but leave a tail that more bytes might complete
    CLOSED = auto()  # nothing


class Damage(NamedTuple):
    origin: int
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


class Framing(Protocol):
    def split(self, data: bytes, stops: Offsets, ending: Ending) -> Packets:
        """Split messages that end at `stops`. Several messages must be CLOSED."""

    def unfinished(self) -> list[Damage]:
        """Packets that have begun in what was consumed, and not ended."""

    def state(self, finished: bool = False) -> dict[str, Any]:
        """JSON to go on from. A `finished` stream keeps only what would be lost otherwise."""


class BarePackets:
    """Packets that follow one another directly."""

    def __init__(self, roles: Bytes, lengths: Offsets, state: dict[str, Any]) -> None:
        self._last = np.zeros((2, APID_COUNT), np.int32)
        apids, *last = state.get("seen", ([], [], []))
        self._last[:, apids] = last
        met = np.zeros(1 << 16, np.uint8)
        met[: 4 * APID_COUNT] = np.tile((roles != 0) | (self._last[0] != 0), 4)
        self._known = Evidence(roles, lengths, self._last[0], self._last[1], met)

    def split(self, data: bytes, stops: Offsets, ending: Ending) -> Packets:
        array = np.frombuffer(data, np.uint8)
        spans = np.empty((3, len(data) // 4 + len(stops)), np.int64)
        count = find_packets(array, stops, ending != Ending.OPEN, ending != Ending.CLOSED, self._known, spans)
        starts, ends, apids = spans[0, :count], spans[1, :count], spans[2, :count]
        consumed = int(ends[-1]) if count else 0
        damage: list[Damage] = []
        if (damaged := apids == DAMAGE).any():
            for start, end in zip(starts[damaged].tolist(), ends[damaged].tolist(), strict=True):
                damage += (Damage(at, self._diagnose(piece), piece) for at, piece in pieces(data, start, end))
            starts, ends, apids = starts[~damaged], ends[~damaged], apids[~damaged]
        return Packets(array, starts, ends, apids, starts, None, damage, consumed)

    def unfinished(self) -> list[Damage]:
        return []

    def state(self, finished: bool = False) -> dict[str, Any]:
        apids = np.flatnonzero(self._known.last_seen)
        return {} if finished else {"seen": [apids.tolist(), *self._last[:, apids].tolist()]}

    def _diagnose(self, data: bytes) -> str:
        if not data.strip(b"\0"):
            return "zero padding"
        apid, length = int.from_bytes(data[:2]) % APID_COUNT, int.from_bytes(data[4:HEADER]) + 7
        if len(data) < HEADER or data[0] >= 0x20 or not self._known.roles[apid]:
            return "not a packet"
        cause = "is cut short or has a wrong length" if len(data) < length else "has a wrong length"
        return f"a packet of APID {apid} {cause}: its header says {length} bytes, and {len(data)} are there"


def pieces(data: bytes, start: int, end: int) -> Iterator[tuple[int, bytes]]:
    """A run of damage in parts that are small enough to send, each with its place."""
    return ((at, data[at : min(at + PIECE, end)]) for at in range(start, end, PIECE))
