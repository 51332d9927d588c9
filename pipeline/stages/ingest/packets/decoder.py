"""From whole packets to samples, with a verdict for each packet."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from boresight.estimators import VALUES, Samples
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.checksums import CHECKSUM_BYTES, checksums_hold
from boresight.pipeline.formats.packets.frames import TransferFrames
from boresight.pipeline.formats.packets.framing import BarePackets, Damage, Framing, Packets
from boresight.pipeline.formats.packets.headers import DEFINED, NEEDED, counts_at, length_key
from boresight.pipeline.formats.packets.layout import APID_COUNT, IDLE_APID, Definitions, Mask
from boresight.pipeline.formats.packets.segments import FLAGGED, JoinedSegments, Segmentation
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Arrivals, Chunk, DeadLetter
from boresight.pipeline.stages.ingest.convert import GOOD, IGNORED
from boresight.pipeline.stages.ingest.packets.dated_routes import share_out
from boresight.pipeline.stages.ingest.packets.routes import Route, plan_routes
from boresight.schemas.mission import Feed, Mission

log = structlog.get_logger()

# Gives the source and offset of a dead letter, from a place in the bytes that were split.
Locator = Callable[[int], tuple[str, int]]


class PacketDecoder:
    """Decodes the packets of one feed. Raises UsageError for an unknown packet or field."""

    def __init__(self, mission: Mission, feed: Feed) -> None:
        self._source, self.width = feed.source, mission.width
        self._routes, definitions = plan_routes(mission, feed)
        self._checksum_bytes = CHECKSUM_BYTES.get(self._source.checksum or "", 0)
        roles, self._lengths = _expectations(definitions, self._checksum_bytes)
        self._roles = roles.copy()
        needed = np.zeros(APID_COUNT, np.int32)
        for route in self._routes:
            self._roles[route.accepts] = NEEDED
            read = max(e.offset + e.bits for field in route.layout.fields for e in field.encodings())
            least = max(route.layout.min_bytes, -(-read // 8) + self._checksum_bytes)
            needed[route.accepts] = np.maximum(needed[route.accepts], least)
        self._segmentation = Segmentation(
            needed, self._lengths, self._source.segment_header or 0, self._source.checksum
        )
        self._warned: set[Route] = set()

    def framing(self, state: dict[str, Any]) -> Framing:
        """A splitter for one stream of this feed."""
        frames, prefix = self._source.frames, self._source.prefix
        bare = BarePackets(self._roles, self._lengths, state, 0 if frames else prefix)
        return JoinedSegments(
            TransferFrames(frames, bare, state, prefix) if frames else bare, self._segmentation, state
        )

    def decode(self, packets: Packets, locate: Locator, received_ns: int | Offsets = NOT_RECEIVED) -> Chunk:
        """`received_ns` is one time, or one for each packet."""
        faults: dict[int, str] = {}
        shares = share_out(self._routes, packets)
        taken = [part for route in self._routes if (part := self._follow(route, packets, shares.get(route), faults))]
        rows, spacecraft, samples = _in_arrival_order(taken, self.width)
        received = received_ns[rows] if isinstance(received_ns, np.ndarray) else np.full(len(rows), received_ns)
        is_decoded = np.zeros(len(packets.starts), np.bool_)
        is_decoded[rows] = True
        damage = list(packets.damage)
        for row, reason in faults.items():
            is_decoded[row] = False
            data = packets.data[packets.starts[row] : packets.ends[row]].tobytes()
            damage.append(Damage(int(packets.origins[row]), reason, data))
        letters = [DeadLetter(*locate(origin), reason, data) for origin, reason, data in sorted(damage)]
        decoded = int(np.count_nonzero(is_decoded))
        ignored = len(is_decoded) - decoded - len(faults)
        counts = counts_at(packets.data, packets.starts.take(rows)) if self._source.path else None
        return Chunk(Arrivals(spacecraft, samples, received), decoded, ignored, len(letters), letters, counts=counts)

    def _follow(
        self, route: Route, packets: Packets, share: Mask | None, faults: dict[int, str]
    ) -> tuple[Offsets, NDArray[np.int32], Samples] | None:
        """The packets that give the route a sample, with their spacecraft and samples."""
        rows = route.accepts.take(packets.apids).nonzero()[0]
        if not len(rows):
            return None
        starts, ends = packets.starts.take(rows), packets.ends.take(rows)
        with np.errstate(all="ignore"):
            raw, owners, keep = route.match(packets, rows)
            if share is not None:
                keep &= share[rows]
            if self._source.checksum:
                # Damage may be why a packet matches nothing, so all of the APID are checked.
                broken = ~checksums_hold(self._source.checksum, packets.data, starts, ends)
                if packets.joins is not None:
                    broken &= packets.joins[rows] == 0  # their segments have been checked
                faults.update(dict.fromkeys(rows[broken].tolist(), f"the {self._source.checksum} checksum is wrong"))
                keep &= ~broken
            lengths = ends - starts
            if packets.joins is not None and self._source.segment_header is None:
                keep &= ~self._may_repeat_headers(route, packets.joins[rows] * keep, rows, lengths, faults)
            if (odd := keep & (lengths != route.layout.min_bytes)).any():
                self._check_lengths(route, rows[odd], lengths[odd], faults)
                keep &= lengths >= route.layout.min_bytes
            if not keep.all():
                rows, owners, raw = rows[keep], owners[keep], {encoding: raw[encoding][keep] for encoding in raw}
            samples, verdicts = route.convert(raw)
        if route.samples_per_packet > 1:
            rows, owners = rows.repeat(route.samples_per_packet), owners.repeat(route.samples_per_packet)
        if len(samples) < len(rows):
            rejected = verdicts > IGNORED
            for row, verdict in zip(rows[rejected].tolist(), verdicts[rejected].tolist(), strict=True):
                faults.setdefault(row, route.converter.reason(verdict))
            rows, owners = rows[verdicts == GOOD], owners[verdicts == GOOD]
        return rows, owners, samples

    def _may_repeat_headers(
        self, route: Route, joins: Offsets, rows: Offsets, lengths: Offsets, faults: dict[int, str]
    ) -> Mask:
        """Joined packets that may have secondary headers among their data, which would move the fields."""
        too_long = lengths > route.layout.min_bytes + self._checksum_bytes
        doubtful = (joins > 0) & too_long if route.layout.exact else joins == FLAGGED
        reason = (
            f"packet {route.converter.sensor.packet} is made of segments that may each repeat a secondary header: "
            "give its bytes as segment_header, or 0 if they do not"
        )
        faults.update(dict.fromkeys(rows[doubtful].tolist(), reason))
        return doubtful

    def _check_lengths(self, route: Route, rows: Offsets, lengths: Offsets, faults: dict[int, str]) -> None:
        packet, defined = route.converter.sensor.packet, route.layout.min_bytes
        short = lengths < defined
        for row, length in zip(rows[short].tolist(), lengths[short].tolist(), strict=True):
            faults.setdefault(row, f"packet {packet} has {length} bytes, and its definition needs {defined}")
        if route.layout.exact and route not in self._warned and lengths.max() > defined + self._checksum_bytes:
            self._warned.add(route)
            log.warning(
                "a packet is longer than its definition", packet=packet, bytes=int(lengths.max()), defined=defined
            )


@lru_cache(maxsize=64)
def _expectations(versions: frozenset[Definitions], checksum_bytes: int) -> tuple[Bytes, Offsets]:
    roles, lengths = np.zeros(APID_COUNT, np.uint8), set()
    roles[IDLE_APID] = DEFINED
    for apid, length in (pair for definitions in versions for pair in definitions.lengths()):
        roles[apid] = DEFINED
        if length:
            # A definition may or may not include the checksum.
            lengths |= {length_key(apid, length), length_key(apid, length + checksum_bytes)}
    return roles, np.array(sorted(lengths), np.int64)


def _in_arrival_order(
    parts: list[tuple[Offsets, NDArray[np.int32], Samples]], width: int
) -> tuple[Offsets, NDArray[np.int32], Samples]:
    if not parts:
        return np.empty(0, np.int64), np.empty(0, np.int32), np.empty((0, VALUES + width), np.int64)
    if len(parts) == 1:
        return parts[0]
    rows, spacecraft, samples = map(np.concatenate, zip(*parts, strict=True))
    order = rows.argsort(kind="stable")
    return rows.take(order), spacecraft.take(order), samples.take(order, axis=0)
