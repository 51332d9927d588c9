"""The files that `init` is given, and what each is."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.packets.dictionary import is_dictionary
from boresight.pipeline.formats.tables.formats import format_of
from boresight.pipeline.tools.setup.drafting.recording import holds_hex_packets
from boresight.schemas.errors import UsageError

_HEAD_BYTES = 1 << 14
_TLE = re.compile(rb"^1 [\dA-Z ]{5}.{55,}\n2 [\dA-Z ]{5}", re.MULTILINE)


@dataclass
class Inputs:
    xtce: list[str] = field(default_factory=list)
    dictionaries: list[str] = field(default_factory=list)
    packets: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    aem: list[str] = field(default_factory=list)
    tle: list[str] = field(default_factory=list)


def sort_inputs(paths: Sequence[str]) -> Inputs:
    """By their content, whatever they are called."""
    inputs = Inputs()
    for path in dict.fromkeys(paths):
        if not os.path.isfile(path):
            raise UsageError(f"{path}: {'not a file' if os.path.exists(path) else 'no such file'}")
        if re.search("[\ud800-\udfff]|{name}", path):
            raise UsageError(f'{path!r}: a mission file cannot name a path that is not UTF-8, or that holds "{{name}}"')
        getattr(inputs, _kind(path)).append(path)
    if found := inputs.tle[1:]:
        raise UsageError(f"{inputs.tle[0]} and {found[0]} are both TLE files. Give one spacecraft's files at a time.")
    if inputs.xtce and inputs.dictionaries:
        raise UsageError(f"{inputs.xtce[0]} and {inputs.dictionaries[0]} both define packets. Give one or the other.")
    return inputs


def _kind(path: str) -> str:
    head = Content(path).read(0, _HEAD_BYTES)
    if re.search(rb"<(\w+:)?SpaceSystem\b", head.replace(b"\0", b"")):
        return "xtce"
    if holds_hex_packets(path):
        return "packets"
    if re.search(rb"CCSDS_O[EM]M_VERS|<(\w+:)?o[em]m\b|\bMEAN_MOTION\b", head):
        return "tle"
    if (form := format_of(path)) in ("aem", "parquet", "xlsx", "json_lines"):
        return "aem" if form == "aem" else "tables"
    if _TLE.search(head):
        return "tle"
    if is_dictionary(head):
        return "dictionaries"
    is_binary = len(re.findall(rb"[\0-\x08\x0e-\x1f]", head)) > len(head) / 100
    return "packets" if is_binary and not head.startswith((b"\xff\xfe", b"\xfe\xff")) else "tables"
