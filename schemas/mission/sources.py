"""The `[[spacecraft.source]]` tables."""

from typing import Self

from pydantic import model_validator

from boresight.schemas.mission.base import FilePath, Name, Table
from boresight.schemas.mission.table_format import TableFormat


class Select(Table):
    """Which packets or rows of a shared source are this spacecraft's."""

    field: str
    value: int | str


class Source(TableFormat):
    name: Name | None = None
    path: FilePath | None = None
    url: str | None = None
    watch: bool = False
    xtce: FilePath | None = None
    received: str | None = None
    select: Select | None = None

    @property
    def location(self) -> str:
        return self.path or self.url or ""

    @property
    def is_live(self) -> bool:
        return self.watch or self.url is not None

    @property
    def has_packets(self) -> bool:
        return self.xtce is not None

    @model_validator(mode="after")
    def _one_location(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError('give either "path" or "url"')
        return self
