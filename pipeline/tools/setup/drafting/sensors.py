"""A sensor's table for each group of fields that looks like one."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from boresight.pipeline.tools.setup.drafting import forms
from boresight.pipeline.tools.setup.drafting.clock import draft_clock
from boresight.pipeline.tools.setup.drafting.document import Open, Table
from boresight.pipeline.tools.setup.drafting.fields import Column, Group, find_groups
from boresight.pipeline.tools.setup.drafting.forms import GUESS, stated_unit
from boresight.pipeline.tools.setup.wording import numbers, rounded
from boresight.schemas import units

_NAMES = {
    **dict.fromkeys(["quaternion", "euler", "matrix", "vector part"], "attitude"),
    **dict.fromkeys(["momentum", "wheel speeds"], "wheels"),
    **dict.fromkeys(["increments", "unknown"], "gyro"),
    "magnetic": "magnetometer",
}
_RATE_WORDS = {
    r"(deg|degs|degrees?) (per )?(s|sec|second)|dps|degps": "deg/s",
    r"(rad|rads|radians?) (per )?(s|sec|second)|radps": "rad/s",
    r"(deg|degrees?) (per )?(h|hr|hour)|dph": "deg/h",
}


def draft_sensors(columns: Sequence[Column], place: dict[str, Any]) -> Iterator[Table]:
    """`place` is the keys that say where the columns are: `packet`, `source` or neither."""
    groups = find_groups(columns)
    references = [group for group in groups if group.kind == "reference"]
    for group in groups:
        if group.kind in ("other", "reference") or (group.kind == "unknown" and not (group.values % 1).any()):
            continue
        table = Table("spacecraft.sensor", {"name": _NAMES.get(group.kind, group.kind), "kind": group.kind, **place})
        first = [f"The first values are {numbers(group.values[0])}."] if len(group.values) else []
        table.set("fields", group.names, *first)
        time, notes = draft_clock(columns, group, groups)
        table.set("time", time, *notes)
        match group.kind:
            case "quaternion":
                _quaternion(table, group)
            case "euler" | "matrix" | "vector part":
                forms.draft_attitude(table, group)
            case "wheel speeds":
                forms.draft_wheels(table, group)
            case "gyro" | "increments" | "unknown":
                _gyro(table, group)
            case "magnetic" | "sun" | "vector":
                _vector(table, group, [other for other in references if _goes_with(other, group, columns)])
            case _:
                _input(table, group)
        yield table


def _goes_with(reference: Group, group: Group, columns: Sequence[Column]) -> bool:
    return columns.index(reference.columns[0]) == columns.index(group.columns[-1]) + 1


def _quaternion(table: Table, group: Group) -> None:
    length, rows = group.steady_length, group.values
    if length and abs(length - 1) > 0.01:
        table.set("unit", rounded(1 / length, 6), "From the data: this gives the quaternion a length of 1.")
    elif not length and (len(rows) or group.columns[0].bits):
        table.set("unit", Open(1.0), "CHOOSE the factor that gives the quaternion a length of 1.")
    identities = [row for row in np.eye(4)[[0, 3]] * (length or 1) if (rows == row).all(axis=1).sum() > 1]
    if group.scalar_last is None:
        hint = [f"Some rows are exactly {numbers(row)}, which suggests where it is." for row in identities[:1]]
        table.set("order", Open("xyzw"), 'CHOOSE: "xyzw" if the scalar is the last field, "wxyz" if the first.', *hint)
    else:
        table.set("order", "xyzw" if group.scalar_last else "wxyz", "From the fields' names or descriptions.")
    forms.set_direction(table, "the Hamilton product q v q*")
    table.set("sigma", "0.01 deg", GUESS)
    if identities:
        note = 'Rows that are exactly the identity are taken to mean "no data". Delete this if they are real.'
        table.set("placeholders", [row.tolist() for row in identities], note)
    if len(rows) and not np.ptp(rows, axis=0).any() and (len(rows) > 1 or "unit" in table.keys):
        table.leave_out("This may be a quaternion, but its values never change.")


def _gyro(table: Table, group: Group) -> None:
    table.keys["kind"] = "gyro"
    first = group.columns[0]
    named = next((unit for pattern, unit in _RATE_WORDS.items() if first.says(pattern)), None)
    if len(group.columns) > 3:
        forms.draft_axes(table, group, "each gyro's axis")
    if group.kind == "increments":
        forms.draft_increments(table, group)
    elif unit := stated_unit(first, units.RATE) or named:
        table.set("unit", unit, "From the field's unit or name.")
    else:
        # Counts can be so large that they would be rejected as rad/s.
        trial = "rad/s" if np.abs(group.values).max(initial=0) < 100 else "urad/s"
        table.set("unit", Open(trial), 'CHOOSE: "rad/s", "deg/s", or the rate of one count, such as "0.01 deg/s".')
    table.set("angle_random_walk", 1e-4, GUESS)
    table.set("rate_random_walk", 1e-7)
    table.set("bias_sigma", "0.1 deg/s", "How far the bias may be from zero at the start.")
    if group.kind == "unknown":
        table.leave_out("These three fields may be a sensor, but nothing says of what. If they are a gyro:")


def _vector(table: Table, group: Group, references: Sequence[Group]) -> None:
    table.keys["kind"] = "vector"
    if references:
        table.set("reference_fields", references[0].names)
    elif group.kind == "vector":
        table.set(
            "reference", Open(), 'CHOOSE: "sun", "magnetic", "nadir", or a fixed [x, y, z] in the inertial frame.'
        )
    else:
        table.set(
            "reference", group.kind, 'From the fields\' names. "offset" and "scale" calibrate it: docs/sensors.md.'
        )
    table.set("sigma", "2 deg", GUESS)
    if not re.search("x|roll", group.names[0].lower()):
        table.leave_out("These may be a direction, if they are its x, y and z and not three separate detectors.")


def _input(table: Table, group: Group) -> None:
    dimension = {"momentum": units.MOMENTUM, "torque": units.TORQUE, "position": units.LENGTH}[group.kind]
    table.set("unit", stated_unit(group.columns[0], dimension) or Open())
    if group.kind == "position":
        table.set("frame", Open(), 'CHOOSE: "itrf" if it is Earth-fixed, "gcrf" if it is inertial.')
        table.leave_out("A position is needed only for a Sun, magnetic or nadir sensor.")
    else:
        table.leave_out("Only the estimators with dynamics use this, and they need the spacecraft's inertia.")
