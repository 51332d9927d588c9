"""Sensors of a direction, such as the Sun's, or of a whole vector, such as the magnetic field.

With a `unit`, the vector in body axes is `(I + D) mounting @ scale @ (reading - offset) - o`, and o and D are learnt.
That is linear in both. With o inside the product, its estimate's own wandering would seem to reveal D.
D is symmetric unless it must stand in for the mounting too.
The correlated error is part of o, over the reference's length.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from boresight.estimators.blocks import Block, Parameter
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import Hook
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import (
    IDENTITY,
    ZERO,
    Mat3,
    Vec3,
    apply,
    block,
    cross,
    diagonal,
    dot,
    frame_about,
    minus,
    norm,
    plus,
    plus_isotropic,
    plus_times,
    product,
    put3,
    put_block,
    put_row3,
    sandwich,
    solve,
    times,
    transpose,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, quat, shortest_turn
from boresight.estimators.sensors import base
from boresight.estimators.sensors.base import AttitudeSensor, Sensor, direction_of, finite, variance_of
from boresight.estimators.sensors.records import DIRECTION, FIXED, MODELLED, TELEMETERED, Reading, SensorSetup

_NANOTESLA = {"T": 1e9, "tesla": 1e9, "mT": 1e6, "uT": 1e3, "nT": 1.0, "gauss": 1e5, "G": 1e5, "mG": 1e2, "mgauss": 1e2}
_FIELD_UNIT = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)? *(\w+)")

# Sigmas, as shares of the reference's length: of the offset, of each axis's gain, and of its lean towards another.
_USUAL_OFFSET, _USUAL_SCALE, _USUAL_SKEW = 0.03, 0.02, 0.01
_PLAIN_CHANGE = 3.0  # sigmas of a reading

# Its own states: three of offset, then those of D, and with a correlated error one more, for that of the length.
_SCALE_AT, _SYMMETRIC, _GENERAL = 3, 6, 9
_UPPER_TRIANGLE = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


@routine
def take_direction(reading: Reading, setup: SensorSetup, body: Vec3, reference: Vec3) -> None:
    """Enter a vector in body axes and its reference, both of any length."""
    length, reference_length = norm(body), norm(reference)
    body, reference = times(body, 1.0 / length), times(reference, 1.0 / reference_length)
    put3(reading.body, 0, body)
    put3(reading.raw, 0, body)
    put3(reading.reference, 0, reference)
    reading.length, reading.reference_length = length, reference_length * setup.reference_scale
    # A vector that had no length, or overflowed, is not of unit length now.
    reading.usable = 1.5 < dot(body, body) + dot(reference, reference) < 2.5


@routine
def read(reading: Reading, setup: SensorSetup, values: Floats, constants: Floats) -> None:
    """The engine has left a modelled reference in the reading."""
    raw, reference = vec3(values, 0), vec3(reading.reference, 0)
    if setup.reference_from == FIXED:
        reference = vec3(setup.direction, 0)
    elif setup.reference_from == TELEMETERED:
        reference = vec3(values, 3)
    take_direction(reading, setup, apply(block(setup.to_body, 0, 0), minus(raw, vec3(setup.offset, 0))), reference)
    reading.usable &= dot(raw, raw) > 0.0
    reading.has_offset = setup.own_size > 0


@routine
def _gain(own: Floats) -> Mat3:
    """I + D."""
    if len(own) == _SCALE_AT + _GENERAL:
        return plus_isotropic((vec3(own, 3), vec3(own, 6), vec3(own, 9)), 1.0)
    if len(own) == _SCALE_AT + _SYMMETRIC:
        return plus_isotropic(((own[3], own[6], own[7]), (own[6], own[4], own[8]), (own[7], own[8], own[5])), 1.0)
    return IDENTITY


@routine
def offset_before_gain(own: Floats) -> Vec3:
    """The learnt offset as the mission file takes it: off the reading, before the scale is applied."""
    return solve(_gain(own), vec3(own, 0))


@routine
def _steadied(reading: Reading, vector: Vec3) -> Vec3:
    """Each component moves only when it has plainly changed.

    A prediction follows the noise a little. Where the true component is constant, as across an orbit at nadir, that
    would be all that its gain is learnt from, and would draw it off by percents in a day.
    """
    least = min(_PLAIN_CHANGE * math.sqrt(reading.variance[0]), _USUAL_SKEW)
    for i in range(3):
        if abs(vector[i] * reading.reference_length - reading.steady_vector[i]) > least * reading.reference_length:
            reading.steady_vector[i] = vector[i] * reading.reference_length
    return times(vec3(reading.steady_vector, 0), 1.0 / reading.reference_length)


@routine
def _own_sensitivity(reading: Reading, own: Floats, frame: Mat3, predicted: Vec3, sensitivity: Floats) -> None:
    """`predicted` includes the offset. Taken at the reading, the derivative would explain noise by a smaller scale."""
    columns, before = transpose(frame), times(_steadied(reading, solve(_gain(own), predicted)), -1.0)
    for i in range(3):
        put_row3(sensitivity, i, 0, times(columns[i], 1.0 / reading.reference_length))
    for k in range(len(own) - _SCALE_AT):
        i, j = (k // 3, k % 3) if len(own) == _SCALE_AT + _GENERAL else _UPPER_TRIANGLE[k]
        slope = times(columns[i], before[j])
        if i != j and len(own) == _SCALE_AT + _SYMMETRIC:
            slope = plus(slope, times(columns[j], before[i]))
        put_row3(sensitivity, _SCALE_AT + k, 0, slope)


@routine
def linearise(reading: Reading, own: Floats, sensitivity: Floats) -> None:
    """The residual is the arc from the predicted direction to the reading, along two axes across the prediction.

    With states of its own there is a third component: the length over the reference's, less 1. Each row of the
    sensitivity is that of Lefferts et al. 1982, eq. 157, for whole angles.
    """
    axes, seen, stretch = block(reading.axes, 0, 0), vec3(reading.raw, 0), 0.0
    predicted = apply(attitude_matrix(quat(reading.predicted_q)), vec3(reading.reference, 0))
    in_sensor_axes = frame_about(apply(axes, predicted))
    first, second, _ = frame = product(in_sensor_axes, axes)
    a, b, c = sandwich(in_sensor_axes, diagonal(vec3(reading.variance, 0)))
    if len(own):
        steady = own[: len(own) - len(own) % 3]
        offset = plus(vec3(own, 0), times(vec3(reading.slow_offset, 0), reading.reference_length))
        whole = minus(apply(_gain(steady), times(seen, reading.length)), offset)
        seen, stretch = times(whole, 1.0 / norm(whole)), norm(whole) / reading.reference_length - 1.0
        _own_sensitivity(
            reading, steady, frame, plus_times(predicted, offset, 1.0 / reading.reference_length), sensitivity
        )
        if len(own) > len(steady):
            stretch -= own[len(steady)]
            put_row3(sensitivity, len(steady), 0, (0.0, 0.0, 1.0))
    else:
        a, b, c = (a[0], a[1], 0.0), (b[0], b[1], 0.0), (0.0, 0.0, 1.0)
    arc = cross(shortest_turn(predicted, seen), predicted)
    put3(reading.body, 0, seen)
    put3(reading.residual, 0, (dot(first, arc), dot(second, arc), stretch))
    put_block(reading.by_angles, 0, 0, (cross(first, predicted), cross(second, predicted), ZERO))
    put_block(reading.noise, 0, 0, (a, b, c))
    reading.components = 3 if len(own) else 2


@dataclass(frozen=True, kw_only=True)
class Vector(AttitudeSensor):
    """The direction in sensor axes is `scale @ (reading - offset)`, of any length unless it has a `unit`."""

    sigma: float  # rad
    reference: Literal["sun", "magnetic", "nadir", "geodetic_nadir", "telemetered"] | Sequence[float] = "telemetered"
    offset: Sequence[float] = (0.0, 0.0, 0.0)
    scale: Sequence[Sequence[float]] = base.IDENTITY
    unit: str | None = None
    offset_sigma: float | None = None
    scale_sigma: float | None = None

    quantity: ClassVar[int] = DIRECTION
    hooks: ClassVar[dict[str, Hook]] = {"read": read, "linearise": linearise}
    uncertainties: ClassVar[tuple[str, ...]] = (*AttitudeSensor.uncertainties, "offset_sigma", "scale_sigma")

    def __post_init__(self) -> None:
        if not 0 < self.reference_scale < math.inf:
            raise ValueError(f'sensor "{self.name}": the unit "{self.unit}" is out of range')

    @property
    def width(self) -> int:
        return 6 if isinstance(self.reference, str) and not self.is_modelled else 3

    @property
    def is_modelled(self) -> bool:
        return isinstance(self.reference, str) and self.reference != "telemetered"

    @property
    def reference_scale(self) -> float:
        """What turns the reference into the sensor's `unit`. The field model is in nT; any other is in that unit."""
        if self.unit is None or not self.is_modelled:
            return 1.0
        if self.reference != "magnetic":
            raise ValueError(
                f'sensor "{self.name}": the reference "{self.reference}" has no length, so leave out "unit"'
            )
        found = _FIELD_UNIT.fullmatch(re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", self.unit))
        size = found and _NANOTESLA.get(found[2], _NANOTESLA.get(found[2].lower()))
        if not found or not size:
            raise ValueError(
                f'sensor "{self.name}": "{self.unit}" is not a unit of magnetic field. '
                'Give T, mT, uT, nT, gauss or mG, or the size of a count, such as "13 nT".'
            )
        size *= float(found[1] or 1)
        return 1 / size if size else math.inf

    def fill(self, setup: SensorSetup) -> Sequence[float]:
        super().fill(setup)
        setup.variance[:], setup.offset[:] = variance_of(self.sigma), finite(self.offset, "offset")
        setup.to_body[:] = setup.to_body @ finite(self.scale, "scale")
        setup.reference_scale = self.reference_scale
        if self.unit is None and (self.offset_sigma or self.scale_sigma):
            key = "offset_sigma" if self.offset_sigma else "scale_sigma"
            raise ValueError(f'"{key}" needs a "unit": a direction alone cannot show an offset or a scale')
        if self.unit is not None and self.offset_sigma is None:
            setup.offset_share = _USUAL_OFFSET
        if isinstance(self.reference, str):
            setup.reference_from = MODELLED if self.is_modelled else TELEMETERED
        else:
            direction_of(self.reference, "reference")
            setup.direction[:] = self.reference
        return ()

    def blocks(self, tracker: Sensor | None) -> Iterator[Block]:
        yield from super().blocks(tracker)
        if self.unit is None or self.offset_sigma == self.scale_sigma == 0:
            return
        rotation, scale = self.rotation(), np.array(self.scale, dtype=np.float64)
        meaning, to_reading = (self.mounting, self.offset, self.scale, self.unit), np.linalg.inv(rotation @ scale)
        scale_blocks = []
        if sigma := _USUAL_SCALE if self.scale_sigma is None else self.scale_sigma:
            basis = np.eye(_GENERAL).reshape(-1, 3, 3)
            if tracker or self.mounting_sigma is not None:
                basis = np.array([np.maximum(basis[3 * i + j], basis[3 * j + i]) for i, j in _UPPER_TRIANGLE])
            scales = base.scale_parameters(rotation, scale, basis)
            usual = [_USUAL_SCALE if each.trace() else _USUAL_SKEW for each in basis]
            scale_block = self.error_block("scale", len(basis), sigma, meaning, scales)
            scale_blocks = [replace(scale_block, sigma=self.scale_sigma or usual)]
        gains = sum(block.size for block in scale_blocks)
        offsets = [Parameter(f"offset[{i}]", self.offset[i], to_reading[i].tolist(), gains=gains) for i in range(3)]
        offset_sigma = (self.offset_sigma or 0.0) * abs(np.linalg.det(scale)) ** (1 / 3)
        own = [self.error_block("offset", 3, offset_sigma, meaning, offsets), *scale_blocks]
        # With no tracker, a calibration that went wrong is a likely reason for a reset.
        yield from (replace(block, reopens=tracker is None) for block in own)
        if sigma := float(np.mean(self.correlated_sigma)):
            # A gain that follows the temperature. In a spin no offset can stand in for it, and the attitude would.
            yield Block(
                "correlated_gain", 1, self.name, sigma, time_constant=self.correlated_time or base.CORRELATED_TIME
            )
