"""Measured attitudes that depend on the orbit: those against the orbit frame, and those with velocity aberration."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.jit import lean_kernel, routine
from boresight.estimators.math.algebra import Vec3, apply_transposed, cross, plus, row3, times, vec3
from boresight.estimators.math.quaternions import Quat, attitude_matrix, from_rotation_vector, multiply, put4, quat
from boresight.estimators.references.frames import lvlh_attitude
from boresight.estimators.samples import CHANNEL_BITS, KEY, VALUES, Samples
from boresight.estimators.sensors import Quaternion

Floats = NDArray[np.float64]

SPEED_OF_LIGHT = 299_792_458.0

_SETUP = np.dtype([("sensor", "i8"), ("in_lvlh", "i8"), ("aberration", "i8"), ("boresight", "f8", 3)])
_LAST = np.dtype([("read", "f8", 4), ("corrected", "f8", 4)])


class Attitudes:
    def __init__(self, sensors: Mapping[int, Quaternion]) -> None:
        self._setups = np.zeros(len(sensors), _SETUP)
        for place, (index, sensor) in enumerate(sensors.items()):
            length = math.hypot(*sensor.boresight)
            if len(sensor.boresight) != 3 or not 0 < length < math.inf:
                raise ValueError(f'sensor "{sensor.name}": boresight has no direction')
            if sensor.relative_to not in (None, "lvlh"):
                raise ValueError(f'sensor "{sensor.name}": relative_to must be "lvlh" or None')
            boresight = np.divide(sensor.boresight, length)
            self._setups[place] = index, sensor.relative_to == "lvlh", sensor.aberration, boresight
        self.state_sizes = {f"attitude {sensor.name}": _LAST.itemsize // 8 for sensor in sensors.values()}

    def run(self, state: Floats, samples: Samples, motion: Floats) -> None:
        """Rewrite the samples in place. `motion` is as `References.run` fills it."""
        _correct(self._setups, state.view(_LAST), samples, samples.view(np.float64), motion)


@routine
def without_aberration(q: Quat, boresight: Vec3, velocity: Vec3) -> Quat:
    """Stars seem moved towards the velocity, so a tracker that trusts its catalogue reports a boresight moved away."""
    pointing = apply_transposed(attitude_matrix(q), boresight)
    return multiply(from_rotation_vector(times(cross(pointing, velocity), 1 / SPEED_OF_LIGHT)), q)


@lean_kernel
def _correct(setups: np.ndarray, lasts: np.ndarray, samples: Samples, floats: Floats, motion: Floats) -> None:
    for row in range(len(samples)):
        for place in range(len(setups)):
            setup, last = setups[place], lasts[place]
            if samples[row, KEY] >> CHANNEL_BITS != setup.sensor:
                continue
            values, velocity = floats[row, VALUES:], row3(motion, row, 3)
            q = quat(values)
            if setup.in_lvlh:
                q = multiply(lvlh_attitude(row3(motion, row, 0), velocity), q)
            if setup.aberration and q == quat(last.read):
                # The estimator knows a frozen tracker by its exact repeats.
                q = quat(last.corrected)
            elif setup.aberration:
                put4(last.read, q)
                of_earth = row3(motion, row, 6)
                total = of_earth if math.isnan(velocity[0]) else plus(of_earth, velocity)
                q = without_aberration(q, vec3(setup.boresight, 0), total)
                put4(last.corrected, q)
            put4(values, q)
