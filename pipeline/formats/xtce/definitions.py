"""What an XTCE file says about its packets: their layouts for decoding, and their fields for people."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from boresight.pipeline.formats.packets.layout import (
    LENGTH_BITS,
    Comparison,
    Condition,
    Field,
    Junction,
    Layout,
    LayoutError,
    array_hint,
    split_on_apid,
    version_of,
)
from boresight.pipeline.formats.xtce.container import MAX_ENTRIES, Container
from boresight.pipeline.formats.xtce.document import Document, Named, Unreadable, flag
from boresight.pipeline.formats.xtce.slots import Slot
from boresight.pipeline.formats.xtce.types import Types, descend, ways
from boresight.schemas.errors import did_you_mean
from boresight.schemas.mission.packets import MAX_PACKET_BYTES

MAX_FORKS = 6  # include conditions that bear on one sensor's fields
_LARGEST_FIRST_INDEX = 1024
_TYPE_LETTERS = {"unsigned": "u", "IEEE754": "f", "MILSTD_1750A": "f"}


class FieldInfo(NamedTuple):
    name: str  # as a sensor names it
    type: str  # such as "u16", "i32" or "f64"; empty if it cannot be read
    unit: str
    description: str
    problem: str | None  # why it cannot be read
    calibrated: bool
    labels: tuple[str, ...]


class PacketInfo(NamedTuple):
    name: str
    apids: tuple[int, ...]  # empty if the definition does not say
    fields: list[FieldInfo]


def load_xtce(paths: str | os.PathLike[str] | tuple[str, ...]) -> "Xtce":
    """Parse a file, or several that refer to each other, once however many sources name them. Raises UsageError."""
    paths = paths if isinstance(paths, tuple) else (os.fspath(paths),)
    return _load(paths, *map(version_of, paths))


@lru_cache(maxsize=16)
def _load(paths: tuple[str, ...], *_versions: object) -> "Xtce":
    return Xtce(paths)


class Xtce:
    def __init__(self, paths: tuple[str, ...]) -> None:
        self._file = " with ".join(map(os.path.basename, paths))
        self._document = Document(paths)
        self._types = Types(self._document)
        containers = self._document.named["container"].values()
        counts = Counter(named.name for named in containers)
        self._containers = {named.name if counts[named.name] == 1 else named.path: named for named in containers}
        self._layouts: dict[tuple[str, tuple[str, ...]], tuple[Layout, ...]] = {}

    def layouts(self, packet: str, fields: tuple[str, ...]) -> tuple[Layout, ...]:
        if (packet, fields) not in self._layouts:
            named = self._find(packet)
            layouts = tuple(self._variants(packet, named, fields, {}))
            if not layouts:
                raise LayoutError(f"packet {packet} never holds all of {', '.join(fields)} at once")
            self._layouts[packet, fields] = layouts
        return self._layouts[packet, fields]

    def elements(self, packet: str, field: str) -> list[str]:
        container, names = Container(self._document, self._types, self._find(packet), {}), list[str]()
        for index in range(8 * MAX_PACKET_BYTES):
            name = field.replace("[*]", f"[{index}]")
            if found := container.locate(name):
                names.append(name)
                if isinstance(found[1], Unreadable) and not found[1].fork:
                    break  # `layouts` will say why it has no place
            elif names or index > _LARGEST_FIRST_INDEX:
                break
        return names

    def lengths(self) -> Iterator[tuple[int, int | None]]:
        for _, container in self._concrete():
            length = -(-container.bits // 8) if container.exact and container.bits <= 8 * MAX_PACKET_BYTES else None
            yield from ((apid, length) for apid in _apids_of(container))

    def packets(self) -> list[PacketInfo]:
        """Each container that is a packet of its own, with its fields in order."""
        return [
            PacketInfo(name, _apids_of(container), list(islice(_describe(container), MAX_ENTRIES)))
            for name, container in self._concrete()
        ]

    def _find(self, packet: str) -> Named:
        if packet in self._containers:
            return self._containers[packet]
        matches = [named for named in self._containers.values() if named.path.endswith("/" + packet.lstrip("/"))]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise LayoutError(f'several packets are named "{packet}": write {" or ".join(m.path for m in matches)}')
        raise LayoutError(f'{self._file} has no packet "{packet}".{did_you_mean(packet, self._containers)}')

    def _standalone(self) -> dict[str, Named]:
        """The containers that are neither abstract nor only parts of others."""
        parts = set()
        for named in self._containers.values():
            for entry in named.element.iterfind("EntryList/ContainerRefEntry"):
                with suppress(Unreadable):
                    parts.add(self._document.find("container", entry.get("containerRef", ""), named.system).path)
        return {
            name: named
            for name, named in self._containers.items()
            if not flag(named.element, "abstract", False) and named.path not in parts
        }

    def _has_siblings(self, named: Named) -> bool:
        others = [other for other in self._standalone().values() if other is not named]
        bases = {base.get("containerRef", "").rpartition("/")[2] for base in named.element.iterfind("BaseContainer")}
        return any(other.name not in bases for other in others)

    def _concrete(self) -> Iterator[tuple[str, Container]]:
        for name, named in self._standalone().items():
            with suppress(LayoutError):
                yield name, Container(self._document, self._types, named, {})

    def _variants(
        self, packet: str, named: Named, names: tuple[str, ...], decided: dict[Condition, bool]
    ) -> Iterator[Layout]:
        where = f"packet {packet}"
        missing = None
        try:
            container = Container(self._document, self._types, named, decided)
            fields: list[Field] = []
            for name in names:
                where = f'packet {packet}: field "{name}" cannot be read'
                if (found := container.locate(name)) is None:
                    missing = name
                    break
                fields.append(container.field(*found))
            where = f"packet {packet}: RestrictionCriteria"
            apids, criteria = _identity(container)
        except LayoutError as problem:
            if not isinstance(problem, Unreadable) or problem.fork is None:
                raise LayoutError(f"{where}: {problem}") from None
            if len(decided) == MAX_FORKS:
                raise LayoutError(
                    f"{where}: it depends on more than the limit of {MAX_FORKS} conditional entries"
                ) from None
            for holds in (True, False):
                yield from self._variants(packet, named, names, decided | {problem.fork: holds})
            return
        if missing is not None:
            if decided:
                return
            known = list(islice(container.field_names(), MAX_ENTRIES))
            hint = array_hint(missing, known) or did_you_mean(missing, known)
            raise LayoutError(f'packet {packet} has no field "{missing}".{hint}{container.gaps()}')
        if apids is None and not criteria:
            if self._has_siblings(named) or not container.exact:
                raise LayoutError(f"packet {packet} has no RestrictionCriteria to tell it from other packets")
            criteria.append(_has_length(-(-container.bits // 8)))
        criteria += [test if holds else Junction((test,), negated=True) for test, holds in decided.items()]
        ends = [e.offset + e.bits for part in (*fields, *criteria) for e in part.encodings()]
        min_bytes = -(-max([container.bits, *ends]) // 8)
        if min_bytes > MAX_PACKET_BYTES:
            raise LayoutError(f"packet {packet} is longer than the {MAX_PACKET_BYTES:,} bytes of any space packet")
        yield Layout(apids, tuple(criteria), tuple(fields), min_bytes, container.exact)


def _identity(container: Container) -> tuple[frozenset[int] | None, list[Condition]]:
    """The APIDs that the restrictions allow, and the restrictions on anything else."""
    apids, others = split_on_apid(container.restrictions())
    if apids == frozenset():
        raise LayoutError("they allow no APID")
    return apids, others


def _has_length(length: int) -> Condition:
    """With or without a checksum, which a definition may leave out."""
    return Junction(tuple(Comparison(Field(LENGTH_BITS), "==", length + more - 7) for more in (0, 2, 4)), either=True)


def _apids_of(container: Container) -> tuple[int, ...]:
    try:
        return tuple(sorted(_identity(container)[0] or ()))
    except LayoutError:
        return ()


def _describe(container: Container) -> Iterator[FieldInfo]:
    for name, slot in container.names():
        yield from (_describe_field(container, name, slot, way) for way in ways(slot.shape))


def _describe_field(container: Container, name: str, slot: Slot, way: str) -> FieldInfo:
    found = descend(slot.shape, slot.offset, way)
    assert found
    scalar, offset = found
    element, units = slot.parameter.element, scalar.find("UnitSet")
    unit = " ".join(_unit_text(u.text, u.get("power", "1")) for u in (() if units is None else units)).strip()
    description = " ".join((element.get("shortDescription") or element.findtext("LongDescription", "")).split())
    try:
        field = container.field(scalar, 0 if isinstance(offset, Unreadable) and offset.fork else offset)
    except Unreadable as problem:
        return FieldInfo(name + way, "", unit, description, str(problem), False, ())
    kind = f"{_TYPE_LETTERS.get(field.encoding.kind, 'i')}{field.encoding.bits}"
    calibrated = bool(field.calibrator or field.contexts)
    return FieldInfo(name + way, kind, unit, description, None, calibrated, tuple(item.text for item in field.labels))


def _unit_text(text: str | None, power: str) -> str:
    return (text or "").strip() + ("" if power in ("1", "1.0") else f"^{power}")
