"""What `qkf` and `aekf` share: the quaternion's four components as states, corrected by addition.

Equation numbers are those of Choukroun, Bar-Itzhack and Oshman 2006.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from boresight.estimators.blocks import Block
from boresight.estimators.engine.definition import ATTITUDE_BLOCK, gyro_bias
from boresight.estimators.engine.kalman import fuse, innovation_covariance
from boresight.estimators.engine.measurements import linearise_attitude
from boresight.estimators.engine.records import Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Mat3, apply, block, put_row3, row3, times
from boresight.estimators.math.quaternions import Quat, conjugate, dot4, multiply, normalized, put4, quat, xi_row
from boresight.estimators.sensors import Sensor
from boresight.estimators.sensors.records import Reading


def blocks_for(sensors: Sequence[Sensor]) -> tuple[Block, Block]:
    return replace(ATTITUDE_BLOCK, size=4), gyro_bias(sensors)


@routine
def measure_plane(state: State, settings: Settings, work: Work, on: Quat, axes: Mat3, noise: Mat3, dof: int) -> None:
    """Take as the measurement that the attitude is `on`, but for turns across `axes`.

    It is linear in the quaternion.
    """
    q = quat(state.q)
    scale = math.copysign(2.0, dot4(q, on))
    for i in range(4):
        put_row3(work.H, i, 0, times(apply(axes, xi_row(on, i)), scale))
    work.reach = 4
    x, y, z, _ = multiply(conjugate(q), on)
    innovation_covariance(state, work, times(apply(axes, (x, y, z)), scale), noise, dof)


@routine
def measure_quaternion(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    _, noise, dof = linearise_attitude(state, settings, work, reading)
    measure_plane(state, settings, work, quat(reading.q), block(reading.axes, 0, 0), noise, dof)


@routine
def add_correction(state: State, settings: Settings, work: Work) -> Quat:
    """Fuse (eq. 62h to 62k), and return the corrected quaternion, normalised (eq. 62l)."""
    fuse(state, settings, work)
    q, dx = state.q, work.dx
    return normalized((q[0] + dx[0], q[1] + dx[1], q[2] + dx[2], q[3] + dx[3]))


@routine
def project(state: State, q: Quat) -> None:
    """Take a new quaternion, and remove the variance along it, which would otherwise leak into the angles."""
    put4(state.q, q)
    for j in range(state.size):
        along = dot4(q, (state.P[0, j], state.P[1, j], state.P[2, j], state.P[3, j]))
        for i in range(4):
            state.P[i, j] -= q[i] * along
    for i in range(4):
        x, y, z = row3(state.P, i, 0)
        along = dot4(q, (x, y, z, state.P[i, 3]))
        for j in range(4):
            state.P[i, j] -= along * q[j]
    for i in range(4):
        for j in range(i + 1, state.size):
            state.P[j, i] = state.P[i, j]
