"""What the operator says of a clock: `valid`, `[[spacecraft.exclude]]` and `[[spacecraft.correlation]]`."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, StrictInt, model_validator

from boresight.schemas.errors import did_you_mean
from boresight.schemas.mission.base import Name, Table
from boresight.schemas.mission.clock import Utc, tai_from_utc
from boresight.schemas.time import EARLIEST, LATEST

_MOST_DRIFT = 0.01


class DateRange(Table):
    """From `start` up to but not including `end`. One that is left out is no bound."""

    start: Utc | None = None
    end: Utc | None = None

    @property
    def bounds(self) -> tuple[int, int]:
        """As `tai_ns`."""
        return tai_from_utc(self.start) if self.start else EARLIEST, tai_from_utc(self.end) if self.end else LATEST

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.bounds[0] >= self.bounds[1]:
            raise ValueError('"end" must be after "start"')
        return self


class Exclude(DateRange):
    start: Utc
    end: Utc
    sensor: Name | None = None


class Correlation(DateRange):
    """One run of the clock between resets. The range is of tags as they read; with the rest, it says which samples."""

    points: tuple[tuple[Utc, Utc], ...] = Field(min_length=1, max_length=100_000)  # a tag, and the true time
    sensor: Name | None = None
    files: str | None = Field(None, min_length=1)
    resets: Annotated[StrictInt, Field(ge=0)] | None = None
    received: DateRange | None = None

    @property
    def points_ns(self) -> list[tuple[int, int]]:
        return [(tai_from_utc(tag), tai_from_utc(true)) for tag, true in self.points]

    @model_validator(mode="after")
    def _is_one_run(self) -> Self:
        for (date, _), ((tag, true), (next_tag, next_true)) in zip(self.points, pairwise(self.points_ns), strict=False):
            if next_tag <= tag or abs((next_true - true) / (next_tag - tag) - 1) > _MOST_DRIFT:
                raise ValueError(
                    f"after the point at {date} the clock goes back, or its rate is more than {_MOST_DRIFT:.0%} off. "
                    "Give the run after a step or a reset a correlation table of its own."
                )
        return self


def check_sensor_names(tables: Iterable[Exclude | Correlation], known: Sequence[str]) -> None:
    for table in tables:
        if table.sensor is not None and table.sensor not in known:
            key = type(table).__name__.lower()
            raise ValueError(f'{key}: no sensor is named "{table.sensor}".{did_you_mean(table.sensor, known)}')
