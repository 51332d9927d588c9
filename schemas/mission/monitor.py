"""A spacecraft's `limits`: plain bounds on its estimates, which the monitor alarms on."""

from boresight.schemas.mission.base import Angle, Duration, Rate, Table


class Limits(Table):
    sigma: Angle | None = None  # of the attitude, on the worst axis
    rate: Rate | None = None  # the length of the body rate
    bias: Rate | None = None  # the length of the gyro's bias
    persistence: Duration = 10.0  # how long a limit must be passed before the alarm
