"""The files that `init` is given: what each is, and the first values of its fields."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.packets.bits import FieldReader
from boresight.pipeline.formats.packets.framing import BarePackets, Ending, Packets
from boresight.pipeline.formats.packets.headers import DEFINED
from boresight.pipeline.formats.packets.layout import APID_COUNT, Junction, LayoutError
from boresight.pipeline.formats.tables.formats import format_of
from boresight.pipeline.formats.xtce import FieldInfo, PacketInfo, Xtce, load_xtce
from boresight.pipeline.tools.setup.drafting.fields import Column
from boresight.schemas.errors import UsageError

_PACKET_BYTES, _ROWS, _HEAD_BYTES = 4 << 20, 2000, 1 << 14
_TLE = re.compile(rb"^1 [\dA-Z ]{5}.{55,}\n2 [\dA-Z ]{5}", re.MULTILINE)


@dataclass
class Inputs:
    xtce: list[str] = field(default_factory=list)
    packets: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    aem: list[str] = field(default_factory=list)
    tle: list[str] = field(default_factory=list)


def sort_inputs(paths: Sequence[str]) -> Inputs:
    """By their content, whatever they are called."""
    inputs = Inputs()
    for path in dict.fromkeys(paths):
        if not os.path.isfile(path):
            raise UsageError(f"{path}: {'not a file' if os.path.exists(path) else 'no such file'}")
        if re.search("[\ud800-\udfff]|{name}", path):
            raise UsageError(f'{path!r}: a mission file cannot name a path that is not UTF-8, or that holds "{{name}}"')
        getattr(inputs, _kind(path)).append(path)
    for kind, found in (("XTCE", inputs.xtce), ("TLE", inputs.tle)):
        if len(found) > 1:
            raise UsageError(f"{found[0]} and {found[1]} are both {kind} files. Give one spacecraft's files at a time.")
    return inputs


def _kind(path: str) -> str:
    head = Content(path).read(0, _HEAD_BYTES)
    if re.search(rb"<(\w+:)?SpaceSystem\b", head.replace(b"\0", b"")):
        return "xtce"
    if re.search(rb"CCSDS_O[EM]M_VERS|<(\w+:)?o[em]m\b|\bMEAN_MOTION\b", head):
        return "tle"
    if (form := format_of(path)) in ("aem", "parquet", "xlsx", "json_lines"):
        return "aem" if form == "aem" else "tables"
    if _TLE.search(head):
        return "tle"
    is_binary = len(re.findall(rb"[\0-\x08\x0e-\x1f]", head)) > len(head) / 100
    return "packets" if is_binary and not head.startswith((b"\xff\xfe", b"\xfe\xff")) else "tables"


def split_packets(paths: Sequence[str], apids: Sequence[int]) -> Packets:
    """The packets at the start of the files. With no `apids`, any may occur."""
    data = b"".join(Content(path).read(0, _PACKET_BYTES // len(paths)) for path in paths)
    roles = np.zeros(APID_COUNT, np.uint8)
    roles[list(apids) or slice(None)] = DEFINED
    return BarePackets(roles, np.empty(0, np.int64), {}).split(data, np.array([len(data)]), Ending.CLOSED)


def census(packets: Packets) -> Counter[tuple[int, int]]:
    """The count for each APID and length. It is empty unless the bytes are mostly packets that are counted in turn."""
    counts = (packets.data[packets.starts + 2].astype(int) << 8 | packets.data[packets.starts + 3]) & 0x3FFF
    in_turn = np.diff(counts[packets.apids.argsort(kind="stable")]) == 1
    lengths = packets.ends - packets.starts
    if lengths.sum() < 0.9 * len(packets.data) or in_turn.sum() < (len(counts) - len(set(packets.apids))) / 2:
        return Counter()
    return Counter(zip(packets.apids.tolist(), lengths.tolist(), strict=True))


def packet_columns(xtce_path: str, paths: Sequence[str]) -> Iterator[tuple[str, list[Column]]]:
    """Each packet's readable fields. Packets that the files do not hold come last, and have no values."""
    xtce = load_xtce(xtce_path)
    defined = xtce.packets()
    packets = split_packets(paths, [apid for info in defined for apid in info.apids]) if paths else None
    present = set() if packets is None else set(packets.apids.tolist())
    for info in sorted(defined, key=lambda info: present.isdisjoint(info.apids)):
        readable = [own for own in info.fields if not own.problem and not own.labels]
        has_values = readable and (not info.apids or not present.isdisjoint(info.apids))
        values = _values(xtce, info, tuple(own.name for own in readable), packets) if packets and has_values else {}
        yield info.name, [Column(f.name, f.unit, f.description, values.get(f.name), bits=_bits(f)) for f in readable]


def _bits(own: FieldInfo) -> int:
    return 0 if own.calibrated or own.type[0] == "f" else int(own.type[1:])


def _values(xtce: Xtce, info: PacketInfo, names: tuple[str, ...], packets: Packets) -> dict[str, np.ndarray]:
    try:
        layout = xtce.layouts(info.name, names)[0]
    except LayoutError:  # some fields exclude each other
        halves = (names[: len(names) // 2], names[len(names) // 2 :]) if len(names) > 1 else ()
        return {name: values for half in halves for name, values in _values(xtce, info, half, packets).items()}
    fits = packets.ends - packets.starts >= layout.min_bytes
    rows = np.flatnonzero(fits & np.isin(packets.apids, info.apids) if info.apids else fits)[:_ROWS]
    reader = FieldReader(encoding for part in (*layout.fields, *layout.criteria) for encoding in part.encodings())
    with np.errstate(all="ignore"):
        raw = reader(packets.data, packets.starts[rows], packets.ends[rows])
        own = Junction(layout.criteria).holds(raw) if layout.criteria else np.ones(len(rows), bool)
        values = (part.values(raw)[own].astype(np.float64) for part in layout.fields)
        return dict(zip(names, values, strict=True)) if own.any() else {}
