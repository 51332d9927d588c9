"""The daily statistics as series, with a point at each day's noon."""

from collections import defaultdict
from typing import Any

import numpy as np

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.daily.store import daily
from boresight.pipeline.web.console.calibration import CalibrationSeries
from boresight.pipeline.web.console.thinning import Ints, Mask, Series, unix_seconds
from boresight.schemas.mission.model import Spacecraft
from boresight.schemas.time import HOUR


def trends(archive: Archive, name: str, craft: Spacecraft | None, buckets: int) -> dict[str, Any] | None:
    """None for fewer than two days. Each spacecraft or sensor has one series, with a column for each statistic."""
    sensors = {sensor.name: sensor for sensor in craft.sensors} if craft else {}
    values: dict[str | None, dict[int, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    fitted: dict[tuple[str, str], list[tuple[int, float, float]]] = defaultdict(list)
    for batch in daily(archive, name):
        for row in batch.drop_columns("time").to_pylist():
            noon_ns = row["tai_ns"] + 12 * HOUR
            if row["sigma"] is None:
                values[row["sensor"]][noon_ns][row["statistic"]] = row["value"]
            else:
                fitted[row["sensor"], row["statistic"]].append((noon_ns, row["value"], row["sigma"]))
    if len(whole := values.pop(None, {})) < 2:
        return None
    calibration = CalibrationSeries(sensors, buckets, _skips_a_day)
    for (sensor, parameter), rows in fitted.items():
        calibration.add(sensor, parameter, *map(np.array, zip(*rows, strict=True)))
    return {
        "start": unix_seconds(min(whole) - 12 * HOUR),
        "end": unix_seconds(max(whole) + 12 * HOUR),
        "spacecraft": _series(whole, buckets),
        "sensors": [
            {"sensor": sensor, **{key: getattr(sensors.get(sensor or ""), key, None) for key in ("use", "limit")}}
            | _series(values[sensor], buckets)
            for sensor in sorted(values, key=str)
        ],
        "calibration": calibration.to_json(),
    }


def _series(days: dict[int, dict[str, float]], buckets: int) -> dict[str, Any]:
    names = sorted({name for day in days.values() for name in day})
    series = Series(names, buckets, _skips_a_day)
    series.add(np.array(list(days)), np.array([[day.get(name, np.nan) for day in days.values()] for name in names]))
    return series.to_json() or {}


def _skips_a_day(steps_ns: Ints) -> Mask:
    return steps_ns > 36 * HOUR
