"""What a filter knows about each sensor, in rad, s, kg and m.

`mounting` is a scalar-last quaternion: `Rotation.from_quat(mounting).apply(v_sensor)` is in body axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Sensor:
    name: str
    mounting: Sequence[float] = (0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class Gyro(Sensor):
    angle_random_walk: float  # rad/s^0.5
    rate_random_walk: float  # rad/s^1.5
    bias_sigma: float  # rad/s, at the start
    sample: Literal["instant", "mean"] = "instant"
    scale: Sequence[Sequence[float]] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    scale_sigma: float | None = None
    range: float | None = None  # rad/s
    resolution: float | None = None  # rad/s


@dataclass(frozen=True, kw_only=True)
class AttitudeSensor(Sensor):
    mounting_sigma: float | None = None  # rad
    time_sigma: float = 0.0  # s
    correlated_sigma: float | Sequence[float] = 0.0  # rad
    correlated_time: float | None = None  # s


@dataclass(frozen=True, kw_only=True)
class Quaternion(AttitudeSensor):
    sigma: float | Sequence[float]  # rad, one value or one for each sensor axis


@dataclass(frozen=True, kw_only=True)
class Vector(AttitudeSensor):
    """The direction in sensor axes is `scale @ (reading - offset)`, of any length."""

    sigma: float  # rad
    reference: Literal["sun", "magnetic", "nadir", "geodetic_nadir", "telemetered"] | Sequence[float] = "telemetered"
    offset: Sequence[float] = (0.0, 0.0, 0.0)
    scale: Sequence[Sequence[float]] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    unit: str | None = None
    offset_sigma: float | None = None
    scale_sigma: float | None = None


@dataclass(frozen=True, kw_only=True)
class Momentum(Sensor):
    """Angular momentum stored in the wheels."""


@dataclass(frozen=True, kw_only=True)
class Torque(Sensor):
    """Known external torque."""


@dataclass(frozen=True, kw_only=True)
class Position(Sensor):
    """Geocentric position, for the modelled reference directions."""

    frame: Literal["gcrf", "itrf"]
    has_velocity: bool = False


@dataclass(frozen=True, kw_only=True)
class Gps(Sensor):
    """One antenna baseline. Each satellite in view is a channel, with its integer ambiguity resolved."""

    baseline: Sequence[float]  # wavelengths, in sensor axes
    sigma: float  # cycles
    doppler_sigma: float | None = None  # cycles/s; None where there is no Doppler
