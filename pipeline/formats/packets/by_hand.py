"""Packets that are laid out in the mission file, or in a dictionary that it names."""

import re
from collections.abc import Iterator

from boresight.pipeline.formats.packets.dictionary import load_dictionary
from boresight.pipeline.formats.packets.layout import (
    Comparison,
    Encoding,
    Field,
    Layout,
    LayoutError,
    Polynomial,
    array_hint,
)
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.mission.packets import FieldLayout, PacketLayout

_KINDS = {"u": "unsigned", "i": "twosComplement", "f": "IEEE754"}


class HandLayouts:
    def __init__(self, packets: tuple[PacketLayout, ...]) -> None:
        self._packets = {packet.name: packet for packet in packets}
        self._fields: dict[str, dict[str, Field | str]] = {packet.name: {} for packet in packets}
        self._lengths = {packet.name: packet.length for packet in packets}
        for packet in packets:
            if packet.dictionary:
                listed = load_dictionary(packet.dictionary, packet.name)
                if listed.apids[1:] or (listed.apids and listed.apids[0] not in packet.apid):
                    raise UsageError(
                        f"{packet.dictionary}: the rows of packet {packet.name} have the APID "
                        f"{' and '.join(map(str, listed.apids[:3]))}, and it has {packet.apid[0]}. "
                        'A dictionary of several packets names them in a "packet" column.'
                    )
                self._fields[packet.name] = {name: entry.field for name, entry in listed.entries.items()}
                self._lengths[packet.name] = packet.length or listed.length
            self._fields[packet.name].update(named for field in packet.fields for named in _elements(field))

    def layouts(self, packet: str, fields: tuple[str, ...]) -> tuple[Layout, ...]:
        known, needed = self._known(packet), []
        for name in fields:
            if name not in known:
                hint = array_hint(name, known) or did_you_mean(name, known)
                raise LayoutError(f'packet {packet} has no field "{name}".{hint}')
            if isinstance(field := known[name], str):
                raise LayoutError(f'packet {packet}: field "{name}" cannot be read: {field}')
            needed.append(field)
        given, length = self._packets[packet], self._lengths[packet]
        criteria = [Comparison(Field(_encoding(f)), "==", f.equals) for f in given.fields if f.equals is not None]
        ends = [-(-(field.encoding.offset + field.encoding.bits) // 8) for field in needed]
        min_bytes = max([length or 0, *ends, *(field.end_byte for field in given.fields)])
        return (Layout(frozenset(given.apid), tuple(criteria), tuple(needed), min_bytes, exact=length is not None),)

    def elements(self, packet: str, field: str) -> list[str]:
        pattern = re.compile(r"\[\d+\]".join(map(re.escape, field.split("[*]"))))
        return [name for name in self._known(packet) if pattern.fullmatch(name)]

    def lengths(self) -> list[tuple[int, int | None]]:
        return [(apid, self._lengths[name]) for name, packet in self._packets.items() for apid in packet.apid]

    def _known(self, packet: str) -> dict[str, Field | str]:
        if packet not in self._packets:
            raise LayoutError(f'the source lays out no packet "{packet}".{did_you_mean(packet, self._packets)}')
        return self._fields[packet]


def _encoding(field: FieldLayout, index: int = 0) -> Encoding:
    return Encoding(field.start + index * field.bits, field.bits, _KINDS[field.type[0]], field.order == "little")


def _elements(field: FieldLayout) -> Iterator[tuple[str, Field]]:
    line = None if (field.offset, field.scale) == (0, 1) else Polynomial((field.offset, field.scale))
    for index in range(field.count or 1):
        yield f"{field.name}[{index}]" if field.count else field.name, Field(_encoding(field, index), line)
