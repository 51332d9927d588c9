"""Gauss-Newton steps on the trajectory and the calibration together, with each sensor's noise found on the way.

The nodes' equations are banded. They are solved and projected out, which leaves a small system in the calibration.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from boresight.pipeline.tools.setup.calibration.rates import SMOOTHING
from boresight.pipeline.tools.setup.calibration.residuals import NODE, Equations
from boresight.pipeline.tools.setup.calibration.trajectory import Trajectory
from boresight.pipeline.tools.setup.signals import Floats

_OUTLIER = 4.5  # sigmas, beyond which a sample's weight falls with the square of its residual
_PROBES = 3  # random right-hand sides, whose residuals measure each equation's redundancy
_LEAST_REDUNDANCY = 10.0
_FACTORS = (0.03, 1e5)  # the found noise against the stated one
_ANCHOR = 10.0  # times the information that noise alone would seem to give
_NEARNESS = 100.0  # the first guess is taken to be this many times nearer than a loose prior says
_PATIENCE = 3  # steps in which the gyro's noise is taken as stated, while outliers are found


class Reduced(NamedTuple):
    """The weighted equations, free of the trajectory."""

    derivatives: Floats  # [equation, change]
    residuals: Floats
    times: Floats


class Adjustment:
    def __init__(self, trajectory: Trajectory, changes: Floats) -> None:
        self.trajectory, self.model, self.changes = trajectory, trajectory.model, changes
        self._stated = trajectory.stated_sigmas()
        self.factors = [np.ones(3) for _ in self._stated]
        self.weights = [np.ones(len(sigmas)) for sigmas in self._stated]
        self._redundancies = [np.zeros(3) for _ in self._stated]
        self._steps = 0

    def settle(self, free: Floats, most_steps: int, anchor: Floats | None = None, reweigh: bool = True) -> Reduced:
        """Change only along the columns of `free`. What the data barely shows is drawn towards `anchor`."""
        for _ in range(most_steps):
            reduced, is_settled = self._step(free, anchor, reweigh)
            if is_settled:
                break
        return reduced

    def noise_information(self) -> Floats:
        """For each change, the most information that noise alone would seem to give.

        The derivatives are taken at a noisy trajectory, so a spacecraft at rest seems to move a little.
        """
        model, information = self.model, np.zeros(self.model.size)
        for block in model.blocks.values():
            at = -2 if block.signal is model.gyro else model.observers.index(block.signal)
            sigmas, redundancy = self._stated[at] * self.factors[at], self._redundancies[at]
            leverage = np.maximum(np.isfinite(sigmas).sum(axis=0) - redundancy, 0)
            if block.signal is model.gyro:
                information[block.place] = min(leverage.mean(), redundancy.mean())
            elif block.key == "time.offset":
                information[block.place] = np.sum((self._rate_noise() / sigmas) ** 2) / 3
            elif block.signal.sensor.kind == "vector":
                along = self.factors[at][0] / self.factors[at][2] if block.signal.has_length else 1.0
                information[block.place] = leverage[:2].mean() * max(along, 1.0) ** 2
        return information

    def _rate_noise(self) -> float:
        model = self.model
        assert model.rates and model.defines_time
        span = max(model.rates.period, SMOOTHING)
        if (sensor := model.defines_time.sensor).kind == "gyro":
            return sensor.angle_random_walk * self.factors[-2][0] / math.sqrt(span)
        factors = self.factors[model.observers.index(model.defines_time)]
        return float(np.max(model.defines_time.sigma * factors)) * math.sqrt(2) / span

    def _step(self, free: Floats, anchor: Floats | None, reweigh: bool) -> tuple[Reduced, bool]:
        rows, size = self.trajectory.rows(self.changes), self.model.size
        scales = [
            np.sqrt(w)[:, None] / (s * f) for w, s, f in zip(self.weights, self._stated, self.factors, strict=True)
        ]
        scale = np.concatenate(scales).ravel()
        sides = np.empty((len(scale), size + 1 + _PROBES))
        sides[:, :size] = np.concatenate([each.by_change for each in rows]).reshape(len(scale), size)
        sides[:, size] = np.concatenate([each.residuals for each in rows]).ravel()
        sides[:, : size + 1] *= scale[:, None]
        sides[:, size + 1 :] = (
            np.random.default_rng(0).choice((-1.0, 1.0), (len(scale), _PROBES)) * (scale > 0)[:, None]
        )
        moves, sides = _project(_node_matrix(rows, scales, len(self.trajectory.times)), sides)
        derivatives, residuals = sides[:, :size], sides[:, size]
        ends = np.cumsum([each.residuals.size for each in rows])[:-1]
        redundancies = [part.reshape(-1, 3) for part in np.split(np.mean(sides[:, size + 1 :] ** 2, axis=1), ends)]
        self._redundancies = [each.sum(axis=0) for each in redundancies]

        prior = np.concatenate([[], *(np.full(block.size, block.loose**-2) for block in self.model.blocks.values())])
        information, score = derivatives.T @ derivatives, derivatives.T @ residuals
        if anchor is not None:
            prior = prior * _NEARNESS**2 + _ANCHOR * self.noise_information()
            score += prior * (anchor - self.changes)
        step = free @ np.linalg.solve(free.T @ (information + np.diag(prior)) @ free, free.T @ score)
        move = (moves[:, size] - moves[:, :size] @ step).reshape(-1, NODE)[:-1]
        self.changes = self.changes + step
        self.trajectory.move(move)
        residuals = residuals - derivatives @ step

        self._steps += 1
        drift = 0.0
        for at, part in enumerate(np.split(residuals, ends) if reweigh else ()):
            drift = max(
                drift, self._reweigh(at, part.reshape(-1, 3) / np.sqrt(self.weights[at])[:, None], redundancies[at])
            )
        is_settled = step @ information @ step < 0.3 and drift < 0.04 and np.abs(move[:, :3]).max() < 0.02
        times = np.repeat(self.trajectory.times[np.concatenate([each.nodes for each in rows])], 3)
        return Reduced(derivatives, residuals, times), bool(is_settled and self._steps > _PATIENCE)

    def _reweigh(self, at: int, residuals: Floats, redundancies: Floats) -> float:
        """Estimate variance components from the redundancies, then weigh outliers. Returns the noise's change."""
        model, before = self.model, self.factors[at]
        is_observer, is_walk = at < len(model.observers), at > len(model.observers)
        is_usual = np.sum(residuals**2, axis=1) < 2 * _OUTLIER**2
        if is_usual.mean() < 0.7:
            squares, counts = (
                np.median(residuals**2, axis=0) / 0.455 * len(residuals),
                np.full(3, float(len(residuals))),
            )
        else:
            weights = self.weights[at][:, None] * is_usual[:, None]
            squares, counts = np.sum(weights * residuals**2, axis=0), np.sum(weights * redundancies, axis=0)
        shared = 3 if not is_observer else 2 if model.observers[at].sensor.kind == "vector" else 1
        squares[:shared], counts[:shared] = squares[:shared].sum(), counts[:shared].sum()
        if is_observer or self._steps > _PATIENCE:
            ratios = np.where(counts > _LEAST_REDUNDANCY, np.sqrt(squares / (counts + 1e-300)), 1.0)
            self.factors[at] = np.clip(before * ratios, 1.0 if is_walk else _FACTORS[0], _FACTORS[1])
        change = self.factors[at] / before
        self.weights[at] = _OUTLIER**2 / np.maximum(np.sum((residuals / change) ** 2, axis=1), _OUTLIER**2)
        return 0.0 if is_walk else float(np.abs(np.log(change)).max())

    def inliers(self) -> list[NDArray[np.bool_]]:
        return [(w > 0.5) & np.isfinite(s[:, 0]) for w, s in zip(self.weights, self._stated, strict=True)]


