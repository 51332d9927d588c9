"""From a hypothesis about the sensors to the lines of the mission file that give it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.checking.findings import Edit
from boresight.pipeline.tools.setup.checking.motion import Convention
from boresight.pipeline.tools.setup.checking.sampling import Sampling, as_written
from boresight.pipeline.tools.setup.checking.search import Hypothesis
from boresight.schemas.mission.clock import Clock
from boresight.schemas.mission.sensors import AnySensor, Gyro, Quaternion, Vector
from boresight.schemas.mission.spelling import line

_TIME_UNITS = {604800.0: "week", 86400.0: "d", 3600.0: "h", 60.0: "min", 1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns"}


def edits_for(
    hypothesis: Hypothesis,
    convention: Convention,
    sampling: Sampling,
    gyro: Gyro,
    sensor: Quaternion | Vector,
    trust_gyro: bool,
) -> Iterator[Edit]:
    """Axes that differ are blamed on the gyro, unless `trust_gyro`."""
    if sensor.kind == "quaternion":
        for key, value in zip(("order", "direction"), convention, strict=True):
            if value != getattr(sensor, key):
                yield Edit(sensor.name, line(key, value))
    if sampling.sample != gyro.sample:
        yield Edit(gyro.name, line("sample", sampling.sample))
    if sampling.unit != as_written(gyro, 1.0, 0.0).unit or hypothesis.scale != 1:
        yield Edit(gyro.name, line("unit", sampling.unit))
    if sampling.gyro_offset:
        yield time_edit(gyro, offset=round(gyro.time.offset + sampling.gyro_offset, 6))
    if not hypothesis.keeps_axes:
        yield _axes_edit(hypothesis, gyro, sensor, trust_gyro)
    if sampling.offset:
        yield time_edit(sensor, offset=round(sensor.time.offset + sampling.offset, 2 + (abs(sampling.offset) < 1)))


def rate_unit(size: float) -> str:
    return Sampling("instant", size, 0.0, 0.0).unit


def time_edit(sensor: AnySensor, **changes: Any) -> Edit:
    return Edit(sensor.name, line("time", time_keys(sensor, **changes)))


def time_keys(sensor: AnySensor, **changes: Any) -> dict[str, Any]:
    keys = Clock.model_construct(**dict(sensor.time) | changes).model_dump(exclude_defaults=True)
    if "units" in keys:
        keys["units"] = [_TIME_UNITS.get(unit, unit) for unit in keys["units"]]
    return keys


def _axes_edit(hypothesis: Hypothesis, gyro: Gyro, sensor: Quaternion | Vector, trust_gyro: bool) -> Edit:
    axes, mounted = hypothesis.axes * hypothesis.sign, Rotation.from_quat(gyro.mounting)
    if trust_gyro and np.linalg.det(axes) > 0:
        turn = mounted * Rotation.from_matrix(axes).inv() * mounted.inv()
        return mounting_edit(sensor.name, turn * Rotation.from_quat(sensor.mounting))
    if not hypothesis.fitted_axes and axes.min() == 0 and gyro.axes is None and np.array_equal(gyro.scale, np.eye(3)):
        if trust_gyro and sensor.kind == "vector" and sensor.mounting == gyro.mounting:
            return Edit(sensor.name, line("fields", [sensor.fields[place] for place in axes.argmax(axis=0)]))
        return Edit(gyro.name, line("fields", [gyro.fields[place] for place in axes.argmax(axis=1)]))
    return mounting_edit(gyro.name, mounted * Rotation.from_matrix(axes))


def mounting_edit(sensor: str, rotation: Rotation) -> Edit:
    return Edit(sensor, line("mounting", (rotation.as_quat(canonical=True).round(6) + 0.0).tolist()))
