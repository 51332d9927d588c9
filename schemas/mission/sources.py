"""The `[[spacecraft.source]]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from boresight.schemas.mission.base import FilePath, Name, Table
from boresight.schemas.mission.clock import Clock
from boresight.schemas.mission.packets import Frames, PacketLayout
from boresight.schemas.mission.table_format import TableFormat
from boresight.schemas.mission.yamcs import YamcsUrl, is_yamcs

# What `select` can name besides a field of the packet.
APID, FRAME_SPACECRAFT_ID = "apid", "frame_spacecraft_id"

_Value = Annotated[StrictInt, Field(ge=-(2**63), lt=2**63)] | str


class Select(Table):
    """Which packets or rows of a shared source are this spacecraft's."""

    field: str
    value: _Value | Annotated[tuple[_Value, ...], Field(min_length=1)]

    @property
    def values(self) -> tuple[int | str, ...]:
        return self.value if isinstance(self.value, tuple) else (self.value,)


class Source(TableFormat):
    name: Name | None = None
    path: FilePath | None = None
    url: str | None = None
    watch: bool = False
    connect: bool = False
    keep_bytes: bool = True  # of a live source
    xtce: FilePath | Annotated[tuple[FilePath, ...], Field(min_length=1)] | None = None
    packets: tuple[PacketLayout, ...] = Field((), alias="packet")
    checksum: Literal["crc16", "crc32", "sum16", "iso"] | None = None
    frames: Frames | None = None
    prefix: int = Field(0, ge=0, le=4096)  # bytes that a recorder puts before each packet or frame
    segment_header: int | None = Field(None, ge=0, le=4096)  # bytes of secondary header in each later segment
    received: str | Clock | None = None
    select: Select | None = None

    @property
    def location(self) -> str:
        return self.path or self.url or ""

    @property
    def is_live(self) -> bool:
        return self.watch or self.url is not None

    @property
    def has_packets(self) -> bool:
        return self.xtce is not None or bool(self.packets) or is_yamcs(self.url)

    @property
    def is_defined_by_server(self) -> bool:
        return is_yamcs(self.url) and self.xtce is None and not self.packets

    @model_validator(mode="after")
    def _one_location(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError('give either "path" or "url"')
        if self.watch and self.path is None:
            raise ValueError('"watch" is for a "path"')
        if self.connect and not (self.url or "").lower().startswith("tcp://"):
            raise ValueError('"connect" is for a tcp:// url')
        if is_yamcs(self.url):
            YamcsUrl.parse(self.location)
        return self

    @model_validator(mode="after")
    def _packets_or_a_table(self) -> Self:
        if self.xtce and self.packets:
            raise ValueError('give either "xtce" or "packet" tables')
        if len({packet.name for packet in self.packets}) < len(self.packets):
            raise ValueError("two packets have the same name")
        for key in ("url", "checksum", "frames", "prefix", "segment_header"):
            if getattr(self, key) and not self.has_packets:
                raise ValueError(f'"{key}" is for packets: define them with "xtce", or with "packet" tables')
        for key in ("received", *TableFormat.model_fields):
            if self.has_packets and getattr(self, key) != Source.model_fields[key].default:
                raise ValueError(f'"{key}" is for tables, and this source holds packets')
        if self.select and self.select.field == FRAME_SPACECRAFT_ID and not self.frames:
            raise ValueError(f'selecting by "{FRAME_SPACECRAFT_ID}" needs "frames"')
        return self
