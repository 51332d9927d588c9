"""The least cost over the logarithms of the noise values, and how sharply the data fixes each.

The gate makes the cost rough, and it is flat wherever one noise is drowned by another. So the search takes long
strides first and uses no gradient.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Point = NDArray[np.float64]
Status = Literal["fitted", "kept", "bounded", "rounding"]

_DECADE = math.log(10)
_REACH = 6 * _DECADE  # from the start, either way
_STRIDES = _DECADE * np.array([-2, -1, -0.5, 0.5, 1, 2, 3])
_STEPS = (0.6, 0.3, 0.1, 0.03)
_WORTHWHILE = 0.05  # a smaller gain in cost is no gain
_MOST_SWEEPS = 8
_RULED_OUT = 3.0  # a rise in cost
_PROBE, _HALVING = 0.25, math.log(2)
_LOOSEST = 0.25  # the largest standard error, of the logarithm, that still counts as a fit


class Fitted(NamedTuple):
    point: Point
    statuses: list[Status]
    errors: Point  # standard errors of the fitted logarithms


class NoiseSearch:
    """`groups` are the sets of coordinates that are also worth moving as one."""

    def __init__(
        self, cost: Callable[[Point], float], start: Point, groups: Sequence[Sequence[int]], is_process: Sequence[bool]
    ) -> None:
        self._cost, self._start, self._is_process = cost, start, is_process
        self._known: dict[bytes, float] = {}
        self._axes = np.eye(len(start))
        self._groups = [self._axes[list(group)].sum(axis=0) for group in groups]

    def fit(self) -> Fitted:
        point = self._descend(self._survey(), range(len(self._start)))
        errors = self._errors(point, [i for i in range(len(point)) if self._is_pinned(point, i)])
        free = np.flatnonzero(errors < _LOOSEST).tolist()
        statuses: list[Status] = ["fitted"] * len(point)
        for i in np.flatnonzero(errors >= _LOOSEST).tolist():
            moved = self._toward_start(point, i, free)
            # A rough fit is still better than the edge of what the data allows.
            if (is_kept := moved[i] == self._start[i]) or errors[i] == math.inf:
                point, statuses[i] = moved, "kept" if is_kept else "bounded"
        return Fitted(self._descend(point, free, _STEPS[2:]), statuses, errors)

    def _at(self, point: Point) -> float:
        key = (point.round(6) + 0.0).tobytes()
        if key not in self._known:
            self._known[key] = self._cost(point) if np.abs(point - self._start).max() <= _REACH else math.inf
        return self._known[key]

    def _best(self, point: Point, others: Sequence[Point]) -> Point:
        best = min(others, key=self._at)
        return best if self._at(best) < self._at(point) - _WORTHWHILE else point

    def _survey(self) -> Point:
        """Process noise can pass for measurement noise, and the reverse, so the two begin with a grid."""
        grid = itertools.product(_DECADE * np.arange(-2, 3), repeat=2)
        point = self._best(self._start, [self._start + np.where(self._is_process, *shifts) for shifts in grid])
        for _ in range(_MOST_SWEEPS):
            before = self._at(point)
            for direction in (np.ones(len(point)), *self._groups):
                point = self._best(point, [point + stride * direction for stride in _STRIDES])
            if not self._at(point) < before - _RULED_OUT:
                break
        return point

    def _descend(self, point: Point, free: Sequence[int], steps: Sequence[float] = _STEPS) -> Point:
        """Hooke and Jeeves's pattern search."""
        for step in steps:
            for _ in range(_MOST_SWEEPS):
                before = point
                for i in free:
                    point = self._walk(point, step * self._axes[i])
                if point is before:
                    break
                point = self._walk(point, point - before)
        return point

    def _walk(self, point: Point, step: Point) -> Point:
        for direction in (step, -step):
            moved = point
            while (further := self._best(moved, [moved + direction])) is not moved:
                moved = further
            if moved is not point:
                return moved
        return point

    def _is_pinned(self, point: Point, i: int) -> bool:
        costs = (self._at(point + side * _HALVING * self._axes[i]) for side in (1, -1))
        return all(self._at(point) + 1.0 < cost < math.inf for cost in costs)

    def _errors(self, point: Point, pinned: Sequence[int]) -> Point:
        """From the cost's curvature, so that two values that can stand in for each other both come out loose."""

        def bend(step: Point) -> float:
            return (self._at(point + step) + self._at(point - step) - 2 * self._at(point)) / _PROBE**2

        steps = _PROBE * self._axes[list(pinned)]
        curvature = np.diag([bend(step) for step in steps])
        for i, j in itertools.combinations(range(len(steps)), 2):
            curvature[i, j] = curvature[j, i] = (bend(steps[i] + steps[j]) - bend(steps[i] - steps[j])) / 4
        errors = np.full(len(point), math.inf)
        if pinned and np.isfinite(curvature).all():
            strengths, directions = np.linalg.eigh(curvature)
            errors[list(pinned)] = np.sqrt(directions**2 @ (1 / np.maximum(np.abs(strengths), 1e-6)))
        return errors

    def _toward_start(self, point: Point, i: int, free: Sequence[int]) -> Point:
        """Put one value back to the user's, or as near to it as the data allows."""
        limit = self._at(point) + _RULED_OUT
        back = np.where(self._axes[i] > 0, self._start, point)
        if limit < self._at(back) < limit + 10 * _RULED_OUT:
            back = self._descend(back, free, _STEPS[2:])
        if self._at(back) <= limit:
            return back
        back = np.where(self._axes[i] > 0, self._start, point)
        while abs(back[i] - point[i]) > _STEPS[-1]:
            middle = (back + point) / 2
            point, back = (middle, back) if self._at(middle) <= limit else (point, middle)
        return point
