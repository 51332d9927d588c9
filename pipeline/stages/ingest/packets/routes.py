"""From a feed's sensors to routes: each is one layout, read once for all the spacecraft that share it."""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME
from boresight.pipeline.formats.packets.bits import FieldReader, Offsets
from boresight.pipeline.formats.packets.framing import Packets
from boresight.pipeline.formats.packets.layout import (
    APID_COUNT,
    IDLE_APID,
    TYPE_BIT,
    Column,
    Comparison,
    Condition,
    Definitions,
    Field,
    Junction,
    Layout,
    LayoutError,
    Mask,
    RawColumns,
    within,
)
from boresight.pipeline.stages.ingest.convert import GOOD, Converted, Converter, converter_for
from boresight.pipeline.stages.ingest.dated import ALWAYS, Dates, versions_of
from boresight.pipeline.stages.ingest.packets.definitions import definitions_of
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.mission import Feed, Mission, Tap
from boresight.schemas.mission.sensors import AnySensor, Valid
from boresight.schemas.mission.sources import APID, FRAME_SPACECRAFT_ID
from boresight.schemas.time import utc_text

NOBODY = -1
_ANY_APID = frozenset(range(IDLE_APID))


class Recipe(NamedTuple):
    """All that spacecraft must have in common to share a route."""

    converter: Converter
    layout: Layout
    key: Field | str  # what tells them apart: a field, APID or FRAME_SPACECRAFT_ID
    elements: tuple[tuple[str, ...], ...]  # for each sample of a packet, the sensor's fields with any "[*]" filled in


class Route:
    def __init__(self, recipe: Recipe, place: int, dates: Dates, owners: dict[int, int]) -> None:
        self.place, self.dates = place, dates  # of the sensor in its spacecraft, and of this version of it
        self.converter, self.layout, self.key, _ = recipe
        self.reader, self._fields, self.criteria, self._valid = _prepare(recipe)
        self.samples_per_packet = len(recipe.elements)
        self.accepts = np.zeros(APID_COUNT, np.bool_)
        self.accepts[list(owners if self.key == APID else self.layout.apids or _ANY_APID)] = True
        self._keys = np.array(sorted(owners), np.int64)
        self._owners = np.array([owners[key] for key in sorted(owners)], np.int32)

    def owners(self, keys: Column) -> NDArray[np.int32]:
        """The spacecraft that each key stands for, or NOBODY."""
        places = self._keys.searchsorted(keys)
        return np.where(self._keys.take(places, mode="clip") == keys, self._owners.take(places, mode="clip"), NOBODY)

    def match(self, packets: Packets, rows: Offsets) -> tuple[RawColumns, NDArray[np.int32], Mask]:
        """Of packets with an APID that it accepts: their fields, their spacecraft, and which are this route's."""
        raw = self.reader(packets.data, packets.starts.take(rows), packets.ends.take(rows))
        if isinstance(self.key, Field):
            owners = self.owners(self.key.values(raw))
        else:
            keys = packets.apids if self.key == APID or packets.spacecraft_ids is None else packets.spacecraft_ids
            owners = self.owners(keys.take(rows))
        return raw, owners, (owners != NOBODY) & self.criteria.holds(raw)

    def times(self, raw: RawColumns) -> tuple[NDArray[np.int64], Mask]:
        """Of each packet's first sample."""
        names = self.converter.sensor.time.fields
        return self.converter.time_tags({name: self._fields[name][0].values(raw) for name in names})

    def convert(self, raw: RawColumns) -> Converted:
        """A row for each sample of each packet."""
        columns = {name: _in_turn([field.values(raw) for field in fields]) for name, fields in self._fields.items()}
        valid = _in_turn([test.holds(raw) for test in self._valid]) if self._valid else None
        samples, verdicts = self.converter(columns, valid)
        if self.samples_per_packet > 1 and (clock := self.converter.sensor.time).step:
            samples[:, TIME] += np.flatnonzero(verdicts == GOOD) % self.samples_per_packet * clock.step_ns
        return Converted(samples, verdicts)


def _in_turn(columns: list[Column]) -> Column:
    return columns[0] if len(columns) == 1 else np.column_stack(columns).ravel()


def plan_routes(mission: Mission, feed: Feed) -> tuple[list[Route], frozenset[Definitions]]:
    """With the definitions that the source has at one date or another."""
    shared: dict[tuple[Recipe, int, Dates], list[dict[int, int]]] = {}
    defined = cache(definitions_of)
    sources = {feed.source}
    for tap in feed.taps:
        versions = [v if tap.spacecraft.changes else v._replace(source=feed.source) for v in versions_of(tap)]
        for place, sensor, source, dates in versions:
            sources.add(source)
            others = (defined(other.source) for other in versions if other.place == place)
            if dates != ALWAYS and not _has(defined(source), sensor) and any(_has(each, sensor) for each in others):
                continue  # a packet that the flight software did not send yet, or no longer does
            try:
                for recipe, keys in _recipes(tap, sensor, converter_for(sensor, place, mission.width), defined(source)):
                    _claim(shared.setdefault((recipe, place, dates), []), keys, tap.index)
            except LayoutError as error:
                craft = f'spacecraft "{tap.spacecraft.name}": ' if len(mission.spacecraft) > 1 else ""
                since = f" from {utc_text(dates.start)}" if dates.start != ALWAYS.start else ""
                raise UsageError(f'{mission.file}: {craft}sensor "{sensor.name}"{since}: {error}') from None
    routes = [Route(*key, owners) for key, layers in shared.items() for owners in layers]
    return routes, frozenset(map(defined, sources))


