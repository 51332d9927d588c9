"""What a filter returns for a run of samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

HEALTH = ("initializing", "nominal", "coasting", "suspect", "diverged")  # in the order of their codes
HEALTH_BY_CONCERN = ("nominal", *(health for health in HEALTH if health != "nominal"))

# The last four are NaN where they do not apply: bias without a gyro, process_noise where none adapts.
ESTIMATE_COLUMNS = (
    *("qx", "qy", "qz", "qw", "wx", "wy", "wz"),
    *("sigma_ax", "sigma_ay", "sigma_az", "sigma_wx", "sigma_wy", "sigma_wz"),
    *("bias_x", "bias_y", "bias_z", "process_noise"),
)

# `sensor` is an index. `sigma` is the predicted deviation of each residual; components not in use are NaN.
INNOVATION_COLUMNS = (
    *("sensor", "channel", "residual_x", "residual_y", "residual_z"),
    *("sigma_x", "sigma_y", "sigma_z", "nis", "dof", "accepted"),
)


class Event(NamedTuple):
    tai_ns: int
    kind: str
    severity: str
    sensor: str | None
    detail: str


class Calibration(NamedTuple):
    """What is learnt of the sensors: a row for each parameter, about once a minute."""

    tai_ns: NDArray[np.int64]
    sensor: NDArray[np.int64]  # an index
    parameter: NDArray[np.str_]  # the mission key that would hold the value, such as "scale[0][1]"
    value: NDArray[np.float64]
    sigma: NDArray[np.float64]


NO_CALIBRATION = Calibration(
    np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.str_), np.empty(0), np.empty(0)
)


class Output(NamedTuple):
    """One estimate for each distinct time from the first attitude fix on, and one innovation for each update."""

    tai_ns: NDArray[np.int64]
    estimates: NDArray[np.float64]  # a row of ESTIMATE_COLUMNS for each time
    health: NDArray[np.int8]  # index into HEALTH
    innovation_ns: NDArray[np.int64]
    innovations: NDArray[np.float64]  # a row of INNOVATION_COLUMNS for each innovation time
    events: list[Event]
    calibration: Calibration = NO_CALIBRATION


def joined(outputs: Sequence[Output]) -> Output:
    """The output of successive runs, as if of one."""
    tai_ns, estimates, health, innovation_ns, innovations = map(
        np.concatenate, zip(*(o[:5] for o in outputs), strict=True)
    )
    calibration = Calibration(*map(np.concatenate, zip(*(output.calibration for output in outputs), strict=True)))
    events = [event for output in outputs for event in output.events]
    return Output(tai_ns, estimates, health, innovation_ns, innovations, events, calibration)
