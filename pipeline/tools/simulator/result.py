"""A filter's output beside the truth of the flight that it was given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.estimators import ESTIMATE_COLUMNS, HEALTH, Output
from boresight.pipeline.tools.simulator.flight import Flight
from boresight.pipeline.tools.simulator.quantities import Array


def attitude_error(true: Rotation, estimated_q: Array) -> Array:
    """The rotation vector from the true body axes to the estimated ones."""
    return (true.inv() * Rotation.from_quat(estimated_q)).as_rotvec()


@dataclass(frozen=True)
class Result:
    """Each method gives the rows from `after` up to `before`, in seconds of the flight. Errors are in body axes."""

    flight: Flight
    output: Output

    def t(self, after: float = -np.inf, before: float = np.inf) -> Array:
        return self.flight.seconds(self.output.tai_ns[self._rows(after, before)])

    def columns(self, first: str, count: int, after: float = -np.inf, before: float = np.inf) -> Array:
        place = ESTIMATE_COLUMNS.index(first)
        return self.output.estimates[self._rows(after, before), place : place + count]

    def attitude_error(self, after: float = -np.inf, before: float = np.inf) -> Array:
        return attitude_error(self.flight.attitude(self.t(after, before)), self.columns("qx", 4, after, before))

    def angle_error(self, after: float = -np.inf, before: float = np.inf) -> Array:
        return np.linalg.norm(self.attitude_error(after, before), axis=1)

    def rate_error(self, after: float = -np.inf, before: float = np.inf) -> Array:
        return self.columns("wx", 3, after, before) - self.flight.rate(self.t(after, before))

    def bias_error(self, after: float = -np.inf, before: float = np.inf) -> Array:
        return self.columns("bias_x", 3, after, before) - self.flight.bias(self.t(after, before))

    def nees(self, after: float = -np.inf, before: float = np.inf) -> Array:
        """The sum over the axes of (attitude error / its sigma)^2, whose mean is 3 where the sigmas are honest."""
        return np.sum((self.attitude_error(after, before) / self.columns("sigma_ax", 3, after, before)) ** 2, axis=1)

    def rate_nees(self, after: float = -np.inf, before: float = np.inf) -> Array:
        return np.sum((self.rate_error(after, before) / self.columns("sigma_wx", 3, after, before)) ** 2, axis=1)

    def health(self, after: float = -np.inf, before: float = np.inf) -> set[str]:
        return {HEALTH[code] for code in np.unique(self.output.health[self._rows(after, before)])}

    def event_kinds(self, after: float = -np.inf, before: float = np.inf) -> list[str]:
        return [event.kind for event in self.output.events if after <= self.flight.seconds(event.tai_ns) < before]

    def _rows(self, after: float, before: float) -> slice:
        return slice(*np.searchsorted(self.flight.seconds(self.output.tai_ns), [after, before]))


def fly(flight: Flight, estimator: str | None = None, options: Mapping[str, Any] | None = None) -> Result:
    """Run an estimator over a whole flight."""
    chosen = flight.make_filter(estimator, options)
    return Result(flight, chosen.run(chosen.start(), flight.samples()))
