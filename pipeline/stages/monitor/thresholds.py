"""Windows and thresholds.

A window is a fading average: each new value gets the weight 1 / window. Thresholds come from Chernoff's bound on such
an average, which unlike a normal or chi-square approximation still holds at one chance in a billion.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FALSE_ALARM = 1e-9  # at most, for each test and innovation

# What still counts as healthy, since no real sensor is quite what its mission file says.
HEALTHY_NIS = (0.5, 1.25)
HEALTHY_REJECTED = 0.02

# In innovations.
NIS_WINDOW, MEAN_WINDOW, WHITENESS_WINDOW, REJECTION_WINDOW = 20, 30, 200, 20
CALM_INNOVATIONS = 40

# In seconds.
RECENT, USUAL, BIAS_WINDOW = 60.0, 6 * 3600.0, 600.0
CALM_SECONDS, COMPARE_SECONDS = 60.0, 10.0
CALIBRATION_SETTLES, LONGEST_CALIBRATION_STEP, CALM_CALIBRATION, BASELINE_SECONDS = 600.0, 120.0, 3600.0, 86400.0

COMPARE_SIGMAS = 5.0  # of the estimate, which are taken off a sensor's distance before that is held against its limit

SIGMA_GROWTH, NOISE_CHANGE, NOISE_JUMP = 10.0, 4.0, 30.0  # factors

# On a link that loses one sample in ten, this many are lost in a row with the chance FALSE_ALARM.
STALE_INTERVALS = 1 + round(math.log(FALSE_ALARM) / math.log(0.1))
STALE_SECONDS, UNHEARD_SECONDS = 10.0, 600.0
CALM_SAMPLES = 3

MOST_DOF = 3


def upper_bound(log_mgf: Callable[[Floats], Floats], largest: float, window: int, chance: float) -> float:
    """The level that a fading average of independent values passes with at most this chance.

    `log_mgf` is the log of one value's moment generating function, which is finite up to `largest`.
    """
    weights = (1 - 1 / window) ** np.arange(12 * window) / window
    tilts = largest * window * np.geomspace(0.01, 0.99, 40)
    return float(np.min((log_mgf(np.outer(tilts, weights)).sum(axis=1) - math.log(chance)) / tilts))


def nis_bounds(dof: int, chance: float) -> tuple[float, float]:
    """The range of windowed NIS per degree of freedom, for a consistent filter."""
    low = -upper_bound(lambda s: -dof / 2 * np.log1p(2 * s / dof), 20.0, NIS_WINDOW, chance)
    return low, upper_bound(lambda s: -dof / 2 * np.log1p(-2 * s / dof), dof / 2, NIS_WINDOW, chance)


def rejection_bound(chance: float) -> float:
    return upper_bound(lambda s: np.log1p(HEALTHY_REJECTED * np.expm1(s)), 10.0, REJECTION_WINDOW, chance)


def deviation_bound(window: int, chance: float) -> float:
    """For the largest of three axes, either way, of a fading average of unit normals or of signs."""
    return math.sqrt(2 * math.log(6 / chance) / (2 * window - 1))


# Indexed by degrees of freedom less one.
NIS_LOW, NIS_HIGH = (np.array([nis_bounds(dof + 1, FALSE_ALARM) for dof in range(MOST_DOF)]) * HEALTHY_NIS).T.copy()
REJECTED_LIMIT = rejection_bound(FALSE_ALARM)
MEAN_LIMIT = deviation_bound(MEAN_WINDOW, FALSE_ALARM)
WHITENESS_LIMIT = deviation_bound(WHITENESS_WINDOW, FALSE_ALARM)
BIAS_SIGMAS = deviation_bound(1, FALSE_ALARM)
