"""The attitude and the gyro's bias at a row of instants, called nodes, which are fitted along with the calibration.

The rate carries the attitude from a node to each sample near it. Without one, only samples of one instant share a node.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.calibration.model import Model
from boresight.pipeline.tools.setup.calibration.rates import DeadReckoning, Grid
from boresight.pipeline.tools.setup.calibration.residuals import Equations, bias_steps, observed, propagated
from boresight.pipeline.tools.setup.signals import Floats, Signal, nearest_rotations, unit

_MOST_NODES = 12_000
# A first attitude is the mean of these spans around its node, in s. One vector needs the long ones, to have moved.
_WINDOWS = (0.0, 30.0, 300.0)
_LEAST_BIAS_SIGMA = math.radians(0.5)  # a narrow prior would pass a bias off as a scale


class Trajectory:
    def __init__(self, model: Model, changes: Floats, bias: Floats) -> None:
        self.model = model
        times = {signal: signal.times + model.settings(changes, signal).delay for signal in model.observers}
        self.picked = _picked(model, times)
        times = {signal: times[signal][self.picked[signal]] for signal in times}
        self.times = _nodes(model, times)
        middles = (self.times[1:] + self.times[:-1]) / 2
        self.nodes = {signal: middles.searchsorted(times[signal]) for signal in times}
        self.biases = np.tile(bias, (len(self.times), 1))
        self._grid = Grid(model.rates, self.times) if model.rates else None
        self.attitudes = self._first_attitudes(changes)

    def rows(self, changes: Floats) -> list[Equations]:
        """For each attitude sensor; then, with a gyro, for its turns and for its bias."""
        model, reckoning, rows = self.model, self._reckoning(changes), []
        frames = self.attitudes @ reckoning.at_nodes.transpose(0, 2, 1) if reckoning else self.attitudes
        for signal, nodes in self.nodes.items():
            carried, rates = self._carried(reckoning, changes, signal)
            residuals, *derivatives = observed(
                model, changes, signal, self.picked[signal], frames[nodes] @ carried, rates
            )
            rows.append(Equations(residuals, nodes, *derivatives))
        if model.gyro and reckoning:
            rows.append(propagated(model, changes, reckoning, self.attitudes, np.diff(self.times)))
            rows.append(bias_steps(model, self.biases))
        return rows

    def stated_sigmas(self) -> list[Floats]:
        """Of each of `rows`, by the mission file. An equation that does not hold has an infinite one."""
        sigmas = []
        for signal, picked in self.picked.items():
            along = 1.0 if signal.has_length or signal.sensor.kind == "quaternion" else math.inf
            sigmas.append(np.tile(signal.sigma * (1.0, 1.0, along), (len(picked), 1)))
        if self.model.gyro and self.model.rates:
            gyro, root = self.model.gyro.sensor, np.sqrt(np.diff(self.times))
            assert gyro.kind == "gyro"
            heard = self.model.rates.covers(self.times[:-1], self.times[1:])
            walk = max(gyro.rate_random_walk, 0.3 * gyro.angle_random_walk / np.ptp(self.times))
            first = max(3 * gyro.bias_sigma, _LEAST_BIAS_SIGMA)
            for column in (np.where(heard, gyro.angle_random_walk * root, math.inf), np.append(walk * root, first)):
                sigmas.append(np.tile(column[:, None], 3))
        return sigmas

    def move(self, steps: Floats) -> None:
        self.attitudes = Rotation.from_rotvec(steps[:, :3]).as_matrix() @ self.attitudes
        self.biases += steps[:, 3:]

    def _reckoning(self, changes: Floats) -> DeadReckoning | None:
        if not self._grid or not self.model.defines_time:
            return None
        settings = self.model.settings(changes, self.model.defines_time)
        return DeadReckoning(self._grid, settings.mounting @ settings.scale, self.biases)

    def _carried(self, reckoning: DeadReckoning | None, changes: Floats, signal: Signal) -> tuple[Floats, Floats]:
        times = signal.times[self.picked[signal]] + self.model.settings(changes, signal).delay
        return reckoning.at(times) if reckoning else (np.tile(np.eye(3), (len(times), 1, 1)), np.zeros((len(times), 3)))

    def _first_attitudes(self, changes: Floats) -> Floats:
        """Wahba's problem at each node, for the frame in which the dead reckoning is right."""
        model, reckoning = self.model, self._reckoning(changes)
        profiles = np.zeros((len(self.times), 3, 3))
        for signal in [model.tracker] if model.tracker else model.observers:
            settings, picked = model.settings(changes, signal), self.picked[signal]
            if signal.sensor.kind == "quaternion":
                seen = Rotation.from_quat(signal.values[picked]).as_matrix()
            else:
                corrected = (signal.values[picked] - settings.offset) @ settings.scale.T
                seen = unit(signal.references[picked])[:, :, None] * unit(corrected)[:, None]
            to_start = self._carried(reckoning, changes, signal)[0] @ settings.mounting
            np.add.at(profiles, self.nodes[signal], seen @ to_start.transpose(0, 2, 1))
        sums, blend = np.concatenate([np.zeros((1, 3, 3)), profiles.cumsum(axis=0)]), np.zeros_like(profiles)
        for order, window in enumerate(_WINDOWS):
            first, last = (
                self.times.searchsorted(self.times - window),
                self.times.searchsorted(self.times + window, "right"),
            )
            weight = (0.5 if model.gyro and not model.tracker else 1e-3) ** order
            blend += weight * (sums[last] - sums[first]) / (last - first)[:, None, None]
        frames = nearest_rotations(blend)
        return frames @ reckoning.at_nodes if reckoning else frames


def _picked(model: Model, times: dict[Signal, Floats]) -> dict[Signal, NDArray[np.intp]]:
    """The samples at which the rate is known, and of too many the first in each span of one common length."""
    span = max(len(own) * float(np.median(np.diff(own))) for own in times.values()) / _MOST_NODES
    picked = {}
    for signal, own in times.items():
        rows = np.flatnonzero(model.rates.covers(own, own)) if model.rates else np.arange(len(own))
        picked[signal] = rows[np.unique(own[rows] // span, return_index=True)[1]] if len(rows) > _MOST_NODES else rows
    return picked


def _nodes(model: Model, times: dict[Signal, Floats]) -> Floats:
    if model.tracker and not model.gyro:
        return times[model.tracker]
    every = np.unique(np.concatenate(list(times.values())))
    if not model.rates:
        return every
    # Nodes that nearly coincide would make the equations stiff.
    least = max(
        0.9 * model.rates.period, 0.25 * min(float(np.median(np.diff(own))) for own in times.values() if len(own) > 1)
    )
    kept = [0]
    for after in iter(lambda: int(every.searchsorted(every[kept[-1]] + least)), len(every)):
        kept.append(after)
    return every[kept]
