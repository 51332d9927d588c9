"""Telling a table's format from its first bytes, whatever the file is called."""

from typing import Literal

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables.aem_syntax import syntax_of
from boresight.schemas.errors import UsageError

HEAD_BYTES = 1 << 14
_UNREAD = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"BZh9": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip",
    b"\x89HDF": "an HDF5 file. Save the table as Parquet or CSV",
    b"ARROW1": "an Arrow file. Save the table as Parquet or CSV",
}


def format_of(path: str, final: bool = True) -> Literal["parquet", "aem", "text"] | None:
    """None while there is too little of the file to tell."""
    head = Content(path).read(0, HEAD_BYTES)
    if head.startswith(b"PAR1"):
        return "parquet"
    for magic, advice in _UNREAD.items():
        if head.startswith(magic):
            raise UsageError(f"{path}: this is {advice}.")
    if syntax_of(head):
        return "aem"
    may_become_an_aem = head.lstrip().startswith(b"<") or not (b"\n" in head.lstrip() or b"\r" in head.lstrip())
    return None if not head.strip() or (not final and may_become_an_aem and len(head) < HEAD_BYTES) else "text"
