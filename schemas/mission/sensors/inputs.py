"""What an estimator is told rather than measures: wheel momentum, torque and the orbit."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from boresight.schemas import units
from boresight.schemas.mission.base import OneOrMore, measured_in
from boresight.schemas.mission.sensors.base import BaseSensor, Direction, Fields, NotZero, ThreeFields

_Inertia = Annotated[float, measured_in(units.INERTIA), Field(gt=0)]


class Momentum(BaseSensor):
    """Each field is a wheel's momentum along its axis or, with `wheel_inertia`, its speed. A sample is their sum."""

    kind: Literal["momentum"]
    fields: Annotated[Fields, Field(min_length=1)]
    axes: tuple[Direction, ...] | None = None
    wheel_inertia: Annotated[tuple[_Inertia, ...] | None, OneOrMore] = None
    unit: Annotated[float, NotZero] = 1.0

    @property
    def width(self) -> int:
        return 3

    @field_validator("unit", mode="before")
    @classmethod
    def _momentum_or_speed(cls, unit: Any, info: ValidationInfo) -> float:
        gives_speeds = info.data.get("wheel_inertia") is not None
        if not gives_speeds and units.measures(unit, units.RATE):
            raise ValueError(f'"{unit}" is a speed, so the key "wheel_inertia" is required')
        if gives_speeds and units.measures(unit, units.MOMENTUM):
            raise ValueError(f'"{unit}" is a momentum already, so leave out "wheel_inertia"')
        return units.quantity(unit, units.RATE if gives_speeds else units.MOMENTUM)

    @model_validator(mode="after")
    def _one_for_each_wheel(self) -> Self:
        count = len(self.fields)
        if self.axes is None and count != 3:
            raise ValueError('the fields are not x, y and z, so "axes" must give the spin axis of each wheel')
        if self.axes is not None and len(self.axes) != count:
            raise ValueError(f'there are {count} fields, but {len(self.axes)} "axes"')
        if self.wheel_inertia is not None and len(self.wheel_inertia) not in (1, count):
            raise ValueError(f'"wheel_inertia" takes one value, or one for each of the {count} wheels')
        return self


class Torque(BaseSensor):
    kind: Literal["torque"]
    fields: ThreeFields
    unit: Annotated[float, measured_in(units.TORQUE), NotZero] = 1.0


class Position(BaseSensor):
    """`unit` is that of position; velocity is in that unit per second."""

    kind: Literal["position"]
    fields: ThreeFields
    velocity_fields: ThreeFields | None = None
    unit: Annotated[float, measured_in(units.LENGTH), NotZero] = 1.0
    frame: Literal["gcrf", "itrf"]

    @property
    def value_fields(self) -> tuple[str | None, ...]:
        return self.fields + (self.velocity_fields or ())

    @model_validator(mode="after")
    def _not_mounted(self) -> Self:
        if any(self.mounting[:3]):
            raise ValueError('a position is in the axes of its "frame", so it takes no "mounting"')
        return self
