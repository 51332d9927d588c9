"""Photodiodes as a coarse Sun sensor. Each reads the cosine of the Sun on its face, and the earthshine on it.

One lit diode says something of the attitude, so the measurement is the readings themselves, and not a direction solved
from them. The Earth's reflectance and each diode's `full_scale` are learnt.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from boresight.estimators.blocks import Block, Parameter
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import Hook
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import (
    ZERO,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    cross,
    diagonal,
    dot,
    inverse,
    isotropic,
    mat_plus,
    norm,
    outer,
    plus_isotropic,
    plus_times,
    put3,
    put_block,
    put_row3,
    row3,
    times,
    trace,
    unit,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, quat
from boresight.estimators.sensors.base import AttitudeSensor, Sensor, direction_of, finite
from boresight.estimators.sensors.records import Reading, SensorSetup
from boresight.estimators.sensors.vector import Vector

MAX_DIODES = 16
_USUAL_SCALE = 0.05  # the sigma of `full_scale`, as a share of it
# The ground below is from a fifth to twice as bright as the mean, and passes in minutes. Patches of it differ, too.
_ALBEDO_SIGMA, _ALBEDO_TIME, _PATCHINESS, _BRIGHTEST = 0.5, 200.0, 0.4, 2.0
_MARGIN = 0.05  # in cosine, by which the Sun must be expected inside the field of view

# The constants; then for each diode its normal in body axes, its dark reading and its full scale.
_COUNT, _EDGE, _ALBEDO, _DIODES_AT = range(4)
# What a reading keeps, after the first three of those; then for each diode its normal, and its share of full sunlight.
_VARIANCE, _EARTH_SINE, _NADIR, _KEPT_AT = 3, 4, 5, 8


@routine
def view_factor(cosine: float, sine: float) -> float:
    """The Earth's share of what a face sees, by the cosine from its normal to nadir and the Earth's angular radius."""
    if abs(cosine) >= sine:
        return sine * sine * max(cosine, 0.0)
    horizon, across = math.sqrt(1.0 - sine * sine), math.sqrt(sine * sine - cosine * cosine)
    facing = sine * sine * cosine * math.atan2(across, -cosine * horizon)
    return (math.atan2(across, horizon) + facing - horizon * across) / math.pi


@routine
def _daylight(cosine: float, sine: float) -> float:
    """How well lit the Earth in view is, by the Sun's height below: as flat ground from near, a ball from afar."""
    phase = math.acos(min(max(cosine, -1.0), 1.0))
    return sine * max(cosine, 0.0) + (1.0 - sine) * (math.sin(phase) + (math.pi - phase) * cosine) * 2 / (3 * math.pi)


@routine
def _is_surely_lit(kept: Floats, share: float) -> bool:
    return share > kept[_EDGE] + _BRIGHTEST * kept[_ALBEDO] * kept[_EARTH_SINE] ** 2 + 3.0 * math.sqrt(kept[_VARIANCE])


@routine
def _rough_direction(reading: Reading, kept: Floats) -> None:
    """For a first fix, from the diodes that earthshine alone cannot explain; or, failing those, the brightest."""
    information, pull, brightest = isotropic(0.0), ZERO, 0.0
    for i in range(int(kept[_COUNT])):
        brightest = max(brightest, kept[_KEPT_AT + 4 * i + 3])
    for i in range(int(kept[_COUNT])):
        normal, share = vec3(kept, _KEPT_AT + 4 * i), kept[_KEPT_AT + 4 * i + 3]
        if _is_surely_lit(kept, share) or share == brightest:
            information, pull = mat_plus(information, outer(normal, normal)), plus_times(pull, normal, share)
    spread = inverse(plus_isotropic(information, 1e-3))
    sun, noise = apply(spread, pull), kept[_VARIANCE] + (0.5 * kept[_ALBEDO] * kept[_EARTH_SINE] ** 2) ** 2
    # What the lit diodes cannot see is the rest of a unit vector, of unknown sign.
    unseen = 2.0 * (abs(1.0 - dot(sun, sun)) + 2.0 * math.sqrt(noise))
    variance = min(noise * trace(spread) / 3.0, unseen) if trace(spread) < 100.0 else unseen
    put3(reading.body, 0, unit(sun))
    put3(reading.raw, 0, sun)
    put3(reading.variance, 0, (variance, variance, variance))
    reading.usable = brightest > kept[_EDGE] + 3.0 * math.sqrt(kept[_VARIANCE]) and dot(sun, sun) > 0.0


