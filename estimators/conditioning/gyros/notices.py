"""What happens to gyros and their axes, in words."""

from collections.abc import Iterator, Sequence

from boresight.estimators.conditioning.gyros import records
from boresight.estimators.output import Event
from boresight.estimators.sensors import Gyro

_LEFT_OUT = "It is left out, and the rate comes from the other axes."
_TAKES_OVER = "{gyro} takes over, and its bias is estimated afresh."
_WORDS = {
    records.AXIS_MISSING: ("axis_left_out", "warning", "Axis {axis} of {gyro} gives no readings. " + _LEFT_OUT),
    records.AXIS_FROZEN: ("axis_left_out", "warning", "Axis {axis} of {gyro} has stopped changing. " + _LEFT_OUT),
    records.AXIS_WRONG: ("axis_left_out", "warning", "Axis {axis} of {gyro} disagrees with the rest. " + _LEFT_OUT),
    records.AXIS_RESTORED: (
        "axis_restored",
        "info",
        "Axis {axis} of {gyro} agrees with the rest, and is in use again.",
    ),
    records.AXES_DISAGREE: (
        "axes_disagree",
        "warning",
        "The axes of {gyro} disagree, and nothing shows which is wrong. Its rate counts for less meanwhile. "
        'Likely causes: a failing axis, or a wrong sign or order in "axes".',
    ),
    records.SILENT: ("failover", "warning", "{other} gives no rate. " + _TAKES_OVER),
    records.FROZEN: ("failover", "warning", "The reading of {other} has stopped changing. " + _TAKES_OVER),
    records.CONTRADICTED: (
        "failover",
        "warning",
        "{other} disagrees with both the attitude sensor and another gyro. " + _TAKES_OVER,
    ),
    records.RETURNED: ("failback", "info", "{gyro} works, and takes over from {other}."),
}


def in_words(tai_ns: int, note: Sequence[int], gyros: Sequence[Gyro]) -> Iterator[Event]:
    """A failover names the gyro that failed as its sensor."""
    place, of_axis, axis, of_gyro, other = note
    gyro = gyros[place]
    axis_name = f'"{gyro.axis_names[axis]}"' if gyro.axis_names else axis + 1
    for code in filter(None, (of_axis, of_gyro)):
        kind, severity, detail = _WORDS[code]
        detail = detail.format(axis=axis_name, gyro=f'"{gyro.name}"', other=f'"{gyros[other].name}"')
        yield Event(tai_ns, kind, severity, (gyros[other] if kind == "failover" else gyro).name, detail)
