"""Which directions of the calibration the data determines, and how well."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from boresight.pipeline.tools.setup.calibration.adjustment import Reduced
from boresight.pipeline.tools.setup.calibration.model import Block, Model
from boresight.pipeline.tools.setup.signals import Floats

SIGNIFICANT = 4.0  # sigmas
_OVERWHELMING = 10.0  # sigmas, for a rough fit: errors that no model holds could move it by several
_ABOVE_NOISE = 4.0  # times the information that noise alone would seem to give
_PULL = 0.3  # how far off a scale or a turn may be drawn, where noise gives all of the information
_STRETCHES = (5, 16)  # the data is cut into this many, to see how far they disagree
# Where two can stand in for each other, the earlier is left as it was.
_GIVES_WAY = ("time.offset", "scale", "gain", "offset", "mounting")


class Covariance(NamedTuple):
    white: Floats  # if all errors were white
    stretches: list[Floats]  # from the disagreement between stretches of the data, for each of _STRETCHES
    pull: Floats  # from noise that passes for motion, and so draws the fit aside
    held: Floats  # from the values that are left as they were

    def sigmas(self, functions: Floats) -> Floats:
        """Of each row of `functions` times the changes."""
        return np.sqrt(self.data_sigmas(functions) ** 2 + _variances(functions, self.held))

    def data_sigmas(self, functions: Floats) -> Floats:
        """If the values that are left as they were are right."""
        scatter = np.max([_variances(functions, each) for each in (self.white, *self.stretches)], axis=0)
        return np.sqrt(scatter + _variances(functions, self.pull))

    def unsteadiness(self, functions: Floats) -> float:
        """How many times further the stretches disagree than white noise would make them."""
        return float(np.sqrt(np.max(_variances(functions, self.stretches[-1]) / _variances(functions, self.white))))

    def white_sigmas(self, functions: Floats) -> Floats:
        return np.sqrt(_variances(functions, self.white))


@dataclass
class Selection:
    """For each block, orthonormal columns: those that are fitted. `errors` is the covariance of the rest."""

    free: dict[Block, Floats]
    errors: dict[Block, Floats]

    @property
    def basis(self) -> Floats:
        return block_diag(np.empty((0, 0)), *self.free.values())

    def held(self, block: Block) -> Floats:
        """The projection onto what is left as it was."""
        return np.eye(block.size) - self.free[block] @ self.free[block].T


class Evidence:
    def __init__(self, model: Model, reduced: Reduced, noise_information: Floats) -> None:
        self._blocks, self._noise = list(model.blocks.values()), noise_information
        self._pulls = np.concatenate([np.full(each.size, _PULL * (each.key != "time.offset")) for each in self._blocks])
        self._prior = np.diag(np.concatenate([np.full(block.size, block.loose**-2) for block in self._blocks]))
        self._information = reduced.derivatives.T @ reduced.derivatives
        self._score = reduced.derivatives.T @ reduced.residuals
        best = reduced.residuals - reduced.derivatives @ np.linalg.solve(self._information + self._prior, self._score)
        self._stretches = []
        for count in _STRETCHES:
            owners = np.quantile(reduced.times, np.arange(1, count) / count).searchsorted(reduced.times)
            parts = [(reduced.derivatives[owners == n], best[owners == n]) for n in range(count)]
            self._stretches.append([(part.T @ part, part.T @ residuals) for part, residuals in parts])

    def covariance(self, selection: Selection) -> Covariance:
        free = selection.basis
        # In these coordinates the information is the identity.
        root = np.linalg.solve(np.linalg.cholesky(free.T @ (self._information + self._prior) @ free), free.T)
        white, stretches = root.T @ root, []
        for parts in self._stretches:
            errors = []
            for information, score in parts:
                # A stretch hides the share of its error that the fit followed.
                shares, axes = np.linalg.eigh(root @ information @ root.T)
                errors.append(root.T @ axes @ (axes.T @ root @ score / np.sqrt(np.maximum(1 - shares, 0.02))))
            stretches.append(np.transpose(errors) @ np.array(errors))
        leak = np.eye(len(white)) - white @ self._information
        pull = white * self._noise * self._pulls
        return Covariance(white, stretches, pull @ pull.T, leak @ block_diag(*selection.errors.values()) @ leak.T)

    def select(self, changes: Floats) -> Selection:
        """Backward elimination: a direction stays if real motion shows it, and it is precise or the data needs it."""
        information = self._information + self._prior
        score = information @ changes + self._score  # as seen from the mission file's values
        selection = Selection(
            {block: np.eye(block.size) for block in self._blocks},
            {block: np.zeros((block.size, block.size)) for block in self._blocks},
        )
        for block in sorted(self._blocks, key=lambda block: _GIVES_WAY.index(block.key)):
            if block.is_nuisance:
                continue
            covariance = self.covariance(selection)
            changes = covariance.white @ score
            axes = np.linalg.eigh(covariance.white[block.place, block.place])[1]
            functions = axes.T @ np.eye(len(changes))[block.place]
            sigmas, sizes = covariance.data_sigmas(functions), np.abs(functions @ changes)
            is_shown = covariance.white_sigmas(functions) ** 2 * self._noise[block.place] * _ABOVE_NOISE < 1
            is_shown &= sigmas < block.loose / 30
            # Once a block is clearly off, the file's value is no better a guess than a rough fit.
            is_off = is_shown & (sizes > np.where(sigmas < block.rough, SIGNIFICANT, _OVERWHELMING) * sigmas)
            precise = max(min(block.useful, block.rough / 2), sizes[is_off].max(initial=0.0) / 10)
            totals = covariance.sigmas(functions)
            is_held = ~(is_off | is_shown & (totals < precise))
            errors = np.where(is_shown, np.minimum(np.hypot(sizes, totals), max(block.typical, *sizes)), block.typical)
            selection.free[block] = _on_the_axes(axes[:, ~is_held])
            held = selection.held(block) @ (axes * errors * is_held)
            selection.errors[block] = held @ held.T
        return selection


def _on_the_axes(free: Floats) -> Floats:
    """Nearly the same space, in which a value that is hardly fitted is not touched at all."""
    shares = np.sum(free**2, axis=1)
    is_mixed = (shares > 0.01) & (shares < 0.99)
    strengths, axes = np.linalg.eigh(free @ free.T * np.outer(is_mixed, is_mixed))
    mixed = axes[:, strengths > 0.5] * is_mixed[:, None]
    return np.hstack([np.eye(len(free))[:, shares >= 0.99], mixed])


def _variances(functions: Floats, covariance: Floats) -> Floats:
    return np.maximum(np.sum(functions @ covariance * functions, axis=1), 0)
