"""The negative log-likelihood of a filter's innovations.

The gate stays on, or one outlier would spoil the many innovations after it. What it rejects still counts, or a
filter could win by rejecting whatever it predicts badly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import Output
from boresight.pipeline.tools.setup.trial import RESIDUAL, SENSOR, SIGMA

# An innovation is Gaussian, or with this chance comes from a Cauchy distribution this many times as wide.
_OUTLIER_CHANCE, _OUTLIER_WIDTH = 1e-3, 3.0
_LOG_GAUSS = -0.5 * math.log(math.tau) * np.arange(4)
_LOG_CAUCHY = np.array(
    [math.lgamma((n + 1) / 2) - (n + 1) / 2 * math.log(math.pi) - n * math.log(_OUTLIER_WIDTH) for n in range(4)]
)


def cost(output: Output, counts: dict[int, int]) -> float:
    """`counts` is each measuring sensor's number of samples.

    A sample that a restart has used gives no innovation. It counts as an outlier, so that restarting does not pay.
    """
    costs, sensors = _costs(output.innovations), output.innovations[:, SENSOR]
    total = 0.0
    for sensor, count in counts.items():
        own = costs[(sensors == sensor) & np.isfinite(costs)]
        if not len(own):
            return math.inf
        total += own.sum() + (count - len(own)) * (own.mean() - math.log(_OUTLIER_CHANCE))
    return total


def _costs(innovations: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each component is taken with its own predicted sigma: the record holds no correlations."""
    squares, log_volume = np.zeros((2, len(innovations)))
    dof = np.zeros(len(innovations), np.intp)
    with np.errstate(all="ignore"):
        for axis in range(3):
            residual, sigma = innovations[:, RESIDUAL + axis], innovations[:, SIGMA + axis]
            used = np.isfinite(residual) & (sigma > 0)
            squares += np.where(used, residual / sigma, 0.0) ** 2
            log_volume += np.log(np.where(used, sigma, 1.0))
            dof += used
        usual = _LOG_GAUSS[dof] - squares / 2
        outlier = _LOG_CAUCHY[dof] - (dof + 1) / 2 * np.log1p(squares / _OUTLIER_WIDTH**2)
        return log_volume - np.logaddexp(usual, outlier + math.log(_OUTLIER_CHANCE))
