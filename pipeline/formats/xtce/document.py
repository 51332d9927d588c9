"""XTCE files as named elements, and the references between them (CCSDS 660.0-B)."""

import os
import posixpath
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from boresight.pipeline.formats.packets.layout import Condition, LayoutError
from boresight.schemas.errors import UsageError

MAX_FILE_BYTES = 64 << 20
MAX_DEPTH = 64
_SETS = {"ParameterTypeSet": "type", "ParameterSet": "parameter", "ContainerSet": "container"}


class Unreadable(LayoutError):
    """What stands in the way of a field. It matters only if the field is needed.

    With `fork`, it is only that an include condition is open: deciding that each way removes it.
    """

    def __init__(self, reason: str, fork: Condition | None = None) -> None:
        super().__init__(reason)
        self.fork = fork


class Named(NamedTuple):
    path: str  # /Root/System/Name
    system: str
    element: Element

    @property
    def name(self) -> str:
        return self.element.get("name", "")


class Document:
    """Each file is a space system at the top. Files whose systems have one name are parts of that system."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.named: dict[str, dict[str, Named]] = {kind: {} for kind in _SETS.values()}
        self._twice: set[tuple[str, str]] = set()
        self._roots: list[str] = []
        for root in map(_parse, paths):
            self._roots.append(f"/{root.get('name', '')}")
            self._index(root, self._roots[-1])
        self._derived: dict[str, list[Named]] = {}
        for named in self.named["container"].values():
            with suppress(Unreadable):
                if base := self.base_of(named):
                    self._derived.setdefault(base.path, []).append(named)

    def find(self, kind: str, reference: str, system: str) -> Named:
        found = self._look_up(kind, reference, system)
        if found is None:
            hint = '; if another file does, list them all, as in xtce = ["a.xml", "b.xml"]'
            raise Unreadable(f'the XTCE file does not define the {kind} "{reference}"{hint}')
        return found

    def base_of(self, container: Named) -> Named | None:
        """Some exporters make a container its own base, only to have a place for its RestrictionCriteria."""
        if (element := container.element.find("BaseContainer")) is None:
            return None
        base = self.find("container", element.get("containerRef", ""), container.system)
        return None if base.path == container.path else base

    def derived_from(self, container: Named) -> list[Named]:
        return self._derived.get(container.path, [])

    def find_parameter(self, reference: str, system: str) -> tuple[Named, str]:
        """A parameter, and the way into it, such as ".x[0]". Tools write a member after a slash or a dot."""
        for cut in (len(reference), *reversed([mark.start() for mark in re.finditer(r"[/.\[]", reference)])):
            if found := self._look_up("parameter", reference[:cut], system):
                return found, reference[cut:].replace("/", ".")
        raise Unreadable(f'the XTCE file does not define the parameter "{reference}"')

    def _look_up(self, kind: str, reference: str, system: str) -> Named | None:
        """A relative name is sought in its own space system, then in each one above, and then in the other files."""
        steps = [""] if reference.startswith("/") else system.split("/")
        nearest = ("/".join([*steps[:depth], reference.lstrip("/")]) for depth in range(len(steps), 0, -1))
        found = self._defined(kind, nearest)[:1] or self._defined(kind, self._in_any_file(reference))
        if len(found) > 1:
            raise Unreadable(f'the {kind} "{reference}" may be {found[0].path} or {found[1].path}')
        if found and (kind, found[0].path) in self._twice:
            raise Unreadable(f'the XTCE file defines the {kind} "{reference}" twice, differently')
        return found[0] if found else None

    def _in_any_file(self, reference: str) -> Iterator[str]:
        """A ground system may load one file's system inside another's, which the files themselves do not show."""
        inner = "/" + re.sub(r"^(\.{0,2}/)+", "", reference)
        for root in self._roots:
            yield root + inner
            if len(self._roots) > 1 and root + "/" in inner:
                yield inner[inner.rindex(root + "/") :]

    def _defined(self, kind: str, paths: Iterable[str]) -> list[Named]:
        named = self.named[kind]
        return [named[path] for path in dict.fromkeys(map(posixpath.normpath, paths)) if path in named]

    def _index(self, system: Element, path: str) -> None:
        for group in system.iterfind("TelemetryMetaData/*"):
            for element in group if (kind := _SETS.get(group.tag, "")) else ():
                named = Named(f"{path}/{element.get('name')}", path, element)
                first = self.named[kind].setdefault(named.path, named)
                if first is not named and _content(first.element) != _content(element):
                    self._twice.add((kind, named.path))
        for child in system.iterfind("SpaceSystem"):
            self._index(child, f"{path}/{child.get('name')}")


def number(text: str | None) -> int | float:
    text = (text or "").strip()
    try:
        return int(text, 0 if text[:2].lower() in ("0x", "0o", "0b") else 10)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            raise Unreadable(f'the XTCE file has "{text:.40}" where a number is expected') from None


def integer(text: str | None) -> int:
    value = number(text)
    if abs(value) > 2**64 or value != value or value != int(value):
        raise Unreadable(f'the XTCE file has "{text:.40}" where a whole number is expected')
    return int(value)


def flag(element: Element, attribute: str, default: bool) -> bool:
    return element.get(attribute, str(default)).strip().lower() in ("true", "1")


def _content(element: Element) -> list[object]:
    return [(part.tag, part.attrib, (part.text or "").strip()) for part in element.iter()]


def _parse(path: str) -> Element:
    try:
        if os.path.getsize(path) > MAX_FILE_BYTES:
            raise UsageError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        depth = 0
        with open(path, "rb") as file:
            for event, element in ElementTree.iterparse(file, ("start", "end")):
                depth += 1 if event == "start" else -1
                if depth > MAX_DEPTH:
                    raise UsageError(f"{path}: elements are nested deeper than the limit of {MAX_DEPTH}")
                # Each version of XTCE has a namespace of its own, and some tools write none.
                element.tag = element.tag.rpartition("}")[2]
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except DefusedXmlException:
        raise UsageError(f"{path}: XML entities are not allowed. Write their text in place.") from None
    except (ParseError, LookupError, ValueError) as error:
        raise UsageError(f"{path}: not valid XML: {error}") from None
    if element.tag != "SpaceSystem":
        raise UsageError(f'{path}: not XTCE: its root element is "{element.tag}", not "SpaceSystem"')
    return element