@routine
def read(reading: Reading, setup: SensorSetup, values: Floats, constants: Floats) -> None:
    """Conditioning has put the position, in Earth radii, and the strength of sunlight after the diodes' readings."""
    kept, count, sun = reading.kept, int(constants[_COUNT]), vec3(reading.reference, 0)
    position, sunlight, total = vec3(values, count), values[count + 3], 0.0
    kept[_COUNT], kept[_EDGE], kept[_VARIANCE] = count, constants[_EDGE], setup.variance[0]
    kept[_EARTH_SINE] = min(1.0 / norm(position), 0.999) if norm(position) > 0.0 else 0.0
    put3(kept, _NADIR, times(unit(position), -1.0) if kept[_EARTH_SINE] else sun)
    kept[_ALBEDO] = constants[_ALBEDO] * _daylight(-dot(vec3(kept, _NADIR), sun), kept[_EARTH_SINE])
    for i in range(count):
        given, at = _DIODES_AT + 5 * i, _KEPT_AT + 4 * i
        put3(kept, at, vec3(constants, given))
        kept[at + 3] = (values[i] - constants[given + 3]) / (constants[given + 4] * sunlight)
        total += values[i]
    _rough_direction(reading, kept)
    reading.usable &= math.isfinite(total + dot(sun, sun) + dot(vec3(reading.body, 0), sun))


@routine
def _weight(kept: Floats, diode: int, sun: Vec3, nadir: Vec3, albedo_is_learnt: bool) -> float:
    """0 for a diode that does not see the Sun, or that is dark though it should, as in an appendage's shadow."""
    normal, share = vec3(kept, _KEPT_AT + 4 * diode), kept[_KEPT_AT + 4 * diode + 3]
    is_expected = dot(normal, sun) > kept[_EDGE] + _MARGIN and share > 0.5 * kept[_EDGE] + _MARGIN
    doubt = (
        (_PATCHINESS if albedo_is_learnt else 1.0) * kept[_ALBEDO] * view_factor(dot(normal, nadir), kept[_EARTH_SINE])
    )
    return 1.0 / (kept[_VARIANCE] + doubt * doubt) if is_expected or _is_surely_lit(kept, share) else 0.0


@routine
def _components(kept: Floats, sun: Vec3, nadir: Vec3, learnt: bool) -> tuple[Mat3, int]:
    """Up to three directions along which the errors of the measured Sun are independent, each a sigma long."""
    information, found, count = isotropic(0.0), isotropic(0.0), 0
    for i in range(int(kept[_COUNT])):
        normal = vec3(kept, _KEPT_AT + 4 * i)
        information = mat_plus(information, outer(normal, times(normal, _weight(kept, i, sun, nadir, learnt))))
    for i in range(int(kept[_COUNT])):
        normal = vec3(kept, _KEPT_AT + 4 * i)
        rest = plus_times(normal, apply_transposed(found, apply(found, apply(information, normal))), -1.0)
        size = dot(rest, apply(information, rest))
        if count < 3 and _weight(kept, i, sun, nadir, learnt) and size > 1e-4 * trace(information):
            new = times(rest, 1.0 / math.sqrt(size))
            found = new if count == 0 else found[0], new if count == 1 else found[1], new if count == 2 else ZERO
            count += 1
    return found, count


