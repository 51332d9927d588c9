"""Which columns a feed needs of its tables, and whose rows are whose."""

from collections.abc import Callable
from dataclasses import dataclass, field

from boresight.pipeline.formats.tables.cells import label
from boresight.pipeline.formats.tables.wanted import Need, Wanted
from boresight.pipeline.stages.ingest.convert import Converter, converter_for
from boresight.pipeline.stages.ingest.dated import ALWAYS, Dates, versions_of
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Feed, Mission, Tap
from boresight.schemas.mission.clock import Clock
from boresight.schemas.mission.sensors import AnySensor

NOBODY = -1


@dataclass
class Design:
    """Spacecraft whose rows are read alike. No row belongs to two of them."""

    converters: tuple[Converter, ...]  # one for each dated version of each sensor
    dates: tuple[Dates, ...]
    received: Clock | None
    select_field: str | None
    owners: dict[object, int] = field(default_factory=dict)  # by the label of the select cell; None without one

    def owner_of(self, cell: object) -> int:
        return self.owners.get(label(cell), NOBODY)


def plan(mission: Mission, feed: Feed, adapt: Callable[[AnySensor], AnySensor]) -> list[Design]:
    """`adapt` gives a sensor as this kind of file spells it."""
    designs: dict[object, list[Design]] = {}
    spelled: dict[object, object] = {}
    for tap in feed.taps:
        versions = list(versions_of(tap))
        converters = tuple(converter_for(adapt(own.sensor), own.place, mission.width) for own in versions)
        dates = tuple(own.dates for own in versions)
        select = tap.source.select
        for value in select.values if select else ():
            if str(other := spelled.setdefault((select and select.field, label(value)), value)) != str(value):
                raise UsageError(f'{mission.file}: a table cannot tell the select values "{other}" and "{value}" apart')
        owners = dict.fromkeys(map(label, select.values) if select else [None], tap.index)
        alike = designs.setdefault((converters, dates, select and select.field), [])
        design = next((design for design in alike if design.owners.keys().isdisjoint(owners)), None)
        if design is None:
            alike.append(design := Design(converters, dates, _received(mission, tap), select.field if select else None))
        design.owners |= owners
    return [design for alike in designs.values() for design in alike]


def wanted_columns(designs: list[Design], has_several_files: bool, value_column: str | None) -> Wanted:
    needs = dict.fromkeys(
        _need(converter.sensor)._replace(is_dated=dates != ALWAYS)
        for design in designs
        for converter, dates in zip(design.converters, design.dates, strict=True)
    )
    on_every_row = {name: '"received"' for design in designs if design.received for name in design.received.fields}
    on_every_row |= {design.select_field: '"select"' for design in designs if design.select_field}
    return Wanted(tuple(needs), on_every_row, has_several_files, value_column)


def _need(sensor: AnySensor) -> Need:
    tags = (*sensor.time.fields, *([sensor.satellite_field] if sensor.kind == "gps" else []))
    values = tuple(dict.fromkeys(name for name in sensor.value_fields if name))
    return Need(f'sensor "{sensor.name}"', tags, values, sensor.valid.field if sensor.valid else None)


def _received(mission: Mission, tap: Tap) -> Clock | None:
    """Arrival times are spelled like the sensors' time, but come from a clock that needs no correction."""
    received = tap.source.received
    if not isinstance(received, str):
        return received
    exact = {"fields": (received,), "offset": 0.0, "drift": 0.0, "drift_from": None, "step": None}
    clocks = {sensor.time.model_copy(update=exact) for sensor in tap.sensors.values()}
    clock = clocks.pop()
    if clocks or (clock.units and len(clock.units) > 1 and clock.units[0] != 1.0):
        raise UsageError(
            f'{mission.file}: spacecraft "{tap.spacecraft.name}": the sensors\' time does not say how one column '
            f'"{received}" is spelled. Write received = {{ fields = ["{received}"], ... }} as you would a time.'
        )
    return clock.model_copy(update={"units": clock.units and clock.units[:1]})
