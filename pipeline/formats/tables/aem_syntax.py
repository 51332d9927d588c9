"""The records of a CCSDS Attitude Ephemeris Message (CCSDS 504.0-B-1 and B-2), in KVN or XML."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables.lines import detect_encoding, read_lines
from boresight.schemas.errors import BoresightError

_KVN = re.compile(r"^\s*CCSDS_AEM_VERS\s*=", re.MULTILINE)
_XML = re.compile(r"\s*<.*<(\w+:)?aem[\s>]|\s*<(\w+:)?aem[\s>]", re.DOTALL)
COMPONENTS = ("Q1", "Q2", "Q3", "QC")


class Record(NamedTuple):
    metadata: dict[str, str]  # the same object for all records of a segment; with the message's CCSDS_AEM_VERS
    number: int  # of the line; in XML, of the record
    text: str
    words: list[str]  # the epoch and the values, or none if the file ends within them. In XML the scalar is last


def syntax_of(head: bytes) -> str | None:
    """ "kvn" or "xml" if a file that starts with these bytes is an AEM."""
    encoding, start = detect_encoding(head, None)
    text = head[start:].decode(encoding, "replace")
    return "kvn" if _KVN.search(text) else "xml" if _XML.match(text) else None


def kvn_records(content: Content, final: bool) -> Iterator[Record]:
    metadata: dict[str, str] = {}
    version, in_data = "", False
    for number, (line, is_whole) in enumerate(_lines(content, final), 1):
        words = line.split()
        if not words or words[0] == "COMMENT":
            continue
        key, equals, value = (part.strip() for part in line.partition("="))
        if key == "CCSDS_AEM_VERS":
            version, in_data = value, False
        elif key in ("META_START", "META_STOP", "DATA_START", "DATA_STOP"):
            in_data = key in ("META_STOP", "DATA_START")
            metadata = {"CCSDS_AEM_VERS": version} if key in ("META_START", "DATA_STOP") else metadata
        elif equals and not in_data:
            metadata[key] = value
        else:
            yield Record(metadata, number, line, words if is_whole else [])
    if final and content.damage:
        raise BoresightError(f"{content.path}: {content.damage}")


def _lines(content: Content, final: bool) -> Iterator[tuple[str, bool]]:
    encoding, offset = detect_encoding(content.read(0, 16), None)
    while (lines := read_lines(content, offset, encoding, final)).total:
        offset += len(lines.data)
        for count, text in enumerate(lines.texts(), 1):
            yield text, not (lines.is_open and count == lines.total)


class _AsFile:
    def __init__(self, content: Content) -> None:
        self._content, self._at = content, 0

    def read(self, size: int) -> bytes:
        data = self._content.read(self._at, size)
        self._at += len(data)
        return data


def xml_records(content: Content, final: bool) -> Iterator[Record]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    metadata: dict[str, str] = {}
    version, number, data = "", 0, Element("data")
    try:
        for event, element in iterparse(_AsFile(content), ("start", "end")):
            match event, element.tag.rpartition("}")[2]:
                case "start", "aem":
                    version = element.get("version", "")
                case "start", "data":
                    data = element
                case "end", "metadata":
                    metadata = _leaves(element) | {"CCSDS_AEM_VERS": version, "QUATERNION_TYPE": "LAST"}
                case "end", "attitudeState":
                    leaves, number = _leaves(element), number + 1
                    words = [leaves.get(key, "") for key in ("EPOCH", *COMPONENTS)]
                    yield Record(metadata, number, " ".join(f"{k}={v}" for k, v in leaves.items()), words)
                    data.clear()
    except DefusedXmlException:
        raise BoresightError(f"{content.path}: XML entities are not allowed") from None
    except (ParseError, LookupError, ValueError) as error:
        if final:
            raise BoresightError(f"{content.path}: not well-formed XML: {error}") from None


def _leaves(element: Element) -> dict[str, str]:
    return {leaf.tag.rpartition("}")[2]: (leaf.text or "").strip() for leaf in element.iter() if not len(leaf)}
