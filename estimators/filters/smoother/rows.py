"""From the filter's published rows to the smoother's."""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.engine.definition import Model
from boresight.estimators.filter import Moments
from boresight.estimators.filters.smoother.angles import surplus_states
from boresight.estimators.jit.records import Floats
from boresight.estimators.output import ESTIMATE_COLUMNS, HEALTH, INNOVATION_COLUMNS, Output

_SUSPECT, _DIVERGED = HEALTH.index("suspect"), HEALTH.index("diverged")
_ACCEPTED = INNOVATION_COLUMNS.index("accepted")


def _three(first: int) -> slice:
    return slice(first, first + 3)


_RATE, _SIGMA, _RATE_SIGMA, _BIAS = (
    _three(ESTIMATE_COLUMNS.index(name)) for name in ("wx", "sigma_ax", "sigma_wx", "bias_x")
)


def _rate_sensitivity(model: Model, rate: Floats, filtered: Moments) -> Floats:
    """The derivative of each row's rate by the states."""
    surplus, axes = surplus_states(model.form), np.arange(3)
    sensitivity = np.zeros((len(rate), 3, filtered.x.shape[1]))
    if at := model.at("rate"):
        sensitivity[:, axes, at - surplus + axes] = 1.0
        return sensitivity
    sensitivity[:, axes, model.at("gyro_bias") - surplus + axes] = -1.0
    for axis in range(3 if (at := model.at("gyro_scale")) else 0):
        sensitivity[:, axis, _three(at - surplus + 3 * axis)] = rate
    at = model.at("outage_rate") - surplus
    sensitivity[filtered.covariance[:, at, at] > 0] = np.eye(3, filtered.x.shape[1], at)
    return sensitivity


def smoothed_rows(model: Model, published: Floats, filtered: Moments, smoothed: Moments) -> Floats:
    """Both sets of moments are in angles."""
    rows, by_states = published.copy(), _rate_sensitivity(model, published[:, _RATE], filtered)

    def sigma(columns: slice, before: Floats, after: Floats) -> Floats:
        """What the filter published beyond its covariance, such as a gyro's white noise, stays in."""
        return np.sqrt(np.abs(after) + np.maximum(published[:, columns] ** 2 - before, 0.0))

    rows[:, :4] = smoothed.q * np.copysign(1.0, np.sum(filtered.q * published[:, :4], axis=1, keepdims=True))
    angles = (np.diagonal(moments.covariance, axis1=1, axis2=2)[:, :3] for moments in (filtered, smoothed))
    rows[:, _SIGMA] = np.minimum(sigma(_SIGMA, *angles), np.pi)
    rows[:, _RATE] += np.sum(by_states * (smoothed.x - filtered.x)[:, None], axis=2)
    rates = (np.sum(by_states @ moments.covariance * by_states, axis=2) for moments in (filtered, smoothed))
    rows[:, _RATE_SIGMA] = sigma(_RATE_SIGMA, *rates)
    if at := model.at("gyro_bias"):
        rows[:, _BIAS] = smoothed.x[:, _three(at - surplus_states(model.form))]
    return rows


def with_hindsight(output: Output, leads_to_divergence: bool) -> tuple[NDArray[np.int8], bool]:
    """Mark rows as diverged from the fault's onset, which is after the last row that the sensors agreed with.

    The flag says whether the row after these is so marked. The same is returned of the first of these.
    """
    accepted = output.innovation_ns[output.innovations[:, _ACCEPTED] != 0]
    diverged = output.health == _DIVERGED
    sound = np.isin(output.tai_ns, accepted) & (output.health != _SUSPECT) & ~diverged
    telling = np.flatnonzero(sound | diverged)
    marked = np.append(diverged[telling], leads_to_divergence)[telling.searchsorted(np.arange(len(diverged)))]
    return np.where(marked, _DIVERGED, output.health).astype(np.int8), bool(marked[0])