def _node_matrix(rows: list[Equations], scales: list[Floats], nodes: int) -> sparse.csr_array:
    """With one node to spare, for equations that reach past the last."""
    parts = []
    for each, scale in zip(rows, scales, strict=True):
        values, width = each.by_node * scale[:, :, None], each.by_node.shape[2]
        columns = np.repeat(each.nodes * NODE, 3)[:, None] + np.arange(width)
        layout = values.ravel(), columns.ravel(), np.arange(0, values.size + 1, width)
        parts.append(sparse.csr_array(layout, shape=(len(columns), NODE * (nodes + 1))))
    matrix = sparse.vstack(parts, format="csr")
    matrix.eliminate_zeros()
    return matrix


def _project(matrix: sparse.csr_array, sides: Floats) -> tuple[Floats, Floats]:
    """The least-squares solution for each column of `sides`, and what it leaves."""
    normal = sparse.tril(matrix.T @ matrix, format="coo")
    band = np.zeros((2 * NODE, matrix.shape[1]))
    band[normal.row - normal.col, normal.col] = normal.data
    # Damping holds still what nothing measures, such as the turn about a lone vector.
    band[0] = band[0] * (1 + 1e-13) + 1e-3
    solution = cho_solve_banded((cholesky_banded(band, lower=True), True), matrix.T @ sides, check_finite=False)
    return solution, sides - matrix @ solution
