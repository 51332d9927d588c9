"""The monitor on plain arrays: every test, over one spacecraft's rows.

It is driven by data time alone, and any split of the rows gives the same state and events.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import ESTIMATE_COLUMNS, TIME, Event, Filter, Output, Samples, lean_kernel, sensors_of
from boresight.pipeline.stages.monitor import calibration, layout, trends
from boresight.pipeline.stages.monitor.alarms import CHANGE, Changes
from boresight.pipeline.stages.monitor.comparison import watch_distances
from boresight.pipeline.stages.monitor.innovations import watch_innovations
from boresight.pipeline.stages.monitor.settings import pack_settings
from boresight.pipeline.stages.monitor.staleness import watch_silence
from boresight.pipeline.stages.monitor.state import StateFormat
from boresight.pipeline.stages.monitor.thresholds import Floats
from boresight.pipeline.stages.monitor.wording import event_of
from boresight.schemas.mission.monitor import Limits

# The first row and the one past the last: of the samples, the innovations, the estimates and the calibration.
Bounds = tuple[int, ...]
_PARAMETER_CODES = {name: code for code, name in enumerate(layout.PARAMETERS)}


def parameter_codes(names: Iterable[str]) -> NDArray[np.int64]:
    return np.array([_PARAMETER_CODES.get(name, -1) for name in names], np.int64)


class Rows(NamedTuple):
    """What filters were given and gave back. Each matrix has a row for each column of the product."""

    sample_ns: NDArray[np.int64]
    sample_sensors: NDArray[np.int32]
    innovation_ns: NDArray[np.int64]
    innovations: Floats  # INNOVATION_COLUMNS
    estimate_ns: NDArray[np.int64]
    estimates: Floats  # trends.COLUMNS
    health: NDArray[np.int8]
    calibration_ns: NDArray[np.int64]
    calibration: Floats  # calibration.COLUMNS

    @classmethod
    def of(cls, samples: Samples, output: Output) -> Self:
        watched = [ESTIMATE_COLUMNS.index(name) for name in trends.COLUMNS]
        fitted_ns, fitted = np.empty(0, np.int64), np.empty((len(calibration.COLUMNS), 0))
        if len((found := output.calibration).tai_ns):
            fitted_ns = found.tai_ns
            fitted = np.array([found.sensor, parameter_codes(found.parameter), found.value, found.sigma], np.float64)
        return cls.from_arrays(
            *(samples[:, TIME], sensors_of(samples).astype(np.int32)),
            *(output.innovation_ns, output.innovations.T),
            *(output.tai_ns, output.estimates.T[watched], output.health),
            *(fitted_ns, fitted),
        )

    @classmethod
    def from_arrays(cls, *arrays: NDArray) -> Self:
        """Contiguous and read-only wherever they came from, so that the kernel is compiled once."""
        views = [np.ascontiguousarray(array).view() for array in arrays]
        for view in views:
            view.flags.writeable = False
        return cls(*views)

    @property
    def times(self) -> tuple[NDArray[np.int64], ...]:
        """In the order of `Bounds`."""
        return self.sample_ns, self.innovation_ns, self.estimate_ns, self.calibration_ns


class Watch:
    """The tests for a spacecraft that has this filter and these limits."""

    def __init__(self, watched: Filter, limits: Limits | None = None) -> None:
        self.sensors, self._limits = watched.sensors, limits or Limits()
        self.format = StateFormat(watched.name, self.sensors)
        self._settings = pack_settings(watched.name, self.sensors, self._limits)
        self._changes = np.empty(8, CHANGE)

    def start(self) -> Floats:
        return self.format.start()

    def run(self, state: Floats, rows: Rows, bounds: Bounds | None = None) -> list[Event]:
        """Advance `state` over the rows, or over those within `bounds`, and give the events in time order."""
        bounds = bounds or tuple(edge for times in rows.times for edge in (0, len(times)))
        before = state.copy()
        count = _watch(state, self._settings, bounds, self._changes, *rows)
        if count == 0:
            return []
        if count > len(self._changes):
            state[:], self._changes = before, np.empty(count, CHANGE)
            return self.run(state, rows, bounds)
        changes = sorted(self._changes[:count].tolist(), key=lambda change: change[:3])
        return [event_of(change, self.sensors, self._limits) for change in changes]


@lean_kernel
def _watch(
    state: Floats,
    settings: Floats,
    bounds: Bounds,
    changes: Changes,
    sample_ns: NDArray[np.int64],
    sample_sensors: NDArray[np.int32],
    innovation_ns: NDArray[np.int64],
    innovations: Floats,
    estimate_ns: NDArray[np.int64],
    estimates: Floats,
    health: NDArray[np.int8],
    calibration_ns: NDArray[np.int64],
    parameters: Floats,
) -> int:
    count = watch_silence(state, sample_ns, sample_sensors, bounds[0], bounds[1], changes, 0)
    count = watch_innovations(state, settings, innovation_ns, innovations, bounds[2], bounds[3], changes, count)
    paired = bounds[2], bounds[3], bounds[4], bounds[5]
    count = watch_distances(state, settings, innovation_ns, innovations, estimate_ns, health, paired, changes, count)
    # The bias tests use what has been learnt of the gyro, so estimates and calibration are taken in order of time.
    first = bounds[4]
    for row in range(bounds[6], bounds[7] + 1):
        is_past_last, stop = row == bounds[7], first
        while stop < bounds[5] and (is_past_last or estimate_ns[stop] < calibration_ns[row]):
            stop += 1
        count = trends.watch_trends(state, settings, estimate_ns, estimates, health, first, stop, changes, count)
        first = stop
        if not is_past_last:
            count = calibration.watch_parameter(state, settings, calibration_ns[row], parameters, row, changes, count)
    return count
