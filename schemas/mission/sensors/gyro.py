"""Gyros: rates, angle increments or counters, on three axes or more."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from boresight.schemas import units
from boresight.schemas.mission.base import Rate, measured_in
from boresight.schemas.mission.sensors.base import IDENTITY, BaseSensor, Direction, Fields, Matrix, NotZero, Share

MAX_AXES = 16
# Axes that lie closer than this to one plane magnify the noise across it over a hundredfold.
_FLATTEST = 1e-2


class Gyro(BaseSensor):
    kind: Literal["gyro"]
    fields: Annotated[Fields, Field(max_length=MAX_AXES)]
    axes: tuple[Direction, ...] | None = None
    sample: Literal["instant", "mean", "increment", "count"] = "instant"
    unit: Annotated[float, NotZero] = 1.0
    modulus: Annotated[float, Field(gt=0)] | None = None  # as written in `fields`
    angle_random_walk: Annotated[float, measured_in(units.ANGLE_RANDOM_WALK), Field(gt=0)]
    rate_random_walk: Annotated[float, measured_in(units.RATE_RANDOM_WALK), Field(ge=0)] = 1e-7
    bias_sigma: Annotated[float, measured_in(units.RATE), Field(ge=0)] = math.radians(0.1)
    scale: Matrix = IDENTITY
    scale_sigma: Share | None = None  # None leaves it to the estimator
    range: Rate | None = None
    resolution: Rate | None = None

    @field_validator("unit", mode="before")
    @classmethod
    def _rate_or_angle(cls, unit: Any, info: ValidationInfo) -> float:
        sample = info.data.get("sample")
        gives_angles = sample in ("increment", "count")
        if not gives_angles and units.measures(unit, units.ANGLE):
            raise ValueError(f'"{unit}" is an angle: give a rate, or set "sample" to "increment" or "count"')
        if gives_angles and units.measures(unit, units.RATE):
            raise ValueError(f'"{unit}" is a rate, but with sample = "{sample}" the fields hold angles')
        return units.quantity(unit, units.ANGLE if gives_angles else units.RATE)

    @model_validator(mode="after")
    def _sees_every_turn(self) -> Self:
        count = len(self.fields)
        if count < 3:
            raise ValueError(f"fields: {count} values are too few")
        if self.axes is None and count > 3:
            raise ValueError(f'there are {count} fields, so "axes" must give the direction of each')
        if self.axes is not None:
            if len(self.axes) != count:
                raise ValueError(f'there are {count} fields, but {len(self.axes)} "axes"')
            directions = np.array([np.divide(axis, math.hypot(*axis)) for axis in self.axes])
            if np.linalg.matrix_rank(directions, tol=_FLATTEST) < 3:
                raise ValueError('the "axes" lie in one plane, so a turn about its normal would not be seen')
        if self.modulus is not None and self.sample != "count":
            raise ValueError('"modulus" says where a count wraps, so it needs sample = "count"')
        return self
