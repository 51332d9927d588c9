"""A rate at every instant, from a gyro or from a tracker's steps, and the attitude that it integrates to."""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.signals import GAP_PERIODS, Floats, Signal

SMOOTHING = 3.0  # s over which the rate is averaged for a derivative, so that its noise does not pass for motion


class RateHistory:
    """Cubic between samples: a straight line flattens every peak, which would pass for an error of scale."""

    def __init__(self, times: Floats, rates: Floats, is_mean: bool, limit: float | None = None) -> None:
        """A mean is over the time since the sample before. At `limit` the sensor saturates."""
        spans = np.diff(times)
        self.times, self.period = times, float(np.median(spans))
        if is_mean:
            angles = np.vstack([np.zeros(3), np.cumsum(rates[1:] * spans[:, None], axis=0)])
            self.angle = CubicHermiteSpline(times, angles, np.gradient(angles, times, axis=0))
        else:
            self.angle = CubicHermiteSpline(times, rates, np.gradient(rates, times, axis=0)).antiderivative()
        self.rate = self.angle.derivative()
        is_clipped = np.abs(rates).max(axis=1) >= 0.999 * (limit or math.inf)
        self._gaps = np.append(0, np.cumsum((spans > GAP_PERIODS * self.period) | is_clipped[1:] | is_clipped[:-1]))

    @classmethod
    def of_tracker(cls, tracker: Signal) -> Self:
        attitude = Rotation.from_quat(tracker.values)
        rates = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / np.diff(tracker.times)[:, None]
        return cls(tracker.times, np.vstack([rates[:1], rates]), is_mean=True)

    def mean_rates(self, times: Floats) -> Floats:
        starts, ends = (np.clip(times + side * SMOOTHING / 2, self.times[0], self.times[-1]) for side in (-1, 1))
        return (self.angle(ends) - self.angle(starts)) / (ends - starts)[:, None]

    def covers(self, starts: Floats, ends: Floats) -> NDArray[np.bool_]:
        first, last = self.times.searchsorted(starts, "right") - 1, self.times.searchsorted(ends, "left")
        is_inside = (first >= 0) & (last < len(self.times))
        return is_inside & (self._gaps.take(first, mode="clip") == self._gaps.take(last, mode="clip"))


class Grid:
    """The rate's own samples and the nodes, merged into steps."""

    def __init__(self, rates: RateHistory, nodes: Floats) -> None:
        self.rates, self.times = rates, np.union1d(rates.times, nodes)
        self.nodes = self.times.searchsorted(nodes)
        self.owners = np.maximum(nodes.searchsorted(self.times, "right") - 1, 0)  # the node whose bias holds
        self.angles, self.readings = rates.angle(self.times), rates.rate(self.times)
        self.spans = np.diff(self.times)


class DeadReckoning:
    """The attitude by the rate alone, from an arbitrary start. The body's rate is `to_body @ (reading - bias)`."""

    def __init__(self, grid: Grid, to_body: Floats, biases: Floats) -> None:
        self._grid, self._to_body, self._biases = grid, to_body, biases[grid.owners]
        spans, biases = grid.spans[:, None], self._biases[:-1]
        self._turns = np.diff(grid.angles, axis=0) - biases * spans  # as read
        self._rates = (grid.readings - self._biases) @ to_body.T
        coning = np.cross(self._rates[:-1], self._rates[1:]) * spans**2 / 12
        steps = Rotation.from_rotvec(self._turns @ to_body.T + coning).as_matrix()
        self._attitudes = _running_product(np.concatenate([np.eye(3)[None], steps]))
        self.at_nodes = self._attitudes[grid.nodes]

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The attitude matrix and the body's rate, smoothed."""
        grid = self._grid
        times = np.clip(times, grid.times[0], grid.times[-1])
        before = grid.times.searchsorted(times, "right") - 1
        spans, biases = (times - grid.times[before])[:, None], self._biases[before]
        rates = (grid.rates.rate(times) - biases) @ self._to_body.T
        turns = (grid.rates.angle(times) - grid.angles[before] - biases * spans) @ self._to_body.T
        turns += np.cross(self._rates[before], rates) * spans**2 / 12
        return self._attitudes[before] @ Rotation.from_rotvec(turns).as_matrix(), (
            grid.rates.mean_rates(times) - biases
        ) @ self._to_body.T

    def integrals(self) -> tuple[Floats, Floats]:
        """From each node to the next: of the attitude, [node, 3, 3], and of it times the reading, [node, 3, 3, 3]."""
        grid = self._grid
        # The mean of a steady turn is that of its ends, made longer across its axis.
        turns = self._turns @ self._to_body.T
        means = (self._attitudes[:-1] + self._attitudes[1:]) / 2
        means += (means * np.sum(turns**2, axis=1)[:, None, None] - means @ turns[:, :, None] * turns[:, None]) / 12
        last, starts = grid.nodes[-1], grid.nodes[:-1]
        plain = np.add.reduceat((means * grid.spans[:, None, None])[:last], starts)
        return plain, np.add.reduceat(means[:last, :, :, None] * self._turns[:last, None, None], starts)


def _running_product(matrices: Floats) -> Floats:
    """In a square of rows, so that Python loops only over the root of their number."""
    count, side = len(matrices), math.isqrt(len(matrices)) + 1
    square = np.concatenate([matrices, np.tile(np.eye(3), (side * side - count, 1, 1))]).reshape(side, side, 3, 3)
    for column in range(1, side):
        square[:, column] = square[:, column - 1] @ square[:, column]
    for row in range(1, side):
        square[row] = square[row - 1, -1] @ square[row]
    return square.reshape(-1, 3, 3)[:count]
