"""The noise values that can be fitted, and the filter that a set of them gives."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from boresight.estimators import Filter, table
from boresight.pipeline.core.filters import build_filter
from boresight.schemas.mission import Mission, Spacecraft

_SENSOR_KEYS = ("angle_random_walk", "rate_random_walk", "sigma", "doppler_sigma")
_OPTION_KEYS = ("process_noise", "torque_noise", "rate_walk")


class TunableParameter(NamedTuple):
    sensor: int | None  # None for an option of the estimator
    key: str
    axis: int | None
    given: float


def tunable_parameters(estimator: Filter, heard: Sequence[int]) -> Iterator[TunableParameter]:
    """Those of the `heard` sensors that the estimator uses. Process noise that it finds by itself is left to it."""
    for index in heard:
        sensor = estimator.sensors[index]
        for key in _SENSOR_KEYS if table.find(estimator.name).uses(sensor) else ():
            given = getattr(sensor, key, None)
            if isinstance(given, tuple):
                yield from (TunableParameter(index, key, axis, value) for axis, value in enumerate(given))
            elif given is not None:
                yield TunableParameter(index, key, None, given)
    for key in _OPTION_KEYS:
        if estimator.options.get(key):
            yield TunableParameter(None, key, None, estimator.options[key])


def filter_with(
    mission: Mission, craft: Spacecraft, parameters: Sequence[TunableParameter], values: Sequence[float]
) -> Filter:
    sensors, options = list(craft.sensors), dict(craft.estimator)
    name = build_filter(mission, craft).name
    # A filter that learns the gyro's noise by itself fits any stated value. That of qkf is its paper's own.
    if "adaptive" in table.find(name).options and name != "qkf":
        options["adaptive"] = False
    for parameter, value in zip(parameters, map(float, values), strict=True):
        if parameter.sensor is None:
            options[parameter.key] = value
            continue
        old = getattr(sensors[parameter.sensor], parameter.key)
        new = value if parameter.axis is None else (*old[: parameter.axis], value, *old[parameter.axis + 1 :])
        sensors[parameter.sensor] = sensors[parameter.sensor].model_copy(update={parameter.key: new})
    return build_filter(mission, craft.model_copy(update={"sensors": tuple(sensors), "estimator": options}))
