"""How a time tag is spelled."""

import datetime
import zoneinfo
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from boresight.schemas.errors import did_you_mean
from boresight.schemas.mission.base import Table, measured_in
from boresight.schemas.time import EARLIEST, LATEST, SECOND, Scale, count_from_iso, tai_from_count
from boresight.schemas.units import DURATION, quantity

CALENDAR_UNITS = ("year", "month", "day_of_month", "day_of_year")
_CALENDARS = (["day_of_year", "year"], ["day_of_month", "month", "year"])


def _date(given: Any) -> str:
    text = given.isoformat() if isinstance(given, datetime.date) else str(given)
    count_from_iso(text)
    return text


def _unit(given: Any) -> float | str:
    if given in CALENDAR_UNITS:
        return given
    if not 1e-15 <= (seconds := quantity(given, DURATION)) <= 1e10:
        raise ValueError(f"a unit of time is between 1e-15 s and 1e10 s, not {given!r}")
    return seconds


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(name, sorted(zoneinfo.available_timezones()))
        raise ValueError(f'no time zone is named "{name}": expected such as "Europe/Berlin".{hint}') from None
    if name == "localtime":
        raise ValueError('"localtime" differs from one computer to the next: name the zone, such as "Europe/Berlin"')
    return name


def _possible(date: str) -> str:
    if not EARLIEST <= count_from_iso(date) <= LATEST:
        raise ValueError(f'"{date}" is not between 1950 and 2100')
    return date


Date = Annotated[str, BeforeValidator(_date)]
Utc = Annotated[Date, AfterValidator(_possible)]


def tai_from_utc(date: str) -> int:
    return int(tai_from_count(count_from_iso(date), "utc"))


class Clock(Table):
    """The sum of each field times its unit, from `epoch`, on `scale`; or a date as text or a timestamp."""

    fields: tuple[str, ...] = Field(min_length=1, max_length=8)
    units: tuple[Annotated[Any, PlainValidator(_unit)], ...] | None = None  # seconds, or one of CALENDAR_UNITS
    epoch: Date | None = None
    scale: Scale | None = None
    zone: Annotated[str, AfterValidator(_zone)] | None = None  # of dates that do not state their own
    rollover: int | None = Field(None, gt=1)  # the count at which the first field wraps
    after: Date | None = None  # which turn of the rollover the data is in
    offset: Annotated[float, measured_in(DURATION), Field(ge=-3.2e9, le=3.2e9)] = 0.0
    drift: float = Field(0.0, ge=-0.01, le=0.01)
    drift_from: Date | None = None
    # Between the elements of fields such as "GX[*]". The first is at the tag, and a negative step counts back.
    step: Annotated[float, measured_in(DURATION), Field(ge=-86_400, le=86_400)] | None = None

    @property
    def is_numeric(self) -> bool:
        return self.units is not None

    @property
    def step_ns(self) -> int:
        return round((self.step or 0) * SECOND)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.units is not None:
            self._check_count(self.units)
        elif self.epoch or self.rollover:
            raise ValueError('a time that is counted from an epoch needs "units", one for each field')
        elif len(self.fields) > 2:
            raise ValueError(f'{len(self.fields)} fields need "units"; text is one field, or a date and a time of day')
        if self.zone and (self.is_numeric or self.scale not in (None, "utc")):
            raise ValueError('"zone" is for dates in civil time, so it takes no "units", and no "scale" but "utc"')
        if self.step is not None and not self.step_ns:
            raise ValueError('"step" is the time from one element of an array to the next, and cannot be zero')
        if (self.rollover is None) != (self.after is None):
            raise ValueError('"rollover" and "after" go together: "after" is a date shortly before the data')
        if self.after and not EARLIEST <= count_from_iso(self.after) < LATEST:
            raise ValueError('"after" must be between 1950 and 2100')
        if self.drift and not EARLIEST <= count_from_iso(self.drift_from or self.epoch or "0001-01-01") < LATEST:
            raise ValueError('"drift" needs "drift_from": the date at which "offset" alone was right')
        return self

    def _check_count(self, units: tuple[float | str, ...]) -> None:
        if len(units) != len(self.fields):
            raise ValueError(f"{len(self.fields)} fields need {len(self.fields)} units, not {len(units)}")
        calendar = sorted(unit for unit in units if isinstance(unit, str))
        if calendar and calendar not in _CALENDARS:
            raise ValueError('a date is "year" and "day_of_year", or "year", "month" and "day_of_month"')
        if calendar and (self.epoch or self.rollover):
            raise ValueError('a time with a "year" takes no "epoch" or "rollover"')
        if not calendar and self.epoch is None:
            raise ValueError('a numeric time needs "epoch", such as "1970-01-01" for Unix time')
        if self.scale is None:
            raise ValueError('a numeric time needs "scale": "utc" (as for Unix time), "tai", "gps", "tt" or "tdb"')
        if self.rollover and not 1e-3 <= self.rollover * float(units[0]) <= 5e9:
            raise ValueError('"rollover" times the first unit must be between 1 ms and 158 years')
