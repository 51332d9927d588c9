"""A file for each kind of sensor: its settings in rad, s, kg and m, how it is read, and what it predicts."""

from boresight.estimators.sensors.base import AttitudeSensor, Sensor
from boresight.estimators.sensors.gps import Gps
from boresight.estimators.sensors.gyro import Gyro
from boresight.estimators.sensors.inputs import Momentum, Torque
from boresight.estimators.sensors.photodiode import Photodiode
from boresight.estimators.sensors.position import Position
from boresight.estimators.sensors.quaternion import Quaternion
from boresight.estimators.sensors.vector import Vector

__all__ = [
    "AttitudeSensor",
    "Gps",
    "Gyro",
    "Momentum",
    "Photodiode",
    "Position",
    "Quaternion",
    "Sensor",
    "Torque",
    "Vector",
]
