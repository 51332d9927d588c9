"""What is fitted: named blocks of one vector, each a change from the mission file's value.

mounting     the file's, times the rotation vector in sensor axes
time.offset  the file's, plus seconds
offset       the file's, plus a share of the vector's length
scale        exp(gain) (I + E) times the file's, where E is a sum over the block's basis
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.calibration.rates import RateHistory
from boresight.pipeline.tools.setup.signals import Floats, Signal

_ANY = np.eye(9).reshape(9, 3, 3)
_DIAGONAL = _ANY[[0, 4, 8]]
_SHEAR = (_ANY[[1, 2, 5]] + _ANY[[3, 6, 7]]) / math.sqrt(2)
# A turn belongs in a mounting and a common factor in the gain, so these bases leave them out.
_SYMMETRIC = np.concatenate([_DIAGONAL, _SHEAR])
_TRACELESS = np.concatenate([np.tensordot(null_space(np.ones((1, 3))).T, _DIAGONAL, 1), _SHEAR])


@dataclass(eq=False)
class Block:
    signal: Signal
    key: str
    size: int
    useful: float  # a sigma so small that writing the fitted value can do no harm
    typical: float  # how far off the file's value is taken to be, where the data cannot tell
    basis: Floats = field(default_factory=lambda: np.empty((0, 3, 3)))
    place: slice = field(default_factory=lambda: slice(0))

    @property
    def loose(self) -> float:
        """A prior sigma that says nothing, and keeps the equations regular."""
        return 100.0 if self.key == "time.offset" else 3.0

    @property
    def rough(self) -> float:
        """A sigma above which the fit rests on very little motion."""
        is_by_strength = self.signal.has_length and self.key != "mounting"  # which no error of attitude can spoil
        return 0.1 if self.key == "time.offset" or is_by_strength else 0.01

    @property
    def is_nuisance(self) -> bool:
        """Without a unit, a vector's gain must be fitted but has no key."""
        return self.key == "gain" and not getattr(self.signal.sensor, "unit", None)


class Settings(NamedTuple):
    mounting: Floats  # a matrix
    scale: Floats
    offset: Floats
    delay: float  # s, to add to the time tags


class Model:
    """The body axes are the first tracker's; without one the gyro's; without either the first vector's.

    Time is the gyro's, or else the first tracker's.
    """

    def __init__(self, gyro: Signal | None, observers: Sequence[Signal]) -> None:
        self.gyro, self.observers = gyro, observers
        trackers = [signal for signal in observers if signal.sensor.kind == "quaternion" and signal.is_fused]
        self.tracker = trackers[0] if trackers else None
        self.defines_axes = self.tracker or gyro or observers[0]
        self.defines_time = gyro or self.tracker
        self.rates = _rates(gyro) if gyro else RateHistory.of_tracker(self.tracker) if self.tracker else None
        self.mountings = {signal: Rotation.from_quat(signal.sensor.mounting) for signal in self.signals}
        self.lengths = dict.fromkeys(observers, 1.0)  # of a vector's reading, less its offset
        self.blocks: dict[tuple[Signal, str], Block] = {}
        self.size = 0
        for block in self._blocks():
            block.place = slice(self.size, self.size + block.size)
            self.blocks[block.signal, block.key] = block
            self.size += block.size

    @property
    def signals(self) -> list[Signal]:
        return [self.gyro, *self.observers] if self.gyro else [*self.observers]

    def part(self, changes: Floats, signal: Signal, key: str, size: int = 3) -> Floats:
        """A view of one block, or zeros if it is not fitted."""
        return changes[block.place] if (block := self.blocks.get((signal, key))) else np.zeros(size)

    def settings(self, changes: Floats, signal: Signal) -> Settings:
        mounting = self.mountings[signal] * Rotation.from_rotvec(self.part(changes, signal, "mounting"))
        scale = np.array(getattr(signal.sensor, "scale", np.eye(3)))
        if block := self.blocks.get((signal, "scale")):
            scale = (np.eye(3) + np.tensordot(changes[block.place], block.basis, 1)) @ scale
        scale *= math.exp(self.part(changes, signal, "gain", 1)[0])
        offset = self.part(changes, signal, "offset") * self.lengths.get(signal, 0.0)
        offset += getattr(signal.sensor, "offset", 0.0)
        return Settings(mounting.as_matrix(), scale, offset, float(self.part(changes, signal, "time.offset", 1)[0]))

    def _blocks(self) -> Iterator[Block]:
        if self.gyro:
            basis = _SYMMETRIC if self.defines_axes is self.gyro else _ANY
            yield Block(self.gyro, "scale", len(basis), 3e-4, _stated(self.gyro, "scale_sigma", 0.003), basis)
        for signal in self.observers:
            noise = float(np.max(signal.sigma))
            if signal is not self.defines_axes:
                yield Block(signal, "mounting", 3, noise, _stated(signal, "mounting_sigma", 0.02))
            if self.defines_time not in (None, signal):
                yield Block(signal, "time.offset", 1, 0.005, _stated(signal, "time_sigma", 0.02))
            if signal.sensor.kind == "vector":
                # A sensor of direction alone has usually been straightened by its maker.
                offset, scale = (0.1, 0.02) if signal.has_length else (noise / 3, noise / 3)
                scale = _stated(signal, "scale_sigma", scale)
                yield Block(signal, "offset", 3, noise / 2, offset)
                yield Block(signal, "scale", 5, noise / 2, scale, _TRACELESS)
                if signal.has_length:
                    yield Block(signal, "gain", 1, noise / 2, scale)


def _rates(gyro: Signal) -> RateHistory:
    return RateHistory(gyro.times, gyro.values, gyro.sample != "instant", getattr(gyro.sensor, "range", None))


def _stated(signal: Signal, key: str, otherwise: float) -> float:
    return getattr(signal.sensor, key) or otherwise
