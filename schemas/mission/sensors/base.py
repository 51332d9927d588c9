"""The keys that every kind of sensor has, and the types that several share."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from boresight.schemas import units
from boresight.schemas.mission.base import Name, Table, Triple, measured_in
from boresight.schemas.mission.clock import Clock

_LARGEST_SIGMA = 1e100
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def _different(fields: tuple[str, ...]) -> tuple[str, ...]:
    for field in fields:
        if fields.count(field) > 1:
            raise ValueError(f'"{field}" is named twice')
    return fields


def not_zero(value: Any) -> Any:
    if not np.any(value):
        raise ValueError("it cannot be zero")
    return value


def _invertible(matrix: tuple[Triple, Triple, Triple]) -> tuple[Triple, Triple, Triple]:
    if np.linalg.matrix_rank(matrix) < 3:
        raise ValueError("this matrix is singular, so it would flatten every reading into a plane")
    return matrix


def _unit_length(q: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.hypot(*q) - 1) > 1e-2:
        raise ValueError(f"a quaternion has length 1, but this one has {math.hypot(*q):.4g}")
    return q


Fields = Annotated[tuple[str, ...], AfterValidator(_different)]
ThreeFields = Annotated[tuple[str, str, str], AfterValidator(_different)]
NotZero = AfterValidator(not_zero)
Direction = Annotated[Triple, NotZero]  # of any length
Matrix = Annotated[tuple[Triple, Triple, Triple], AfterValidator(_invertible)]
Share = Annotated[float, measured_in(units.NUMBER), Field(ge=0, le=1)]


class Valid(Table):
    """A sample counts only while `field` holds one of `values`."""

    field: str
    values: tuple[int | float | str, ...] = Field(min_length=1)


class BaseSensor(Table):
    name: Name
    packet: str | None = None
    source: str | None = None
    fields: tuple[str, ...]
    time: Clock
    mounting: Annotated[tuple[float, float, float, float], AfterValidator(_unit_length)] = (0.0, 0.0, 0.0, 1.0)
    valid: Valid | None = None
    placeholders: tuple[tuple[float, ...], ...] = ()  # readings, as written in `fields`, that mean "no data"

    @property
    def value_fields(self) -> tuple[str | None, ...]:
        """The fields that a sample's values come from; None for a value that this sensor does not give."""
        return self.fields

    @property
    def width(self) -> int:
        """How many values a stored sample has."""
        return len(self.value_fields)

    @property
    def is_compared(self) -> bool:
        """Whether it is only watched, and never fused."""
        return False

    @property
    def is_modelled(self) -> bool:
        """Whether its readings are set against the Sun, the field or the orbit, which Boresight models in GCRF."""
        return False

    @property
    def needed_fields(self) -> tuple[str, ...]:
        """Every field that makes up a sample."""
        named = (*self.value_fields, *self.time.fields, self.valid.field if self.valid else None)
        return tuple(dict.fromkeys(field for field in named if field))

    @field_validator("*")
    @classmethod
    def _can_be_squared(cls, value: Any, info: ValidationInfo) -> Any:
        if str(info.field_name).endswith(("sigma", "walk")) and value is not None and np.max(value) > _LARGEST_SIGMA:
            raise ValueError(f"{np.max(value):.3g} is too large: the limit is {_LARGEST_SIGMA:g}")
        return value

    @model_validator(mode="after")
    def _placeholders_fit(self) -> Self:
        if any(len(reading) != len(self.fields) for reading in self.placeholders):
            raise ValueError(f"each of the placeholders needs {len(self.fields)} values, one for each of the fields")
        return self
