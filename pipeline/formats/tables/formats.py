"""Telling a table's format from its first bytes, whatever the file is called."""

import re
from typing import Literal

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables.aem_syntax import syntax_of
from boresight.pipeline.formats.tables.lines import detect_encoding
from boresight.schemas.errors import UsageError

Format = Literal["text", "json_lines", "parquet", "xlsx", "aem"]
HEAD_BYTES = 1 << 14
_JSON_LINES = re.compile(r'[\s\x1e]*(\[[ \t]*[\r\n]\s*)?\{[ \t]*"')
_OTHER_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind. Save it as xlsx or CSV",
    b"BZh9": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip",
    b"\x89HDF": "an HDF5 file. Save the table as Parquet or CSV",
    b"ARROW1": "an Arrow file. Save the table as Parquet or CSV",
}


def format_of(path: str, final: bool = True) -> Format | None:
    """None while there is too little of the file to tell."""
    head = Content(path).read(0, HEAD_BYTES)
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    for magic, advice in _UNREAD.items():
        if head.startswith(magic):
            raise UsageError(f"{path}: this is {advice}.")
    if syntax_of(head):
        return "aem"
    encoding, start = detect_encoding(head, None)
    lines = (text := head[start:].decode(encoding, "replace")).split("\n")
    # Otherwise any JSON is only the preamble of a text table.
    if 2 * sum(line.lstrip("\x1e \t\r")[:1] in '{}[]"' for line in lines) > len(lines):
        if _JSON_LINES.match(text):
            return "json_lines"
        if _OTHER_JSON.match(text):
            raise UsageError(f"{path}: this is one JSON document. Write an object on each line, as jq -c '.[]' does.")
    may_be_another = text.strip() == "[" or text.lstrip().startswith("<") or not re.search("[\r\n]", text.lstrip())
    return None if not head.strip() or (not final and may_be_another and len(head) < HEAD_BYTES) else "text"
