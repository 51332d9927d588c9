"""From a feed's sensors to routes: each is one layout, read once for all the spacecraft that share it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.pipeline.formats.packets.bits import FieldReader
from boresight.pipeline.formats.packets.layout import (
    APID_COUNT,
    IDLE_APID,
    Column,
    Condition,
    Definitions,
    Field,
    Junction,
    Layout,
    LayoutError,
    within,
)
from boresight.pipeline.stages.ingest.convert import Converter, converter_for
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.mission import Feed, Mission, Tap
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.mission.sources import APID, FRAME_SPACECRAFT_ID

NOBODY = -1
_ANY_APID = frozenset(range(IDLE_APID))


class Recipe(NamedTuple):
    """All that spacecraft must have in common to share a route."""

    converter: Converter
    layout: Layout
    key: Field | str  # what tells them apart: a field, APID or FRAME_SPACECRAFT_ID


class Route:
    def __init__(self, recipe: Recipe, owners: dict[int, int]) -> None:
        self.converter, self.layout, self.key = recipe
        self.reader, self.fields, self.criteria, self.valid = _prepare(recipe)
        self.accepts = np.zeros(APID_COUNT, np.bool_)
        self.accepts[list(owners if self.key == APID else self.layout.apids or _ANY_APID)] = True
        self._keys = np.array(sorted(owners), np.int64)
        self._owners = np.array([owners[key] for key in sorted(owners)], np.int32)

    def owners(self, keys: Column) -> NDArray[np.int32]:
        """The spacecraft that each key stands for, or NOBODY."""
        places = self._keys.searchsorted(keys)
        return np.where(self._keys.take(places, mode="clip") == keys, self._owners.take(places, mode="clip"), NOBODY)


def plan_routes(mission: Mission, feed: Feed, definitions: Definitions) -> list[Route]:
    shared: dict[Recipe, list[dict[int, int]]] = {}
    for tap in feed.taps:
        for index, sensor in tap.sensors.items():
            try:
                for recipe, keys in _recipes(tap, sensor, converter_for(sensor, index, mission.width), definitions):
                    _claim(shared.setdefault(recipe, []), keys, tap.index)
            except LayoutError as error:
                craft = f'spacecraft "{tap.spacecraft.name}": ' if len(mission.spacecraft) > 1 else ""
                raise UsageError(f'{mission.file}: {craft}sensor "{sensor.name}": {error}') from None
    return [Route(recipe, owners) for recipe, layers in shared.items() for owners in layers]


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
    for layout in definitions.layouts(packet, sensor.needed_fields + by_field):
        key: Field | str = layout.fields[-1] if by_field else select.field if select else APID
        keys = layout.apids or _ANY_APID
        if select:
            chosen = frozenset(n for value in select.values for n in _whole_numbers(select.field, key, value))
            if key == APID and keys.isdisjoint(chosen):
                raise LayoutError(f"packet {packet} never has the selected APID {', '.join(map(str, sorted(chosen)))}")
            keys = keys & chosen if key == APID else chosen
        recipe = Recipe(converter, layout._replace(apids=None) if key == APID else layout, key)
        _prepare(recipe)
        yield recipe, keys


@lru_cache(maxsize=256)
def _prepare(recipe: Recipe) -> tuple[FieldReader, dict[str, Field], Condition | None, Condition | None]:
    sensor, layout = recipe.converter.sensor, recipe.layout
    fields = dict(zip(sensor.needed_fields, layout.fields, strict=False))
    reader = FieldReader(encoding for part in (*layout.fields, *layout.criteria) for encoding in part.encodings())
    valid = None
    if sensor.valid:
        field = fields[sensor.valid.field]
        ranges = [bounds for value in sensor.valid.values for bounds in _ranges(sensor.valid.field, field, value)]
        valid = Junction(tuple(within(field, low, high) for low, high in ranges), either=True)
    return reader, fields, Junction(layout.criteria) if layout.criteria else None, valid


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