@routine
def linearise(reading: Reading, own: Floats, sensitivity: Floats) -> None:
    """Its own states are the error of the albedo, and then of each full scale, all as shares.

    With up to three lit diodes at right angles, a component of the residual is one diode's. More are averaged.
    """
    kept, to_body = reading.kept, attitude_matrix(quat(reading.predicted_q))
    sun, nadir = apply(to_body, vec3(reading.reference, 0)), apply(to_body, vec3(kept, _NADIR))
    along, count = _components(kept, sun, nadir, len(own) > 0)
    sigmas = norm(along[0]), norm(along[1]), norm(along[2])
    albedo, residual, by_angles = kept[_ALBEDO] * (1.0 + own[0] if len(own) else 1.0), ZERO, isotropic(0.0)
    for row in range(len(own)):
        put_row3(sensitivity, row, 0, ZERO)
    for i in range(int(kept[_COUNT])):
        normal, gain = vec3(kept, _KEPT_AT + 4 * i), 1.0 + own[1 + i] if len(own) > 1 else 1.0
        part = times(apply(diagonal(sigmas), apply(along, normal)), _weight(kept, i, sun, nadir, len(own) > 0))
        view = view_factor(dot(normal, nadir), kept[_EARTH_SINE])
        slope = (view_factor(dot(normal, nadir) + 1e-6, kept[_EARTH_SINE]) - view) * 1e6
        light = dot(normal, sun) + albedo * view
        residual = plus_times(residual, part, kept[_KEPT_AT + 4 * i + 3] - gain * light)
        by_angles = mat_plus(by_angles, outer(times(part, gain), cross(normal, plus_times(sun, nadir, albedo * slope))))
        if len(own):
            put_row3(sensitivity, 0, 0, plus_times(row3(sensitivity, 0, 0), part, gain * kept[_ALBEDO] * view))
        if len(own) > 1:
            put_row3(sensitivity, 1 + i, 0, times(part, light))
    put3(reading.body, 0, unit(vec3(reading.raw, 0)))
    put3(reading.residual, 0, residual)
    put_block(reading.by_angles, 0, 0, by_angles)
    put_block(reading.noise, 0, 0, diagonal((sigmas[0] ** 2 or 1.0, sigmas[1] ** 2 or 1.0, sigmas[2] ** 2 or 1.0)))
    reading.components = count


@dataclass(frozen=True, kw_only=True)
class Photodiode(Vector):
    """A sample has a reading for each of `normals`. `sigma` is its noise, as a share of `full_scale`."""

    normals: Sequence[Sequence[float]]  # in sensor axes
    full_scale: float | Sequence[float]  # above `dark`, with the Sun along the normal at 1 au
    dark: float | Sequence[float] = 0.0
    field_of_view: float = math.radians(70)  # from the normal, as far as the reading follows the cosine
    albedo: float = 0.3
    reference: Literal["sun"] = field(default="sun", init=False)

    hooks: ClassVar[dict[str, Hook]] = {"read": read, "linearise": linearise}

    @property
    def width(self) -> int:
        return len(self.normals)

    def fill(self, setup: SensorSetup) -> Sequence[float]:
        super().fill(setup)
        if not 1 <= len(self.normals) <= MAX_DIODES or np.shape(self.normals) != (len(self.normals), 3):
            raise ValueError(f"normals must be 1 to {MAX_DIODES} directions, each [x, y, z]")
        if not (0 < self.field_of_view <= math.pi / 2 and 0 <= self.albedo <= 1):
            raise ValueError("field_of_view must be above 0 and at most a right angle, and albedo from 0 to 1")
        normals = [self.rotation() @ direction_of(normal, "one of the normals") for normal in self.normals]
        if not np.all(self._for_each("full_scale")):
            raise ValueError("full_scale cannot be 0")
        diodes = np.column_stack([normals, self._for_each("dark"), self._for_each("full_scale")])
        return [len(normals), math.cos(self.field_of_view), self.albedo, *diodes.ravel().tolist()]

    def blocks(self, tracker: Sensor | None) -> Iterator[Block]:
        yield from AttitudeSensor.blocks(self, tracker)
        yield Block("albedo", 1, self.name, _ALBEDO_SIGMA, time_constant=_ALBEDO_TIME)
        sigma = _USUAL_SCALE if self.scale_sigma is None else self.scale_sigma
        for i, stated in enumerate(self._for_each("full_scale").tolist() if sigma else ()):
            name = f"full_scale[{i}]"
            yield self.error_block(
                name, 1, sigma, (stated, tuple(self.normals[i])), [Parameter(name, stated, [stated])]
            )

    def _for_each(self, key: str) -> Floats:
        values = finite(getattr(self, key), key).ravel()
        if len(values) not in (1, len(self.normals)):
            raise ValueError(f"{key} takes one value, or one for each of the normals")
        return np.resize(values, len(self.normals))
