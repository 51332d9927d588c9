"""Joining the segments of a packet, by their sequence flags and counts (CCSDS 133.0-B, 4.1.3.4)."""

import base64
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import lean_kernel
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.checksums import CHECKSUM_BYTES, checksums_hold
from boresight.pipeline.formats.packets.framing import Damage, Ending, Framing, Packets
from boresight.pipeline.formats.packets.headers import HEADER
from boresight.pipeline.formats.packets.layout import APID_COUNT, IDLE_APID, Mask
from boresight.pipeline.formats.packets.segment_links import (
    CONFUSED,
    CONTINUATION,
    END,
    FIRST,
    LAST,
    OPEN,
    ORIGIN,
    ORPHAN,
    REACH,
    SERIAL,
    START,
    UNSEGMENTED,
    link_segments,
)
from boresight.schemas.mission.packets import MAX_PACKET_BYTES

JOINED, FLAGGED = 1, 2  # in `Packets.joins`; the second if the last segment says that it has a secondary header
_NEVER, _ALONE, _IN_PARTS = range(3)  # how an APID's last first segment was read
_UNFINISHED = "a segment of a packet whose later segments are missing, or cannot be told from another's"
_ORPHANED = (
    "a segment of a packet whose earlier segments are missing. If it is a whole packet with its sequence flags unset, "
    "its definition must give its exact length"
)


class Segmentation(NamedTuple):
    needed: NDArray[np.int32]  # for each APID, the bytes that sensors read, or zero
    exact: Offsets  # the `length_key` of each definition whose length is fixed
    repeated: int  # bytes of secondary header that each later segment begins with
    checksum: str | None  # each segment has its own


