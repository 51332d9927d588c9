"""Finding what would change a value or its place, but stands where XTCE does not allow it and so would go unread."""

import re
from collections.abc import Collection
from xml.etree.ElementTree import Element

from boresight.pipeline.formats.xtce.document import Unreadable

_ON_VALUES = re.compile(r"(?i)b(yte|it)order\w*|endian\w*|\w*calibrator(list)?|\w*encoding")
_ON_PLACES = re.compile(
    r"(?i)locationincontainerinbits|repeatentry|includecondition|dimensionlist|\w+refentry|basecontainer"
    r"|restrictioncriteria|comparison(list)?|booleanexpression"
)
_IN_ENCODING = {
    *("encoding", "sizeInBits", "byteOrder", "bitOrder", "changeThreshold", "name"),
    *("SizeInBits", "ByteOrderList", "DefaultCalibrator", "ContextCalibratorList", "ErrorDetectCorrect"),
    *("FromBinaryTransformAlgorithm", "ToBinaryTransformAlgorithm", "AncillaryDataSet", "LongDescription", "UnitSet"),
}


def misplaced_encoding(element: Element, read: Collection[str] = ()) -> Unreadable | None:
    """An attribute or child that speaks of byte order, encoding or calibration, other than those that are `read`."""
    return _first(element, [name for name in _parts(element) if _ON_VALUES.fullmatch(name) and name not in read])


def misplaced_layout(element: Element, read: Collection[str] = ()) -> Unreadable | None:
    """Likewise for one that says where an entry lies, or whether it is there."""
    return _first(element, [name for name in _parts(element) if _ON_PLACES.fullmatch(name) and name not in read])


def unknown_in_encoding(encoding: Element) -> Unreadable | None:
    """Everything in a data encoding bears on the value. Attributes of another namespace are a tool's own notes."""
    return _first(encoding, [name for name in _parts(encoding) if name not in _IN_ENCODING and name[0] != "{"])


def _parts(element: Element) -> list[str]:
    return [*element.attrib, *(child.tag for child in element)]


def _first(element: Element, names: list[str]) -> Unreadable | None:
    if not names:
        return None
    name = element.get("name") or element.get("parameterRef") or element.get("containerRef")
    owner = f'{element.tag} "{name}"' if name else element.tag
    return Unreadable(f"{names[0]} does not belong in {owner}: move it to where XTCE has it, or delete it")
