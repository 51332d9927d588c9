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
# The schema nests 9 deep, and a record or a segment's metadata takes under 2 kB. The limits bound time and memory.
_MAX_DEPTH, _MAX_BYTES_BETWEEN_RECORDS = 32, 2 << 20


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
        self.since_record = 0  # bytes

    def read(self, size: int) -> bytes:
        if self.since_record > _MAX_BYTES_BETWEEN_RECORDS:
            limit = f"{_MAX_BYTES_BETWEEN_RECORDS >> 20} MiB"
            raise BoresightError(f"{self._content.path}: no attitude record in the {limit} before byte {self._at}")
        self.since_record += size
        data = self._content.read(self._at, size)
        self._at += len(data)
        return data


def xml_records(content: Content, final: bool) -> Iterator[Record]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    metadata: dict[str, str] = {}
    version, number, data = "", 0, Element("data")
    file, depth = _AsFile(content), 0
    try:
        for event, element in iterparse(file, ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > _MAX_DEPTH:
                raise BoresightError(f"{content.path}: the XML is nested more than {_MAX_DEPTH} deep, as no AEM is")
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
                    file.since_record = 0
    except DefusedXmlException:
        raise BoresightError(f"{content.path}: XML entities are not allowed") from None
    except (ParseError, LookupError, ValueError) as error:
        if final:
            raise BoresightError(f"{content.path}: not well-formed XML: {error}") from None


def _leaves(element: Element) -> dict[str, str]:
    return {leaf.tag.rpartition("}")[2]: (leaf.text or "").strip() for leaf in element.iter() if not len(leaf)}
