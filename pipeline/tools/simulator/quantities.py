"""The kinds of value that motions, sensors and faults are described with."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field

from boresight.schemas import units
from boresight.schemas.mission.base import Triple, measured_in

Array = NDArray[np.float64]
ARCSEC = math.radians(1 / 3600)


def _unit_length(vector: tuple[float, ...]) -> tuple[float, ...]:
    length = math.hypot(*vector)
    if length == 0:
        raise ValueError("it must not be all zeros")
    return tuple(value / length for value in vector)


def _about_x(value: Any) -> Any:
    return (value, 0.0, 0.0) if isinstance(value, str | int | float) else value


Direction = Annotated[Triple, AfterValidator(_unit_length)]
Attitude = Annotated[tuple[float, float, float, float], AfterValidator(_unit_length)]

SignedAngle = Annotated[float, measured_in(units.ANGLE)]
AngleOrZero = Annotated[SignedAngle, Field(ge=0)]
Share = Annotated[float, measured_in(units.NUMBER), Field(ge=0, le=0.2)]
SignedDuration = Annotated[float, measured_in(units.DURATION)]
Rate = Annotated[float, measured_in(units.RATE)]
_Acceleration = Annotated[float, measured_in(units.Dimension(rad=1, s=-2))]
_Inertia = Annotated[float, measured_in(units.INERTIA)]
_InertiaRow = tuple[_Inertia, _Inertia, _Inertia]
Inertia = tuple[_InertiaRow, _InertiaRow, _InertiaRow]
_Momentum = Annotated[float, measured_in(units.MOMENTUM)]
_Torque = Annotated[float, measured_in(units.TORQUE)]

# Three values, or one that stands for the x axis.
Angles = Annotated[tuple[SignedAngle, SignedAngle, SignedAngle], BeforeValidator(_about_x)]
Rates = Annotated[tuple[Rate, Rate, Rate], BeforeValidator(_about_x)]
Accelerations = Annotated[tuple[_Acceleration, _Acceleration, _Acceleration], BeforeValidator(_about_x)]
Momenta = Annotated[tuple[_Momentum, _Momentum, _Momentum], BeforeValidator(_about_x)]
Torques = Annotated[tuple[_Torque, _Torque, _Torque], BeforeValidator(_about_x)]