class JoinedSegments:
    """A first segment that holds all that sensors read is a packet by itself, and those after it are ignored."""

    def __init__(self, inner: Framing, form: Segmentation, state: dict[str, Any]) -> None:
        self._inner, self._form = inner, form
        self._serial, table, data, apids, habits = state.get("segments", (0, [], "", [], []))
        self._held, self._held_data = np.array(table, np.int64).reshape(6, -1), base64.b64decode(data)
        self._habits = np.zeros(APID_COUNT, np.uint8)
        self._habits[apids] = habits

    def split(self, data: bytes, stops: Offsets, ending: Ending) -> Packets:
        packets = self._inner.split(data, stops, ending)
        flags = packets.data.take(packets.starts + 2, mode="clip") >> 6  # an encapsulation packet may be shorter
        if len(rows := (flags != UNSEGMENTED).nonzero()[0]):
            is_telemetry = packets.data[packets.starts[rows]] & 0x10 == 0
            rows = rows[is_telemetry & (self._form.needed[packets.apids[rows]] > 0)]
            packets = self._join(packets, rows) if len(rows) else packets
        if self._held_data:
            self._held[ORIGIN] -= packets.consumed
        return packets

    def unfinished(self) -> list[Damage]:
        return self._inner.unfinished() + _damage(np.frombuffer(self._held_data, np.uint8), self._held, _UNFINISHED)

    def state(self, finished: bool = False) -> dict[str, Any]:
        apids, data = np.flatnonzero(self._habits), base64.b64encode(self._held_data).decode()
        own = [self._serial, self._held.tolist(), data, apids.tolist(), self._habits[apids].tolist()]
        return self._inner.state(finished) | ({"segments": own} if len(apids) else {})

    def _join(self, packets: Packets, rows: Offsets) -> Packets:
        apids, keep, damage = packets.apids.copy(), np.ones(len(packets.apids), np.bool_), list(packets.damage)
        rows = self._to_be_joined(packets, rows, apids)
        keep[rows] = False
        if checksum := self._form.checksum:
            sound = checksums_hold(checksum, packets.data, packets.starts[rows], packets.ends[rows])
            spans = np.array([packets.starts, packets.ends, apids, packets.origins])[:, rows[~sound]]
            damage += _damage(packets.data, spans, f"the {checksum} checksum is wrong")
            rows = rows[sound]
        data, table = self._after_those_held(packets, rows)
        firsts, states = np.empty((2, table.shape[1]), np.int64)
        link_segments(data, table, firsts, states)

        is_last = (data[table[START] + 2] >> 6 == LAST) & (firsts != ORPHAN) & (states != CONFUSED)
        is_whole = np.isin(firsts, firsts[is_last])
        is_held = np.isin(firsts, firsts[(states == OPEN) & (table[SERIAL] + REACH >= self._serial)])
        damage += _damage(data, table[:, firsts == ORPHAN], _ORPHANED)
        damage += _damage(data, table[:, ~is_whole & ~is_held & (firsts != ORPHAN)], _UNFINISHED)
        self._hold(data, table[:, is_held])

        # A joined packet takes the place of its last segment.
        parts = np.flatnonzero(is_whole)[firsts[is_whole].argsort(kind="stable")]
        joined, bounds = self._gather(data, table[:, parts], firsts[parts] == parts, is_last[parts])
        places = rows[parts[is_last[parts]] - (table.shape[1] - len(rows))]
        starts, ends, joins = packets.starts.copy(), packets.ends.copy(), np.zeros(len(keep), np.int64)
        starts[places], ends[places] = len(packets.data) + bounds[:-1], len(packets.data) + bounds[1:]
        keep[places], joins[places] = True, np.where(packets.data[packets.starts[places]] & 0x08, FLAGGED, JOINED)
        data = np.concatenate([packets.data, joined])
        data.flags.writeable = False  # as other packets' bytes are, so that they share compiled code
        own = packets._replace(data=data, starts=starts, ends=ends, apids=apids, damage=damage, joins=joins)
        return own.take(keep)

    def _to_be_joined(self, packets: Packets, rows: Offsets, apids: Offsets) -> Offsets:
        """The others stand as packets, or are made idle in `apids`."""
        own, lengths = apids[rows], packets.ends[rows] - packets.starts[rows]
        flags = (packets.data[packets.starts[rows] + 2] >> 6).astype(np.int64)
        habits = np.where(flags != FIRST, _NEVER, np.where(lengths >= self._form.needed[own], _ALONE, _IN_PARTS))
        is_short = habits == _IN_PARTS
        _carry_forward(own, habits, self._habits)
        apids[rows[(habits == _ALONE) & (flags != FIRST)]] = IDLE_APID
        # Some flight software leaves the flags at zero. A segment would be shorter than the whole packet's definition.
        looks_whole = np.isin(own << 17 | lengths, self._form.exact)
        # Where that has no fixed length, it ends with the last field that is read, or has a secondary header.
        has_header = (packets.data[packets.starts[rows]] & 0x08 != 0) & (self._form.repeated == 0)
        spare = lengths - self._form.needed[own]
        looks_whole |= ~np.isin(own, self._form.exact >> 17) & ((spare == 0) | (has_header & (spare > 0)))
        unset = (habits == _NEVER) & (flags == CONTINUATION) & looks_whole
        return rows[is_short | ((habits != _ALONE) & ~unset)]

    def _after_those_held(self, packets: Packets, rows: Offsets) -> tuple[Bytes, Offsets]:
        ids = np.zeros(len(rows), np.int64) if packets.spacecraft_ids is None else packets.spacecraft_ids[rows]
        spans = packets.starts[rows] + len(self._held_data), packets.ends[rows] + len(self._held_data)
        serials = self._serial + np.arange(len(rows))
        self._serial += len(rows)
        table = np.array([*spans, packets.apids[rows], packets.origins[rows], ids, serials])
        return np.frombuffer(self._held_data + packets.data.tobytes(), np.uint8), np.hstack([self._held, table])

    def _hold(self, data: Bytes, table: Offsets) -> None:
        held, bounds = _slices(data, table[START], table[END])
        table[START], table[END] = bounds[:-1], bounds[1:]
        self._held, self._held_data = np.ascontiguousarray(table), held.tobytes()

    def _gather(self, data: Bytes, table: Offsets, is_first: Mask, is_last: Mask) -> tuple[Bytes, Offsets]:
        """Whole packets end to end, each with the header that it would have had, and their bounds."""
        starts = np.minimum(table[START] + ~is_first * (HEADER + self._form.repeated), table[END])
        ends = np.maximum(table[END] - ~is_last * CHECKSUM_BYTES.get(self._form.checksum or "", 0), starts)
        joined, bounds = _slices(data, starts, ends)
        bounds = bounds[np.append(is_first, True)]
        heads, length_fields = bounds[:-1], np.minimum(np.diff(bounds), MAX_PACKET_BYTES) - 7
        joined[heads + 2] |= UNSEGMENTED << 6
        joined[heads + 4], joined[heads + 5] = length_fields >> 8, length_fields & 0xFF
        return joined, bounds


def _slices(data: Bytes, starts: Offsets, ends: Offsets) -> tuple[Bytes, Offsets]:
    bounds = np.append(0, np.cumsum(ends - starts))
    return data[np.repeat(starts - bounds[:-1], ends - starts) + np.arange(bounds[-1])], bounds


def _damage(data: Bytes, table: Offsets, reason: str) -> list[Damage]:
    spans = table[[START, END, ORIGIN]].T.tolist()
    return [Damage(origin, reason, data[start:end].tobytes()) for start, end, origin in spans]


@lean_kernel
def _carry_forward(apids: Offsets, habits: Offsets, latest: Bytes) -> None:
    for row in range(len(apids)):
        latest[apids[row]] = habits[row] = habits[row] or latest[apids[row]]