def _has(definitions: Definitions, sensor: AnySensor) -> bool:
    try:
        definitions.layouts(sensor.packet or "", ())
    except LayoutError:
        return False
    return True


def _claim(layers: list[dict[int, int]], keys: frozenset[int], spacecraft: int) -> None:
    """Spacecraft that take the same packets, say to compare estimators, each need a route of their own."""
    free = next((owners for owners in layers if owners.keys().isdisjoint(keys)), None)
    if free is None:
        layers.append(free := {})
    free.update(dict.fromkeys(keys, spacecraft))


def _recipes(
    tap: Tap, sensor: AnySensor, converter: Converter, definitions: Definitions
) -> Iterator[tuple[Recipe, frozenset[int]]]:
    select, packet = tap.source.select, sensor.packet or ""
    if not sensor.time.is_numeric:
        raise LayoutError('time: a packet\'s time needs "units", "epoch" and "scale"')
    by_field = (select.field,) if select and select.field not in (APID, FRAME_SPACECRAFT_ID) else ()
    elements = _elements(sensor, definitions)
    for layout in map(_telemetry_only, definitions.layouts(packet, _distinct(elements) + by_field)):
        key: Field | str = layout.fields[-1] if by_field else select.field if select else APID
        keys = layout.apids or _ANY_APID
        if select:
            chosen = frozenset(n for value in select.values for n in _whole_numbers(select.field, key, value))
            if key == APID and keys.isdisjoint(chosen):
                raise LayoutError(f"packet {packet} never has the selected APID {', '.join(map(str, sorted(chosen)))}")
            keys = keys & chosen if key == APID else chosen
        recipe = Recipe(converter, layout._replace(apids=None) if key == APID else layout, key, elements)
        _prepare(recipe)
        yield recipe, keys


def _elements(sensor: AnySensor, definitions: Definitions) -> tuple[tuple[str, ...], ...]:
    packet, names = sensor.packet or "", sensor.needed_fields
    arrays = {name: definitions.elements(packet, name) for name in names if "[*]" in name}
    has_own_times = not arrays.keys().isdisjoint(sensor.time.fields)
    if sensor.time.step and (has_own_times or not arrays):
        raise LayoutError('time: "step" is for fields such as "GX[*]", whose elements have no times of their own')
    if not arrays:
        return (names,)
    if not sensor.time.step and not has_own_times:
        raise LayoutError('time: fields with "[*]" need the "step" from one element to the next, such as "100 ms"')
    for name, found in arrays.items():
        if not found or name.count("[*]") > 1:
            raise LayoutError(f'packet {packet} has no array "{name}", with "[*]" in place of one index')
        definitions.layouts(packet, tuple(found[:1]))  # to say first that its length varies, if it does
    if len(counts := {len(found) for found in arrays.values()}) > 1:
        lengths = ", ".join(f'"{name}" has {len(found)}' for name, found in arrays.items())
        raise LayoutError(f"packet {packet}: the arrays of one sensor must have as many elements each, but {lengths}")
    return tuple(tuple(arrays[name][n] if name in arrays else name for name in names) for n in range(counts.pop()))


def _distinct(elements: tuple[tuple[str, ...], ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for names in elements for name in names))


def _telemetry_only(layout: Layout) -> Layout:
    """A telecommand may have the same APID. A definition that tests the type bit itself is taken at its word."""
    tested = (encoding for test in layout.criteria for encoding in test.encodings())
    if any(encoding.offset <= TYPE_BIT.offset < encoding.offset + encoding.bits for encoding in tested):
        return layout
    return layout._replace(criteria=(*layout.criteria, Comparison(Field(TYPE_BIT), "==", 0)))


@lru_cache(maxsize=256)
def _prepare(recipe: Recipe) -> tuple[FieldReader, dict[str, list[Field]], Condition, list[Condition]]:
    """Each of the sensor's fields, and its test of validity, is there once for each sample of a packet."""
    sensor, layout = recipe.converter.sensor, recipe.layout
    found = dict(zip(_distinct(recipe.elements), layout.fields, strict=False))
    fields = {name: [found[own[n]] for own in recipe.elements] for n, name in enumerate(sensor.needed_fields)}
    reader = FieldReader(encoding for part in (*layout.fields, *layout.criteria) for encoding in part.encodings())
    valid = [_is_valid(sensor.valid, field) for field in fields[sensor.valid.field]] if sensor.valid else []
    return reader, fields, Junction(layout.criteria), valid


def _is_valid(valid: Valid, field: Field) -> Condition:
    ranges = [bounds for value in valid.values for bounds in _ranges(valid.field, field, value)]
    return Junction(tuple(within(field, low, high) for low, high in ranges), either=True)


def _ranges(name: str, field: Field | str, value: float | str) -> list[tuple[float, float]]:
    """The values that a number or a label of the mission file stands for."""
    if not isinstance(value, str):
        return [(value, value)]
    labels = field.labels if isinstance(field, Field) else ()
    if ranges := [(label.low, label.high) for label in labels if label.text == value]:
        return list(ranges)
    try:
        return _ranges(name, field, int(value, 16 if value.lower().startswith("0x") else 10))
    except ValueError:
        hint = did_you_mean(value, (label.text for label in labels)) or " It holds plain numbers."
        raise LayoutError(f'field "{name}" has no label "{value}".{hint}') from None


def _whole_numbers(name: str, field: Field | str, value: int | str) -> Iterator[int]:
    for low, high in _ranges(name, field, value):
        if high - low >= 1 << 16 or not -(2**63) <= low <= high < 2**63:
            raise LayoutError(f'field "{name}": "{value}" is too wide to select by')
        yield from range(int(low), int(high) + 1)
