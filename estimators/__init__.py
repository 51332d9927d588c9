"""The mathematics: arrays in, arrays out.

This file is the package's front door. `__all__` is public. The other names are for `boresight.pipeline`, which
imports nothing from deeper inside; they may change between releases.
"""

# ruff: noqa: F401

from importlib import import_module
from typing import TYPE_CHECKING, Any

from boresight.estimators.output import ESTIMATE_COLUMNS, HEALTH, HEALTH_BY_CONCERN, INNOVATION_COLUMNS, Event, Output
from boresight.estimators.samples import (
    CHANNEL_BITS,
    CHANNEL_MASK,
    KEY,
    TIME,
    VALUES,
    Samples,
    pack,
    sensors_of,
    values_of,
)

if TYPE_CHECKING:
    from boresight.estimators import references, sensors
    from boresight.estimators.arrays import Estimates, estimate
    from boresight.estimators.conditioning import Conditioner, for_sensors
    from boresight.estimators.description import Description
    from boresight.estimators.engine.linking import run_at
    from boresight.estimators.engine.loop import scratch_size
    from boresight.estimators.filter import FAILURES, Filter
    from boresight.estimators.filters import table
    from boresight.estimators.filters.projection import Projector
    from boresight.estimators.filters.smoother import check_smoothable, smooth
    from boresight.estimators.jit import kernel, lean_kernel, routine, scalar_kernel, waiting_kernel
    from boresight.estimators.math.quaternions import dot4, put4, quat, times4
    from boresight.estimators.sensors import (
        Gps,
        Gyro,
        Momentum,
        Photodiode,
        Position,
        Quaternion,
        Sensor,
        Torque,
        Vector,
    )
    from boresight.estimators.timeline import Timeline
    from boresight.estimators.version_1 import describe_version_1

__all__ = [
    "Estimates",
    "Filter",
    "Gps",
    "Gyro",
    "Momentum",
    "Photodiode",
    "Position",
    "Quaternion",
    "Torque",
    "Vector",
    "estimate",
]

# These bring in numba, which takes most of a second, so each is imported when it is first asked for.
_NAMES_IN = {
    "arrays": "Estimates estimate",
    "conditioning": "Conditioner for_sensors",
    "description": "Description",
    "engine.linking": "run_at",
    "engine.loop": "scratch_size",
    "filter": "FAILURES Filter",
    "filters.projection": "Projector",
    "filters.smoother": "check_smoothable smooth",
    "jit": "kernel lean_kernel routine scalar_kernel waiting_kernel",
    "math.quaternions": "dot4 put4 quat times4",
    "sensors": "Gps Gyro Momentum Photodiode Position Quaternion Sensor Torque Vector",
    "timeline": "Timeline",
    "version_1": "describe_version_1",
}
_MODULES = {"references": "references", "sensors": "sensors", "table": "filters.table"}
_HOMES = {name: module for module, names in _NAMES_IN.items() for name in names.split()}


def _on_demand(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these
    __getattr__ = _on_demand
