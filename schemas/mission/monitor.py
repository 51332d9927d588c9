"""A spacecraft's `limits`: plain bounds on its estimates, which the monitor alarms on."""

from typing import Annotated

from pydantic import Field

from boresight.schemas import units
from boresight.schemas.mission.base import Angle, Duration, Table, measured_in

_Rate = Annotated[float, measured_in(units.RATE), Field(gt=0)]


class Limits(Table):
    sigma: Angle | None = None  # of the attitude, on the worst axis
    rate: _Rate | None = None  # the length of the body rate
    bias: _Rate | None = None  # the length of the gyro's bias
    persistence: Duration = 10.0  # how long a limit must be passed before the alarm
