"""Sensors that see the attitude: the whole of it, or one direction."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from boresight.schemas import units
from boresight.schemas.errors import did_you_mean
from boresight.schemas.mission.base import Angle, Duration, Name, Triple, measured_in
from boresight.schemas.mission.sensors.base import (
    IDENTITY,
    BaseSensor,
    Direction,
    Fields,
    Matrix,
    NotZero,
    Share,
    ThreeFields,
    not_zero,
)
from boresight.schemas.mission.table_format import with_aem_keys

Model = Literal["sun", "magnetic", "nadir", "geodetic_nadir"]

_EULER_NAMES = re.compile("roll|pitch|yaw|euler|angle|(?<![a-z])(phi|theta|psi)(?![a-z])", re.IGNORECASE)
_EULER_KEYS = 'give "euler", the axis of each field in turn, such as "ZYX" for yaw, pitch, roll, and their "unit"'


def _direction(reference: Any) -> Any:
    """Say what is wrong in one line, where pydantic would give one for each kind of reference."""
    if isinstance(reference, str) and reference not in get_args(Model):
        raise ValueError(f'no reference is named "{reference}".{did_you_mean(reference, get_args(Model))}')
    if reference is None or isinstance(reference, str):
        return reference
    if not isinstance(reference, list | tuple) or len(reference) != 3:
        raise ValueError(f"expected [x, y, z], or one of {', '.join(get_args(Model))}")
    return not_zero(tuple(units.quantity(part, units.NUMBER) for part in reference))


def _sequence(axes: str) -> str:
    """As scipy spells it: capitals turn with the body, and small letters are fixed. "321" is "ZYX"."""
    letters = axes.replace("-", "").translate(str.maketrans("123", "XYZ"))
    if not re.fullmatch("[XYZ]{3}|[xyz]{3}", letters) or letters[1] in letters[::2]:
        raise ValueError(f'expected three axes, each unlike the one before, such as "ZYX" or "313"; got "{axes}"')
    return letters


AngleOrZero = Annotated[float, measured_in(units.ANGLE), Field(ge=0)]
ForEachAxis = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value] * 3)


class AttitudeSensor(BaseSensor):
    """The sigmas say how far a sensor's description may be off. None leaves that to the estimator."""

    use: Literal["fuse", "compare"] = "fuse"
    limit: Angle | None = None  # how far from the estimate it may be, before an alarm
    mounting_sigma: AngleOrZero | None = None
    time_sigma: Duration = 0.0
    correlated_sigma: Annotated[tuple[AngleOrZero, AngleOrZero, AngleOrZero], ForEachAxis] = (0.0, 0.0, 0.0)
    correlated_time: Annotated[Duration, Field(gt=0)] | None = None

    @property
    def is_compared(self) -> bool:
        return self.use == "compare"


class Quaternion(AttitudeSensor):
    """The whole attitude: four components of a quaternion or three, Euler angles, or a matrix by rows."""

    kind: Literal["quaternion"]
    fields: Fields
    euler: Annotated[str, AfterValidator(_sequence)] | None = None
    unit: Annotated[float, NotZero] = 1.0
    order: Literal["xyzw", "wxyz"]
    direction: Literal["body_in_reference", "reference_in_body"]
    sigma: Annotated[tuple[Angle, Angle, Angle], ForEachAxis]
    relative_to: Literal["lvlh"] | None = None
    aberration: bool = False  # the readings still hold velocity aberration
    boresight: Direction = (0.0, 0.0, 1.0)  # in sensor axes

    @property
    def width(self) -> int:
        return 4

    @property
    def is_modelled(self) -> bool:
        return bool(self.relative_to or self.aberration)

    @model_validator(mode="before")
    @classmethod
    def _form_is_plain(cls, given: Any) -> Any:
        given = with_aem_keys(given)
        if not isinstance(given, dict) or not isinstance(fields := given.get("fields"), list | tuple):
            return given
        is_euler = given.get("euler") is not None
        if is_euler and "unit" not in given:
            raise ValueError('Euler angles need a "unit", such as "deg" or "rad"')
        if len(fields) == 3 and not is_euler:
            # Small angles in rad would pass for a quaternion's components, and give twice the turn.
            if all(_EULER_NAMES.search(str(field)) for field in fields) or units.measures(
                given.get("unit"), units.ANGLE
            ):
                raise ValueError(f"the fields look like Euler angles: {_EULER_KEYS}")
            if given.get("order") != "xyzw":
                raise ValueError(
                    f'for x, y and z of a quaternion, give order = "xyzw". For Euler angles, {_EULER_KEYS}'
                )
        return {"order": "xyzw"} | given if is_euler or len(fields) == 9 else given

    @field_validator("unit", mode="before")
    @classmethod
    def _number_or_angle(cls, unit: Any, info: ValidationInfo) -> float:
        return units.quantity(unit, units.ANGLE if info.data.get("euler") else units.NUMBER)

    @model_validator(mode="after")
    def _fields_fit(self) -> Self:
        count = len(self.fields)
        if self.euler and count != 3:
            raise ValueError(f'"euler" takes 3 fields, but there are {count}')
        if count not in (3, 4, 9):
            raise ValueError(
                f"fields: expected 4 (a quaternion), 3 (its x, y and z, or Euler angles) or 9, not {count}"
            )
        about = dict(zip((self.euler or "").upper(), map(str.lower, self.fields), strict=False))
        if self.euler and "roll" in about.get("Z", "") and "yaw" in about.get("X", ""):
            raise ValueError(f'euler = "{self.euler}" would make roll a turn about z: list the fields in its order')
        return self


class Vector(AttitudeSensor):
    kind: Literal["vector"]
    fields: ThreeFields
    sigma: Angle
    reference: Annotated[Model | Triple | None, BeforeValidator(_direction)] = None
    reference_fields: ThreeFields | None = None
    offset: Triple = (0.0, 0.0, 0.0)
    scale: Matrix = IDENTITY
    unit: Name | None = None  # with one, the length of a reading means something too
    offset_sigma: Annotated[float, Field(ge=0)] | None = None
    scale_sigma: Share | None = None

    @property
    def value_fields(self) -> tuple[str | None, ...]:
        return self.fields + (self.reference_fields or ())

    @property
    def is_modelled(self) -> bool:
        return isinstance(self.reference, str)

    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if (self.reference is None) == (self.reference_fields is None):
            raise ValueError('give either "reference" or "reference_fields"')
        return self
