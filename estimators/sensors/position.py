"""Telemetered positions. No filter reads them; the modelled references do."""

from dataclasses import dataclass
from typing import Literal

from boresight.estimators.sensors.base import Sensor


@dataclass(frozen=True, kw_only=True)
class Position(Sensor):
    """Geocentric position, for the modelled reference directions."""

    frame: Literal["gcrf", "itrf"]
    has_velocity: bool = False

    @property
    def width(self) -> int:
        return 6 if self.has_velocity else 3
