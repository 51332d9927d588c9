"""Drafting from packet definitions: each packet's fields with their first values, and the sensors among them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from boresight.pipeline.formats.packets.bits import FieldReader
from boresight.pipeline.formats.packets.by_hand import HandLayouts
from boresight.pipeline.formats.packets.dictionary import load_dictionary, packet_names
from boresight.pipeline.formats.packets.framing import Packets
from boresight.pipeline.formats.packets.layout import Definitions, Field, Junction, LayoutError
from boresight.pipeline.formats.xtce import FieldInfo, PacketInfo
from boresight.pipeline.tools.setup.drafting.document import Open, Table
from boresight.pipeline.tools.setup.drafting.fields import Column, find_groups
from boresight.pipeline.tools.setup.drafting.recording import Recording
from boresight.pipeline.tools.setup.drafting.sensors import draft_sensors
from boresight.schemas import units
from boresight.schemas.mission.packets import PacketLayout

_ROWS = 2000
_MOST_COMPONENTS = 4  # a longer array is a series of samples


def dictionary_packets(
    paths: Sequence[str], census: Counter[tuple[int, int]]
) -> tuple[list[dict[str, Any]], Definitions, list[PacketInfo]]:
    """The `packet` tables, and what they define. Without an APID, a packet takes the only one that has its length."""
    tables, layouts, infos = [], [], []
    for path in paths:
        for name in packet_names(path) or [Path(path).stem]:
            listed = load_dictionary(path, name)
            apids = listed.apids or tuple(apid for apid, length in census if length == listed.length)
            tables.append({"name": name, "apid": apids[0] if len(apids) == 1 else Open(), "dictionary": path})
            layouts.append(PacketLayout.model_construct(name=name, apid=apids[:1], dictionary=path))
            fields = [
                FieldInfo(own, _type(field), unit, description, None, bool(field.calibrator), ())
                for own, (field, unit, description) in listed.entries.items()
                if isinstance(field, Field)
            ]
            infos.append(PacketInfo(name, apids[:1], fields))
    return tables, HandLayouts(tuple(layouts)), infos


def _type(field: Field) -> str:
    return {"unsigned": "u", "IEEE754": "f"}.get(field.encoding.kind, "i") + str(field.encoding.bits)


def packet_columns(
    definitions: Definitions, defined: Sequence[PacketInfo], recording: Recording | None
) -> Iterator[tuple[str, list[Column]]]:
    """Each packet's readable fields. Packets that the files do not hold come last, and have no values."""
    packets = recording.packets(definitions.lengths()) if recording else None
    present = set() if packets is None else set(packets.apids.tolist())
    for info in sorted(defined, key=lambda info: present.isdisjoint(info.apids)):
        readable = [own for own in info.fields if not own.problem and not own.labels]
        has_values = readable and (not info.apids or not present.isdisjoint(info.apids))
        names = tuple(own.name for own in readable)
        values = _values(definitions, info, names, packets) if packets and has_values else {}
        yield info.name, [Column(f.name, f.unit, f.description, values.get(f.name), bits=_bits(f)) for f in readable]


def _bits(own: FieldInfo) -> int:
    return 0 if own.calibrated or own.type[0] == "f" else int(own.type[1:])


def _values(
    definitions: Definitions, info: PacketInfo, names: tuple[str, ...], packets: Packets
) -> dict[str, np.ndarray]:
    try:
        layout = definitions.layouts(info.name, names)[0]
    except LayoutError:  # some fields exclude each other
        halves = (names[: len(names) // 2], names[len(names) // 2 :]) if len(names) > 1 else ()
        return {name: values for half in halves for name, values in _values(definitions, info, half, packets).items()}
    fits = packets.ends - packets.starts >= layout.min_bytes
    rows = np.flatnonzero(fits if layout.apids is None else fits & np.isin(packets.apids, list(layout.apids)))[:_ROWS]
    reader = FieldReader(encoding for part in (*layout.fields, *layout.criteria) for encoding in part.encodings())
    with np.errstate(all="ignore"):
        raw = reader(packets.data, packets.starts[rows], packets.ends[rows])
        own = Junction(layout.criteria).holds(raw) if layout.criteria else np.ones(len(rows), bool)
        values = (part.values(raw)[own].astype(np.float64) for part in layout.fields)
        return dict(zip(names, values, strict=True)) if own.any() else {}


def packet_sensors(definitions: Definitions, packet: str, columns: Sequence[Column]) -> Iterator[Table]:
    for sensor in draft_sensors(_with_series(columns), {"packet": packet}):
        if "[*]" in (first := sensor.keys["fields"][0]):
            _add_step(sensor, len(definitions.elements(packet, first)), columns)
        yield sensor


def _with_series(columns: Sequence[Column]) -> list[Column]:
    """Arrays that are the components of a sensor, such as GX, GY and GZ, become one column each: "GX[*]"."""
    arrays: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        arrays[re.sub(r"\[\d+\]", "[*]", column.name, count=1)].append(column)
    series = {name: _series(name, own) for name, own in arrays.items() if len(own) > _MOST_COMPONENTS}
    sensed = {name for group in find_groups(list(series.values())) if group.kind != "other" for name in group.names}
    replaced = {column: series[name] for name in sensed for column in arrays[name]}
    return list(dict.fromkeys(replaced.get(column, column) for column in columns))


def _series(name: str, elements: list[Column]) -> Column:
    found = [element.values for element in elements if element.values is not None]
    is_whole = len(found) == len(elements) and len(set(map(len, found))) == 1
    return replace(elements[0], name=name, values=np.column_stack(found).ravel() if is_whole else None)


def _add_step(sensor: Table, count: int, columns: Sequence[Column]) -> None:
    time, step = sensor.keys["time"], 0.0
    values = {column.name: column.values for column in columns if column.values is not None}
    with suppress(KeyError, TypeError, ValueError):  # the time has no values, or its units are open
        parts = zip(time["fields"], time["units"], strict=True)
        tags = np.unique(np.sum([values[name] * units.quantity(unit, units.DURATION) for name, unit in parts], axis=0))
        step = float(np.median(np.diff(tags))) / count if len(tags) > 2 else 0.0
    time["step"] = f"{1000 * step:.4g} ms" if step else Open("100 ms")
    what = (
        f"The step spreads a packet's {count} samples"
        if step
        else f"CHOOSE the step between a packet's {count} samples"
    )
    sensor.notes["time"].append(
        what + " evenly until the next packet" * bool(step) + ". The first is at the tag; a negative step counts back."
    )
