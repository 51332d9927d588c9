"""Source keys that settle what a table leaves ambiguous."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from boresight.schemas.mission.base import Duration, Table

# An AEM file states these itself, and its reader hands on its records in this form.
AEM_KEYS: dict[str, Any] = {
    "fields": ("AEM Q1", "AEM Q2", "AEM Q3", "AEM QC"),
    "time": {"fields": ("AEM EPOCH",)},
    "order": "xyzw",
    "direction": "body_in_reference",
}


def with_aem_keys(sensor: Any) -> Any:
    """Complete the table of a quaternion sensor that leaves its whole spelling to an AEM file."""
    is_bare = isinstance(sensor, dict) and not sensor.keys() & {"packet", *AEM_KEYS}
    return AEM_KEYS | sensor if is_bare else sensor


def _encoding(name: str) -> str:
    try:
        if "\n".encode(name).strip(b"\0\xff\xfe\xef\xbb\xbf") == b"\n":
            return codecs.lookup(name).name
    except (LookupError, ValueError):
        pass
    raise ValueError(f'"{name}" is not a supported encoding, such as "utf-8", "utf-16" or "cp1252"')


def _delimiter(mark: str) -> str:
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise ValueError(f'expected one character, such as ",", ";", "\\t" or " ", not {mark!r}')
    return mark


class TableFormat(Table):
    """Each key is detected from the file where it is left out."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    delimiter: Annotated[str, AfterValidator(_delimiter)] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    columns: tuple[str, ...] | None = Field(default=None, min_length=1)  # the names, for a file without a header
    sheet: str | None = None  # of a workbook
    value_column: str | None = None  # of a table with a row for each parameter
    join_within: Annotated[Duration, Field(le=60)] = 0.02  # how far apart the tags of one sample's fields may be
