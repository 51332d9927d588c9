"""The mission as a whole: its settings, its spacecraft, and the feeds that their sources add up to."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ModelWrapValidatorHandler, ValidationInfo, model_validator

from boresight.schemas import units
from boresight.schemas.errors import did_you_mean
from boresight.schemas.mission.base import Duration, FilePath, Name, Table, measured_in
from boresight.schemas.mission.dated import Change, read_changes, without_changes
from boresight.schemas.mission.delivery import Definitive, Instrument, check_definitive
from boresight.schemas.mission.monitor import Limits
from boresight.schemas.mission.retention import check_retention
from boresight.schemas.mission.sensors import AnySensor, Sensor
from boresight.schemas.mission.sources import Source
from boresight.schemas.mission.timeline import Correlation, DateRange, Exclude, check_sensor_names
from boresight.schemas.mission.yamcs import YamcsOutput
from boresight.schemas.time import EARLIEST

_Inertia = Annotated[float, measured_in(units.INERTIA)]
_InertiaRow = tuple[_Inertia, _Inertia, _Inertia]


def _distinct(what: str, names: Iterable[str]) -> None:
    # Names become folders, and some file systems ignore case.
    for name, count in Counter(name.casefold() for name in names).items():
        if count > 1:
            raise ValueError(f'{count} {what} are named "{name}"')


def _as_table(estimator: Any) -> Any:
    return {"name": estimator} if isinstance(estimator, str) else estimator


class Spacecraft(Table):
    name: Name
    # "name" and the estimator's options, which the estimator itself checks.
    estimator: Annotated[dict[str, Any], BeforeValidator(_as_table)] = Field({})
    inertia: tuple[_InertiaRow, _InertiaRow, _InertiaRow] | None = None
    tle: FilePath | None = None
    limits: Limits = Limits()
    instruments: tuple[Instrument, ...] = Field((), alias="instrument")
    valid: DateRange | None = None
    exclude: tuple[Exclude, ...] = ()
    correlation: tuple[Correlation, ...] = ()
    check_clock: bool = True
    sources: tuple[Source, ...] = Field(alias="source", min_length=1)
    sensors: tuple[Sensor, ...] = Field(alias="sensor", min_length=1, max_length=64)
    # From the `change` tables of its sensors and sources, in order of time. Those two fields hold what came before.
    changes: tuple[Change, ...] = Field((), alias="_changes")

    def timeline(self) -> list[tuple[int, Self]]:
        """Each `tai_ns` from which other settings apply, with the spacecraft as it is from then on, free of changes.

        The first is from EARLIEST. Sensors and sources keep their places, names and kinds throughout.
        """
        if not self.changes:
            return [(EARLIEST, self)]
        craft = self.model_copy(update={"changes": ()})
        versions = {EARLIEST: craft}
        for change in self.changes:
            sensors, sources = change.apply(craft.sensors, craft.sources)
            versions[change.tai_ns] = craft = craft.model_copy(update={"sensors": sensors, "sources": sources})
        return list(versions.items())

    def sensors_on(self, source: Source) -> dict[int, AnySensor]:
        """The sensors that a source carries, by their index."""
        return {
            index: sensor
            for index, sensor in enumerate(self.sensors)
            if sensor.source in (None, source.name) and (sensor.packet is not None) == source.has_packets
        }

    @model_validator(mode="after")
    def _sensors_meet_sources(self) -> Self:
        _distinct("sensors", (sensor.name for sensor in self.sensors))
        _distinct("instruments", (instrument.name for instrument in self.instruments))
        check_sensor_names((*self.exclude, *self.correlation), [sensor.name for sensor in self.sensors])
        source_names = [source.name for source in self.sources if source.name]
        _distinct("sources", source_names)
        carried = {index for source in self.sources for index in self.sensors_on(source)}
        for index, sensor in enumerate(self.sensors):
            where = f'sensor "{sensor.name}"'
            if sensor.source is not None and sensor.source not in source_names:
                raise ValueError(
                    f'{where}: no source is named "{sensor.source}".{did_you_mean(sensor.source, source_names)}'
                )
            if index not in carried and sensor.packet is None:
                raise ValueError(f'{where}: its source holds packets, so "packet" must name one')
            if index not in carried:
                raise ValueError(f'{where}: it names a packet, but its source has no "xtce" to define one')
        for source in self.sources:
            if not self.sensors_on(source):
                raise ValueError(f'source "{source.name or source.location}": no sensor reads from it')
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _with_changes(cls, given: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        craft = validate(without_changes(given))
        changes = read_changes(given, craft.sensors, craft.sources, info.context) if isinstance(given, dict) else ()
        return craft.model_copy(update={"changes": changes}) if changes else craft


@dataclass(frozen=True)
class Tap:
    """One spacecraft's share of a feed."""

    index: int  # of the spacecraft, in the mission
    spacecraft: Spacecraft
    source: Source

    @property
    def sensors(self) -> dict[int, AnySensor]:
        return self.spacecraft.sensors_on(self.source)

    def timeline(self) -> list[tuple[int, "Tap"]]:
        """As `Spacecraft.timeline`."""
        place = self.spacecraft.sources.index(self.source)
        return [(start, Tap(self.index, craft, craft.sources[place])) for start, craft in self.spacecraft.timeline()]


