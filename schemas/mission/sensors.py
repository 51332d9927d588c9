"""The `[[spacecraft.sensor]]` tables."""

import math
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from boresight.schemas import units
from boresight.schemas.errors import did_you_mean
from boresight.schemas.mission.base import Angle, Duration, Name, Table, Triple, measured_in
from boresight.schemas.mission.clock import Clock
from boresight.schemas.mission.table_format import with_aem_keys

L1_WAVELENGTH = 299_792_458 / 1575.42e6  # m
_IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def _different(fields: tuple[str, ...]) -> tuple[str, ...]:
    for field in fields:
        if fields.count(field) > 1:
            raise ValueError(f'"{field}" is named twice')
    return fields


def _not_zero(value: Any) -> Any:
    if not np.any(value):
        raise ValueError("it cannot be zero")
    return value


def _invertible(matrix: tuple[Triple, Triple, Triple]) -> tuple[Triple, Triple, Triple]:
    if np.linalg.matrix_rank(matrix) < 3:
        raise ValueError("this matrix is singular, so it would flatten every reading into a plane")
    return matrix


def _direction(reference: Any) -> Any:
    """Say what is wrong in one line, where pydantic would give one for each kind of reference."""
    if isinstance(reference, str) and reference not in get_args(Model):
        raise ValueError(f'no reference is named "{reference}".{did_you_mean(reference, get_args(Model))}')
    if reference is None or isinstance(reference, str):
        return reference
    if not isinstance(reference, list | tuple) or len(reference) != 3:
        raise ValueError(f"expected [x, y, z], or one of {', '.join(get_args(Model))}")
    return _not_zero(tuple(units.quantity(part, units.NUMBER) for part in reference))


def _wavelengths(length: Any) -> Any:
    has_unit = isinstance(length, str) and length.rstrip()[-1:].isalpha()
    return units.quantity(length, units.LENGTH) / L1_WAVELENGTH if has_unit else length


def _unit_length(q: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.hypot(*q) - 1) > 1e-2:
        raise ValueError(f"a quaternion has length 1, but this one has {math.hypot(*q):.4g}")
    return q


Model = Literal["sun", "magnetic", "nadir", "geodetic_nadir"]
ThreeFields = Annotated[tuple[str, str, str], AfterValidator(_different)]
Wavelengths = Annotated[float, BeforeValidator(_wavelengths)]
NotZero = AfterValidator(_not_zero)
Matrix = Annotated[tuple[Triple, Triple, Triple], AfterValidator(_invertible)]
NotNegative = Field(ge=0)
AngleOrZero = Annotated[float, measured_in(units.ANGLE), NotNegative]
ForEachAxis = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value] * 3)
Rate = Annotated[float, measured_in(units.RATE), Field(gt=0)]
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
        """The field behind each value of a sample; None for a value that this sensor does not give."""
        return self.fields

    @property
    def needed_fields(self) -> tuple[str, ...]:
        """Every field that makes up a sample."""
        named = (*self.value_fields, *self.time.fields, self.valid.field if self.valid else None)
        return tuple(dict.fromkeys(field for field in named if field))

    @model_validator(mode="after")
    def _placeholders_fit(self) -> Self:
        if any(len(reading) != len(self.fields) for reading in self.placeholders):
            raise ValueError(f"each of the placeholders needs {len(self.fields)} values, one for each of the fields")
        return self


class Gyro(BaseSensor):
    kind: Literal["gyro"]
    fields: ThreeFields
    unit: Annotated[float, measured_in(units.RATE), NotZero] = 1.0
    angle_random_walk: Annotated[float, measured_in(units.ANGLE_RANDOM_WALK), Field(gt=0)]
    rate_random_walk: Annotated[float, measured_in(units.RATE_RANDOM_WALK), Field(ge=0)] = 1e-7
    bias_sigma: Annotated[float, measured_in(units.RATE), Field(ge=0)] = math.radians(0.1)
    sample: Literal["instant", "mean"] = "instant"
    scale: Matrix = _IDENTITY
    scale_sigma: Share | None = None  # None leaves it to the estimator
    range: Rate | None = None
    resolution: Rate | None = None


class AttitudeSensor(BaseSensor):
    """How far a sensor's description may be off. None leaves that to the estimator."""

    mounting_sigma: AngleOrZero | None = None
    time_sigma: Duration = 0.0
    correlated_sigma: Annotated[tuple[AngleOrZero, AngleOrZero, AngleOrZero], ForEachAxis] = (0.0, 0.0, 0.0)
    correlated_time: Annotated[Duration, Field(gt=0)] | None = None


class Quaternion(AttitudeSensor):
    kind: Literal["quaternion"]
    fields: Annotated[tuple[str, str, str, str], AfterValidator(_different)]
    unit: Annotated[float, measured_in(units.NUMBER), NotZero] = 1.0
    order: Literal["xyzw", "wxyz"]
    direction: Literal["body_in_reference", "reference_in_body"]
    sigma: Annotated[tuple[Angle, Angle, Angle], ForEachAxis]

    @model_validator(mode="before")
    @classmethod
    def _spelled_by_an_aem(cls, given: Any) -> Any:
        return with_aem_keys(given)


class Vector(AttitudeSensor):
    kind: Literal["vector"]
    fields: ThreeFields
    sigma: Angle
    reference: Annotated[Model | Triple | None, BeforeValidator(_direction)] = None
    reference_fields: ThreeFields | None = None
    offset: Triple = (0.0, 0.0, 0.0)
    scale: Matrix = _IDENTITY
    unit: Name | None = None  # with one, the length of a reading means something too
    offset_sigma: Annotated[float, NotNegative] | None = None
    scale_sigma: Share | None = None

    @property
    def value_fields(self) -> tuple[str | None, ...]:
        return self.fields + (self.reference_fields or ())

    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if (self.reference is None) == (self.reference_fields is None):
            raise ValueError('give either "reference" or "reference_fields"')
        return self


class Momentum(BaseSensor):
    kind: Literal["momentum"]
    fields: ThreeFields
    unit: Annotated[float, measured_in(units.MOMENTUM), NotZero] = 1.0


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


class Gps(BaseSensor):
    """One baseline. `fields` is the differential phase in cycles, then, if there is one, its rate in cycles/s."""

    kind: Literal["gps"]
    fields: tuple[str, ...] = Field(min_length=1, max_length=2)
    satellite_field: str
    sight_fields: ThreeFields
    sight_rate_fields: ThreeFields | None = None
    baseline: Annotated[tuple[Wavelengths, Wavelengths, Wavelengths], NotZero]
    sigma: float = Field(gt=0)
    doppler_sigma: float | None = Field(None, gt=0)

    @property
    def value_fields(self) -> tuple[str | None, ...]:
        return (*self.fields, None)[:2] + self.sight_fields + (self.sight_rate_fields or (None,) * 3)

    @property
    def needed_fields(self) -> tuple[str, ...]:
        return (*super().needed_fields, self.satellite_field)

    @model_validator(mode="after")
    def _doppler_is_whole(self) -> Self:
        if len(self.fields) == 1 and self.doppler_sigma is not None:
            raise ValueError('"doppler_sigma" is given, but "fields" names no Doppler after the phase')
        for key in ("doppler_sigma", "sight_rate_fields"):
            if len(self.fields) == 2 and getattr(self, key) is None:
                raise ValueError(f'"fields" names a Doppler, so the key "{key}" is required')
        return self


AnySensor = Gyro | Quaternion | Vector | Momentum | Torque | Position | Gps
Sensor = Annotated[AnySensor, Field(discriminator="kind")]
