"""What a gyro's samples are, from the unit and the delay that make it agree with an attitude sensor.

A mean rate lags by half a period, and so does an angle increment, whose unit also goes with the period. Moving the
attitude sensor's time hides that lag as well, and then dates every attitude wrongly.
"""

import math
from typing import NamedTuple

from boresight.pipeline.tools.setup.wording import rounded
from boresight.schemas import units
from boresight.schemas.mission.sensors import Gyro

RATE_UNITS = {
    name: units.quantity(name, units.RATE)
    for name in ("rad/s", "deg/s", "mrad/s", "urad/s", "mdeg/s", "deg/h", "deg/min", "rpm", "rev/s")
}
ANGLE_UNITS = {name: units.quantity(name, units.ANGLE) for name in ("rad", "deg", "mrad", "urad", "mdeg", "arcsec")}
_NEAR = 0.15  # periods
_SMALL_SCALE_ERROR = 0.3


class Sampling(NamedTuple):
    sample: str
    size: float  # of the gyro's unit: rad/s, or rad for angles
    gyro_offset: float  # s, to add to the gyro's times
    offset: float  # s, left to add to the attitude sensor's
    is_doubtful: bool = False  # a late attitude sensor is at least as usual

    @property
    def unit(self) -> str:
        known, base = (ANGLE_UNITS, "rad") if _gives_angles(self.sample) else (RATE_UNITS, "rad/s")
        if name := _name(self.size, known):
            return name if self.size > 0 else f"-1 {name}"
        return f"{rounded(self.size, 4):g} {base}"


def usual_scales(gyro: Gyro, period: float) -> list[float]:
    """The factors on the gyro's rates that another unit would give, of rate or of angle."""
    written = abs(gyro.unit) / (period if _gives_angles(gyro.sample) else 1.0)
    scales = [size / written for size in (*RATE_UNITS.values(), *(size / period for size in ANGLE_UNITS.values()))]
    if not any(math.isclose(scale, 1, rel_tol=1e-5) for scale in scales):
        scales += [math.radians(1), math.degrees(1)]  # a unit in counts may have had its degrees and radians mixed up
    if not _gives_angles(gyro.sample):
        scales.append(1 / period)  # the right angle, but written as a rate
    return list({round(math.log(scale), 5): scale for scale in scales if abs(math.log(scale)) > 0.05}.values())


def as_written(gyro: Gyro, scale: float, offset: float) -> Sampling:
    return Sampling(gyro.sample, gyro.unit * scale, 0.0, offset)


def sampling_of(gyro: Gyro, period: float, scale: float, offset: float, is_timed: bool) -> Sampling:
    """`is_timed` says whether the motion would show a delay of half a period."""
    plain = as_written(gyro, scale, offset)
    rate = plain.size / period if _gives_angles(gyro.sample) else plain.size
    lag = offset / period + (0.0 if gyro.sample == "instant" else 0.5)
    is_instant, is_mean, is_ahead = (is_timed and abs(lag - usual) < _NEAR for usual in (0.0, 0.5, -0.5))
    is_rate = bool(_name(rate, RATE_UNITS))
    is_angle = bool(_name(rate * period, ANGLE_UNITS)) or math.isclose(abs(scale) * period, 1, rel_tol=1e-3)
    is_rescaled = abs(math.log(abs(scale))) > _SMALL_SCALE_ERROR
    if _gives_angles(gyro.sample):
        if is_instant and gyro.sample == "increment":
            return Sampling("instant", rate, 0.0, 0.0, is_doubtful=not is_rescaled)
        return plain._replace(gyro_offset=period, offset=0.0) if is_ahead else plain
    lags = is_mean or is_ahead
    by_unit = is_angle and (lags or not (is_rate or is_instant))
    if is_rescaled and (by_unit or (lags and not is_rate and gyro.sample == "instant")):
        left = 0.0 if lags or not offset else (lag - 0.5) * period
        return Sampling("increment", rate * period, period * is_ahead, left)
    if lags:
        return Sampling("mean", rate, period * is_ahead, 0.0, is_doubtful=is_ahead and gyro.sample == "instant")
    return Sampling("instant", rate, 0.0, 0.0) if is_instant else plain


def equivalent(sampling: Sampling, period: float) -> Sampling | None:
    """At a steady period, the data cannot tell mean rates from increments."""
    if sampling.sample == "increment":
        return sampling._replace(sample="mean", size=sampling.size / period)
    other = sampling._replace(sample="increment", size=sampling.size * period)
    return other if sampling.sample == "mean" and _name(other.size, ANGLE_UNITS) else None


def _gives_angles(sample: str) -> bool:
    return sample in ("increment", "count")


def _name(size: float, known: dict[str, float]) -> str | None:
    return next((name for name in known if math.isclose(abs(size), known[name], rel_tol=1e-4)), None)
