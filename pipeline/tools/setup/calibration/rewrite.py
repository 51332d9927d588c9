"""The mission file written again with fitted values. All else stays, comments too."""

import copy
import os
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import tomlkit

from boresight.pipeline.tools.setup.calibration.spacecraft import Calibrated
from boresight.pipeline.tools.setup.calibration.values import Value
from boresight.pipeline.tools.setup.checking.edits import time_keys
from boresight.schemas.mission import Mission, spelling
from boresight.schemas.mission.dated import Dated


def rewritten(text: str, mission: Mission, results: Sequence[Calibrated], folder: str) -> str:
    """`mission` is all of `text`, and the new file is to stand in `folder`."""
    document: Any = tomlkit.parse(text.replace("\r\n", "\n").rstrip("\n") + "\n")
    if folder != (home := os.path.dirname(mission.file)):
        paths = {value for _, _, value in _texts(mission.model_dump(mode="json")) if os.path.isabs(value)}
        for design in document["spacecraft"]:
            _move_paths(design, paths, home, folder)
    changed = {r.excerpt.spacecraft.name: r for r in results if any(v.status != "kept" for v in r.values)}
    designs = document["spacecraft"]
    for place in reversed(range(len(designs))):
        if len(parts := list(_split(designs[place], changed))) > 1:
            del designs[place]
            for part in reversed(parts):
                designs.insert(place, part)
    for design in designs:
        if result := changed.get(_names(design)[0]):
            for value in result.values:
                if value.status != "kept":
                    _write(design, result, value)
    spaced = re.sub(r"(?m)^([^#\n].*\n)(?=\[\[spacecraft\]\])", r"\1\n", tomlkit.dumps(document))
    return spaced.replace("\n", "\r\n" if "\r\n" in text else "\n")


def _names(design: Any) -> list[str]:
    name = design.get("name", "")
    return [str(each) for each in name] if isinstance(name, list) else [str(name)]


def _split(design: Any, changed: dict[str, Calibrated]) -> Iterator[Any]:
    """Spacecraft of one design share a table, but not their calibration. Each that is fitted gets its own copy."""
    names = _names(design)
    for _, run in groupby(range(len(names)), lambda place: names[place] in changed and names[place]):
        places, part = list(run), copy.deepcopy(design)
        part["name"] = [names[place] for place in places] if len(places) > 1 else names[places[0]]
        for select in (source.get("select", {}) for source in part["source"]):
            if isinstance(values := select.get("value"), list):
                select["value"] = [values[place] for place in places]
        yield part


def _write(design: Any, result: Calibrated, value: Value) -> None:
    """Of dated settings, into the latest that applied to the data."""
    first = next(
        table for table in design["sensor"] if table["name"].replace("{name}", value.spacecraft) == value.sensor
    )
    dated = {
        Dated.model_validate({"from": change.unwrap()["from"]}).tai_ns: change for change in first.get("change", ())
    }
    applied = [start for start in dated if start <= result.excerpt.settings_from]
    table = dated[max(applied)] if applied else first
    if value.key != "time.offset":
        table[value.key] = tomlkit.value(spelling.toml(value.value.tolist()))
    elif "time" in table and not isinstance(table["time"], tomlkit.items.InlineTable):
        table["time"]["offset"] = float(value.value)
    else:
        sensor = next(sensor for sensor in result.excerpt.spacecraft.sensors if sensor.name == value.sensor)
        keys = table["time"].unwrap() if "time" in table else {} if applied else time_keys(sensor)
        clock = tomlkit.inline_table()
        clock.update(keys | {"offset": float(value.value)})
        table["time"] = tomlkit.value(f"{{ {clock.as_string()[1:-1]} }}")


def _move_paths(table: Any, paths: set[str], home: str, folder: str) -> None:
    """A text is a path if the mission, as loaded, holds it joined to its folder. So are a correlation's `files`."""
    names = _names(table)
    for holder, key, text in list(_texts(table)):
        if os.path.isabs(os.path.expanduser(text)):
            continue
        path = os.path.normpath(os.path.join(home, text))
        is_loaded = key not in ("name", "source", "packet") and path.replace("{name}", names[0]) in paths
        if is_loaded or (key == "files" and "/" in text):
            holder[key] = os.path.relpath(path, folder)


def _texts(holder: Any) -> Iterator[tuple[Any, Any, str]]:
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        if isinstance(value, str):
            yield holder, key, str(value)
        elif isinstance(value, dict | list):
            yield from _texts(value)
