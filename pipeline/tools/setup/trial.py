"""A filter's run over an excerpt, summed up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boresight.estimators import INNOVATION_COLUMNS, Output, Sensor

_USUAL_GATE = 30.0
SENSOR, RESIDUAL, SIGMA, NIS, DOF, ACCEPTED = map(
    INNOVATION_COLUMNS.index, ("sensor", "residual_x", "sigma_x", "nis", "dof", "accepted")
)


class Consistency(NamedTuple):
    nis: float  # for each degree of freedom, of the samples that passed the gate (or of all, if most did not)
    rejected: float  # a share

    def __str__(self) -> str:
        return f"NIS {self.nis:.3g}, {self.rejected:.1%} rejected"


def consistency(output: Output, sensors: Sequence[Sensor] = ()) -> dict[int, Consistency]:
    """By the index of each sensor that has innovations. Of `sensors` that are only compared, as if they were gated."""
    found = {}
    for sensor in np.unique(output.innovations[:, SENSOR]):
        rows = output.innovations[output.innovations[:, SENSOR] == sensor]
        accepted, nis = rows[:, ACCEPTED] != 0, rows[:, NIS] / rows[:, DOF]
        if sensors and sensors[int(sensor)].is_compared:
            accepted = rows[:, NIS] < _USUAL_GATE
        usual = nis[accepted].mean() if accepted.mean() > 0.5 else np.median(nis)
        found[int(sensor)] = Consistency(float(usual), 1 - float(accepted.mean()))
    return found


def divergences(output: Output) -> int:
    return sum(event.kind == "diverged" for event in output.events)
