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
    MountingDrift,
    MountingShift,
    Noisier,
    Outage,
    Outliers,
    Spike,
    TimeOffset,
)
from boresight.pipeline.tools.simulator.noise import Noise
from boresight.pipeline.tools.simulator.quantities import Angles, Array, Attitude, SignedDuration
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
    mounting: Attitude = (0.0, 0.0, 0.0, 1.0)  # as the filter is told it
    misalignment: Angles = (0.0, 0.0, 0.0)  # how it is really turned from there, as a rotation vector in its own axes
    time_offset: Annotated[SignedDuration, Field(ge=-1e9, le=1e9)] = 0.0  # its tags are this late

    def rows(self, start: float, end: float) -> range:
        """The numbers of the samples whose turn is in an interval."""
        first, stop = (max(0, math.ceil((t - self.phase) * self.rate - 1e-6)) for t in (start, end))
        return range(min(first, stop), stop)

    def measure(self, shot: "Shot") -> Array:
        """Values as [sample, value], or as [sample, channel, value] with NaN first where a channel is silent."""
        raise NotImplementedError

    def stated(self) -> dict[str, Any]:
        """What its data sheet says, as keys of the mission file."""
        return {}

    def calibration(self, installed: "Installed") -> dict[str, Any]:
        """The values of the mission's keys that would correct its constant errors."""
        return {}

    def _described(self) -> dict[str, Any]:
        return {"name": self.name, "mounting": self.mounting, **self.stated()}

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
    start_ns: int

    def suffering(self, kind: type[F]) -> list[F]:
        return [fault for fault in self.faults if isinstance(fault, kind)]

    def times(self, rows: range) -> Array:
        t = self.sensor.phase + np.arange(rows.start, rows.stop) / self.sensor.rate
        if self.sensor.jitter:
            t += self.sensor.jitter * self.noise.of("jitter").uniform(rows)
        return nanoseconds(t) / SECOND

    def tags(self, t: Array) -> NDArray[np.int64]:
        faulty = sum(fault.active(t) * nanoseconds(fault.offset) for fault in self.suffering(TimeOffset))
        return nanoseconds(t) + nanoseconds(self.sensor.time_offset) + faulty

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
        sensor = self.installed.sensor
        mounting = Rotation.from_quat(sensor.mounting)
        if any(sensor.misalignment):
            mounting = mounting * Rotation.from_rotvec(sensor.misalignment)
        for shift in self.installed.faults:
            if isinstance(shift, MountingShift | MountingDrift):
                mounting = mounting * Rotation.from_rotvec(shift.turn(self.t))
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

    def struck_by(self, spike: Spike) -> NDArray[np.bool_]:
        """The first sample from each of the spike's times on, or all that fall within its duration."""
        sensor = self.installed.sensor
        if spike.duration:
            since = self.t - spike.at
            return (since >= 0) & ((since % spike.every if spike.every else since) < spike.duration)
        last = sensor.phase + self.rows.stop / sensor.rate
        times = np.arange(spike.at, last, spike.every) if spike.every else [spike.at]
        return np.isin(np.arange(self.rows.start, self.rows.stop), [sensor.rows(0, at).stop for at in times])

    def white_noise(self, *shape: int, purpose: str = "white") -> Array:
        noise = self.installed.noise.of(purpose).normal(self.rows, *shape)
        for fault in self.installed.suffering(Noisier):
            noise[fault.active(self.t)] *= fault.factor
        return noise
