"""From a raised or cleared alarm to an event that says what was seen, and the likely cause."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boresight.estimators import Event, Gyro, Quaternion, Sensor, Vector
from boresight.pipeline.stages.monitor.alarms import NO_SENSOR, Change
from boresight.pipeline.stages.monitor.layout import CRAFT_TESTS, PARAMETERS, SENSOR_TESTS
from boresight.schemas.mission.monitor import Limits

KINDS = {
    **dict.fromkeys(("nis_high", "nis_low", "mean", "whiteness", "rejections"), "inconsistent"),
    **dict.fromkeys(("bias_size", "bias_drift"), "gyro_bias"),
    **dict.fromkeys(("noise", "torque"), "noise_changed"),
    **dict.fromkeys(("sigma_limit", "rate_limit", "bias_limit"), "limit_exceeded"),
    "compare": "disagreement",
    "calibration": "calibration_moved",
    "stale": "sensor_stale",
    "sigma_growth": "sigma_growth",
}

_CLEARED = {
    "nis_high": "Innovations are no longer too large.",
    "nis_low": "Innovations are no longer too small.",
    "mean": "Innovations are centred on zero again.",
    "whiteness": "Innovations are uncorrelated again.",
    "rejections": "Samples are being accepted again.",
    "stale": "Samples are arriving again.",
    "sigma_growth": "The attitude sigma is near its usual level.",
    "noise": "The adaptive process noise is near its usual level.",
    "torque": "The known torques explain the motion again.",
    "bias_size": "The gyro bias is back in its range.",
    "bias_drift": "The gyro bias is steady again.",
    "sigma_limit": "The attitude sigma is within its limit again.",
    "rate_limit": "The rate is within its limit again.",
    "bias_limit": "The gyro bias is within its limit again.",
    "compare": "The readings are within their limit of the estimate again.",
    "calibration": "The calibration is steady again.",
}
_DISAGREEMENT = "a jump in gyro bias, a manoeuvre or torque that the model lacks, a shifted mounting or wrong time tags"


def severity_of(test: str, sensor: int, sensors: Sequence[Sensor], was_heard: bool) -> str:
    """A warning means that the attitude may be worse than its sigma says, or than the mission expects."""
    if test == "stale":
        silent = sensors[sensor]
        sees_sun = isinstance(silent, Vector) and isinstance(silent.reference, str) and silent.reference == "sun"
        is_spare = isinstance(silent, Gyro) and any(isinstance(each, Gyro) for each in sensors[:sensor])
        is_routine = sees_sun or (is_spare and not was_heard)
    elif test == "sigma_growth":
        # With directions alone, sigma swings with the geometry on every orbit.
        is_routine = not any(isinstance(each, Quaternion) and each.use == "fuse" for each in sensors)
    else:
        is_routine = test in ("nis_low", "whiteness", "noise")
    return "info" if is_routine else "warning"


def event_of(change: Change, sensors: Sequence[Sensor], limits: Limits) -> Event:
    tai_ns, sensor, index, raised, value, detail = change
    gyros = [each.name for each in sensors if isinstance(each, Gyro)]
    if sensor == NO_SENSOR:
        test = CRAFT_TESTS[index]
        name = gyros[0] if test.startswith("bias") and len(gyros) == 1 else None
    else:
        test, name = SENSOR_TESTS[index], sensors[sensor].name
    if not raised:
        return Event(tai_ns, "cleared", "info", name, _CLEARED[test])
    if test == "compare":
        seen, cause = _explain_distance(value, getattr(sensors[sensor], "limit", None))
    elif test == "calibration":
        seen, cause = _explain_move(PARAMETERS[detail], value)
    elif test.endswith("_limit"):
        seen, cause = _explain_limit(test, value, limits)
    else:
        seen, cause = _explain(test, value, detail)
        if test == "stale" and name in gyros[1:]:
            cause = f"it is a spare that is switched off, or else {cause}"
    severity = severity_of(test, sensor, sensors, was_heard=bool(detail))
    return Event(tai_ns, KINDS[test], severity, name, f"{seen}. Likely cause: {cause}.")


def _angle(radians: float | None) -> str:
    degrees = math.degrees(radians or 0.0)
    return f"{degrees:.3g} deg" if abs(degrees) >= 0.1 else f"{degrees * 3600:.3g} arcsec"


def _explain_distance(distance: float, limit: float | None) -> tuple[str, str]:
    seen = f"The readings are {_angle(distance)} from the estimate, beyond their limit of {_angle(limit)}"
    return seen, "a fault in this sensor or on-board solution, or in its mounting, frame or time tags"


def _explain_move(parameter: str, moved: float) -> tuple[str, str]:
    if parameter.startswith("mounting"):  # a quaternion's component moves by half the angle, or less
        size, cause = f"a turn of at least {_angle(2 * abs(moved))}", "the sensor is turning on its bracket"
    elif parameter == "time.offset":
        size, cause = f"{moved * 1e3:+.3g} ms", "a clock that drifts, or a changed latency"
    elif parameter.startswith("scale"):
        size, cause = f"{moved * 1e6:+,.0f} ppm", "a change in the sensor's temperature or health"
    else:
        size, cause = f"{moved:+.3g}", "equipment nearby was switched, or the sensor's temperature has changed"
    return f"The fitted {parameter} has moved by {size}, far more than its sigma allows", cause


def _explain_limit(test: str, value: float, limits: Limits) -> tuple[str, str]:
    if test == "sigma_limit":
        seen = f"The attitude sigma is {_angle(value)}, over its limit of {_angle(limits.sigma)}"
        return seen, "a sensor is missing or rejected, or the geometry is poor"
    if test == "rate_limit":
        seen = f"The rate is {math.degrees(value):.3g} deg/s, over its limit of {math.degrees(limits.rate or 0):.3g}"
        return f"{seen} deg/s", "a manoeuvre, a tumble or a failing gyro"
    bias, limit = (math.degrees(each or 0) * 3600 for each in (value, limits.bias))
    seen = f"The gyro bias is {bias:.3g} deg/h, over its limit of {limit:.3g} deg/h"
    return seen, "a change in the gyro's temperature or health"


def _explain(test: str, value: float, detail: int) -> tuple[str, str]:
    axis, per_hour = "xyz"[detail], math.degrees(value) * 3600
    match test:
        case "nis_high":
            seen = f"Innovations are too large: NIS is {value:.1f} times what the filter predicts"
            if detail:
                return f"{seen}, and they point one way", _DISAGREEMENT
            return seen, "the sensor or the gyro is noisier than the mission file says"
        case "nis_low":
            seen = f"Innovations are too small: NIS is {value:.2f} of what the filter predicts"
            return seen, "the noise in the mission file is too large, or the sensor's output is already filtered"
        case "mean":
            return f"Innovations on {axis} average {value:+.1f} sigma instead of zero", _DISAGREEMENT
        case "whiteness":
            correlation = correlation_of(value)
            seen = f"Successive innovations on {axis} have a correlation of {correlation:+.2f}"
            if correlation > 0:
                return seen, "too little process noise, or a sensor error that changes slowly"
            return seen, "too much process noise, or jitter in the time tags"
        case "rejections":
            seen = f"{value:.0%} of recent samples were rejected"
            return seen, _DISAGREEMENT if detail else "the sensor is glitching, or far noisier than its sigma"
        case "stale":
            seen = f"No sample {'for' if detail else 'at all in'} {value:.0f} s, while other telemetry went on"
            return seen, "the sensor is blinded, off or flagged invalid" if detail else "a wrong packet or field name"
        case "sigma_growth":
            seen = f"The attitude sigma has grown to {value:.0f} times its usual level"
            return seen, "a sensor is missing or rejected, or the geometry is poor"
        case "noise" if value > 1:
            seen = f"The adaptive process noise has risen to {value:.1f} times its usual level"
            return seen, "a manoeuvre, a new disturbance or a gyro that has become noisier"
        case "noise":
            seen = f"The adaptive process noise has fallen to {value:.2f} of its usual level"
            return seen, "the motion is quieter than it was"
        case "torque":
            seen = f"The adaptive process noise has jumped to {value:.0f} times its usual level"
            return seen, "a torque that the telemetry does not show, such as a thruster or a leak, or a wrong inertia"
        case "bias_size":
            seen = f"The gyro bias on body {axis} is {per_hour:+.3g} deg/h, far outside bias_sigma"
            return seen, "a failing gyro, a wrong unit or mounting, or a bias_sigma that is too small"
        case _:
            seen = f"The gyro bias on body {axis} moved by {per_hour:+.3g} deg/h, faster than rate_random_walk allows"
            return seen, "a change in the gyro's temperature or health, or a rate_random_walk that is too small"


def correlation_of(sign_agreement: ArrayLike) -> Any:
    """The correlation of two normal values, from how often their signs agree (the arcsine law)."""
    return np.sin(np.multiply(sign_agreement, np.pi / 2))
