"""The noise values that can be fitted, and the filter that a set of them gives."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from boresight.estimators import table
from boresight.estimators.filter import Filter
from boresight.pipeline.filters import build_filter
from boresight.schemas.mission import Mission, Spacecraft

_SENSOR_KEYS = ("angle_random_walk", "rate_random_walk", "sigma", "doppler_sigma")
_OPTION_KEYS = ("process_noise", "torque_noise", "rate_walk")


class Knob(NamedTuple):
    sensor: int | None  # None for an option of the estimator
    key: str
    axis: int | None
    given: float


def knobs_of(estimator: Filter, heard: Sequence[int]) -> Iterator[Knob]:
    """Those of the `heard` sensors that the estimator uses. Process noise that it finds by itself is left to it."""
    for index in heard:
        sensor = estimator.sensors[index]
        for key in _SENSOR_KEYS if table.find(estimator.name).uses(sensor) else ():
            given = getattr(sensor, key, None)
            if isinstance(given, tuple):
                yield from (Knob(index, key, axis, value) for axis, value in enumerate(given))
            elif given is not None:
                yield Knob(index, key, None, given)
    for key in _OPTION_KEYS:
        if estimator.options.get(key):
            yield Knob(None, key, None, estimator.options[key])


def filter_with(mission: Mission, craft: Spacecraft, knobs: Sequence[Knob], values: Sequence[float]) -> Filter:
    sensors, options = list(craft.sensors), dict(craft.estimator)
    for knob, value in zip(knobs, map(float, values), strict=True):
        if knob.sensor is None:
            options[knob.key] = value
            continue
        old = getattr(sensors[knob.sensor], knob.key)
        new = value if knob.axis is None else (*old[: knob.axis], value, *old[knob.axis + 1 :])
        sensors[knob.sensor] = sensors[knob.sensor].model_copy(update={knob.key: new})
    return build_filter(mission, craft.model_copy(update={"sensors": tuple(sensors), "estimator": options}))
