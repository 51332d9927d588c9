"""What every kind of sensor declares, and the errors that all attitude sensors share."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from boresight.estimators.blocks import Block, Parameter
from boresight.estimators.jit.calls import Hook
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.quaternions import attitude_matrix, multiply
from boresight.estimators.sensors.records import NOTHING, SensorSetup

IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
# The share of its first sigma by which a calibration value may walk in a second: 0.03% in a day.
# Without it the filter would in time be deaf to ageing.
AGEING = 1e-6
CORRELATED_TIME = 600.0  # s, if none is stated


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """`mounting` is a scalar-last quaternion: `Rotation.from_quat(mounting).apply(v_sensor)` is in body axes.

    A kind has up to two hooks, each a `@routine`:
    - `read(reading, setup, values, constants)` fills in a reading from a sample's values, and sets `usable`.
    - `linearise(reading, own, sensitivity)` sets it against `predicted_q` and the kind's own states, and writes the
      derivative by each of those as a row of `sensitivity`.
    """

    name: str
    mounting: Sequence[float] = (0.0, 0.0, 0.0, 1.0)

    quantity: ClassVar[int] = NOTHING
    hooks: ClassVar[dict[str, Hook]] = {}
    uncertainties: ClassVar[tuple[str, ...]] = ()  # the keys that ask for calibration states

    @property
    def width(self) -> int:
        """The number of values in a sample."""
        return 3

    @property
    def is_compared(self) -> bool:
        return False

    @property
    def is_modelled(self) -> bool:
        """Whether it needs a reference from a model."""
        return False

    def fill(self, setup: SensorSetup) -> Sequence[float]:
        """Enter what the hooks need, and return any further constants. Raise ValueError for a wrong setting."""
        setup.mounting[:] = self.unit_mounting()
        setup.to_body[:] = self.rotation()
        setup.axes[:] = setup.to_body.T
        return ()

    def blocks(self, tracker: "Sensor | None") -> Iterator[Block]:
        """Its calibration states. `tracker` is the sensor that defines the body axes, if one does."""
        return iter(())

    def unit_mounting(self) -> Floats:
        return direction_of(self.mounting, "mounting")

    def rotation(self) -> Floats:
        """From sensor axes to body axes."""
        x, y, z, w = self.unit_mounting().tolist()
        return np.transpose(attitude_matrix((x, y, z, w)))


@dataclass(frozen=True, kw_only=True)
class AttitudeSensor(Sensor):
    use: Literal["fuse", "compare"] = "fuse"  # one that is compared gives innovations, and changes no estimate
    limit: float | None = None  # rad from the estimate, beyond which the monitor raises an alarm
    mounting_sigma: float | None = None  # rad
    time_sigma: float = 0.0  # s
    time_offset: float = 0.0  # s that were added to its tags already; the estimated offset is published on top of it
    correlated_sigma: float | Sequence[float] = 0.0  # rad
    correlated_time: float | None = None  # s

    uncertainties: ClassVar[tuple[str, ...]] = ("mounting_sigma", "time_sigma", "correlated_sigma")
    usual_mounting_sigma: ClassVar[float] = math.radians(1.0)  # against a tracker

    @property
    def is_compared(self) -> bool:
        return self.use == "compare"

    def fill(self, setup: SensorSetup) -> Sequence[float]:
        for key in self.uncertainties:
            check_not_negative(self, key)
        if self.correlated_time is not None and not self.correlated_time > 0:
            raise ValueError("correlated_time must be above 0")
        setup.correlated_sigma[:] = self.correlated_sigma
        return super().fill(setup)

    def blocks(self, tracker: Sensor | None) -> Iterator[Block]:
        if sigma := self.mounting_prior(tracker):
            yield self.mounting_block(sigma)
        if self.time_sigma:
            offset = Parameter("time.offset", self.time_offset, [1.0])
            yield self.error_block("time", 1, self.time_sigma, self.time_offset, [offset])
        if np.any(self.correlated_sigma):
            # In units of its sigmas, so that a retuned one needs no conversion.
            yield Block("correlated", 3, self.name, 1.0, time_constant=self.correlated_time or CORRELATED_TIME)

    def mounting_prior(self, tracker: Sensor | None) -> float:
        if self.mounting_sigma is not None:
            return self.mounting_sigma
        return 0.0 if tracker is None or tracker is self else self.usual_mounting_sigma

    def mounting_block(self, sigma: float) -> Block:
        """The turn, about body axes, from the stated mounting to the true one."""
        x, y, z, w = stated = self.unit_mounting().tolist()
        slopes = np.transpose([multiply((a / 2, b / 2, c / 2, 0.0), (x, y, z, w)) for a, b, c in IDENTITY])
        parameters = [Parameter(f"mounting[{i}]", stated[i], slopes[i].tolist(), 1 / 8) for i in range(4)]
        return self.error_block("mounting", 3, sigma, self.mounting, parameters)

    def error_block(self, name: str, size: int, sigma: float, meaning: Any, parameters: Sequence[Parameter]) -> Block:
        return Block(name, size, self.name, sigma, AGEING * sigma, meaning=meaning, parameters=parameters)


def scale_parameters(rotation: Floats, scale: Floats, basis: Floats) -> list[Parameter]:
    """The elements of `scale`, for states that each add one matrix of `basis` to the identity, in body axes."""
    slopes = rotation.T @ basis @ rotation @ scale
    return [Parameter(f"scale[{i}][{j}]", scale[i, j], slopes[:, i, j].tolist()) for i in range(3) for j in range(3)]


def direction_of(values: Any, what: str) -> Floats:
    length = math.hypot(*values)
    if not 0 < length < math.inf:
        raise ValueError(f"{what} has no direction")
    return np.asarray(values, dtype=np.float64) / length


def variance_of(sigma: Any, what: str = "sigma") -> Floats:
    variance = np.square(np.asarray(sigma, dtype=np.float64))
    if not np.all((np.asarray(sigma) > 0) & (variance > 0) & np.isfinite(variance)):
        raise ValueError(f"{what} must be a finite number above 0")
    return variance


def finite(values: Any, what: str) -> Floats:
    if not np.isfinite(values).all():
        raise ValueError(f"{what} must be finite")
    return np.asarray(values, dtype=np.float64)


def check_not_negative(sensor: Sensor, key: str) -> None:
    value = getattr(sensor, key)
    if value is not None and not np.all((np.asarray(value) >= 0) & np.isfinite(value)):
        raise ValueError(f"{key} must be a finite number of 0 or more")
