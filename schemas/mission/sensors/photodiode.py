"""Photodiodes or solar cells, as a coarse Sun sensor."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from boresight.schemas.mission.base import Angle, OneOrMore
from boresight.schemas.mission.sensors.attitude import AttitudeSensor
from boresight.schemas.mission.sensors.base import Direction, Fields, NotZero, Share

MAX_DIODES = 16


def _half_angle(angle: float) -> float:
    if angle > math.pi / 2:
        raise ValueError("it is the angle from the normal to the edge, and so at most 90 deg")
    return angle


class Photodiode(AttitudeSensor):
    kind: Literal["photodiode"]
    fields: Annotated[Fields, Field(min_length=1, max_length=MAX_DIODES)]
    normals: tuple[Direction, ...]
    full_scale: Annotated[tuple[Annotated[float, NotZero], ...], OneOrMore]
    dark: Annotated[tuple[float, ...], OneOrMore] = (0.0,)
    sigma: Annotated[Share, Field(gt=0)]
    field_of_view: Annotated[Angle, AfterValidator(_half_angle)] = math.radians(70)
    albedo: Share = 0.3
    scale_sigma: Share | None = None

    @property
    def is_modelled(self) -> bool:
        return True

    @model_validator(mode="after")
    def _one_for_each_diode(self) -> Self:
        count = len(self.fields)
        if len(self.normals) != count:
            raise ValueError(f'there are {count} fields, but {len(self.normals)} "normals"')
        for key in ("full_scale", "dark"):
            if len(getattr(self, key)) not in (1, count):
                raise ValueError(f'"{key}" takes one value, or one for each of the {count} fields')
        return self
