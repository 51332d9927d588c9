"""From the filter's published rows to the smoother's."""

import numpy as np

from boresight.estimators.engine.definition import Model
from boresight.estimators.filter import Floats, Moments
from boresight.estimators.filters.smoother.angles import surplus_states
from boresight.estimators.output import ESTIMATE_COLUMNS


def _three(first: int) -> slice:
    return slice(first, first + 3)


_RATE, _SIGMA, _RATE_SIGMA, _BIAS = (
    _three(ESTIMATE_COLUMNS.index(name)) for name in ("wx", "sigma_ax", "sigma_wx", "bias_x")
)


def smoothed_rows(model: Model, published: Floats, filtered: Moments, smoothed: Moments) -> Floats:
    """Both sets of moments are in angles."""
    rows, change = published.copy(), smoothed.x - filtered.x
    before, after = (np.diagonal(moments.covariance, axis1=1, axis2=2) for moments in (filtered, smoothed))

    def sigma(columns: slice, states: slice) -> Floats:
        """What the filter published beyond its covariance, such as a gyro's white noise, stays in."""
        return np.sqrt(np.abs(after[:, states]) + np.maximum(published[:, columns] ** 2 - before[:, states], 0.0))

    rows[:, :4] = smoothed.q * np.copysign(1.0, np.sum(filtered.q * published[:, :4], axis=1, keepdims=True))
    rows[:, _SIGMA] = np.minimum(sigma(_SIGMA, _three(0)), np.pi)
    rate = _three((model.rate_at or model.bias_at) - surplus_states(model.form))
    rows[:, _RATE] += change[:, rate] if model.rate_at else -change[:, rate]
    rows[:, _RATE_SIGMA] = sigma(_RATE_SIGMA, rate)
    if model.bias_at:
        bias = _three(model.bias_at - surplus_states(model.form))
        # While a gyro is silent its bias is set aside, and those states follow the rate.
        is_bias = np.all(published[:, _BIAS] == filtered.x[:, bias], axis=1)
        rows[is_bias, _BIAS] = smoothed.x[is_bias, bias]
    return rows