@dataclass(frozen=True)
class Feed:
    """A place that data comes from. It is read once, however many spacecraft share it."""

    taps: tuple[Tap, ...]

    @property
    def source(self) -> Source:
        """The settings that all taps share: everything but `name` and `select`."""
        return self.taps[0].source


class Mission(Table):
    max_delay: Duration = 30.0
    backfill: Duration = 7 * 86400.0
    late: Literal["replay", "project"] = "replay"
    retention: dict[str, Duration] = Field({})
    definitive: tuple[Definitive, ...] = ()
    yamcs: tuple[YamcsOutput, ...] = ()
    spacecraft: tuple[Spacecraft, ...] = Field(max_length=100_000)
    file: str = Field("mission.toml", alias="_file")  # where it was read from, for messages and relative paths

    def with_spacecraft(self, spacecraft: tuple[Spacecraft, ...]) -> Self:
        """A copy that, unlike pydantic's own, keeps nothing that was cached."""
        settings: dict[str, Any] = {name: getattr(self, name) for name in type(self).model_fields}
        names = {craft.name for craft in spacecraft}
        settings["spacecraft"] = spacecraft
        settings["definitive"] = tuple(
            table.model_copy(update={"spacecraft": tuple(name for name in table.spacecraft if name in names)})
            for table in self.definitive
            if any(map(table.takes, names))
        )
        return self.model_construct(**settings)

    def to_json(self) -> bytes:
        """The mission with every default and path spelled out, so that it keeps its meaning in later releases."""
        return self.model_dump_json(by_alias=True).encode()

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        return cls.model_validate(json.loads(data))

    @cached_property
    def by_name(self) -> dict[str, Spacecraft]:
        return {craft.name: craft for craft in self.spacecraft}

    def sensors_of(self, name: str) -> tuple[AnySensor, ...]:
        """A spacecraft that the mission no longer has, has none."""
        return self.by_name[name].sensors if name in self.by_name else ()

    @cached_property
    def width(self) -> int:
        """The most values that any sample has."""
        return max(sensor.width for craft in self.spacecraft for sensor in craft.sensors)

    @cached_property
    def feeds(self) -> tuple[Feed, ...]:
        shared: dict[Source, list[Tap]] = {}
        for index, craft in enumerate(self.spacecraft):
            for source in craft.sources:
                settings = source.model_copy(update={"name": None, "select": None})
                shared.setdefault(settings, []).append(Tap(index, craft, source))
        return tuple(Feed(tuple(taps)) for taps in shared.values())

    @cached_property
    def is_live(self) -> bool:
        return any(feed.source.is_live for feed in self.feeds)

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        _distinct("spacecraft", (craft.name for craft in self.spacecraft))
        check_retention(self.retention, self.backfill)
        check_definitive(self.definitive, [craft.name for craft in self.spacecraft])
        return self
