"""What every table of the mission file shares: strict keys, quantities with units, and relative paths."""

import os
from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator
from pydantic_core import ErrorDetails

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
Rate = Annotated[float, measured_in(units.RATE), Field(gt=0)]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple | None) else [value])
Triple = tuple[float, float, float]


def explain(error: ErrorDetails, document: Any) -> str:
    """Where in the document the error is, and its cause, in one line."""
    places: list[str] = []
    for step in error["loc"]:
        if isinstance(step, int) and isinstance(document, list) and step < len(document):
            document = document[step]
            if isinstance(document, dict):
                places[-1] += f' "{document["name"]}"' if isinstance(document.get("name"), str) else f" {step + 1}"
        elif isinstance(document, dict) and step in document:
            document = document[step]
            places.append(str(step))
    last = error["loc"][-1] if error["loc"] else None
    match error["type"]:
        case "missing" if isinstance(last, str):
            cause = f'the key "{last}" is required'
        case "missing":
            cause = f"{len(document)} values are too few"
        case "value_error":
            cause = error["msg"].removeprefix("Value error, ")
        case "union_tag_not_found":
            cause = 'the key "kind" is required'
        case "union_tag_invalid":
            cause = f'unknown kind "{error["ctx"]["tag"]}"; the kinds are {error["ctx"]["expected_tags"]}'
        case "tuple_type" if isinstance(document, dict):
            cause = "expected a list of tables: write its header in double brackets"
        case _:
            cause = error["msg"].replace("Input should", "should").replace("Tuple", "the list").replace("tuple", "list")
            cause += "" if isinstance(document, dict | list) else f", not {document!r}"
    return ": ".join([*places, cause])
