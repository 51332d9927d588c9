"""Source keys that describe transfer frames, and packets laid out by hand."""

import re
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from boresight.schemas.mission.base import FilePath, OneOrMore, Table

MAX_PACKET_BYTES = 65_542


class Frames(Table):
    """TM (CCSDS 132.0-B) or AOS (CCSDS 732.0-B) transfer frames of one length."""

    kind: Literal["tm", "aos"]
    length: int = Field(ge=16, le=2048)  # with its CRC; without sync marker and trailer
    sync: bool = False
    crc: bool = False
    trailer: int = Field(0, ge=0, le=2048)  # bytes to skip after each frame, such as Reed-Solomon parity
    virtual_channels: Annotated[tuple[Annotated[int, Field(ge=0, le=63)], ...], OneOrMore] = ()
    # A TM frame's header says which parts it has. An AOS frame's does not.
    header_check: bool = False
    insert_zone: int = Field(0, ge=0)
    control_field: bool = False

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        for key in ("header_check", "insert_zone", "control_field"):
            if self.kind == "tm" and getattr(self, key):
                raise ValueError(f'"{key}" is for AOS frames; a TM frame\'s header gives its parts')
        if self.insert_zone + 16 > self.length:
            raise ValueError("the insert zone leaves no room for packets")
        return self


class FieldLayout(Table):
    name: str = Field(min_length=1)
    byte: int = Field(ge=0, lt=MAX_PACKET_BYTES)  # from the start of the primary header
    bit: int = Field(0, ge=0, le=7)  # from that byte's most significant
    type: str
    order: Literal["big", "little"] = "big"
    count: int | None = Field(None, ge=1, le=1024)
    scale: float = 1.0
    offset: float = 0.0
    equals: int | None = None  # tells packets of one APID apart

    @property
    def bits(self) -> int:
        return int(self.type[1:])

    @property
    def start(self) -> int:
        return 8 * self.byte + self.bit

    @property
    def end_byte(self) -> int:
        return -(-(self.start + self.bits * (self.count or 1)) // 8)

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if not re.fullmatch(r"[ui]([1-9]|[1-5]\d|6[0-4])|f(16|32|64)", self.type):
            raise ValueError(f'unknown type "{self.type}"; the types are u1 to u64, i1 to i64, f16, f32 and f64')
        if self.order == "little" and (self.bit or self.bits % 8):
            raise ValueError("a little-endian field must be whole bytes")
        return self


class PacketLayout(Table):
    name: str = Field(min_length=1)
    apid: Annotated[tuple[Annotated[int, Field(ge=0, le=2046)], ...], OneOrMore, Field(min_length=1)]
    length: int | None = Field(None, ge=7, le=MAX_PACKET_BYTES)  # of the whole packet
    fields: tuple[FieldLayout, ...] = ()
    dictionary: FilePath | None = None  # a CSV file of fields; those in `fields` are added, or replace its own

    @model_validator(mode="after")
    def _fields_fit(self) -> Self:
        if not self.fields and not self.dictionary:
            raise ValueError('give "fields", or a "dictionary" that lists them')
        for name, count in Counter(field.name for field in self.fields).items():
            if count > 1:
                raise ValueError(f'{count} fields are named "{name}"')
        for field in self.fields:
            if field.end_byte > (self.length or MAX_PACKET_BYTES):
                raise ValueError(f'field "{field.name}" ends at byte {field.end_byte}, past the end of the packet')
        return self
