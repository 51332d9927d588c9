"""How far a sensor's readings are from the estimate, summed up."""

import math
from typing import Any

import numpy as np

from boresight.pipeline.web.console.thinning import Floats, Mask, rounded


class Comparison:
    def __init__(self, limit: float | None) -> None:
        self._limit = limit
        self._count = self._beyond = self._left_out = 0
        self._squares = self._largest = 0.0
        self._sums = np.zeros(3)

    def add(self, residuals: Floats, is_faulty: Mask) -> Floats:
        """Take residuals [axis, row], with NaN on an axis that the sensor lacks, and give each row's angle.

        Rows at which the estimate itself was faulty say nothing of the sensor, and count in no sum.
        """
        distance = np.where(np.isnan(residuals).all(axis=0), np.nan, np.sqrt(np.nansum(residuals**2, axis=0)))
        is_known = np.isfinite(distance) & ~is_faulty
        self._left_out += int(np.count_nonzero(is_faulty))
        known = distance[is_known]
        self._count += len(known)
        self._beyond += int(np.count_nonzero(known > (self._limit or math.inf)))
        self._squares += float(known @ known)
        self._largest = max(self._largest, float(known.max(initial=0.0)))
        self._sums += residuals[:, is_known].sum(axis=1)
        return distance

    def to_json(self) -> dict[str, Any] | None:
        if not self._count:
            return None
        rms, largest, *mean = rounded(
            np.array([math.sqrt(self._squares / self._count), self._largest, *self._sums / self._count])
        )
        counts = {"count": self._count, "left_out": self._left_out, "beyond": self._beyond if self._limit else None}
        return {"limit": self._limit, **counts, "rms": rms, "max": largest, "mean": mean}
