"""What photodiodes need besides the Sun's direction: where the Earth is, and how strong sunlight is."""

from collections.abc import Mapping

import erfa
import numpy as np
from numpy.typing import NDArray

from boresight.estimators.references import earth, sun_position
from boresight.estimators.samples import TIME, Samples, sensors_of, values_of


def add_surroundings(diode_counts: Mapping[int, int], samples: Samples, motion: NDArray[np.float64]) -> None:
    """After each sensor's readings, write the position in Earth radii, and sunlight as a share of that at 1 au."""
    sensors, values = sensors_of(samples), values_of(samples)
    for index, count in diode_counts.items():
        rows = np.flatnonzero(sensors == index)
        if len(rows):
            positions = motion[rows, :3]
            x, y, z = (sun_position(samples[rows, TIME]) - positions).T / erfa.DAU
            values[rows, count : count + 3] = positions / earth.RADIUS
            values[rows, count + 3] = 1 / (x * x + y * y + z * z)
