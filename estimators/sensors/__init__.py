"""What a filter knows about each sensor, in rad, s, kg and m.

`mounting` is a scalar-last quaternion: `Rotation.from_quat(mounting).apply(v_sensor)` is in body axes.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

_NANOTESLA = {"T": 1e9, "tesla": 1e9, "mT": 1e6, "uT": 1e3, "nT": 1.0, "gauss": 1e5, "G": 1e5, "mG": 1e2, "mgauss": 1e2}
_FIELD_UNIT = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)? *(\w+)")


@dataclass(frozen=True, kw_only=True)
class Sensor:
    name: str
    mounting: Sequence[float] = (0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class Gyro(Sensor):
    """A value for each of `axes`: a rate, or for "increment" and "count" an angle. `angle_random_walk` is each one's.

    An estimator sees only three-axis rates. If its gyro is `configured`, each sample has two more values: a number that
    changes when the rate comes from other hardware, and a factor on the sigma of its noise.
    """

    angle_random_walk: float  # rad/s^0.5
    rate_random_walk: float  # rad/s^1.5
    bias_sigma: float  # rad/s, at the start
    sample: Literal["instant", "mean", "increment", "count"] = "instant"
    axes: Sequence[Sequence[float]] | None = None  # in sensor axes; None for x, y and z
    axis_names: Sequence[str] | None = field(default=None, repr=False)  # for events
    modulus: float | None = None  # rad, where a count wraps
    scale: Sequence[Sequence[float]] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    scale_sigma: float | None = None
    range: float | None = None  # rad/s
    resolution: float | None = None  # rad/s
    configured: bool = False


@dataclass(frozen=True, kw_only=True)
class AttitudeSensor(Sensor):
    use: Literal["fuse", "compare"] = "fuse"  # one that is compared gives innovations, and changes no estimate
    limit: float | None = None  # rad from the estimate, beyond which the monitor raises an alarm
    mounting_sigma: float | None = None  # rad
    time_sigma: float = 0.0  # s
    correlated_sigma: float | Sequence[float] = 0.0  # rad
    correlated_time: float | None = None  # s


@dataclass(frozen=True, kw_only=True)
class Quaternion(AttitudeSensor):
    sigma: float | Sequence[float]  # rad, one value or one for each sensor axis
    relative_to: Literal["lvlh"] | None = None  # None for the reference frame
    aberration: bool = False  # the readings still hold velocity aberration, which is to be taken out
    boresight: Sequence[float] = (0.0, 0.0, 1.0)  # in sensor axes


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

    def __post_init__(self) -> None:
        if not 0 < self.reference_scale < math.inf:
            raise ValueError(f'sensor "{self.name}": the unit "{self.unit}" is out of range')

    @property
    def reference_scale(self) -> float:
        """What turns the reference into the sensor's `unit`. The field model is in nT; any other is in that unit."""
        if self.unit is None or not isinstance(self.reference, str) or self.reference == "telemetered":
            return 1.0
        if self.reference != "magnetic":
            raise ValueError(
                f'sensor "{self.name}": the reference "{self.reference}" has no length, so leave out "unit"'
            )
        found = _FIELD_UNIT.fullmatch(re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", self.unit))
        size = found and _NANOTESLA.get(found[2], _NANOTESLA.get(found[2].lower()))
        if not found or not size:
            raise ValueError(
                f'sensor "{self.name}": "{self.unit}" is not a unit of magnetic field. '
                'Give T, mT, uT, nT, gauss or mG, or the size of a count, such as "13 nT".'
            )
        size *= float(found[1] or 1)
        return 1 / size if size else math.inf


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
