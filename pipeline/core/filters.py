"""From a spacecraft in the mission file to its filter."""

import dataclasses
import json
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from boresight.estimators import Filter, Timeline, table
from boresight.estimators import sensors as kinds
from boresight.pipeline.core.checksums import checksum
from boresight.schemas import units
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Mission, Spacecraft
from boresight.schemas.mission.sensors import AnySensor


def build_filter(mission: Mission, spacecraft: Spacecraft) -> Filter:
    """Spacecraft of one design share a filter."""
    try:
        sensors = tuple(map(describe, spacecraft.sensors))
        estimator = json.dumps(spacecraft.estimator, default=str)
        return _filter(estimator, sensors, spacecraft.inertia, read_tle(spacecraft.tle))
    except ValueError as error:
        raise UsageError(f'{mission.file}: spacecraft "{spacecraft.name}": {error}') from None


def build_timeline(mission: Mission, spacecraft: Spacecraft) -> Timeline:
    """The spacecraft's filters through its dated settings."""
    return _timeline(tuple((start, build_filter(mission, version)) for start, version in spacecraft.timeline()))


def dated_settings(spacecraft: Spacecraft) -> dict[int, str]:
    """For each date on which the filter's settings change, a digest of the new values alone."""
    digests = {}
    for (_, old), (start, new) in pairwise(spacecraft.timeline()):
        changed = [
            (after.name, field.name, getattr(after, field.name))
            for before, after in zip(map(describe, old.sensors), map(describe, new.sensors), strict=True)
            for field in dataclasses.fields(after)
            if getattr(before, field.name) != getattr(after, field.name)
        ]
        if changed:
            digests[start] = checksum(repr(changed).encode())
    return digests


def first_difference(old: dict[int, str], new: dict[int, str]) -> int | None:
    """The first date on which two answers of `dated_settings` differ."""
    return min((start for start, _ in old.items() ^ new.items()), default=None)


_timeline = lru_cache(maxsize=256)(Timeline)


def forget_filters() -> None:
    """Each new TLE makes another filter, and those of the old ones would be kept for months."""
    _timeline.cache_clear()
    _filter.cache_clear()


@lru_cache(maxsize=1024)
def describe(sensor: AnySensor) -> kinds.Sensor:
    """What a filter needs to know of a sensor. The two descriptions share their names."""
    kind = getattr(kinds, type(sensor).__name__)
    given = {field.name: getattr(sensor, field.name, None) for field in dataclasses.fields(kind)}
    if "time_offset" in given:
        given["time_offset"] = sensor.time.offset
    if sensor.kind == "position":
        given["has_velocity"] = sensor.velocity_fields is not None
    if sensor.kind == "gyro" and sensor.modulus is not None:
        given["modulus"] = sensor.modulus * abs(sensor.unit)
    if sensor.kind == "gyro" and sensor.axes is not None:
        given["axis_names"] = sensor.fields
    return kind(**{name: value for name, value in given.items() if value is not None})


def read_tle(path: str | None) -> str | None:
    try:
        return None if path is None else Path(path).read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise ValueError(f"cannot read the TLE file {path}: {error.strerror}") from None


@lru_cache(maxsize=256)
def _filter(estimator: str, sensors: tuple[kinds.Sensor, ...], inertia: Any, tle: str | None) -> Filter:
    options = json.loads(estimator)
    name = options.pop("name") if "name" in options else table.choose(sensors)
    for key, option in table.find(name).all_options.items():
        if option.is_number and isinstance(options.get(key), str):
            try:
                options[key] = units.quantity(options[key], units.parse_unit(option.unit)[1])
            except ValueError as error:
                raise ValueError(f'estimator "{name}": option "{key}": {error}') from None
    return Filter(name, sensors, inertia=inertia, tle=tle, options=options)
