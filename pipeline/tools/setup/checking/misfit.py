"""How badly the gyro, under some hypothesis, misses what an attitude sensor saw.

A gyro's bias can mimic any steady rate, so the motion is split into the part that a bias could explain and the part
that varies. Each misfit is relative to the size of both sides: noise alone gives about 1 whatever the gyro's unit,
and so favours no choice. A cost is a cautious negative log-likelihood.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boresight.pipeline.tools.setup.checking.motion import Floats, GyroIntegral, Steps

FEWEST_STEPS = 8
POOR_FIT = 0.35  # a misfit
# No sensor's scale and alignment are perfect, so a misfit below these proves nothing more.
_VARYING_FLOOR, _STEADY_FLOOR = 0.03, 0.02
# Errors persist, so the blocks count as far fewer independent values than there are.
_BLOCKS_PER_VALUE, _MOST_VALUES = 6, 12
_USUAL_BIAS_SIGMAS, _MOST_BIAS_COST = 4.0, 4.0
_GYRO = 9  # columns: the lever times each element of a 3x3 matrix times the turn. What was seen follows


class Misfit(NamedTuple):
    varying: Floats
    steady: Floats
    bias: Floats  # rad/s, beyond what the reference's own motion explains
    cost: Floats


@dataclass(frozen=True)
class Overlap:
    """Sums over blocks of steps, at one time offset. Any linear map of the gyro's rates can be judged from these."""

    varying: Floats  # [block, 3, column]
    steady: Floats
    spans: Floats  # of the blocks
    steady_values: int  # how many components of a bias show
    reference_rate: float

    @property
    def weight(self) -> float:
        return min(len(self.spans) / _BLOCKS_PER_VALUE, _MOST_VALUES)

    def misfit(self, matrices: Floats, bias_sigma: float) -> Misfit:
        """`matrices` is [convention, ..., 3, 3]: each takes the gyro's rates to the true ones."""
        squared_time = float(self.spans @ self.spans)
        unknown = self.reference_rate**2 * squared_time + 1e-300
        missed, size = _squares(self.varying, matrices)
        varying = np.sqrt((missed + unknown) / (size + unknown))
        left, whole = _squares(self.steady, matrices)
        noise = unknown + 3 * missed / len(self.spans)
        steady = np.sqrt((left + noise) / (whole + noise))
        bias = np.maximum(np.sqrt(left / squared_time) - np.sqrt(noise / squared_time), 0)
        cost = self.weight * np.log(np.hypot(varying, _VARYING_FLOOR))
        cost += self.steady_values * np.log(np.hypot(steady, _STEADY_FLOOR))
        cost += np.clip(bias / (bias_sigma + 1e-12) - _USUAL_BIAS_SIGMAS, 0, _MOST_BIAS_COST)
        return Misfit(varying, steady, bias, cost)

    def misfit_of(self, convention: int, matrix: Floats) -> tuple[float, float, float]:
        """The varying and steady misfits, and the bias, of one hypothesis."""
        found = self.misfit(np.broadcast_to(matrix, (self.varying.shape[2] - _GYRO, 1, 3, 3)), 0.0)
        return found.varying[convention, 0], found.steady[convention, 0], found.bias[convention, 0]

    def best_rotations(self) -> tuple[Floats, Floats]:
        """For each convention, the best rotation and the best reflection; and the share of motion off its main axis."""
        products = _gram(self.varying)[_GYRO:, :_GYRO].reshape(-1, 3, 3)
        left, strengths, right = np.linalg.svd(products)
        handedness = np.linalg.det(left @ right)
        signs = np.ones((len(products), 2, 1, 3))
        signs[:, :, 0, 2] = np.outer(handedness, (1, -1))
        return (left[:, None] * signs) @ right[:, None], strengths[:, 1:] / (strengths[:, :1] + 1e-300)

    def best_scales(self) -> Floats:
        """For each convention, the factor that makes the gyro vary as much as the attitude's rate does."""
        gram, identity = _gram(self.varying), np.eye(3).ravel()
        return np.sqrt((gram.diagonal()[_GYRO:] + 1e-200) / (identity @ gram[:_GYRO, :_GYRO] @ identity + 1e-200))

    def rates(self, convention: int, matrix: Floats) -> tuple[Floats, Floats]:
        """The varying part of each block's mean rate: the gyro's, and the attitude sensor's."""
        columns = self.varying / self.spans[:, None, None]
        return columns[..., :_GYRO] @ matrix.ravel(), columns[..., _GYRO + convention]

    def steady_gyro_rate(self, matrix: Floats) -> float:
        return float(np.linalg.norm(self.steady[..., :_GYRO] @ matrix.ravel()) / np.linalg.norm(self.spans))

    def steady_rate(self, convention: int) -> float:
        return float(np.linalg.norm(self.steady[..., _GYRO + convention]) / np.linalg.norm(self.spans))


def overlap(steps: Steps, gyro: GyroIntegral, block: int, offset: float = 0.0) -> Overlap | None:
    """With `offset` added to the attitude sensor's times. None if the gyro covers too few steps."""
    turns, heard = gyro.turns(steps.starts + offset, steps.ends + offset)
    if (count := np.count_nonzero(heard)) < FEWEST_STEPS * block:
        return None
    rows = np.flatnonzero(heard)[: count - count % block]

    def blocks(values: Floats) -> Floats:
        return values[rows].reshape(-1, block, *values.shape[1:])

    lever, spans = blocks(steps.lever.reshape(-1, 9)).transpose(0, 2, 1), blocks(steps.spans)
    by_gyro = (lever @ blocks(turns)).reshape(-1, 3, _GYRO)
    by_bias = (lever @ spans[..., None]).reshape(-1, 3)
    columns = np.concatenate([by_gyro, blocks(steps.seen).sum(axis=1)], axis=2)
    strengths, axes = np.linalg.eigh(by_bias.T @ by_bias)
    shown = strengths > 1e-9 * strengths[-1]
    basis = by_bias @ axes[:, shown] / np.sqrt(strengths[shown])
    steady = (basis @ (basis.T @ columns.reshape(len(basis), -1))).reshape(columns.shape)
    steady_values = int(np.count_nonzero(strengths > 0.01 * strengths[-1]))
    return Overlap(columns - steady, steady, spans.sum(axis=1), steady_values, steps.reference_rate)


def persistence(errors: Floats) -> float:
    """The correlation of each block's error with the next one's. Noise has none."""
    return float(np.sum(errors[1:] * errors[:-1]) / (np.sum(errors * errors) + 1e-300))


def _gram(columns: Floats) -> Floats:
    flat = columns.reshape(-1, columns.shape[-1])
    return flat.T @ flat


def _squares(columns: Floats, matrices: Floats) -> tuple[Floats, Floats]:
    """The squared difference between the two sides, and the sum of their squares."""
    gram, flat = _gram(columns), matrices.reshape(len(matrices), -1, _GYRO)
    predicted = np.maximum(np.sum(flat @ gram[:_GYRO, :_GYRO] * flat, axis=2), 0)
    size = predicted + gram.diagonal()[_GYRO:, None]
    missed = np.maximum(size - 2 * np.sum(flat * gram[_GYRO:, None, :_GYRO], axis=2), 0)
    return missed.reshape(matrices.shape[:-2]), size.reshape(matrices.shape[:-2])
