"""Parameter types as shapes: how many bits each takes, and where its members and elements lie."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from xml.etree.ElementTree import Element

from boresight.pipeline.formats.xtce.document import MAX_DEPTH, Document, Named, Unreadable, integer
from boresight.pipeline.formats.xtce.misplaced import misplaced_encoding, misplaced_layout

Bits = int | Unreadable  # a size or a place, or why it is not fixed
_STEP = re.compile(r"\.([^.\[]+)|\[(\d{1,9})\]")
_LISTED_ELEMENTS = 64


@dataclass(frozen=True, eq=False)
class Scalar:
    lineage: tuple[Named, ...]  # the type, then those that it derives from
    bits: Bits
    problem: Unreadable | None = None  # why its value cannot be read, though its size is known

    @property
    def kind(self) -> str:
        return self.lineage[0].element.tag.removesuffix("ParameterType")

    def find(self, path: str) -> Element | None:
        return next((found for t in self.lineage if (found := t.element.find(path)) is not None), None)

    def get(self, attribute: str) -> str | None:
        return next((t.element.get(attribute) for t in self.lineage if attribute in t.element.attrib), None)

    @cached_property
    def encodings(self) -> list[tuple[Element, str]]:
        """The elements that describe the encoding, each with its space system. The first to give a part decides it.

        They are the data encoding, and those of the base types while they are of its kind. After each comes its type,
        where some tools write the byte order or the calibrator.
        """
        found: list[tuple[Element, str]] = []
        kind = None
        for named in self.lineage:
            own = [e for e in (*named.element, *named.element.iterfind("Encoding/*")) if e.tag.endswith("DataEncoding")]
            if own and own[0].tag != (kind := kind or own[0].tag):
                break
            found += [(element, named.system) for element in (*own[:1], named.element)]
        return found

    @property
    def data_encodings(self) -> list[Element]:
        return [element for element, _ in self.encodings if element.tag.endswith("DataEncoding")]

    def encoded(self, attribute: str, default: str) -> str:
        """An attribute of the data encoding."""
        return next((e.attrib[attribute] for e in self.data_encodings if attribute in e.attrib), default)

    def encoding_part(self, path: str) -> tuple[Element, str] | None:
        """A child of the data encoding, and the space system in which it is written."""
        return next(((part, system) for e, system in self.encodings if (part := e.find(path)) is not None), None)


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


def doubted(shape: Shape, problem: Unreadable | None) -> Shape:
    """The same shape, in which no value can be read if there is a problem."""
    if problem is None:
        return shape
    if isinstance(shape, Aggregate):
        return replace(shape, members={name: (at, doubted(own, problem)) for name, (at, own) in shape.members.items()})
    if isinstance(shape, Array):
        return replace(shape, element=doubted(shape.element, problem))
    return replace(shape, problem=problem)


class Types:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._shapes: dict[str, Shape] = {}

    def of_parameter(self, parameter: Named, dimensions: Element | None = None) -> Shape:
        """`dimensions` are those that an entry gives to an array."""
        named = self._document.find("type", parameter.element.get("parameterTypeRef", ""), parameter.system)
        if problem := misplaced_layout(parameter.element):
            raise problem
        shape = self._shape(named, 0) if dimensions is None else self._array(named, dimensions, 0)
        return doubted(shape, misplaced_encoding(parameter.element))

    def _shape(self, named: Named, depth: int) -> Shape:
        if depth > MAX_DEPTH:
            raise Unreadable(f'type "{named.name}" contains itself, or is nested deeper than the limit of {MAX_DEPTH}')
        if named.path not in self._shapes:
            self._shapes[named.path] = self._build(named, depth + 1)
        return self._shapes[named.path]

    def _referred(self, reference: str, owner: Named, depth: int) -> Shape:
        return self._shape(self._document.find("type", reference, owner.system), depth)

    def _build(self, named: Named, depth: int) -> Shape:
        is_array = named.element.tag == "ArrayParameterType"
        if problem := misplaced_layout(named.element, ["DimensionList"] * is_array):
            raise problem
        if is_array:
            return self._array(named, named.element.find("DimensionList"), depth)
        if named.element.tag == "AggregateParameterType":
            if "baseType" in named.element.attrib:
                raise Unreadable(f'the baseType of aggregate "{named.name}" is not supported')
            members: dict[str, tuple[Bits, Shape]] = {}
            bits: Bits = 0
            for member in named.element.iterfind("MemberList/Member"):
                shape = doubted(self._referred(member.get("typeRef", ""), named, depth), misplaced_encoding(member))
                members[member.get("name", "")], bits = (bits, shape), add(bits, shape.bits)
            return doubted(Aggregate(members, bits), misplaced_encoding(named.element))
        base = self._referred(reference, named, depth) if (reference := named.element.get("baseType")) else None
        lineage = (named, *(base.lineage if isinstance(base, Scalar) else ()))
        return Scalar(lineage, _size(named.name, Scalar(lineage, 0)))

    def _array(self, named: Named, dimensions: Element | None, depth: int) -> Shape:
        shape = self._referred(named.element.get("arrayTypeRef", ""), named, depth)
        shape = doubted(shape, misplaced_encoding(named.element))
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


def _size(name: str, scalar: Scalar) -> Bits:
    if not scalar.data_encodings:
        return Unreadable(f'type "{name}" has no data encoding')
    tag, what = scalar.data_encodings[0].tag, f'the size of type "{name}"'
    size = next((part for e in scalar.data_encodings if (part := e.find("SizeInBits")) is not None), None)
    match tag:
        case "IntegerDataEncoding" | "FloatDataEncoding" if size is None:
            return counted(integer(scalar.encoded("sizeInBits", "32" if "Float" in tag else "8")), what)
        case "StringDataEncoding" if size is not None and (length := size.find("Fixed")) is not None:
            return counted(fixed(length, what) if len(length) else integer(length.text), what)
        case "StringDataEncoding":
            return Unreadable(f"{what} varies (a string of variable length), which is not supported")
    return counted(fixed(size, what), what)
