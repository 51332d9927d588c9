"""The `[[spacecraft.sensor]]` tables."""

from typing import Annotated

from pydantic import Field

from boresight.schemas.mission.sensors.attitude import AttitudeSensor, Quaternion, Vector
from boresight.schemas.mission.sensors.base import BaseSensor, Valid
from boresight.schemas.mission.sensors.gps import Gps
from boresight.schemas.mission.sensors.gyro import Gyro
from boresight.schemas.mission.sensors.inputs import Momentum, Position, Torque
from boresight.schemas.mission.sensors.photodiode import Photodiode

__all__ = [
    "AnySensor",
    "AttitudeSensor",
    "BaseSensor",
    "Gps",
    "Gyro",
    "Momentum",
    "Photodiode",
    "Position",
    "Quaternion",
    "Sensor",
    "Torque",
    "Valid",
    "Vector",
]

AnySensor = Gyro | Quaternion | Vector | Photodiode | Momentum | Torque | Position | Gps
Sensor = Annotated[AnySensor, Field(discriminator="kind")]
