"""Restoring a state by name, into a filter of another release or with other settings.

Blocks that still mean the same carry over, with their cross-covariance, and new ones start at their priors.
"""

import math
from typing import Any

import numpy as np

from boresight.estimators.description import VERSION, Description, rows_of, split, split_moments
from boresight.estimators.engine.attitude import UNKNOWN
from boresight.estimators.engine.records import BODY, STATUS
from boresight.estimators.engine.recovery import AT_START
from boresight.estimators.filter import Filter
from boresight.estimators.jit.records import Floats, as_records
from boresight.estimators.version_1 import upgrade

_NO_BEARING = ("limit", "axis_names")  # on the estimate
_VERDICTS = ("strikes", "agreements", "residual_mean", "nis_mean", "leaning", "noisy", "excluded", "mounting_walk")
_GYRO_FORM = ("name", "mounting", "scale", "axes", "sample")
_OFFSET_TURN = 0.05  # rad by which a new offset is taken to move a vector, whose length is not known here
_SLEW_RATE = 0.02  # rad/s, at which a new time offset is taken to move the attitude


def _differ(old: Any, new: Any) -> bool:
    """Beyond rounding. A key that only one release knows is no difference."""
    if isinstance(old, dict) and isinstance(new, dict):
        return any(_differ(old[key], new[key]) for key in old.keys() & new.keys() if key not in _NO_BEARING)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) != len(new) or any(map(_differ, old, new))
    if isinstance(old, int | float) and isinstance(new, int | float):
        return not math.isclose(old, new, rel_tol=1e-12)
    return bool(old != new)


def _fused(description: Description) -> dict[str, dict[str, Any]]:
    return {sensor["name"]: sensor for sensor in description["sensors"] if sensor.get("use") != "compare"}


def settings_differ(old: Description, new: Description) -> bool:
    """Whether the user has changed anything that bears on the estimate."""
    old_all, new_all = (
        [each["estimator"], each["options"], each["inertia"], list(_fused(each).values())] for each in (old, new)
    )
    return _differ(old_all, new_all)


def _turn(old: dict[str, Any], new: dict[str, Any]) -> float:
    """About how far a sensor's new settings turn its readings."""
    before, after = (np.divide(each["mounting"], np.linalg.norm(each["mounting"])) for each in (old, new))
    turn = 2 * min(np.linalg.norm(after - before), np.linalg.norm(after + before))
    if "scale" in old and "scale" in new:
        turn += np.linalg.norm(np.subtract(new["scale"], old["scale"]), 2) / np.linalg.norm(new["scale"], 2)
    turn += _OFFSET_TURN * _differ(old.get("offset"), new.get("offset"))
    return float(turn + _SLEW_RATE * abs(new.get("time_offset", 0.0) - old.get("time_offset", 0.0)))


def _gyros(description: Description) -> list[list[Any]]:
    return [[each.get(key) for key in _GYRO_FORM] for each in description["sensors"] if each["kind"] == "Gyro"]


def _carry_blocks(old: Description, moments: Floats, into: Filter, state: Floats, dropped: set[str]) -> None:
    old_q, old_x, old_covariance = split_moments(old, moments)
    q, x, covariance = into.moments(state)
    old_rows, rows = rows_of(old), rows_of(into.description)
    meanings = {(name, owner): meaning for name, owner, _, meaning in old["blocks"]}
    sources, targets, q[:] = list[int](), list[int](), old_q
    for block, (name, owner, size, meaning) in zip(into.model.all_blocks, into.description["blocks"], strict=True):
        key, source = (name, owner), old_rows.get((name, owner), range(0))
        covariance[rows[key], rows[key]] = np.square(block.sigma)
        is_same = len(source) == size and not _differ(meanings[key], meaning) and name not in dropped
        # A block that was taken as exact has learnt nothing.
        if is_same and (old_covariance[source, source].any() or not block.sigma):
            sources += source
            targets += rows[key]
    x[targets] = old_x[sources]
    covariance[np.ix_(targets, targets)] = old_covariance[np.ix_(sources, sources)]


def _allow_for_new_geometry(old: Description, into: Filter, state: Floats) -> None:
    """A new mounting, scale or offset moves the readings, and the gate must not take that for a fault."""
    _, x, covariance = into.moments(state)
    rows, earlier = rows_of(into.description), _fused(old)
    for name, sensor in _fused(into.description).items():
        turn = _turn(earlier[name], sensor) if name in earlier and earlier[name]["kind"] == sensor["kind"] else 0.0
        if bias := rows.get(("gyro_bias", name)):
            covariance[bias, bias] += (turn * np.linalg.norm(x[bias])) ** 2
        elif "sigma" in sensor:
            angles = rows["attitude", ""]
            covariance[angles, angles] += min(turn * turn, UNKNOWN) / (1 if into.model.form == BODY else 4)


def _lose_attitude(into: Filter, state: Floats) -> None:
    covariance, rows, status = into.moments(state).covariance, rows_of(into.description), as_records(state, STATUS)[0]
    for name, variance in (("attitude", UNKNOWN), ("rate", into.model.rate_sigma**2)):
        states = rows.get((name, ""), range(0))
        covariance[states, states] = variance
    status.lost, status.given_variance = AT_START, 0.0
    status.started = status.trusted = status.diverged = status.confirmations = status.resets = 0


def carry_over(old: Description, stored: Floats, into: Filter) -> Floats:
    """Raises ValueError if `stored` is not what `old` describes."""
    if old["version"] < VERSION:
        old, stored = upgrade(old, stored)
    new, state = into.description, into.start()
    old_fields, new_fields = split(old, stored), split(new, state)
    if not old_fields["status", "", "heard"].view(np.int64)[0]:
        return state

    old_model, new_model = (
        [each["estimator"], each["form"], [block[:3] for block in each["blocks"][: each["own_blocks"]]]]
        for each in (old, new)
    )
    same_model = not _differ(old_model, new_model)
    same_gyro = same_model and not _differ(_gyros(old), _gyros(new))
    earlier, later = ({sensor["name"]: sensor for sensor in each["sensors"]} for each in (old, new))
    same_order = list(earlier) == list(later)
    kept = {
        "status": True,
        "gyro": same_gyro,
        "dispute": same_order and not settings_differ(old, new),
        "memory": same_model,
        "conditioner": same_order and not _differ(_gyros(old), _gyros(new)),
    }
    for (section, owner, name), field in new_fields.items():
        source = old_fields.get((section, owner, name))
        if source is None or len(source) != len(field):
            continue
        if section == "sensor":
            # A sensor whose settings have changed gets a new hearing.
            retuned = _differ(earlier[owner], later[owner]) and name in _VERDICTS
            if earlier[owner]["kind"] == later[owner]["kind"] and not retuned:
                field[:] = source
        elif kept.get(section):
            field[:] = source

    dropped = set() if same_gyro else {"outage_rate"}
    if not same_model:
        dropped |= {block.name for block in into.model.blocks if not block.owner}
    _carry_blocks(old, old_fields["moments", "", ""], into, state, dropped)
    _allow_for_new_geometry(old, into, state)
    if not same_model:
        _lose_attitude(into, state)
    return state
