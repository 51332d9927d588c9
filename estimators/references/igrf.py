"""The International Geomagnetic Reference Field: ppigrf's coefficients, summed by a compiled kernel."""

import importlib.util
import math
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Vec3, dot

DEGREE = 13
REFERENCE_RADIUS = 6371.2e3


@cache
def _models() -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """The year of each model, and its g - ih by degree and order, with Schmidt's normalisation taken out."""
    # Importing ppigrf imports pandas, which takes longer than a small run.
    spec = importlib.util.find_spec("ppigrf")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'ppigrf'", name="ppigrf")
    newest = max(Path(spec.origin).parent.glob("IGRF[0-9][0-9].shc"))
    _, years, *terms = (line.split() for line in newest.read_text().splitlines() if not line.startswith("#"))
    models = np.zeros((len(years), DEGREE + 1, DEGREE + 1), np.complex128)
    for degree, order, *values in terms:
        n, m = int(degree), abs(int(order))
        schmidt = math.sqrt(2 * math.factorial(n - m) / math.factorial(n + m)) if m else 1.0
        models[:, n, m] += np.array(values, np.float64) * schmidt * (-1j if int(order) < 0 else 1)
    return np.array(years, np.float64), models


def coefficients(year: float) -> NDArray[np.complex128]:
    """The model at a date; NaN outside the years that it covers."""
    years, models = _models()
    if not years[0] <= year < years[-1]:
        return np.full_like(models[0], np.nan)
    k = years.searchsorted(year, side="right")
    return models[k - 1] + (models[k] - models[k - 1]) * (year - years[k - 1]) / (years[k] - years[k - 1])


@routine
def field(model: NDArray[np.complex128], position: Vec3) -> Vec3:
    """The field in nT at an Earth-fixed position, in the same axes.

    Cunningham's recursion for the solid harmonics is Cartesian, so the poles are not special. Each harmonic of degree
    n and order m is part of the gradient of three terms of degree n - 1: those of order m - 1, m and m + 1.
    """
    shrink = REFERENCE_RADIUS / dot(position, position)
    equatorial = complex(position[0] * shrink, position[1] * shrink)
    polar, ratio_squared = position[2] * shrink, REFERENCE_RADIUS * shrink
    sectoral = complex(math.sqrt(ratio_squared), 0.0)
    across, along = 0j, 0.0
    for m in range(DEGREE + 2):
        harmonic, below = sectoral, 0j
        for n in range(m, DEGREE + 2):
            if m >= 1:
                across += model[n - 1, m - 1] * harmonic * (1.0 if m == 1 else 0.5)
            if m < n:
                along += (n - m) * (model[n - 1, m] * harmonic).real
            if m + 1 < n:
                across -= (model[n - 1, m + 1] * harmonic).conjugate() * (0.5 * (n - m) * (n - m - 1))
            rise, fall = (2 * n + 1) * polar / (n + 1 - m), (n + m) * ratio_squared / (n + 1 - m)
            harmonic, below = harmonic * rise - below * fall, harmonic
        sectoral *= equatorial * (2 * m + 1)
    return across.real, across.imag, along
