"""Events: numbered in compiled code, and put into words here."""

import math
from collections.abc import Sequence

from boresight.estimators.engine.records import MAX_NOTES, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array, put_row3
from boresight.estimators.output import Event
from boresight.estimators.sensors import Gps, Gyro, Sensor

NO_SENSOR = -1

_WORDS: list[tuple[str, str, str]] = []


def _event(kind: str, severity: str, detail: str) -> int:
    """The code to give `note`. Its value stands in `detail` as a plain `value`, an `angle`, or a residual's `size`."""
    _WORDS.append((kind, severity, detail))
    return len(_WORDS) - 1


INITIALIZED = _event("initialized", "info", "Started from {sensor}, with the attitude known to {angle}.")
GIVEN = _event("initialized", "info", "Started from the attitude given, known to {angle}.")
LONG_GAP = _event("gap", "info", "No data for {value:.0f} s. The filter starts again at the next attitude measurement.")
ATTITUDE_GAP = _event(
    "gap", "info", "No attitude measurement for {value:.0f} s. The filter coasts, and its sigmas grow."
)
GYRO_GAP = _event(
    "gap", "info", "No gyro sample for {value:.0f} s. The rate is taken from the attitude sensors meanwhile."
)
LOCKED_OUT = _event(
    "diverged",
    "critical",
    "The readings of {sensor} agree with each other, but are {size} from the estimate. Likely causes: a gyro "
    "glitch or bias change, an unmodelled manoeuvre, or a jump in the sensor's alignment or time tags.",
)
LOCKED_OUT_UNDECIDED = _event(
    "diverged",
    "critical",
    "An attitude sensor has parted from the estimate by {angle}. The data cannot decide between a jump in its "
    "alignment or time tags and a glitch in the gyro or the motion. The filter follows the sensor, and the sigmas "
    "cover both.",
)
GYRO_AT_FAULT = _event(
    "diverged",
    "critical",
    "The attitude that {sensor} gave has run {angle} from the attitude readings. Likely causes: a change in its bias "
    "or scale, or a frozen output. A lone attitude sensor that drifts would look the same.",
)
SCATTERED = _event(
    "diverged",
    "critical",
    "The readings of {sensor} are all being rejected, and scatter by {size}. Likely causes: a failing sensor, "
    "or noise settings that are far too small.",
)
OVERFLOWED = _event(
    "diverged", "critical", "The filter's numbers overflowed. Likely causes: an absurd input or setting."
)
RESET = _event("reset", "warning", "Restarted from {sensor}, with the attitude known to {angle}.")
RESET_AGAIN = _event(
    "reset",
    "warning",
    "Restarted from {sensor} yet again. Resets are not curing the fault, so the next waits {value:.0f} s.",
)
RECOVERED = _event("recovered", "info", "The last {value:.0f} measurements agree with the estimate again.")
SENSOR_BACK = _event("recovered", "info", "The readings of {sensor} are in use again.")
STUCK = _event(
    "sensor_stuck",
    "warning",
    "The reading of {sensor} has not changed for {value:.0f} s, though motion or noise should have changed it. "
    "It is left out until it does.",
)
OUTVOTED = _event(
    "inconsistent",
    "warning",
    "The readings of {sensor} are {size} from an estimate that other sensors confirm, and are left out. "
    "Likely causes: a fault in this sensor, or in its mounting or time tags.",
)
UNDECIDED = _event(
    "inconsistent",
    "warning",
    "The sensors disagree by {angle}, and the data cannot decide which is at fault. The sigmas cover each explanation.",
)
DRIFTS = _event(
    "inconsistent",
    "warning",
    "Either the gyro's bias has moved by {angle}/s, or an attitude sensor drifts by as much. The data cannot decide, "
    "and the sigmas cover both.",
)
UNCALIBRATED = _event(
    "inconsistent",
    "warning",
    "The offset or scale of {sensor} is too far off to be learnt in flight. Check its unit, and run "
    "`boresight calibrate`.",
)
AMBIGUOUS = _event(
    "inconsistent",
    "warning",
    "To follow one direction alone, the gyro's bias has had to walk at {value:.2g} rad/s^1.5. The attitude may be a "
    "mirror image of the true one, and is suspect while that lasts. A second direction would decide it.",
)
WILD_INPUT = _event("inconsistent", "warning", "A sample of {sensor} was far from its neighbours, and is left out.")
BIAS_MOVED = _event(
    "inconsistent",
    "warning",
    "The bias of {sensor} has moved by {size}, as the attitude sensors agree. It is followed.",
)
WILD_SAMPLE = _event("inconsistent", "warning", "A sample of {sensor} was {size} from its neighbours, and is left out.")
RATE_JUMP = _event(
    "inconsistent",
    "info",
    "The rate from {sensor} has jumped by {size}, faster than motion could. Its bias is doubted by as much.",
)
ERRATIC = _event(
    "inconsistent",
    "warning",
    "The readings of {sensor} scatter by {size}, and are left out while the gyro carries the attitude. "
    "Likely causes: a failing or blinded sensor, or a sigma that is far too small.",
)


@routine
def note(work: Work, code: int, sensor: int, value: float) -> None:
    if work.note_count < MAX_NOTES:
        put_row3(work.notes, work.note_count, 0, (float(code), float(sensor), value))
        work.note_count += 1


def _angle(radians: float) -> str:
    degrees = math.degrees(radians)
    return f"{degrees:.3g} deg" if degrees >= 0.1 else f"{degrees * 3600:.3g} arcsec"


def _residual(size: float, sensor: Sensor | None) -> str:
    if isinstance(sensor, Gps):
        return f"{size:.3g} cycles"
    return _angle(size) + ("/s" if isinstance(sensor, Gyro) else "")


def in_words(events: Array, sensors: Sequence[Sensor]) -> list[Event]:
    worded = []
    for tai_ns, code, index, value in events.tolist():
        kind, severity, detail = _WORDS[code]
        sensor = None if index == NO_SENSOR else sensors[index]
        name = sensor.name if sensor else None
        detail = detail.format(sensor=f'"{name}"', value=value, angle=_angle(value), size=_residual(value, sensor))
        worded.append(Event(tai_ns, kind, severity, name, detail))
    return worded
