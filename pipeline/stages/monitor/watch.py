"""The monitor on plain arrays: every test, over one spacecraft's rows.

It is driven by data time alone, and any split of the rows gives the same state and events.
"""

import hashlib
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import (
    ESTIMATE_COLUMNS,
    TIME,
    Event,
    Filter,
    Gyro,
    Momentum,
    Output,
    Samples,
    Torque,
    lean_kernel,
    sensors_of,
    table,
)
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor import trends
from boresight.pipeline.stages.monitor.alarms import CHANGE, Changes
from boresight.pipeline.stages.monitor.innovations import watch_innovations
from boresight.pipeline.stages.monitor.staleness import NEVER_HEARD, watch_silence
from boresight.pipeline.stages.monitor.thresholds import Floats
from boresight.pipeline.stages.monitor.wording import event_of

# The first row and the one past the last: of the samples, of the innovations, and of the estimates.
Bounds = tuple[int, int, int, int, int, int]


class Rows(NamedTuple):
    """What filters were given and gave back. Each matrix has a row for each column of the product."""

    sample_ns: NDArray[np.int64]
    sample_sensors: NDArray[np.int32]
    innovation_ns: NDArray[np.int64]
    innovations: Floats  # INNOVATION_COLUMNS
    estimate_ns: NDArray[np.int64]
    estimates: Floats  # trends.COLUMNS
    health: NDArray[np.int8]

    @classmethod
    def of(cls, samples: Samples, output: Output) -> Self:
        watched = [ESTIMATE_COLUMNS.index(name) for name in trends.COLUMNS]
        return cls.from_arrays(
            *(samples[:, TIME], sensors_of(samples).astype(np.int32)),
            *(output.innovation_ns, output.innovations.T),
            *(output.tai_ns, output.estimates.T[watched], output.health),
        )

    @classmethod
    def from_arrays(cls, *arrays: NDArray) -> Self:
        """Contiguous and read-only wherever they came from, so that the kernel is compiled once."""
        views = [np.ascontiguousarray(array).view() for array in arrays]
        for view in views:
            view.flags.writeable = False
        return cls(*views)


class Watch:
    """The tests for a spacecraft that has this filter."""

    def __init__(self, watched: Filter) -> None:
        self.sensors = watched.sensors
        # What is usual under one filter says nothing of another, so new settings start the tests afresh too.
        self.signature = hashlib.blake2b(bytes([at.VERSION]) + watched.signature, digest_size=8).digest()
        self._changes = np.empty(8, CHANGE)
        self._gyro_name, self._gyro = None, (0.0, 0.0, 0.0)
        for gyro in (sensor for sensor in self.sensors if isinstance(sensor, Gyro)):
            self._gyro_name = gyro.name
            self._gyro = (float(gyro.angle_random_walk), float(gyro.rate_random_walk), float(gyro.bias_sigma))
        # To any other filter, every slew is a torque that it was not told of.
        is_told = any(isinstance(sensor, Momentum | Torque) for sensor in self.sensors)
        self._knows_torque = is_told and table.find(watched.name).needs_inertia

    def start(self) -> Floats:
        state = np.zeros(at.state_size(len(self.sensors)))
        state[at.HEARD_AT] = state[at.LOOKED_AT] = math.nan
        state[at.CRAFT_SIZE + at.NIS :: at.SENSOR_SIZE] = 1.0
        state[at.CRAFT_SIZE + at.INTERVAL :: at.SENSOR_SIZE] = NEVER_HEARD
        return state

    def run(self, state: Floats, rows: Rows, bounds: Bounds | None = None) -> list[Event]:
        """Advance `state` over the rows, or over those within `bounds`, and give the events in time order."""
        bounds = bounds or (0, len(rows.sample_ns), 0, len(rows.innovation_ns), 0, len(rows.estimate_ns))
        before = state.copy()
        count = _watch(state, self._gyro, self._knows_torque, bounds, self._changes, *rows)
        if count == 0:
            return []
        if count > len(self._changes):
            state[:], self._changes = before, np.empty(count, CHANGE)
            return self.run(state, rows, bounds)
        changes = sorted(self._changes[:count].tolist(), key=lambda change: change[:3])
        return [event_of(change, self.sensors, self._gyro_name) for change in changes]


@lean_kernel
def _watch(
    state: Floats,
    gyro: trends.GyroNoise,
    knows_torque: bool,
    bounds: Bounds,
    changes: Changes,
    sample_ns: NDArray[np.int64],
    sample_sensors: NDArray[np.int32],
    innovation_ns: NDArray[np.int64],
    innovations: Floats,
    estimate_ns: NDArray[np.int64],
    estimates: Floats,
    health: NDArray[np.int8],
) -> int:
    count = watch_silence(state, sample_ns, sample_sensors, bounds[0], bounds[1], changes, 0)
    count = watch_innovations(state, innovation_ns, innovations, bounds[2], bounds[3], changes, count)
    return trends.watch_trends(
        state, gyro, knows_torque, estimate_ns, estimates, health, bounds[4], bounds[5], changes, count
    )
