"""One spacecraft's fit, from the first guess to the residuals before and after."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boresight.pipeline.tools.setup.calibration.adjustment import Adjustment
from boresight.pipeline.tools.setup.calibration.model import Model
from boresight.pipeline.tools.setup.calibration.start import first_guess
from boresight.pipeline.tools.setup.calibration.trajectory import Trajectory
from boresight.pipeline.tools.setup.calibration.uncertainty import Covariance, Evidence, Selection
from boresight.pipeline.tools.setup.checking.misfit import persistence
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.pipeline.tools.setup.signals import Floats, Signal, unit

_ROUGH_STEPS, _MOST_STEPS = 3, 25
_STALE_NODES = 0.2  # s
_LEAST_SPREAD = 0.2  # rad


class Scatter(NamedTuple):
    """The root mean square of a sensor's residuals, without its outliers: rad, or for a gyro rad/s."""

    before: float
    after: float
    outliers: float  # a share
    noise_factor: float  # its noise against what the mission file states
    persistence: float  # the correlation of each residual with the next


class Fit(NamedTuple):
    model: Model
    changes: Floats
    selection: Selection
    covariance: Covariance
    scatter: dict[Signal, Scatter]


def fit(excerpt: Excerpt, gyro: Signal | None, observers: Sequence[Signal]) -> Fit:
    model = Model(gyro, observers)
    written = dict(model.mountings)
    everything, changes, bias = np.eye(model.size), first_guess(model, excerpt), np.zeros(3)
    # Each round lays the nodes again at the corrected times. Vectors alone give a first attitude only with a good gyro.
    rough = [_ROUGH_STEPS] * (0 if not model.rates else 1 if model.tracker else 2)
    for steps in (*rough, _MOST_STEPS):
        adjustment = Adjustment(Trajectory(model, changes, bias), changes)
        reduced = adjustment.settle(everything, steps, anchor=changes)
        changes, bias = adjustment.changes, np.median(adjustment.trajectory.biases, axis=0)

    selection = Evidence(model, reduced, adjustment.noise_information()).select(changes)
    free = selection.basis
    adjustment.changes = free @ free.T @ changes
    stale = _STALE_NODES if model.tracker else 10 * _STALE_NODES  # vectors alone are slow to find the attitude again
    if any(abs(model.settings(changes - adjustment.changes, signal).delay) > stale for signal in observers):
        adjustment = Adjustment(Trajectory(model, adjustment.changes, bias), adjustment.changes)
    reduced = adjustment.settle(free, _MOST_STEPS // 3)
    covariance = Evidence(model, reduced, adjustment.noise_information()).covariance(selection)
    changes, after = adjustment.changes, _scatter(adjustment)
    rows = zip(adjustment.trajectory.rows(changes), adjustment.inliers(), strict=True)
    persistences = [persistence(each.residuals[kept]) for each, kept in rows]

    # The mission file's own values, with the same weights and the trajectory that suits them best.
    fitted, model.mountings = model.mountings, written
    nuisances = np.concatenate([np.full(block.size, block.is_nuisance) for block in model.blocks.values()])
    adjustment.changes = changes * nuisances
    adjustment.settle(everything[:, nuisances], _ROUGH_STEPS, reweigh=False)
    before, model.mountings = _scatter(adjustment), fitted

    for block in model.blocks.values():
        if _is_still(model, changes, block.signal):
            selection.free[block] = np.empty((block.size, 0))
            after[observers.index(block.signal)] = before[observers.index(block.signal)]

    scatter = {}
    for at, signal in enumerate([*observers, gyro] if gyro else observers):
        outliers = float(np.mean(adjustment.weights[at] <= 0.5))
        scatter[signal] = Scatter(
            before[at], after[at], outliers, float(adjustment.factors[at].max()), persistences[at]
        )
    return Fit(model, changes, selection, covariance, scatter)


def _is_still(model: Model, changes: Floats, signal: Signal) -> bool:
    """While the field stays on one side of a magnetometer, its offset, scale and mounting are all the same thing."""
    if not signal.has_length:
        return False
    directions = unit(signal.values - model.settings(changes, signal).offset)
    return bool(np.quantile(np.linalg.norm(directions - np.median(directions, axis=0), axis=1), 0.9) < _LEAST_SPREAD)


def _scatter(adjustment: Adjustment) -> list[float]:
    trajectory, found = adjustment.trajectory, []
    for at, (rows, kept) in enumerate(zip(trajectory.rows(adjustment.changes), adjustment.inliers(), strict=True)):
        sizes = np.linalg.norm(rows.residuals, axis=1)
        if at == len(trajectory.model.observers):
            sizes /= np.diff(trajectory.times)
        found.append(float(np.sqrt(np.sum(sizes[kept] ** 2) / max(np.count_nonzero(kept), 1))))
    return found
