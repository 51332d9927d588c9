"""What every table of the mission file shares: strict keys, quantities with units, and relative paths."""

import os
from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from boresight.schemas import units
from boresight.schemas.errors import did_you_mean


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                raise ValueError(f'unknown key "{key}".{did_you_mean(key, known)}')
        return given


def measured_in(dimension: units.Dimension) -> BeforeValidator:
    return BeforeValidator(partial(units.quantity, dimension=dimension))


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError(f"{name!r} has a control character, or a space at one end")
    return name


def _beside_the_file(path: str, info: ValidationInfo) -> str:
    return os.path.normpath(os.path.join((info.context or {}).get("folder", ""), os.path.expanduser(path)))


Name = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_printable)]
FilePath = Annotated[str, Field(min_length=1), AfterValidator(_beside_the_file)]
Angle = Annotated[float, measured_in(units.ANGLE), Field(gt=0)]
Duration = Annotated[float, measured_in(units.DURATION), Field(ge=0, le=3.2e9)]
Triple = tuple[float, float, float]
