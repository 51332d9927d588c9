"""A spacecraft's monitor state: how it starts, and how it is carried over to another mission file or release."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from boresight.estimators import Sensor
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor.staleness import NEVER_HEARD
from boresight.pipeline.stages.monitor.thresholds import Floats
from boresight.schemas.records import check_version

_MAGIC = b"mon"  # then the version. Version 1 had a bare hash of the filter's settings for its signature.
# Where each number of a version 1 block lies in today's.
_CRAFT_V1 = [*range(5), *range(at.HEARD_AT, at.OVER_FOR)]
_SENSOR_V1 = [*range(6), *range(at.NIS, at.IDENTITY)]


def _digest(described: object, size: int) -> bytes:
    return hashlib.blake2b(repr(described).encode(), digest_size=size).digest()


def _number(described: object) -> float:
    """A hash that a float holds exactly."""
    return float(int.from_bytes(_digest(described, 6)))


def sensor_blocks(state: Floats) -> Floats:
    return state[at.CRAFT_SIZE :].reshape(-1, at.SENSOR_SIZE)


class StateFormat:
    """Each sensor's block is marked with its name and kind, and so follows it to any place in the mission file."""

    def __init__(self, estimator: str, sensors: Sequence[Sensor]) -> None:
        self._identities = [_number((sensor.name, type(sensor).__name__)) for sensor in sensors]
        turned = sorted((s.name, [float(part) for part in s.mounting]) for s in sensors if any(s.mounting[:3]))
        self._basis = _number((estimator, turned))
        self.signature = _MAGIC + bytes([at.VERSION]) + _digest((self._identities, self._basis), 4)

    def start(self) -> Floats:
        state = np.zeros(at.state_size(len(self._identities)))
        state[at.HEARD_AT] = state[at.LOOKED_AT] = math.nan
        state[at.BASIS] = self._basis
        blocks = sensor_blocks(state)
        blocks[:, at.NIS], blocks[:, at.INTERVAL], blocks[:, at.IDENTITY] = 1.0, NEVER_HEARD, self._identities
        return state

    def carry(self, signature: bytes, stored: Floats) -> Floats:
        """The state that goes on from one stored under another signature. Alarms that are on stay on."""
        if not signature.startswith(_MAGIC):
            return self._from_version_1(stored)
        check_version(signature[len(_MAGIC)], at.VERSION, "The monitor's state on the bus")
        state = self.start()
        state[: at.CRAFT_SIZE] = stored[: at.CRAFT_SIZE]
        blocks, known = sensor_blocks(state), {block[at.IDENTITY]: block for block in sensor_blocks(stored)}
        for block in blocks:
            block[:] = known.get(block[at.IDENTITY], block)
        if state[at.BASIS] != self._basis:
            # The levels that were usual for one estimator, or in one set of axes, would be false alarms in another.
            state[at.BASIS], state[at.STEADY_FOR], state[at.SIGMA : at.BIAS] = self._basis, 0.0, 0.0
            blocks[:, at.CALIBRATED_FOR :] = 0.0
        return state

    def _from_version_1(self, stored: Floats) -> Floats:
        """It names no sensors, so they are matched by place, unless their number has changed."""
        state = self.start()
        state[_CRAFT_V1] = stored[: len(_CRAFT_V1)]
        old_blocks = stored[len(_CRAFT_V1) :].reshape(-1, len(_SENSOR_V1))
        if len(old_blocks) == len(self._identities):
            sensor_blocks(state)[:, _SENSOR_V1] = old_blocks
        return state
