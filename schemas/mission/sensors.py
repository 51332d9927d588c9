"""The `[[spacecraft.sensor]]` tables."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from boresight.schemas import units
from boresight.schemas.mission.base import Angle, Name, Table, Triple, measured_in
from boresight.schemas.mission.clock import Clock

ThreeFields = tuple[str, str, str]


def _unit_length(q: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.hypot(*q) - 1) > 1e-2:
        raise ValueError(f"a quaternion has length 1, but this one has {math.hypot(*q):.4g}")
    return q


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

    @property
    def value_fields(self) -> tuple[str | None, ...]:
        """The field behind each value of a sample; None for a value that this sensor does not give."""
        return self.fields

    @property
    def needed_fields(self) -> tuple[str, ...]:
        """Every field that makes up a sample."""
        named = (*self.value_fields, *self.time.fields, self.valid.field if self.valid else None)
        return tuple(dict.fromkeys(field for field in named if field))


class Gyro(BaseSensor):
    kind: Literal["gyro"]
    fields: ThreeFields
    unit: Annotated[float, measured_in(units.RATE)] = 1.0
    angle_random_walk: Annotated[float, measured_in(units.ANGLE_RANDOM_WALK), Field(gt=0)]
    rate_random_walk: Annotated[float, measured_in(units.RATE_RANDOM_WALK), Field(ge=0)] = 1e-7
    bias_sigma: Annotated[float, measured_in(units.RATE), Field(ge=0)] = math.radians(0.1)
    sample: Literal["instant", "mean"] = "instant"


class Quaternion(BaseSensor):
    kind: Literal["quaternion"]
    fields: tuple[str, str, str, str]
    unit: Annotated[float, measured_in(units.NUMBER)] = 1.0
    order: Literal["xyzw", "wxyz"]
    direction: Literal["body_in_reference", "reference_in_body"]
    sigma: Annotated[
        tuple[Angle, Angle, Angle], BeforeValidator(lambda s: s if isinstance(s, list | tuple) else [s] * 3)
    ]


class Vector(BaseSensor):
    kind: Literal["vector"]
    fields: ThreeFields
    sigma: Angle
    reference: Literal["sun", "magnetic", "nadir"] | Triple | None = None
    reference_fields: ThreeFields | None = None
    offset: Triple = (0.0, 0.0, 0.0)
    scale: tuple[Triple, Triple, Triple] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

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
    unit: Annotated[float, measured_in(units.MOMENTUM)] = 1.0


class Torque(BaseSensor):
    kind: Literal["torque"]
    fields: ThreeFields
    unit: Annotated[float, measured_in(units.TORQUE)] = 1.0


class Position(BaseSensor):
    """`unit` is that of position; velocity is in that unit per second."""

    kind: Literal["position"]
    fields: ThreeFields
    velocity_fields: ThreeFields | None = None
    unit: Annotated[float, measured_in(units.LENGTH)] = 1.0
    frame: Literal["gcrf", "itrf"]

    @property
    def value_fields(self) -> tuple[str | None, ...]:
        return self.fields + (self.velocity_fields or ())


class Gps(BaseSensor):
    """One baseline. `fields` is the differential phase in cycles, then, if there is one, its rate in cycles/s."""

    kind: Literal["gps"]
    fields: tuple[str, ...] = Field(min_length=1, max_length=2)
    satellite_field: str
    sight_fields: ThreeFields
    sight_rate_fields: ThreeFields | None = None
    baseline: Triple  # wavelengths
    sigma: float = Field(gt=0)
    doppler_sigma: float | None = Field(None, gt=0)

    @property
    def value_fields(self) -> tuple[str | None, ...]:
        return (*self.fields, None)[:2] + self.sight_fields + (self.sight_rate_fields or (None,) * 3)

    @property
    def needed_fields(self) -> tuple[str, ...]:
        return (*super().needed_fields, self.satellite_field)


AnySensor = Gyro | Quaternion | Vector | Momentum | Torque | Position | Gps
Sensor = Annotated[AnySensor, Field(discriminator="kind")]
