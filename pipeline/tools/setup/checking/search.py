"""Weighing every likely mistake, and every combination of them, against the motion."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from boresight.pipeline.tools.setup.checking.misfit import POOR_FIT, Overlap, overlap, persistence
from boresight.pipeline.tools.setup.checking.motion import Convention, Floats, GyroIntegral, Steps
from boresight.pipeline.tools.setup.checking.sampling import usual_scales
from boresight.schemas.mission.sensors import Gyro

DECISIVE = math.log(1000)  # a difference in cost
_COST_OF_A_MISTAKE = 2.0
_AMPLE_WEIGHT = 6.0
_LONGEST_OFFSET = 120.0  # s
OFFSETS = np.append(np.geomspace(0.002, 2.0, 10), np.arange(4.0, _LONGEST_OFFSET + 1, 4.0))


def _mistakes_in(axes: Floats) -> int:
    """A reversed sign counts for one, fields in another order for two, and signs that differ for three."""
    is_swapped = not axes.diagonal().all()
    return 2 * is_swapped + int(axes.sum() < 0) if abs(axes.sum()) == 3 else 3 + is_swapped


# Every way to swap and reverse axes, as written first. A fitted rotation and a fitted reflection follow these.
_ORDERS, _SIGNS = itertools.permutations(range(3)), itertools.product((1.0, -1.0), repeat=3)
_SWAPS = np.array(sorted((np.diag(s)[list(o)] for o, s in itertools.product(_ORDERS, _SIGNS)), key=_mistakes_in))
_AXES_MISTAKES = np.array([*map(_mistakes_in, _SWAPS), 5, 6])


@dataclass(frozen=True)
class Hypothesis:
    """One way to read the two sensors, as a change to the mission file."""

    convention: int  # index into `Steps.conventions`
    axes: Floats  # takes the gyro's rates to the right axes, and may be a reflection
    scale: float  # times the gyro's unit
    offset: float  # s, added to the attitude sensor's times
    fitted_axes: bool
    fitted_scale: bool
    cost: float
    mistakes: int

    @property
    def matrix(self) -> Floats:
        return self.scale * self.axes

    @property
    def keeps_axes(self) -> bool:
        return not self.fitted_axes and abs(self.axes.trace()) == 3

    @property
    def sign(self) -> int:
        return int(np.sign(self.axes.sum() if abs(self.axes.sum()) == 3 else np.linalg.det(self.axes)))


class _BlockFit(NamedTuple):
    """What blocks of some number of steps give."""

    weight: float
    log_misfit: float  # the least of any hypothesis


class Search:
    """`unknown` names the keys, of "order", "direction" and "unit", whose value in the mission file is a mere guess."""

    def __init__(self, steps: Steps, integral: GyroIntegral, gyro: Gyro, unknown: Collection[str] = ()) -> None:
        self.steps, self.integral, self._gyro, self._unknown = steps, integral, gyro, unknown
        self._scales = np.array([1.0, *usual_scales(gyro, integral.period)])
        # One vector cannot tell a fitted scale or mounting from its own calibration.
        self._may_fit = all(steps.conventions[0])
        self._overlaps: dict[tuple[float, int], Overlap | None] = {}
        # Long blocks average out the noise, and the motion too. A time offset is faint, so it needs the least noise.
        fits = {4**power: fit for power in range(6) if (fit := self._block_fit(4**power))}
        self._block = min(fits, key=lambda block: fits[block].weight * fits[block].log_misfit)
        ample = [block for block in fits if fits[block].weight >= _AMPLE_WEIGHT]
        self._timing_block = min([self._block, *ample], key=lambda block: fits[block].log_misfit)

    def at(self, offset: float) -> Overlap:
        found = self._overlap(offset)
        assert found
        return found

    def convention(self, hypothesis: Hypothesis) -> Convention:
        return self.steps.conventions[hypothesis.convention]

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        """The likeliest first, down to those that the data rules out; the last is the mission file's own."""
        offsets, costs = self._costs_by_offset()
        # Each choice is weighed twice: with no time offset, and with its best one, which is one more mistake.
        shifts = costs[1:].argmin(axis=0) + 1 if len(offsets) > 1 else np.zeros(costs.shape[1:], int)
        both = np.stack([costs[0], np.take_along_axis(costs, shifts[None], axis=0)[0]])
        mistakes = np.stack([self._mistakes, self._mistakes + 1])
        order = (both + _COST_OF_A_MISTAKE * mistakes).argsort(axis=None, kind="stable")
        near = (both < both.flat[order[0]] + DECISIVE) & (mistakes <= mistakes.flat[order[0]] + 4)
        places = zip(*np.unravel_index(np.append(order[near.flat[order]], 0), both.shape), strict=True)
        return [self._hypothesis(p[1:], offsets[shifts[p[1:]]] if p[0] else 0.0, both[p]) for p in places]

    def best_offset(self, hypothesis: Hypothesis, near: float) -> float:
        """The offset, close to `near`, at which this hypothesis fits best."""
        reach = min(4.0, max(1.5 * abs(near), 0.002))
        bounds = near - reach, near + reach
        found = minimize_scalar(
            lambda t: self.offset_misfit(hypothesis, t), bounds=bounds, options={"xatol": reach / 2000}
        )
        return float(found.x) if self._overlap(found.x) else near

    def offset_misfits(self, hypothesis: Hypothesis) -> dict[float, float]:
        return {t: self.offset_misfit(hypothesis, t) for t in self._offsets if self._overlap(t, self._timing_block)}

    def offset_misfit(self, hypothesis: Hypothesis, offset: float) -> float:
        """The logarithm of the varying misfit. It has no floor, since a small offset matters."""
        found = self._overlap(offset, self._timing_block)
        matrix = hypothesis.axes * self.best_scale(hypothesis, offset)
        return math.log(found.misfit_of(hypothesis.convention, matrix)[0] + 1e-5) if found else 1e3

    def best_scale(self, hypothesis: Hypothesis, offset: float) -> float:
        """Its own scale, or one near it that fits better. A slight error of scale would drown a small offset."""
        found = self._overlap(offset, self._timing_block) if self._may_fit else None
        best = float(found.best_scales()[hypothesis.convention]) if found else hypothesis.scale
        return best if math.isclose(best, hypothesis.scale, rel_tol=0.05) else hypothesis.scale

    def decisive_gain(self, hypothesis: Hypothesis, apart: float) -> float:
        """The least difference in `offset_misfit` that chance cannot give, between the best offset and another."""
        if not (found := self._overlap(hypothesis.offset, self._timing_block)):
            return math.inf
        cautious, span = DECISIVE / found.weight, found.spans.mean()
        # Interpolation smooths a gyro's noise by an amount that depends on the offset. That shows in short blocks.
        if span < 3.5 * self.integral.period or found.misfit_of(hypothesis.convention, hypothesis.matrix)[0] > POOR_FIT:
            return cautious
        kept = np.clip(persistence(np.subtract(*found.rates(hypothesis.convention, hypothesis.matrix))), 0.0, 0.99)
        independent = len(found.spans) * (1 - kept) / (1 + kept)
        renewed = min(abs(apart) / span, 1.0)  # the share of each block's gyro noise that the shift replaces
        return min(cautious, max(0.1, 10 / independent, 4 * math.sqrt(renewed / independent)))

    def _costs_by_offset(self) -> tuple[list[float], Floats]:
        """By [offset, convention, axes, scale]: on the grid, then refined for the best choice and the file's own."""
        offsets = list(self._offsets)
        costs = np.array([self._costs(self.at(offset)) for offset in offsets])
        if len(offsets) > 1:
            # Repeated manoeuvres fit again a whole repeat later, where the grid may happen to lie closer.
            shorter = np.where(np.abs(offsets)[:, None, None, None] < _LONGEST_OFFSET / 3, costs, np.inf)
            places = [
                np.unravel_index((c + _COST_OF_A_MISTAKE * self._mistakes).argmin(), c.shape) for c in (costs, shorter)
            ]
            for at, *choice in dict.fromkeys([*places, (costs[:, 0, 0, 0].argmin(), 0, 0, 0)]):
                start, offset = tuple(map(int, choice)), offsets[at]
                offsets.append(self.best_offset(self._hypothesis(start, offset, 0.0), offset) or offsets[1])
                costs = np.append(costs, [self._costs(self.at(offsets[-1]))], axis=0)
        return offsets, costs + np.abs(offsets)[:, None, None, None] / _LONGEST_OFFSET

    @cached_property
    def _offsets(self) -> tuple[float, ...]:
        return 0.0, *filter(self._overlap, (sign * offset for offset in OFFSETS.tolist() for sign in (1, -1)))

    def _overlap(self, offset: float, block: int | None = None) -> Overlap | None:
        """None where the offset leaves too little of the data to compare with that at none."""
        key = offset, block or self._block
        if key not in self._overlaps:
            found = overlap(self.steps, self.integral, key[1], offset)
            unshifted = self._overlap(0.0, block) if offset else found
            is_fair = found and unshifted and len(found.spans) >= 0.7 * len(unshifted.spans)
            self._overlaps[key] = found if is_fair else None
        return self._overlaps[key]

    def _block_fit(self, block: int) -> _BlockFit | None:
        if not (found := self._overlap(0.0, block)):
            return None
        return _BlockFit(found.weight, math.log(found.misfit(self._matrices(found), 0.0).varying.min() + 1e-5))

    def _choices(self, found: Overlap) -> tuple[Floats, Floats]:
        """The axes and the scales to try for each convention."""
        count = len(self.steps.conventions)
        axes, scales = np.tile(_SWAPS, (count, 1, 1, 1)), np.tile(self._scales, (count, 1))
        if not self._may_fit:
            return axes, scales
        return np.hstack([axes, found.best_rotations()[0]]), np.column_stack([scales, found.best_scales()])

    def _matrices(self, found: Overlap) -> Floats:
        axes, scales = self._choices(found)
        return axes[:, :, None] * scales[:, None, :, None, None]

    def _costs(self, found: Overlap) -> Floats:
        misfit = found.misfit(self._matrices(found), self._gyro.bias_sigma)
        # What was fitted to noise, or to motion that it does not explain, means nothing.
        is_fitted = np.ones(misfit.cost.shape, bool)
        is_fitted[:, : len(_SWAPS), : len(self._scales)] = False
        return np.where(is_fitted & (misfit.varying > POOR_FIT), np.inf, misfit.cost)

    @cached_property
    def _mistakes(self) -> Floats:
        """How many mistakes each [convention, axes, scale] supposes. A fitted value counts for more."""
        counted = np.array([key not in self._unknown for key in ("order", "direction")])
        convention = (np.array(self.steps.conventions) != self.steps.conventions[0]) @ counted.astype(int)
        scale = np.array([0] + ["unit" not in self._unknown] * (len(self._scales) - 1) + [2] * self._may_fit)
        return convention[:, None, None] + _AXES_MISTAKES[: len(_SWAPS) + 2 * self._may_fit, None] + scale

    def _hypothesis(self, place: tuple[int, ...], offset: float, cost: float) -> Hypothesis:
        convention, axes, scale = map(int, place)
        fitted = axes >= len(_SWAPS), scale == len(self._scales)
        all_axes, scales = self._choices(self.at(offset)) if any(fitted) else (None, None)
        return Hypothesis(
            convention,
            _SWAPS[axes] if all_axes is None else all_axes[convention, axes],
            float(self._scales[scale] if scales is None else scales[convention, scale]),
            offset,
            *fitted,
            float(cost),
            int(self._mistakes[place]) + bool(offset),
        )
