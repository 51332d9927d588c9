"""A fit as lines for the mission file. Everything else is a comment, so all of it can be pasted."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from boresight.estimators import ESTIMATE_COLUMNS, Filter
from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.calibration.report import change_of
from boresight.pipeline.tools.setup.trial import consistency, divergences
from boresight.pipeline.tools.setup.tuning.fit import NoiseValue, Tuning
from boresight.schemas.mission import Spacecraft, spelling

# A low NIS is no sign of a fault: a filter that learns its process noise starts with too much.
_HIGHEST_FAIR_NIS, _FEW_REJECTED = 1.4, 0.05
_AXES = "xyz"


def describe_tuning(craft: Spacecraft, estimator: Filter, tuning: Tuning) -> Iterator[str]:
    yield f'# Spacecraft "{craft.name}", estimator {estimator.name}: {len(tuning.after.innovations):,} innovations'
    for warning in tuning.systematic.warnings:
        yield f"# Warning: {warning}."
    if tuning.systematic.constant:
        yield "# These errors are not noise, and were taken out first. The lines below hold only once they are mended:"
        yield "# run boresight calibrate, and put the lines in the file that it writes."
        for value in tuning.systematic.constant:
            yield f'#   sensor "{value.sensor}": {value.key} is off by {change_of(value)}'
    for sensor, own in groupby(tuning.values, lambda value: value.parameter.sensor):
        yield ""
        yield "# In the spacecraft:" if sensor is None else f'# In sensor "{craft.sensors[sensor].name}":'
        for key, same_key in groupby(own, lambda value: value.parameter.key):
            values = list(same_key)
            is_angle = sensor is not None and key == "sigma" and craft.sensors[sensor].kind != "gps"
            new, old = (
                _spelled([v.value for v in values], is_angle),
                _spelled([v.parameter.given for v in values], is_angle),
            )
            if sensor is None:
                key, new = "estimator", craft.estimator | {"name": estimator.name, key: new}
            yield f"{spelling.line(key, new)}  # {_remark(values, old)}"
    yield ""
    yield from _outcome(craft, estimator, tuning)


def _spelled(values: Sequence[float], is_angle: bool) -> Any:
    texts = [wording.angle(value) if is_angle else wording.rounded(value, 6) for value in values]
    return texts if len(set(texts)) > 1 else texts[0]


def _remark(values: Sequence[NoiseValue], old: Any) -> str:
    if all(value.status == "kept" for value in values):
        return "kept: this data cannot determine it"
    remarks = [f"was {spelling.toml(old)}"]
    if errors := [value.error for value in values if value.status == "fitted"]:
        remarks.append(f"good to {max(2 * max(errors), 0.05):.0%}")
    verdicts = {"kept": "so yours is kept", "most": "but allows no more", "least": "but allows no less"}
    for verdict, words in verdicts.items():
        if axes := [value.parameter.axis for value in values if _verdict(value) == verdict]:
            what = "it" if len(axes) == len(values) else wording.listed(_AXES[axis or 0] for axis in axes)
            remarks.append(f"this data cannot determine {what}, {words}")
    if any(value.status == "rounding" for value in values):
        remarks.append("no less than the rounding of its values")
    return "; ".join(remarks)


def _verdict(value: NoiseValue) -> str:
    if value.status == "bounded":
        return "most" if value.value < value.parameter.given else "least"
    return value.status


def _outcome(craft: Spacecraft, estimator: Filter, tuning: Tuning) -> Iterator[str]:
    before, after = (consistency(output, estimator.sensors) for output in (tuning.before, tuning.after))
    yield "# NIS for each degree of freedom should be near 1."
    for sensor, summary in after.items():
        yield f'# "{craft.sensors[sensor].name}": before: {before.get(sensor, "no innovations")}. After: {summary}.'
    yield f"# Divergences: {divergences(tuning.before)} before, {divergences(tuning.after)} after."
    noise = tuning.after.estimates[:, ESTIMATE_COLUMNS.index("process_noise")]
    if "process_noise" in estimator.options and (noise > 0).any():
        usual = np.median(noise[noise > 0])
        yield f"# The estimator follows the process noise by itself, so that needs no line. Its median is {usual:.2g}."
    if any(value.parameter.key == "sigma" and _verdict(value) == "most" for value in tuning.values):
        yield "# Caution: a fitted sigma is scatter only. If that sensor has errors that persist, keep a larger one."
    is_fair = all(nis < _HIGHEST_FAIR_NIS and rejected < _FEW_REJECTED for nis, rejected in after.values())
    if divergences(tuning.after) or not is_fair:
        yield "# Warning: noise alone does not explain this data. It may hold a fault, or errors that persist."
