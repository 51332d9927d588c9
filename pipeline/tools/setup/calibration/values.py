"""A fit in the terms of the mission file's keys, with what it could not determine and the motion that would."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.calibration.fit import Fit
from boresight.pipeline.tools.setup.calibration.model import Block
from boresight.pipeline.tools.setup.calibration.residuals import right_jacobian
from boresight.pipeline.tools.setup.signals import Floats, Signal

_TURN_OF = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(9, 3).T / -2  # a small rotation vector, from a flat matrix
_ALL_SIDES = "Turn so that the vector reaches the sensor from all sides: a full turn about each of two axes"


class Value(NamedTuple):
    """`sigma` has the shape of `value`, but for a mounting it is in rad about the sensor's axes.

    It is infinite for an element that the data does not determine by itself.
    """

    spacecraft: str
    sensor: str
    key: str  # "scale", "offset", "mounting" or "time.offset"
    value: Floats
    sigma: Floats
    was: Floats
    status: Literal["fitted", "partly", "kept"]
    significance: float  # the largest change, in sigmas
    remark: str


def values_of(fit: Fit, spacecraft: str, signal: Signal) -> Iterator[Value]:
    model, sensor = fit.model, signal.sensor
    settings, size = model.settings(fit.changes, signal), model.size

    def value(key: str, found: Floats | float, was: object, parts: dict[Block, Floats], advice: str) -> Value:
        """`parts` holds the derivatives of the value by each block."""
        functions = sum(part @ np.eye(size)[block.place] for block, part in parts.items())
        assert isinstance(functions, np.ndarray)
        held = sum(np.sum((part @ fit.selection.held(block)) ** 2, axis=1) for block, part in parts.items())
        shares = held / (np.sum(functions**2, axis=1) + 1e-300)
        fitted = np.hstack([np.eye(size)[:, block.place] @ fit.selection.free[block] for block in parts]).T
        old = np.array(was, float)
        if not len(fitted):
            return Value(
                spacecraft, sensor.name, key, old, np.full(_shape(key, old), math.inf), old, "kept", 0.0, advice
            )
        sigmas = np.where(shares < 0.02, fit.covariance.sigmas(functions), math.inf).reshape(_shape(key, old))
        significance = float(np.max(np.abs(fitted @ fit.changes) / fit.covariance.sigmas(fitted)))
        new = np.where(np.isclose(found, old, rtol=0, atol=1e-14), old, _tidy(np.asarray(found), key))
        count = sum(block.size for block in parts)
        if len(fitted) == count:
            return Value(spacecraft, sensor.name, key, new, sigmas, old, "fitted", significance, "")
        worst = fit.covariance.sigmas(fitted).max()
        within = wording.angle(worst) if key == "mounting" else wording.share(worst)
        remark = f"{len(fitted)} of its {count} degrees of freedom are fitted, to {within}, and the rest kept. {advice}"
        return Value(spacecraft, sensor.name, key, new, sigmas, old, "partly", significance, remark)

    blocks = {key: block for (owner, key), block in model.blocks.items() if owner is signal}
    if sensor.kind == "gyro":
        block = blocks["scale"]
        advice = _turns_needed(block, fit.selection.held(block), settings.mounting)
        parts = {block: (block.basis @ sensor.scale).reshape(-1, 9).T}
        if model.mountings[signal].approx_equal(Rotation.from_quat(sensor.mounting)):
            yield value("scale", settings.scale, sensor.scale, parts, advice)
        elif fit.selection.free[block].shape[1] < 6:
            old, remark = np.array(sensor.mounting), f"It is far off, but turns about one axis cannot give it. {advice}"
            yield Value(spacecraft, sensor.name, "mounting", old, np.full(3, math.inf), old, "kept", math.inf, remark)
        else:
            turn, stretch = polar(settings.scale @ np.linalg.inv(sensor.scale))
            mounting = _tidy(Rotation.from_matrix(settings.mounting @ turn).as_quat(canonical=True), "mounting")
            sigmas = fit.covariance.sigmas(_TURN_OF @ np.eye(size)[block.place])
            yield Value(
                spacecraft, sensor.name, "mounting", mounting, sigmas, np.array(sensor.mounting), "fitted", math.inf, ""
            )
            yield value("scale", stretch @ sensor.scale, sensor.scale, parts, advice)
        return
    if "mounting" in blocks:
        block = blocks["mounting"]
        parts = {block: right_jacobian(fit.changes[block.place])}
        found = Rotation.from_matrix(settings.mounting).as_quat(canonical=True)
        yield value("mounting", found, sensor.mounting, parts, _mounting_advice(fit, block))
    if "time.offset" in blocks:
        block = blocks["time.offset"]
        advice = "Change the rate, as a slew does: at a steady rate, a delay is the same as a turn"
        yield value("time.offset", sensor.time.offset + settings.delay, sensor.time.offset, {block: np.eye(1)}, advice)
    if sensor.kind == "vector":
        parts = {blocks["offset"]: model.lengths[signal] * np.eye(3)}
        yield value("offset", settings.offset, sensor.offset, parts, _ALL_SIDES)
        gain = math.exp(model.part(fit.changes, signal, "gain", 1)[0])
        scale, gain = (settings.scale, gain) if sensor.unit else (settings.scale / gain, 1.0)
        parts = {blocks["scale"]: gain * (blocks["scale"].basis @ sensor.scale).reshape(-1, 9).T}
        parts |= {blocks["gain"]: scale.reshape(9, 1)} if sensor.unit else {}
        yield value("scale", scale, sensor.scale, parts, _ALL_SIDES)


def _shape(key: str, value: Floats) -> tuple[int, ...]:
    return (3,) if key == "mounting" else value.shape


def _tidy(values: Floats, key: str) -> Floats:
    """With the digits that can matter."""
    size = 1.0 if key in ("mounting", "time.offset") else float(np.abs(values).max()) or 1.0
    digits = {"mounting": 9, "time.offset": 6, "offset": 5, "scale": 7}[key] - round(math.log10(size))
    return np.reshape([round(float(value), digits) + 0.0 for value in values.ravel()], values.shape)


def _turns_needed(block: Block, held: Floats, mounting: Floats) -> str:
    """A turn about one axis shows how the gyro responds to it: one column of the scale."""
    unseen = np.tensordot(held, block.basis, 1)
    strengths, axes = np.linalg.eigh(np.einsum("pij,pik->jk", unseen, unseen))
    needed = mounting @ axes[:, strengths > 0.4 * strengths[-1]]
    return (
        f"Slew there and back about {wording.axes(needed)} of the body, by tens of degrees, with the attitude in view"
    )


def _mounting_advice(fit: Fit, block: Block) -> str:
    strengths, axes = np.linalg.eigh(fit.selection.held(block))
    unseen = f"The turn about {wording.axes(axes[:, strengths > 0.5])} of the sensor is not seen"
    if block.signal.sensor.kind == "vector":
        return f"{unseen}. {_ALL_SIDES}" + (
            "" if fit.model.rates else ", while another sensor is read at the same instants"
        )
    return f"{unseen}. Hold still, or change the rate, while both trackers give an attitude"
