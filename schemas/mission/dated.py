"""Dated settings: the `[[spacecraft.sensor.change]]` and `[[spacecraft.source.change]]` tables.

The file gives only what differs. Each change is checked and kept whole, as the sensor or layout from its time on.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import Field, ValidationError

from boresight.schemas.mission.base import FilePath, Table, explain
from boresight.schemas.mission.clock import Utc, tai_from_utc
from boresight.schemas.mission.packets import PacketLayout
from boresight.schemas.mission.sensors import AnySensor, Sensor
from boresight.schemas.mission.sources import Source

Sensors = tuple[AnySensor, ...]
Sources = tuple[Source, ...]
_IDENTITY_KEYS = ("name", "kind", "source")


class Dated(Table):
    start: Utc = Field(alias="from")

    @property
    def tai_ns(self) -> int:
        return tai_from_utc(self.start)


class Layouts(Table):
    """What a source's change may give."""

    xtce: FilePath | Annotated[tuple[FilePath, ...], Field(min_length=1)] | None = None
    packets: tuple[PacketLayout, ...] = Field((), alias="packet")


class Change(Dated):
    """Either a sensor, which replaces that of its name, or the packet layouts of the source at one place."""

    sensor: Sensor | None = None
    source: int | None = None
    layouts: Layouts | None = None

    def apply(self, sensors: Sensors, sources: Sources) -> tuple[Sensors, Sources]:
        if self.sensor:
            return tuple(self.sensor if old.name == self.sensor.name else old for old in sensors), sources
        layouts = dict(self.layouts or {})
        return sensors, tuple(s.model_copy(update=layouts) if at == self.source else s for at, s in enumerate(sources))


def without_changes(craft: Any) -> Any:
    """A spacecraft's table as it is before every change."""
    if not isinstance(craft, dict):
        return craft
    return craft | {
        key: [_without(table, "change") for table in craft[key]]
        for key in ("sensor", "source")
        if isinstance(craft.get(key), list)
    }


def read_changes(craft: dict[str, Any], sensors: Sensors, sources: Sources, context: Any) -> tuple[Change, ...]:
    """The changes in a spacecraft's table, whose sensors and sources have been checked, in order of time."""
    changes: list[Change] = []
    for table, sensor in zip(craft.get("sensor", ()), sensors, strict=False):
        if isinstance(table, dict) and "change" in table:
            with _located(f'sensor "{sensor.name}"'):
                changes += _sensor_changes(table, sensor, context)
    for place, (table, source) in enumerate(zip(craft.get("source", ()), sources, strict=False)):
        if isinstance(table, dict) and "change" in table:
            with _located(f'source "{source.name or source.location}"'):
                changes += _source_changes(table, source, place, context)
    return tuple(sorted(changes, key=lambda change: change.tai_ns))


def _sensor_changes(table: dict[str, Any], first: AnySensor, context: Any) -> Iterator[Change]:
    keys = _without(table, "change")
    for start, given in _in_order(table["change"]):
        clock = given.get("time")
        if isinstance(clock, dict) and "fields" not in clock and isinstance(keys.get("time"), dict):
            given = given | {"time": keys["time"] | clock}
        keys = keys | given
        with _located(f"change from {start}", keys):
            if fixed := [key for key in _IDENTITY_KEYS if key in given]:
                raise ValueError(f'"{fixed[0]}" cannot change. Add another sensor.')
            sensor = type(first).model_validate(keys, context=context)
            if (sensor.packet is None) != (first.packet is None):
                raise ValueError('its source holds a table, so it takes no "packet"')
            if sensor.width != first.width:
                raise ValueError("the number of values in a sample cannot change. Add another sensor.")
        yield Change.model_construct(start=start, sensor=sensor)


def _source_changes(table: dict[str, Any], first: Source, place: int, context: Any) -> Iterator[Change]:
    packets = {packet.name: packet for packet in first.packets}
    for start, given in _in_order(table["change"]):
        with _located(f"change from {start}", given):
            layouts = Layouts.model_validate(given, context=context)
            if not first.has_packets:
                raise ValueError("only packet layouts can be dated here. Date a table's columns in its sensors.")
            if bool(layouts.xtce) == bool(layouts.packets):
                raise ValueError('give either "xtce" or "packet" tables')
            if len({packet.name for packet in layouts.packets}) < len(layouts.packets):
                raise ValueError("two packets have the same name")
        packets = {} if layouts.xtce else packets | {packet.name: packet for packet in layouts.packets}
        layouts = layouts.model_copy(update={"packets": tuple(packets.values())})
        yield Change.model_construct(start=start, source=place, layouts=layouts)


def _in_order(tables: Any) -> list[tuple[str, dict[str, Any]]]:
    """The date of each `change` table, with its other keys."""
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ValueError("change: expected a list of tables: write its header in double brackets")
    by_time: dict[int, tuple[str, dict[str, Any]]] = {}
    for number, table in enumerate(tables, 1):
        with _located(f"change {number}", table):
            date = Dated.model_validate({key: value for key, value in table.items() if key == "from"})
            if date.tai_ns in by_time:
                raise ValueError(f"another change is from {date.start} too. Make them one.")
        by_time[date.tai_ns] = date.start, _without(table, "from")
    return [by_time[tai_ns] for tai_ns in sorted(by_time)]


def _without(table: Any, key: str) -> Any:
    return {name: value for name, value in table.items() if name != key} if isinstance(table, dict) else table


@contextmanager
def _located(place: str, document: Any = None) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise ValueError(f"{place}: {explain(error.errors()[0], document)}") from None
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
