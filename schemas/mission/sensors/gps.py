"""GPS antenna baselines."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from boresight.schemas import units
from boresight.schemas.mission.sensors.base import BaseSensor, NotZero, ThreeFields

L1_WAVELENGTH = 299_792_458 / 1575.42e6  # m


def _wavelengths(length: Any) -> Any:
    has_unit = isinstance(length, str) and length.rstrip()[-1:].isalpha()
    return units.quantity(length, units.LENGTH) / L1_WAVELENGTH if has_unit else length


Wavelengths = Annotated[float, BeforeValidator(_wavelengths)]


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
