"""Packets that come in TM or AOS transfer frames."""

import base64
from typing import Any

import numpy as np
import structlog

from boresight.pipeline.formats.packets import reassembly, repeats
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.boundaries import DAMAGE, END, START
from boresight.pipeline.formats.packets.frame_boundaries import (
    CHANNEL,
    CHANNEL_COUNT,
    SYNC_MARKER,
    VIRTUAL_CHANNELS,
    Format,
    find_frames,
)
from boresight.pipeline.formats.packets.framing import BarePackets, Damage, Ending, Packets, past_prefix, pieces
from boresight.pipeline.formats.packets.headers import HEADER
from boresight.pipeline.formats.packets.reassembly import KIND, LANE, ONLY_IDLE, ZONE, reassemble
from boresight.schemas.mission.packets import Frames

log = structlog.get_logger()

_AOS_IDLE_CHANNEL = 63
_REASONS = {
    reassembly.UNFINISHED: "the frames end within a packet",
    reassembly.END_LOST: "the end of a packet was in a frame that is missing",
    reassembly.START_LOST: "the start of a packet was in a frame that is missing",
}


class TransferFrames:
    def __init__(
        self, frames: Frames, bare: BarePackets, state: dict[str, Any], prefix: int = 0, quiet: bool = False
    ) -> None:
        """`quiet` keeps missing frames out of the log."""
        self._frames, self._bare, self._prefix, self._quiet = frames, bare, prefix, quiet
        self._runs = repeats.FrameRuns(1 << 24 if frames.kind == "aos" else 256, state)
        marker = len(SYNC_MARKER) * frames.sync
        self._format = Format(
            frames.kind == "aos", marker, frames.length, prefix + marker + frames.length + frames.trailer, frames.crc
        )
        self._wanted = np.zeros(VIRTUAL_CHANNELS, np.bool_)
        self._wanted[list(frames.virtual_channels or range(_AOS_IDLE_CHANNEL))] = True
        self._counts = np.zeros(CHANNEL_COUNT, np.int32)
        channels, counts = state.get("counts", ([], []))
        self._counts[channels] = counts
        self._partial = {run: base64.b64decode(text) for run, text in state.get("partial", [])}

    def split(self, data: bytes, stops: Offsets, ending: Ending) -> Packets:
        array = np.frombuffer(data, np.uint8)
        spans = np.empty((4, 2 * (len(data) // self._format.stride) + len(stops)), np.int64)
        final, keep_tail = ending != Ending.OPEN, ending != Ending.CLOSED
        shifted, stops = past_prefix(array, stops, ending, self._prefix)
        spans = spans[:, : find_frames(shifted, stops, final, keep_tail, self._format, self._counts, spans)]
        consumed = int(spans[END, -1]) if spans.size else 0
        damage = [
            Damage(at, self._diagnose(piece), piece)
            for start, end in spans[:2, spans[CHANNEL] == DAMAGE].T.tolist()
            for at, piece in pieces(data, start, end)
        ]
        origins, _, channels, counts = spans[
            :, (spans[CHANNEL] != DAMAGE) & self._wanted[spans[CHANNEL] % VIRTUAL_CHANNELS]
        ]
        zones, frames = self._in_runs(array, origins + self._prefix + self._format.marker, channels, counts)
        joined, spans, origins, runs = self._join(data, zones, origins[frames])
        starts, ends, apids, zone = self._keep_packets(joined, spans, origins, runs, damage)
        spacecraft_ids = runs[zone] % CHANNEL_COUNT // VIRTUAL_CHANNELS
        return Packets(joined, starts, ends, apids, origins[zone], spacecraft_ids, damage, consumed)

    def unfinished(self) -> list[Damage]:
        return [Damage(0, _REASONS[reassembly.UNFINISHED], data) for data in self._partial.values()]

    def state(self, finished: bool = False) -> dict[str, Any]:
        channels = np.flatnonzero(self._counts)
        return (
            {
                "counts": [channels.tolist(), self._counts[channels].tolist()],
                "partial": [[run, base64.b64encode(data).decode()] for run, data in self._partial.items()],
            }
            | self._runs.state(finished)
            | self._bare.state(finished)
        )

    def _in_runs(self, data: Bytes, heads: Offsets, channels: Offsets, counts: Offsets) -> tuple[Offsets, Offsets]:
        """The zones to join, and the frame that each is of. An empty one after a gap ends a run."""
        starts, ends, pointers = self._packet_zones(data, heads)
        facts = np.array([heads, heads + self._frames.length, counts, pointers != reassembly.NO_HEADER])
        frames, actions, runs, missing = self._runs.follow(data, facts, channels)
        if not self._quiet:
            _report_losses(channels[frames], missing)
        starts, ends, pointers, closes = starts[frames], ends[frames], pointers[frames], actions == repeats.CLOSE
        ends = np.where(closes, starts, np.where(actions == repeats.BRIDGE, np.minimum(ends, starts + pointers), ends))
        return np.array([starts, ends, pointers, runs, closes]), frames

    def _packet_zones(self, data: Bytes, heads: Offsets) -> tuple[Offsets, Offsets, Offsets]:
        """The start, end and first header pointer of each frame's packets. A frame without any gets an empty zone."""

        def word(at: Offsets) -> Offsets:
            return data[at].astype(np.int64) << 8 | data[at + 1]

        frames = self._frames
        ends = heads + frames.length - 2 * frames.crc
        if frames.kind == "aos":
            starts = heads + HEADER + 2 * frames.header_check + frames.insert_zone + 2
            ends, pointers = ends - 4 * frames.control_field, word(starts - 2) & 0x7FF
        else:
            status = word(heads + 4)
            starts = heads + HEADER + (status >> 15) * (data[heads + HEADER] % 64 + 1)
            # With the synchronisation flag, the data field is not packets.
            ends, pointers = ends - 4 * (word(heads) & 1), np.where(status & 0x4000, ONLY_IDLE, status & 0x7FF)
        empty = (pointers == ONLY_IDLE) | (starts >= ends)
        return starts, np.where(empty, starts, ends), np.where(empty, reassembly.NO_HEADER, pointers)

    def _join(self, data: bytes, zones: Offsets, origins: Offsets) -> tuple[Bytes, Offsets, Offsets, Offsets]:
        """The joined bytes and their spans; and the origin and run of each zone that the spans refer to."""
        # What a run held over goes first, as a frame of its own.
        held = {run: self._partial.pop(run) for run in self._partial.keys() & zones[LANE].tolist()}
        bounds = np.cumsum([len(data), *map(len, held.values())])
        none = np.zeros(len(held), np.int64)
        zones = np.hstack([np.array([bounds[:-1], bounds[1:], none, list(held), none], np.int64), zones])
        order = zones[LANE].argsort(kind="stable")
        zones, origins = zones.take(order, axis=1), np.concatenate([none, origins])[order]
        joined = np.empty(bounds[-1], np.uint8)
        spans = np.empty((4, len(joined) // 2 + 4 * len(order) + 1), np.int64)
        count = reassemble(np.frombuffer(b"".join([data, *held.values()]), np.uint8), zones, joined, spans)
        joined.flags.writeable = False  # as other packets' bytes are, so that they share compiled code
        return joined, spans[:, :count], origins, zones[LANE]

    def _keep_packets(
        self, joined: Bytes, spans: Offsets, origins: Offsets, runs: Offsets, damage: list[Damage]
    ) -> Offsets:
        """The spans of packets, in order of arrival. The rest is held over, searched, or added to `damage`."""
        kept = [spans[:, spans[KIND] >= 0]]
        for start, end, kind, zone in spans[:, spans[KIND] < 0].T.tolist():
            data, origin = joined[start:end].tobytes(), int(origins[zone])
            if kind == reassembly.UNFINISHED:
                self._partial[int(runs[zone])] = data
            elif kind == reassembly.BROKEN:
                found = self._bare.split(data, np.array([len(data)]), Ending.CLOSED)
                zones = np.full(len(found.apids), zone)
                kept.append(np.array([found.starts + start, found.ends + start, found.apids, zones]))
                damage += (part._replace(origin=origin) for part in found.damage)
            else:
                damage.append(Damage(origin, _REASONS[kind], data))
        spans = np.hstack(kept)
        return spans.take(np.lexsort((spans[START], origins[spans[ZONE]])), axis=1)

    def _diagnose(self, data: bytes) -> str:
        if not data.strip(b"\0"):
            return "zero padding"
        if self._frames.sync and not data.startswith(SYNC_MARKER, self._prefix):
            return "not a frame: no sync marker"
        if len(data) < self._format.stride:
            return "a frame that is cut short, or not a frame"
        return "the frame's CRC is wrong" if self._frames.crc else f"not a {self._frames.kind.upper()} frame"


def _report_losses(channels: Offsets, missing: Offsets) -> None:
    for channel in np.unique(channels[missing > 0]).tolist():
        spacecraft_id, virtual_channel = divmod(channel, VIRTUAL_CHANNELS)
        count = int(missing[channels == channel].sum())
        log.warning("frames are missing", count=count, spacecraft_id=spacecraft_id, virtual_channel=virtual_channel)
