"""Packets that are laid out in the mission file."""

from collections.abc import Iterator

from boresight.pipeline.formats.packets.layout import Comparison, Encoding, Field, Layout, LayoutError, Polynomial
from boresight.schemas.errors import did_you_mean
from boresight.schemas.mission.packets import FieldLayout, PacketLayout

_KINDS = {"u": "unsigned", "i": "twosComplement", "f": "IEEE754"}


class HandLayouts:
    def __init__(self, packets: tuple[PacketLayout, ...]) -> None:
        self._packets = {packet.name: packet for packet in packets}

    def layouts(self, packet: str, fields: tuple[str, ...]) -> tuple[Layout, ...]:
        if packet not in self._packets:
            raise LayoutError(f'the source lays out no packet "{packet}".{did_you_mean(packet, self._packets)}')
        given = self._packets[packet]
        known = dict(named for field in given.fields for named in _elements(field))
        for name in fields:
            if name not in known:
                raise LayoutError(f'packet {packet} has no field "{name}".{did_you_mean(name, known)}')
        criteria = [Comparison(Field(_encoding(f)), "==", f.equals) for f in given.fields if f.equals is not None]
        min_bytes = given.length or max(field.end_byte for field in given.fields)
        needed = tuple(known[name] for name in fields)
        return (Layout(frozenset(given.apid), tuple(criteria), needed, min_bytes, exact=given.length is not None),)

    def lengths(self) -> list[tuple[int, int | None]]:
        return [(apid, packet.length) for packet in self._packets.values() for apid in packet.apid]


def _encoding(field: FieldLayout, index: int = 0) -> Encoding:
    return Encoding(field.start + index * field.bits, field.bits, _KINDS[field.type[0]], field.order == "little")


def _elements(field: FieldLayout) -> Iterator[tuple[str, Field]]:
    line = None if (field.offset, field.scale) == (0, 1) else Polynomial((field.offset, field.scale))
    for index in range(field.count or 1):
        yield f"{field.name}[{index}]" if field.count else field.name, Field(_encoding(field, index), line)
