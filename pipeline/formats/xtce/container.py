"""Laying out one container: walking its entries, and those it inherits and includes, to place each parameter."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from xml.etree.ElementTree import Element

from boresight.pipeline.formats.packets.layout import Condition, Junction, LayoutError, split_on_apid
from boresight.pipeline.formats.xtce.conditions import condition
from boresight.pipeline.formats.xtce.document import MAX_DEPTH, Document, Named, Unreadable, flag, integer
from boresight.pipeline.formats.xtce.misplaced import misplaced_encoding, misplaced_layout
from boresight.pipeline.formats.xtce.slots import Slot, Slots
from boresight.pipeline.formats.xtce.types import (
    Array,
    Bits,
    Types,
    add,
    counted,
    doubted,
    fixed,
)

MAX_ENTRIES = 100_000
_IN_AN_ENTRY = ("LocationInContainerInBits", "RepeatEntry", "IncludeCondition", "DimensionList")


class Container(Slots):
    """`decided` says of some include conditions whether they hold. What depends on the others has no place."""

    def __init__(self, document: Document, types: Types, named: Named, decided: Mapping[Condition, bool]) -> None:
        super().__init__(document, types)
        self._decided = decided
        self.bits = 0  # up to the end of the last entry that has a fixed place and size
        self.exact = not flag(named.element, "abstract", False)
        self._cursor: Bits = 0
        self._doubt: Unreadable | None = None  # why the entries being walked may be absent
        self._unread: Unreadable | None = None  # why the first entry that has no slot has none
        self._entries = 0
        self._lineage = self._inheritance(named)
        self._starts: dict[str, Bits] = {}  # where each container of the lineage begins
        self._furthest: Bits = 0  # within the included container that is being walked
        for container in self._lineage:
            self._starts[container.path] = self._cursor
            self._walk(container, start=0, depth=0)

    def restrictions(self) -> Iterator[Condition]:
        for container in self._lineage:
            yield from self._restrictions(container, self._starts.get(container.path))

    def gaps(self) -> str:
        """A sentence on why a name may be missing, with a space before it; or nothing."""
        return f" Not all of its entries can be read: {self._unread}." if self._unread else ""

    def _inheritance(self, named: Named) -> list[Named]:
        lineage = [named]
        while base := self._document.base_of(lineage[0]):
            if len(lineage) > MAX_DEPTH:
                raise LayoutError(f"it inherits from itself, or through more than the limit of {MAX_DEPTH} containers")
            lineage.insert(0, base)
        return lineage

    def _restrictions(self, container: Named, at: Bits | None) -> Iterator[Condition]:
        for base in container.element.iterfind("BaseContainer"):
            if problem := misplaced_layout(base, ["RestrictionCriteria"]):
                raise problem
        for criteria in container.element.iterfind(".//RestrictionCriteria"):
            if len(criteria):
                yield condition(criteria, partial(self._operand, container.system, at, False))

    def _walk(self, container: Named, start: Bits, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise LayoutError(f'"{container.name}" includes itself, or is nested deeper than the limit of {MAX_DEPTH}')
        if problem := _misplaced_in(container.element):
            raise problem
        before_trailer: Bits | None = None
        for entry in container.element.iterfind("EntryList/*"):
            location = entry.find("LocationInContainerInBits")
            if before_trailer is None and location is not None and location.get("referenceLocation") == "containerEnd":
                before_trailer = self._cursor
            self._enter(entry, container.system, start, depth)
        # A derived container goes on from where the entries at the end began.
        if before_trailer is not None and depth == 0:
            self._cursor = before_trailer
        size = container.element.find("BinaryEncoding/SizeInBits")
        if size is not None and depth:
            self._advance(add(start, fixed(size, f'the size of container "{container.name}"')))

    def _enter(self, entry: Element, system: str, start: Bits, depth: int) -> None:
        self._count_entries(1)
        name = entry.get("parameterRef") or entry.get("containerRef") or entry.tag
        outer_doubt = self._doubt
        included = self._is_included(entry, name, system)
        if included is False:
            return
        if isinstance(included, Unreadable):
            self._doubt = self._doubt or included
        try:
            if misplaced := misplaced_layout(entry, _IN_AN_ENTRY):
                raise misplaced
            self._cursor = self._doubt or self._place(entry, name, start)
            repeat = entry.find("RepeatEntry")
            count, gap = (1, 0) if repeat is None else _repetition(repeat, name)
            if entry.tag == "ContainerRefEntry":
                if misplaced := misplaced_encoding(entry):
                    raise misplaced
                self._include(self._document.find("container", name, system), count, gap, depth)
            elif entry.tag in ("ParameterRefEntry", "ArrayParameterRefEntry"):
                parameter = self._document.find("parameter", name, system)
                shape = self._types.of_parameter(parameter, entry.find("DimensionList"))
                shape = doubted(shape, misplaced_encoding(entry))
                shape = shape if repeat is None else Array(shape, count, gap=gap)
                self.slots.setdefault(parameter.path, []).append(Slot(parameter, shape, self._cursor))
                self._advance(add(self._cursor, shape.bits))
            elif "sizeInBits" in entry.attrib:
                self._advance(add(self._cursor, integer(entry.get("sizeInBits"))))
            else:
                raise Unreadable(f"{entry.tag} is not supported")
        except Unreadable as problem:
            self._unread = self._unread or problem
            self._advance(problem)
        self._doubt = outer_doubt

    def _include(self, container: Named, count: Bits, gap: int, depth: int) -> None:
        if any(base.element.find("EntryList/*") is not None for base in self._inheritance(container)[:-1]):
            # Tools disagree on whether the inherited entries are included too.
            count = Unreadable(f'"{container.name}" is included and has a BaseContainer, which is not supported')
        if isinstance(count, Unreadable):
            self._doubt = self._cursor = self._doubt or count
            count = 1
        self._count_entries(count)
        for place in range(count):
            self._cursor = add(self._cursor, gap if place else 0)
            outer, self._furthest = self._furthest, self._cursor
            self._walk_with_derived(container, self._cursor, depth + 1)
            # Entries may lie over one another, so the last need not be the furthest.
            end, self._furthest = _further(self._cursor, self._furthest), outer
            self._advance(end)
        self._advance(self._cursor)

    def _walk_with_derived(self, container: Named, start: Bits, depth: int) -> None:
        """An included container goes on with each one derived from it whose restrictions hold."""
        self._walk(container, start, depth)
        end = self._cursor
        for derived in self._document.derived_from(container):
            matches = derived.path not in self._starts and self._matches(derived)
            if isinstance(matches, Unreadable):
                self._advance(matches)
            if matches:
                outer_doubt, self._doubt = self._doubt, self._doubt or (None if matches is True else matches)
                self._cursor = end
                self._walk_with_derived(derived, start, depth + 1)
                self._doubt = outer_doubt

    def _matches(self, derived: Named) -> bool | Unreadable:
        what = f'"{derived.name}" is derived from an included container'
        try:
            tests = tuple(self._restrictions(derived, None))
        except Unreadable as problem:
            return Unreadable(f"{what}: {problem}", problem.fork)
        own: list[Condition] = []
        with suppress(Unreadable):  # those on entries that are yet to come
            own.extend(self.restrictions())
        if split_on_apid([*tests, *own])[0] == frozenset():
            return False
        return not tests or self._decided.get(Junction(tests), Unreadable(what, fork=Junction(tests)))

    def _place(self, entry: Element, name: str, start: Bits) -> Bits:
        location = entry.find("LocationInContainerInBits")
        if location is None:
            return self._cursor
        reference = location.get("referenceLocation", "previousEntry")
        if reference not in ("previousEntry", "containerStart"):
            return Unreadable(f'"{name}" is placed from {reference}, which is not supported')
        what = f'the location of "{name}"'
        return counted(add(start if reference == "containerStart" else self._cursor, fixed(location, what)), what)

    def _advance(self, cursor: Bits) -> None:
        self._cursor, self._furthest = cursor, _further(self._furthest, cursor)
        if isinstance(cursor, int):
            self.bits = max(self.bits, cursor)
        else:
            self.exact = False

    def _count_entries(self, count: int) -> None:
        self._entries += count
        if self._entries > MAX_ENTRIES:
            raise LayoutError(f"it has more than the limit of {MAX_ENTRIES:,} entries")

    def _is_included(self, entry: Element, name: str, system: str) -> bool | Unreadable:
        if (criteria := entry.find("IncludeCondition")) is None:
            return True
        try:
            test = condition(criteria, partial(self._operand, system, None, True))
        except Unreadable as problem:
            return Unreadable(f'the IncludeCondition of "{name}": {problem}', problem.fork)
        constant = [encoding in self._constants for encoding in test.encodings()]
        if all(constant):
            return bool(test.holds(self._constants)[0])
        if any(constant):
            return Unreadable(f'the IncludeCondition of "{name}" mixes constants with fields, which is not supported')
        return self._decided.get(test, Unreadable(f'"{name}" has an IncludeCondition', fork=test))


def _further(first: Bits, second: Bits) -> Bits:
    return first if isinstance(first, Unreadable) else second if isinstance(second, Unreadable) else max(first, second)


def _misplaced_in(container: Element) -> Unreadable | None:
    whole = container.find("BinaryEncoding")
    if whole is not None and any("leastSignificant" in order for order in whole.attrib.values()):
        return Unreadable(f'a byteOrder or bitOrder for all of container "{container.get("name")}" is not supported')
    return misplaced_layout(container, ["BaseContainer", "RestrictionCriteria"]) or misplaced_encoding(
        container, ["BinaryEncoding"]
    )


def _repetition(repeat: Element, name: str) -> tuple[Bits, int]:
    """How many times an entry is there, and the bits between one and the next."""
    what, offset = f'the RepeatEntry count of "{name}"', repeat.find("Offset")
    count, gap = counted(fixed(repeat.find("Count"), what), what), 0 if offset is None else fixed(offset, "a gap")
    return (gap, 0) if isinstance(gap, Unreadable) else (count, gap)
