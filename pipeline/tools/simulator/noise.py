"""Random numbers that are addressed by sample, so that any stretch of a flight can be made without what precedes it."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boresight.pipeline.tools.simulator.quantities import Array

BLOCK = 1024


@dataclass(frozen=True)
class Noise:
    """Each purpose has its own stream, so adding a sensor or a fault leaves all other noise as it was."""

    key: tuple[int, ...]

    def of(self, purpose: str) -> "Noise":
        return Noise((*self.key, zlib.crc32(purpose.encode())))

    def generator(self, block: int = -1) -> np.random.Generator:
        return np.random.default_rng([*self.key, block + 2])

    def normal(self, rows: range, *shape: int) -> Array:
        return _gather(rows, lambda block: self.generator(block).standard_normal((BLOCK, *shape)))

    def uniform(self, rows: range) -> Array:
        return _gather(rows, lambda block: self.generator(block).random(BLOCK))

    def walk(self, rows: range) -> Array:
        """Three random walks with unit steps, zero at row 0: a coarse walk over blocks, with Brownian bridges."""
        strides = self.generator().standard_normal((rows.stop // BLOCK + 1, 3)) * np.sqrt(BLOCK)
        starts = np.cumsum(strides, axis=0) - strides

        def bridge(block: int) -> Array:
            steps = self.generator(block).standard_normal((BLOCK, 3))
            steps += (strides[block] - steps.sum(axis=0)) / BLOCK
            return starts[block] + np.cumsum(steps, axis=0) - steps

        return _gather(rows, bridge)

    def markov(self, rows: range, memory: float) -> Array:
        """Three Gauss-Markov processes of unit variance, whose correlation falls to 1/e over `memory` rows.

        As in `walk`, the blocks' ends are drawn first, and each block's steps are then conditioned on reaching its end.
        """
        from scipy.signal import lfilter

        decay = np.exp(-1 / memory)
        step = np.sqrt(-np.expm1(-2 / memory))
        weights = decay ** np.arange(BLOCK)[::-1, None]  # of each step, in the block's end
        first, *strides = self.generator().standard_normal((rows.stop // BLOCK + 2, 3))
        gains = np.multiply(strides, np.linalg.norm(weights))
        starts = lfilter([1], [1, -(decay**BLOCK)], np.vstack([first, step * gains]), axis=0)

        def bridge(block: int) -> Array:
            steps = self.generator(block).standard_normal((BLOCK, 3))
            steps += weights * (gains[block] - np.sum(weights * steps, axis=0)) / np.sum(weights**2)
            return np.asarray(lfilter([1], [1, -decay], np.vstack([starts[block], step * steps[:-1]]), axis=0))

        return _gather(rows, bridge)


def _gather(rows: range, draw: Callable[[int], Array]) -> Array:
    first, skip = divmod(rows.start, BLOCK)
    blocks = [draw(block) for block in range(first, max(first, (rows.stop - 1) // BLOCK) + 1)]
    return np.concatenate(blocks)[skip : skip + len(rows)]
