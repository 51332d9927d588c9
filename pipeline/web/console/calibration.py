"""Fitted parameters for plotting. Six digits of 1.000512 would hide what matters, so each is given as a change."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from boresight.pipeline.web.console.thinning import Floats, Ints, IsGap, Series
from boresight.schemas.mission.sensors import Sensor


class CalibrationSeries:
    """A series for each parameter of each sensor."""

    def __init__(self, sensors: Mapping[str, Sensor], buckets: int, is_gap: IsGap | None = None) -> None:
        self._sensors, self._buckets, self._is_gap = sensors, buckets, is_gap
        self._series: dict[tuple[str, str], Series] = {}

    def add(self, sensor: str, parameter: str, tai_ns: Ints, value: Floats, sigma: Floats) -> None:
        if (sensor, parameter) not in self._series:
            self._series[sensor, parameter] = Series(("change", "sigma"), self._buckets, self._is_gap)
        origin, size = _origin_and_size(self._sensors.get(sensor), parameter)
        self._series[sensor, parameter].add(tai_ns, np.vstack([value - origin, sigma]) / size)

    def to_json(self) -> list[dict[str, Any]]:
        found = []
        for (name, parameter), series in sorted(self._series.items()):
            sensor = self._sensors.get(name)
            origin, size = _origin_and_size(sensor, parameter)
            unit = getattr(sensor, "unit", None) if parameter.startswith("offset") else None
            about = {"sensor": name, "parameter": parameter, "origin": origin, "size": size, "unit": unit}
            found.append(about | (series.to_json() or {}))
        return found


def _origin_and_size(sensor: Sensor | None, parameter: str) -> tuple[float, float]:
    """The value is `origin + size * change`. A sensor that the mission no longer has is taken to state nothing."""
    key, place = parameter.partition("[")[0], tuple(map(int, re.findall(r"\[(\d)\]", parameter)))
    if key == "scale":
        scale = np.array(getattr(sensor, "scale", np.eye(3)))
        return float(scale[place]), float(np.linalg.norm(scale[place[0]])) or 1.0
    if neutral := {"mounting": (0.0, 0.0, 0.0, 1.0), "offset": (0.0, 0.0, 0.0)}.get(key):
        return getattr(sensor, key, neutral)[place[0]], 1.0
    return sensor.time.offset if sensor and key == "time.offset" else 0.0, 1.0
