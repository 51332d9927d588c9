"""Which columns a feed needs of its tables, and whose rows are whose."""

from collections.abc import Callable
from dataclasses import dataclass, field

from boresight.pipeline.formats.tables.cells import label
from boresight.pipeline.stages.ingest.convert import Converter, converter_for
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Feed, Mission, Tap
from boresight.schemas.mission.clock import Clock
from boresight.schemas.mission.sensors import AnySensor

NOBODY = -1


@dataclass
class Design:
    """Spacecraft whose rows are read alike. No row belongs to two of them."""

    converters: tuple[Converter, ...]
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
        converters = tuple(converter_for(adapt(s), index, mission.width) for index, s in tap.sensors.items())
        select = tap.source.select
        for value in select.values if select else ():
            if str(other := spelled.setdefault((select and select.field, label(value)), value)) != str(value):
                raise UsageError(f'{mission.file}: a table cannot tell the select values "{other}" and "{value}" apart')
        owners = dict.fromkeys(map(label, select.values) if select else [None], tap.index)
        alike = designs.setdefault((converters, select and select.field), [])
        design = next((design for design in alike if design.owners.keys().isdisjoint(owners)), None)
        if design is None:
            alike.append(design := Design(converters, _received(mission, tap), select.field if select else None))
        design.owners |= owners
    return [design for alike in designs.values() for design in alike]


def wanted_columns(designs: list[Design]) -> dict[str, str]:
    """Each column that is needed, times first, and who needs it."""
    wanted: dict[str, str] = {}
    for design in designs:
        users = [
            ((*c.sensor.time.fields, *c.sensor.needed_fields), f'sensor "{c.sensor.name}"') for c in design.converters
        ]
        users += [(design.received.fields, '"received"')] if design.received else []
        users += [((design.select_field,), '"select"')] if design.select_field else []
        for names, user in users:
            wanted |= {name: user for name in names if name not in wanted}
    return wanted


def _received(mission: Mission, tap: Tap) -> Clock | None:
    """Arrival times are spelled like the sensors' time, but come from a clock that needs no correction."""
    received = tap.source.received
    if not isinstance(received, str):
        return received
    exact = {"fields": (received,), "offset": 0.0, "drift": 0.0, "drift_from": None}
    clocks = {sensor.time.model_copy(update=exact) for sensor in tap.sensors.values()}
    clock = clocks.pop()
    if clocks or (clock.units and len(clock.units) > 1 and clock.units[0] != 1.0):
        raise UsageError(
            f'{mission.file}: spacecraft "{tap.spacecraft.name}": the sensors\' time does not say how one column '
            f'"{received}" is spelled. Write received = {{ fields = ["{received}"], ... }} as you would a time.'
        )
    return clock.model_copy(update={"units": clock.units and clock.units[:1]})
