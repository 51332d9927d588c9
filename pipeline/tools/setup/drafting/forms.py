"""The keys of sensors that do not give a quaternion's four components, or rates about three axes."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from boresight.pipeline.tools.setup.drafting.document import Open, Table
from boresight.pipeline.tools.setup.drafting.fields import Column, Group
from boresight.schemas import units

GUESS = "A first guess: boresight tune fits it."


def stated_unit(column: Column, dimension: units.Dimension) -> Any:
    for text in (column.unit, *re.findall(r"[\[(]([^\])]+)", column.name), *column.words.split()[1:][-1:]):
        with suppress(ValueError):
            if re.search("[^\\W\\d]|°", text) and len(text) + bool(column.unit) > 1 and units.quantity(text, dimension):
                return text
    return None


def set_direction(table: Table, taker: str) -> None:
    table.set(
        "direction",
        Open("body_in_reference"),
        f'CHOOSE: "body_in_reference" if {taker} takes a body vector to the inertial frame, as '
        'scipy\'s Rotation.apply does; "reference_in_body" if it takes an inertial vector to the body.',
    )


def draft_attitude(table: Table, group: Group) -> None:
    table.keys["kind"] = "quaternion"
    if group.kind == "euler":
        table.set(
            "euler",
            Open("ZYX"),
            'CHOOSE the axis of each field in turn: "ZYX" is the usual yaw, pitch, roll. Angles from the orbit frame '
            'also need relative_to = "lvlh".',
        )
        if unit := stated_unit(group.columns[0], units.ANGLE):
            table.set("unit", unit, "From the field's unit or name.")
        elif 2 * np.pi < np.abs(group.values).max(initial=0) <= 360 and (group.values % 1).any():
            table.set("unit", "deg", "From the data: the angles are too large for radians.")
        else:
            table.set("unit", Open("rad"), 'CHOOSE: "deg", "rad", or the angle of one count, such as "0.01 deg".')
    elif group.kind == "vector part":
        table.set("order", "xyzw", "The scalar is not sent, and is taken to be positive.")
    takers = {"euler": "the rotation", "matrix": "the matrix, read by rows,"}
    set_direction(table, takers.get(group.kind, "the Hamilton product q v q*"))
    table.set("sigma", "0.01 deg", GUESS)


def draft_increments(table: Table, group: Group) -> None:
    table.set("sample", "increment", 'From the fields\' names. A running angle is "count".')
    if unit := stated_unit(group.columns[0], units.ANGLE):
        table.set("unit", unit, "From the field's unit or name.")
    else:
        trial = "rad" if np.abs(group.values).max(initial=0) < 1 else "urad"
        table.set("unit", Open(trial), 'CHOOSE: "rad", "deg", or the angle of one count, such as "0.25 arcsec".')


def draft_axes(table: Table, group: Group, what: str) -> None:
    table.set("axes", Open(), f"CHOOSE {what} in body axes: an [x, y, z] for each of the {len(group.columns)} fields.")


def draft_wheels(table: Table, group: Group) -> None:
    table.keys["kind"] = "momentum"
    if not group.columns[0].says("x|\\w+x"):
        draft_axes(table, group, "each wheel's spin axis")
    table.set("unit", stated_unit(group.columns[0], units.RATE) or ("rpm" if group.columns[0].says("rpm") else Open()))
    table.set("wheel_inertia", Open(), "CHOOSE, in kg m^2: one value, or one for each wheel.")
    table.leave_out("Only the estimators with dynamics use this, and they need the spacecraft's inertia.")
