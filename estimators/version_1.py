"""States of format version 1, which were stored without a description. What is written here must never change."""

import numpy as np

from boresight.estimators.description import VERSION, Description, Field, rows_of, split, split_moments
from boresight.estimators.jit.records import Floats

# Fields under their present names, each with its size if that is not 1.
_STATUS = """time heard started lost aligning given_variance confirmations trusted diverged resets reset_at coast_at
    gap_at measured_at suspect_until last_q:4"""
_GYRO = """time count period span sample:3 rate:3 change:3 jitter slope:3 slope_share miss applied:3 outage reported
    repeats stuck bias:3 bias_covariance:9"""
_SENSOR = """time heard period value:4 changed_at repeats lively stuck strikes agreements excluded struck_at
    first_residual:3 last_miss:3 lean:3 leaning"""
_RIGID_BODY = """noise:3 experience:3 sums:9 sum_variances:9 predicted:3 predicted_variance:3 predicted_spread
    quiet_time walked:3 missed miss:3 least_miss doubt usual_step acceleration:3 driven:3 torque:3 wheel_readings
    wheel_age wheel_period wheel_reading:3 wheel_slope:3 slope_unknown_for wheel_miss:3 wheel_walk:3 wheel_variance:3
    fix_covariance:9"""
_GPS = """density elapsed evidence estimate_slope:6 covariance_slope:36 lag:6 lag_covariance:36 missed_density
    missed_span rate_change:3"""
_MEMORY = dict.fromkeys(("dynamics", "markov", "augmented", "pselika", "sdare"), _RIGID_BODY)
_MEMORY |= dict.fromkeys(("rare", "allegro", "gps_ekf"), _GPS)


def _fields(section: str, owner: str, names: str) -> list[Field]:
    return [(section, owner, name, int(size or 1)) for name, _, size in (each.partition(":") for each in names.split())]


def describe_version_1(present: Description) -> Description:
    """The state that version 1 kept for the same settings."""
    blocks = present["blocks"][: present["own_blocks"]]
    if present["options"].get("coloured_noise"):
        blocks[2:2] = [block for block in present["blocks"] if block[0] == "correlated"]
    size = sum(block[2] for block in blocks)
    fields = _fields("status", "", _STATUS) + _fields("gyro", "", _GYRO)
    for sensor in present["sensors"]:
        fields += _fields("sensor", sensor["name"], _SENSOR)
    fields += [("moments", "", "", 4 + size + size * size)]
    fields += _fields("memory", "", "process_noise " + _MEMORY.get(present["estimator"], ""))
    fields += [field for field in present["fields"] if field[0] == "conditioner" and field[2] == "references"]
    return {**present, "version": 1, "blocks": blocks, "fields": fields}


def upgrade(old: Description, stored: Floats) -> tuple[Description, Floats]:
    """In a gyro outage version 1 set the bias aside, and let its states stand for the held rate less the true one."""
    if len(stored) != sum(size for *_, size in old["fields"]):
        raise ValueError("its size is not that of the settings which it is said to have had")
    parts = split(old, stored.copy())
    q, x, covariance = split_moments(old, parts["moments", "", ""])
    x, covariance, outage = np.pad(x, (0, 3)), np.pad(covariance, (0, 3)), range(len(x), len(x) + 3)
    if parts["gyro", "", "outage"].view(np.int64)[0]:
        (gyro, bias), *_ = ((owner, rows) for (name, owner), rows in rows_of(old).items() if name == "gyro_bias")
        moved = np.eye(len(x))
        moved[outage, bias], moved[bias, bias] = -1.0, 0.0
        x, covariance = moved @ x, moved @ covariance @ moved.T
        x[outage] += parts["gyro", "", "rate"]
        x[bias], covariance[np.ix_(bias, bias)] = (
            parts["gyro", "", "bias"],
            parts["gyro", "", "bias_covariance"].reshape(3, 3),
        )
        parts["sensor", gyro, "stuck"][:] = parts["gyro", "", "stuck"]
        parts["sensor", gyro, "value"][:3] = parts["gyro", "", "sample"]
    for sensor in old["sensors"]:
        if sensor["kind"] == "Vector":
            parts["sensor", sensor["name"], "value"][3] = 0.0
        parts["sensor", sensor["name"], "has_changed"] = parts["sensor", sensor["name"], "heard"]

    # The tracker's coloured noise was the estimator's own block, and came before the others.
    own_blocks = [block for block in old["blocks"] if block[0] != "correlated"]
    blocks = [*own_blocks, *(block for block in old["blocks"] if block[0] == "correlated")]
    order = [row for name, owner, *_ in blocks for row in rows_of(old)[name, owner]] + list(outage)
    parts["moments", "", ""] = np.concatenate([q, x[order], covariance[np.ix_(order, order)].ravel()])
    fields = [(*key, len(part)) for key, part in parts.items()]
    upgraded: Description = {
        **old,
        "version": VERSION,
        "blocks": [*blocks, ("outage_rate", "", 3, None)],
        "fields": fields,
    }
    return upgraded, np.concatenate(list(parts.values()))
