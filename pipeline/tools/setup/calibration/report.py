"""One spacecraft's calibration on the screen."""

import textwrap
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.estimators import TIME
from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.calibration.spacecraft import Calibrated
from boresight.pipeline.tools.setup.calibration.values import Value
from boresight.schemas.mission import spelling
from boresight.schemas.time import utc_text

_WIDTH = 110


def describe_calibration(result: Calibrated) -> Iterator[str]:
    craft, (first, last) = result.excerpt.spacecraft, result.excerpt.samples[[0, -1], TIME].tolist()
    yield f'Spacecraft "{craft.name}": {wording.duration((last - first) * 1e-9)} from {utc_text(first)}'
    for note in result.notes:
        yield from _wrapped(f"{note}.", 2)
    for residuals in result.residuals:
        is_gyro = any(sensor.name == residuals.sensor and sensor.kind == "gyro" for sensor in craft.sensors)
        before, after = map(wording.rate if is_gyro else wording.angle, (residuals.before, residuals.after))
        yield ""
        yield f'  "{residuals.sensor}": residuals {before} rms before, {after} after; {residuals.outliers:.1%} outliers'
        for value in result.values:
            yield from _describe_value(value) if value.sensor == residuals.sensor else ()
    yield from [""] * bool(result.warnings)
    for warning in result.warnings:
        yield from _wrapped(f"warning: {warning}.", 2)


def _describe_value(value: Value) -> Iterator[str]:
    if value.status == "kept":
        yield from _wrapped(f"{value.key} is kept: this data cannot determine it. {value.remark}.", 6)
        return
    yield f"      {spelling.line(value.key, value.value.tolist())}".replace('"', "")
    if np.isfinite(value.sigma).any():
        yield f"          sigma {_sigmas(value)}"
    doubt = ", which is within its noise" * (value.significance < 3)
    yield from _wrapped(f"Changed by {change_of(value)}{doubt}. {value.remark}".strip(" .") + ".", 10)


def change_of(value: Value) -> str:
    if value.key == "mounting":
        size = wording.angle((Rotation.from_quat(value.was).inv() * Rotation.from_quat(value.value)).magnitude())
    elif value.key == "scale":
        size = wording.share(np.abs(value.value @ np.linalg.inv(value.was) - np.eye(3)).max())
    else:
        size = f"{np.linalg.norm(value.value - value.was):.3g}" + " s" * (value.key == "time.offset")
    return size


def _sigmas(value: Value) -> str:
    spelled = wording.angle if value.key == "mounting" else "{:.2g}".format
    rows = (", ".join(spelled(s) if np.isfinite(s) else "?" for s in row) for row in np.atleast_2d(value.sigma))
    return "; ".join(rows) + {"mounting": " about x, y and z", "time.offset": " s"}.get(value.key, "")


def _wrapped(text: str, indent: int) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=" " * indent, subsequent_indent=" " * max(indent + 2, 10))
