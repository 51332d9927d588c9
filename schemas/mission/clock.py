"""How a time tag is spelled."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from boresight.schemas.mission.base import Table, measured_in
from boresight.schemas.units import DURATION


def _as_text(epoch: Any) -> Any:
    return epoch.isoformat() if isinstance(epoch, datetime.date) else epoch


class Clock(Table):
    """The sum of each field times its unit, from `epoch`, on `scale`; or one field of text or timestamps."""

    fields: tuple[str, ...] = Field(min_length=1)
    units: tuple[Annotated[float, measured_in(DURATION)], ...] | None = None
    epoch: Annotated[str, BeforeValidator(_as_text)] | None = None
    scale: Literal["utc", "tai", "gps", "tt"] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.units is not None and len(self.units) != len(self.fields):
            raise ValueError(f"{len(self.fields)} fields need {len(self.fields)} units, not {len(self.units)}")
        return self
