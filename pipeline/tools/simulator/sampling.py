"""What all sensors share: when they sample, when that arrives, and the faults that any of them can have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.simulator.dynamics import Body
from boresight.pipeline.tools.simulator.faults import (
    Fault,
    Frozen,
    Gap,
    MountingShift,
    Noisier,
    Outage,
    Outliers,
    TimeOffset,
)
from boresight.pipeline.tools.simulator.noise import Noise
from boresight.pipeline.tools.simulator.quantities import Array, Attitude
from boresight.schemas.mission.base import Duration, Name, Table, measured_in
from boresight.schemas.time import SECOND
from boresight.schemas.units import Dimension

Frequency = Annotated[float, measured_in(Dimension(s=-1)), Field(gt=0, le=10_000)]
F = TypeVar("F", bound=Fault)


def nanoseconds(seconds: Array | float) -> NDArray[np.int64]:
    return np.rint(np.multiply(seconds, SECOND)).astype(np.int64)


class Readings(NamedTuple):
    """One sensor's samples. Times are nanoseconds from the start of the flight."""

    tag_ns: NDArray[np.int64]
    received_ns: NDArray[np.int64]
    number: NDArray[np.int64]  # of the sample, from the first
    channel: NDArray[np.int64]
    values: Array


class Sensor(Table):
    name: Name
    rate: Frequency = 1.0
    phase: Duration = 0.0  # the time of the first sample
    jitter: Duration = 0.0  # each sample is taken up to this much after its turn, and tagged truly
    delay: Duration = 0.0  # from measurement to arrival
    delay_jitter: Duration = 0.0  # up to this much more
    mounting: Attitude = (0.0, 0.0, 0.0, 1.0)

    def rows(self, start: float, end: float) -> range:
        """The numbers of the samples whose turn is in an interval."""
        first, stop = (max(0, math.ceil((t - self.phase) * self.rate - 1e-6)) for t in (start, end))
        return range(min(first, stop), stop)

    def measure(self, shot: "Shot") -> Array:
        """Values as [sample, value], or as [sample, channel, value] with NaN first where a channel is silent."""
        raise NotImplementedError

    def _described(self) -> dict[str, Any]:
        return {"name": self.name, "mounting": self.mounting}

    @model_validator(mode="after")
    def _samples_stay_in_order(self) -> Self:
        if self.jitter * self.rate >= 1:
            raise ValueError('"jitter" must be shorter than the time between samples')
        return self


@dataclass(frozen=True)
class Installed:
    """A sensor on a body, with its own noise and faults."""

    sensor: Sensor
    body: Body
    noise: Noise
    faults: Sequence[Fault]

    def suffering(self, kind: type[F]) -> list[F]:
        return [fault for fault in self.faults if isinstance(fault, kind)]

    def times(self, rows: range) -> Array:
        t = self.sensor.phase + np.arange(rows.start, rows.stop) / self.sensor.rate
        if self.sensor.jitter:
            t += self.sensor.jitter * self.noise.of("jitter").uniform(rows)
        return nanoseconds(t) / SECOND

    def tags(self, t: Array) -> NDArray[np.int64]:
        return nanoseconds(t) + sum(fault.active(t) * nanoseconds(fault.offset) for fault in self.suffering(TimeOffset))

    def read(self, rows: range) -> Readings:
        shot = Shot(self, rows)
        t, values = shot.t, self.sensor.measure(shot)
        for frozen in self.suffering(Frozen):
            last = max(self.sensor.rows(0, frozen.at).stop - 1, 0)
            values[frozen.active(t)] = self.sensor.measure(Shot(self, range(last, last + 1)))
        received = t + self.sensor.delay
        if self.sensor.delay_jitter:
            received += self.sensor.delay_jitter * self.noise.of("delay").uniform(rows)
        by_channel = values if values.ndim == 3 else values[:, None]
        present = ~np.isnan(by_channel[:, :, 0])
        for silence in (*self.suffering(Outage), *self.suffering(Gap)):
            present[silence.active(t)] = False
        row, channel = np.nonzero(present)
        return Readings(
            self.tags(t)[row], nanoseconds(received)[row], row + rows.start, channel, by_channel[row, channel]
        )


@dataclass(frozen=True)
class Shot:
    """A run of one sensor's samples, while they are being made."""

    installed: Installed
    rows: range

    @cached_property
    def t(self) -> Array:
        return self.installed.times(self.rows)

    @cached_property
    def mounting(self) -> Rotation:
        """Where the sensor really points, in the body."""
        mounting = Rotation.from_quat(self.installed.sensor.mounting)
        for shift in self.installed.suffering(MountingShift):
            mounting = mounting * Rotation.from_rotvec(np.outer(shift.active(self.t), shift.angle))
        for index, fault in enumerate(self.installed.suffering(Outliers)):
            noise = self.installed.noise.of(f"outliers {index}")
            struck = fault.active(self.t) & (noise.uniform(self.rows) < fault.fraction)
            axes = noise.of("axis").normal(self.rows, 3)
            mounting = mounting * Rotation.from_rotvec(
                axes * (struck * fault.size / np.linalg.norm(axes, axis=1))[:, None]
            )
        return mounting

    @property
    def attitude(self) -> Rotation:
        """The sensor's attitude in the reference frame."""
        return self.installed.body.kinematics(self.t).attitude * self.mounting

    def in_sensor_axes(self, body_vectors: Array) -> Array:
        return self.mounting.apply(body_vectors, inverse=True)

    def white_noise(self, *shape: int) -> Array:
        noise = self.installed.noise.of("white").normal(self.rows, *shape)
        for fault in self.installed.suffering(Noisier):
            noise[fault.active(self.t)] *= fault.factor
        return noise
