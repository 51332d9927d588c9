"""Parameter types as shapes: how many bits each takes, and where its members and elements lie."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from boresight.pipeline.formats.xtce.document import MAX_DEPTH, Document, Named, Unreadable, integer

Bits = int | Unreadable  # a size or a place, or why it is not fixed
_STEP = re.compile(r"\.([^.\[]+)|\[(\d{1,9})\]")
_LISTED_ELEMENTS = 64


@dataclass(frozen=True, eq=False)
class Scalar:
    lineage: tuple[Named, ...]  # the type, then those that it derives from
    bits: Bits

    @property
    def kind(self) -> str:
        return self.lineage[0].element.tag.removesuffix("ParameterType")

    def find(self, path: str) -> Element | None:
        return next((found for t in self.lineage if (found := t.element.find(path)) is not None), None)

    def get(self, attribute: str) -> str | None:
        return next((t.element.get(attribute) for t in self.lineage if attribute in t.element.attrib), None)

    @property
    def encoding(self) -> tuple[Element, str] | None:
        """The data encoding, and the space system in which it is written."""
        for named in self.lineage:
            for element in (*named.element, *named.element.iterfind("Encoding/*")):
                if element.tag.endswith("DataEncoding"):
                    return element, named.system
        return None


@dataclass(frozen=True, eq=False)
class Aggregate:
    members: dict[str, tuple[Bits, "Shape"]]  # each with its offset
    bits: Bits


@dataclass(frozen=True, eq=False)
class Array:
    element: "Shape"
    count: Bits
    first: int = 0  # index
    gap: int = 0  # bits between elements

    @property
    def bits(self) -> Bits:
        if isinstance(self.count, Unreadable):
            return self.count
        return add(self.offset(self.count - 1), self.element.bits) if self.count else 0

    def offset(self, place: int) -> Bits:
        if isinstance(self.count, Unreadable):
            return self.count
        bits = self.element.bits
        return 0 if place == 0 else bits if isinstance(bits, Unreadable) else place * (bits + self.gap)


Shape = Scalar | Aggregate | Array


def add(first: Bits, second: Bits) -> Bits:
    return first if isinstance(first, Unreadable) else second if isinstance(second, Unreadable) else first + second


def fixed(element: Element | None, what: str) -> Bits:
    """The value of an XTCE IntegerValueType, which must not depend on the data."""
    if element is None:
        return Unreadable(f"{what} is not given")
    if (text := element.findtext("FixedValue")) is not None:
        return integer(text)
    return Unreadable(f"{what} varies ({element[0].tag if len(element) else element.tag}), which is not supported")


def descend(shape: Shape, offset: Bits, way: str) -> tuple[Scalar, Bits] | None:
    """Follow a way such as ".q[2]" to a single value."""
    while way:
        step = _STEP.match(way)
        if step and isinstance(shape, Aggregate) and step[1] in shape.members:
            inner, shape = shape.members[step[1]]
        elif step and step[2] and isinstance(shape, Array):
            place = int(step[2]) - shape.first
            if place < 0 or (isinstance(shape.count, int) and place >= shape.count):
                return None
            inner, shape = shape.offset(place), shape.element
        else:
            return None
        offset, way = add(offset, inner), way[step.end() :]
    return (shape, offset) if isinstance(shape, Scalar) else None


def ways(shape: Shape) -> Iterator[str]:
    """The way to each single value; in a long array, to the first few."""
    if isinstance(shape, Aggregate):
        yield from (f".{name}{way}" for name, (_, member) in shape.members.items() for way in ways(member))
    elif isinstance(shape, Array):
        count = min(shape.count, _LISTED_ELEMENTS) if isinstance(shape.count, int) else 1
        yield from (f"[{shape.first + place}]{way}" for place in range(count) for way in ways(shape.element))
    else:
        yield ""


class Types:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._shapes: dict[str, Shape] = {}

    def of_parameter(self, parameter: Named, dimensions: Element | None = None) -> Shape:
        """`dimensions` are those that an entry gives to an array."""
        named = self._document.find("type", parameter.element.get("parameterTypeRef", ""), parameter.system)
        return self._shape(named, 0) if dimensions is None else self._array(named, dimensions, 0)

    def _shape(self, named: Named, depth: int) -> Shape:
        if depth > MAX_DEPTH:
            raise Unreadable(f'type "{named.name}" contains itself, or is nested deeper than the limit of {MAX_DEPTH}')
        if named.path not in self._shapes:
            self._shapes[named.path] = self._build(named, depth + 1)
        return self._shapes[named.path]

    def _referred(self, reference: str, owner: Named, depth: int) -> Shape:
        return self._shape(self._document.find("type", reference, owner.system), depth)

    def _build(self, named: Named, depth: int) -> Shape:
        if named.element.tag == "ArrayParameterType":
            return self._array(named, named.element.find("DimensionList"), depth)
        if named.element.tag == "AggregateParameterType":
            members: dict[str, tuple[Bits, Shape]] = {}
            bits: Bits = 0
            for member in named.element.iterfind("MemberList/Member"):
                shape = self._referred(member.get("typeRef", ""), named, depth)
                members[member.get("name", "")], bits = (bits, shape), add(bits, shape.bits)
            return Aggregate(members, bits)
        base = self._referred(reference, named, depth) if (reference := named.element.get("baseType")) else None
        lineage = (named, *(base.lineage if isinstance(base, Scalar) else ()))
        return Scalar(lineage, _size(named.name, Scalar(lineage, 0).encoding))

    def _array(self, named: Named, dimensions: Element | None, depth: int) -> Shape:
        shape = self._referred(named.element.get("arrayTypeRef", ""), named, depth)
        what = f'the length of array "{named.name}"'
        if dimensions is None or not 0 < len(dimensions) <= 8:
            return Array(shape, fixed(None, what))
        for dimension in reversed(dimensions):
            if dimension.tag == "Size":
                shape = Array(shape, counted(fixed(dimension, what), what))
                continue
            first, last = fixed(dimension.find("StartingIndex"), what), fixed(dimension.find("EndingIndex"), what)
            if isinstance(first, Unreadable):
                return Array(shape, first)
            shape = Array(shape, counted(add(last, 1 - first), what), first)
        return shape


def counted(count: Bits, what: str) -> Bits:
    return Unreadable(f"{what} is negative") if isinstance(count, int) and count < 0 else count


def _size(name: str, found: tuple[Element, str] | None) -> Bits:
    if found is None:
        return Unreadable(f'type "{name}" has no data encoding')
    encoding, what = found[0], f'the size of type "{name}"'
    match encoding.tag:
        case "IntegerDataEncoding" | "FloatDataEncoding":
            return counted(integer(encoding.get("sizeInBits", "32" if "Float" in encoding.tag else "8")), what)
        case "StringDataEncoding" if (size := encoding.find("SizeInBits/Fixed")) is not None:
            return counted(fixed(size, what) if len(size) else integer(size.text), what)
        case "StringDataEncoding":
            return Unreadable(f"{what} varies (a string of variable length), which is not supported")
    return counted(fixed(encoding.find("SizeInBits"), what), what)
