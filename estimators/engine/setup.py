"""Lays out a filter's states, and packs its model and sensors into the one array that the loop reads."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numba
import numpy as np

from boresight.estimators.blocks import Block, Parameter
from boresight.estimators.engine.definition import Model
from boresight.estimators.engine.records import HOOKS, MAX_OWN, PUBLISHED_PARAMETER, Settings, State, Work, room_for
from boresight.estimators.jit.calls import address_of
from boresight.estimators.jit.records import Floats, as_records, layout, words
from boresight.estimators.sensors import AttitudeSensor, Gyro, Quaternion, Sensor
from boresight.estimators.sensors.records import ATTITUDE, DIRECTION, READING, SENSOR_SETUP, SensorSetup

_OUTAGE = Block("outage_rate", 3)
_WALK = Parameter("rate_random_walk", 0.0, ())
_SHARED_BLOCKS = ("mounting", "time", "correlated", "gyro_scale")  # a sensor's others are its kind's own


@cache
def _chi_square_limit(tail: float, dof: int) -> float:
    """The value that a chi-square variable of 1, 2 or 3 degrees of freedom exceeds with this probability."""
    if tail == 0:
        return math.inf
    low, high = 0.0, 1500.0
    for _ in range(60):
        x = (low + high) / 2
        one, two = math.erfc(math.sqrt(x / 2)), math.exp(-x / 2)
        beyond = (one, two, one + math.sqrt(2 * x / math.pi) * two)[dof - 1]
        low, high = (x, high) if beyond > tail else (low, x)
    return high


def check_settings(sensor: Sensor) -> None:
    try:
        sensor.fill(as_records(np.zeros(words(SENSOR_SETUP)), SENSOR_SETUP)[0])
    except ValueError as error:
        raise ValueError(f'sensor "{sensor.name}": {error}') from None


def _refuse_uncertainties(fused: Sequence[Sensor]) -> None:
    for sensor in fused:
        for key in sensor.uncertainties:
            if np.any(getattr(sensor, key) or 0):
                raise ValueError(
                    f'it cannot estimate what "{key}" of sensor "{sensor.name}" asks for. Leave that key out, or use '
                    '"mekf" or "dynamics" with a gyro, and "markov" or "augmented" without one'
                )


def _clock_of(fused: Sequence[Sensor]) -> AttitudeSensor | None:
    """Without a gyro, the attitude sensor whose tags define the time."""
    if any(isinstance(sensor, Gyro) for sensor in fused):
        return None
    return next((sensor for sensor in fused if isinstance(sensor, Quaternion)), None)


def _calibration_blocks(fused: Sequence[Sensor]) -> Iterator[Block]:
    tracker, clock = next((sensor for sensor in fused if isinstance(sensor, Quaternion)), None), _clock_of(fused)
    attitude_sensors = [sensor for sensor in fused if isinstance(sensor, AttitudeSensor)]
    for sensor in fused:
        if sensor is tracker and tracker and len(attitude_sensors) > 1 and not tracker.mounting_sigma:
            yield tracker.mounting_block(0.0)  # exact, until other sensors show that it has moved
        stated = sensor
        if clock and isinstance(sensor, AttitudeSensor):
            stated = replace(
                sensor, time_sigma=0.0 if sensor is clock else math.hypot(sensor.time_sigma, clock.time_sigma)
            )
        yield from stated.blocks(stated if sensor is tracker else tracker)


def with_sensor_blocks(model: Model, fused: Sequence[Sensor]) -> Model:
    if not model.calibrates:
        _refuse_uncertainties(fused)
    blocks = list(_calibration_blocks(fused)) if model.calibrates else []
    return replace(model, sensor_blocks=blocks if model.at("rate") else [*blocks, _OUTAGE])


def published(model: Model) -> list[tuple[Block, Parameter]]:
    parameters = [(block, parameter) for block in model.sensor_blocks for parameter in block.parameters]
    # The learnt bias walk has no states behind it.
    walks = [
        (replace(block, size=0), _WALK) for block in model.blocks if block.name == "gyro_bias" and model.learns_gyro
    ]
    return walks + parameters


def _pack_model(settings: Settings, model: Model, options: Mapping[str, Any]) -> None:
    settings.size, settings.moving = model.size, sum(block.size for block in model.blocks)
    settings.form, settings.rate_sigma = model.form, model.rate_sigma
    settings.adapts, settings.learns_gyro = model.adapts, model.learns_gyro
    settings.rate_at, settings.bias_at = model.at("rate"), model.at("gyro_bias")
    settings.scale_at, settings.outage_at = model.at("gyro_scale"), model.at(_OUTAGE.name)
    settings.own_size = words(model.memory) if model.memory else 0
    if max(settings.own_size, len(model.parameters)) > MAX_OWN:
        raise ValueError(f"an estimator's memory and its parameters may each have {MAX_OWN} numbers at most")
    settings.parameters[: len(model.parameters)] = model.parameters
    settings.gate[1:] = [_chi_square_limit(options["gate"], dof) for dof in (1, 2, 3)]
    settings.max_gap, settings.doubt_time = options["max_gap"], options["doubt_time"]
    settings.unseen_rate_walk = options.get("unseen_rate_walk", 0.0)
    for block in model.all_blocks:
        states = slice(at := model.at(block.name, block.owner), at + block.size)
        settings.prior[states], settings.walk[states] = np.square(block.sigma), block.walk**2
        settings.decay_rate[states], settings.reopens[states] = 1 / block.time_constant, block.reopens
        settings.is_witness[states] = bool(block.parameters) and block.name != "gyro_scale"


def _pack_sensor(entry: SensorSetup, settings: Settings, model: Model, sensor: Sensor, index: int) -> Sequence[float]:
    entry.quantity, entry.is_compared = sensor.quantity, sensor.is_compared
    entry.mounting_at, entry.time_at = model.at("mounting", sensor.name), model.at("time", sensor.name)
    entry.correlated_at = model.at("correlated", sensor.name)
    if own := [b for b in model.sensor_blocks if b.owner == sensor.name and b.name not in _SHARED_BLOCKS]:
        entry.own_at, entry.own_size = model.at(own[0].name, sensor.name), sum(block.size for block in own)
    if isinstance(sensor, Gyro):
        settings.angle_random_walk, settings.rate_random_walk = sensor.angle_random_walk, sensor.rate_random_walk
        settings.gyro_sensor, settings.resolution = index, sensor.resolution or 0.0
        settings.bias_sigma, settings.gyro_gives_mean = sensor.bias_sigma, sensor.sample == "mean"
    return sensor.fill(entry)


def pack_setup(model: Model, sensors: Sequence[Sensor | None], options: Mapping[str, Any]) -> Floats:
    """All but the hooks' addresses. A sensor that is neither fused nor compared is None."""
    settings_layout, parameters = layout(Settings, room_for(model.size)), published(model)
    sizes = [words(settings_layout), len(sensors) * words(SENSOR_SETUP), len(parameters) * words(PUBLISHED_PARAMETER)]
    setup, constants = np.zeros(sum(sizes)), list[float]()
    head, sensor_words, parameter_words = np.split(setup, np.cumsum(sizes)[:-1])
    settings = as_records(head, settings_layout)[0]
    _pack_model(settings, model, options)
    settings.sensor_count, settings.parameter_count, settings.gyro_sensor = len(sensors), len(parameters), -1
    fused = [sensor for sensor in sensors if sensor and not sensor.is_compared]
    settings.has_lone_direction = [sensor.quantity for sensor in fused if sensor.quantity >= ATTITUDE] == [DIRECTION]
    if clock := _clock_of(fused):
        settings.time_variance = clock.time_sigma**2
    for index, (entry, sensor) in enumerate(zip(as_records(sensor_words, SENSOR_SETUP), sensors, strict=True)):
        if sensor:
            more = _pack_sensor(entry, settings, model, sensor, index)
            entry.constants_at, entry.constants_size = len(setup) + len(constants), len(more)
            constants += more
    for row, (block, parameter) in zip(as_records(parameter_words, PUBLISHED_PARAMETER), parameters, strict=True):
        row.at, row.size, row.weights[: block.size] = model.at(block.name, block.owner), block.size, parameter.weights
        row.stated, row.shrink, row.gains = parameter.stated, parameter.shrink, parameter.gains
    return np.concatenate([setup, constants])


def link_hooks(setup: Floats, model: Model, sensors: Sequence[Sensor | None]) -> None:
    """Compile the hooks of the model and its sensors, and enter their addresses."""
    room, flat = room_for(model.size), numba.float64[::1]
    shared = [numba.from_dtype(layout(kind, room)) for kind in (State, Settings, Work)]
    reading, sensor_setup = numba.from_dtype(READING), numba.from_dtype(SENSOR_SETUP)
    settings = as_records(setup, layout(Settings, room))[0]
    for name in HOOKS:
        if hook := getattr(model, name):
            setattr(
                settings, name, address_of(hook, *shared, reading if name in ("measure", "update") else reading[::1])
            )
    arguments = {
        "read": (reading, sensor_setup, flat.copy(readonly=True), flat),
        "linearise": (reading, flat, numba.float64[:, ::1]),
    }
    for entry, sensor in zip(as_records(setup[words(layout(Settings, room)) :], SENSOR_SETUP), sensors, strict=False):
        for name, hook in sensor.hooks.items() if sensor else ():
            setattr(entry, name, address_of(hook, *arguments[name]))
