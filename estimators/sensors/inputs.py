"""What drives the motion, for the estimators that model it: wheel momentum and known torque."""

import math
from dataclasses import dataclass
from typing import ClassVar

from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import Hook
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import apply, block, dot, put3, vec3
from boresight.estimators.sensors.base import Sensor
from boresight.estimators.sensors.records import MOMENTUM, TORQUE, Reading, SensorSetup


@routine
def read(reading: Reading, setup: SensorSetup, values: Floats, constants: Floats) -> None:
    body = apply(block(setup.to_body, 0, 0), vec3(values, 0))
    put3(reading.body, 0, body)
    reading.usable = dot(body, body) < math.inf


@dataclass(frozen=True, kw_only=True)
class Momentum(Sensor):
    """Angular momentum stored in the wheels."""

    quantity: ClassVar[int] = MOMENTUM
    hooks: ClassVar[dict[str, Hook]] = {"read": read}


@dataclass(frozen=True, kw_only=True)
class Torque(Sensor):
    """Known external torque."""

    quantity: ClassVar[int] = TORQUE
    hooks: ClassVar[dict[str, Hook]] = {"read": read}
