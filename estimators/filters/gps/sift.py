"""What one epoch says by itself: which of its readings agree, and whether they allow only one attitude."""

import itertools
import math

import numpy as np

from boresight.estimators.engine.attitude import UNKNOWN
from boresight.estimators.engine.motion import RATE_AT
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.gps import six
from boresight.estimators.filters.gps.fit import START_COUNT, Fit, fresh_fit, observe, refine
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import block, isotropic, norm, put3, put_block, trace, vec3
from boresight.estimators.math.quaternions import NO_TURN, attitude_matrix, multiply, put4, quat, turn_between
from boresight.estimators.sensors.records import Reading

DISCORD, AGREED, UNIQUE = range(3)  # the verdicts on an epoch

WEAK_GEOMETRY = 0.01  # rad^2, of the attitude from one epoch

_OPEN_RATE = 1.0  # (rad/s)^2
_FASTEST = 10.0  # rad/s
_OTHER_ATTITUDE = 0.05  # rad
_CLEARLY_WORSE = 30.0  # in chi-square
_LEAST_TO_TRUST = 5  # readings, to fix an attitude or to outvote another reading


def _cube_turns() -> np.ndarray:
    """The 24 turns of a cube. Every attitude is within 63 degrees of one."""
    turns = np.array([q for q in itertools.product((1, 0, -1), repeat=4) if q > (0, 0, 0, 0) and q.count(0) != 1])
    return turns / np.linalg.norm(turns, axis=1, keepdims=True)


_STARTS = _cube_turns()
_COST = 4  # in a row of `fit.minima`


@routine
def _search(fit: Fit, epoch: Epoch) -> bool:
    """Find the best fit to the phases over all attitudes, and say whether no other comes near it."""
    minima, best, uses_doppler = fit.minima, 0, fit.uses_doppler
    fit.uses_doppler = False
    for i in range(START_COUNT):
        put4(fit.turn, quat(_STARTS[i]))
        refine(fit, epoch)
        put4(minima[i], quat(fit.turn))
        minima[i, _COST] = fit.cost
        best = i if fit.cost < minima[best, _COST] else best
    fit.uses_doppler = uses_doppler
    put4(fit.turn, quat(minima[best]))
    for other in range(START_COUNT):
        is_far = norm(turn_between(quat(fit.turn), quat(minima[other]))) > _OTHER_ATTITUDE
        if is_far and minima[other, _COST] < minima[best, _COST] + _CLEARLY_WORSE:
            return False
    return True


@routine
def _worst(fit: Fit, epoch: Epoch, limit: float) -> int:
    """The kept reading that is furthest from a fit to all the others, if its NIS is over the limit; or else -1."""
    worst = -1
    for index in range(len(epoch)):
        if not fit.kept[index]:
            continue
        for part in range(observe(fit, epoch[index])):
            variance = epoch[index].variance[part]
            nis = fit.residual[part] ** 2 / max(variance - six.form(fit.posterior, fit.H[part]), 1e-3 * variance)
            if nis > limit:
                worst, limit = index, nis
    return worst


@routine
def _is_possible(reading: Reading) -> bool:
    """Whether any attitude and rate could give it. One that is far beyond would wreck a fit."""
    length = norm(vec3(reading.body, 0))
    fits_baseline = abs(reading.phase) <= length + 10.0 * math.sqrt(reading.variance[0])
    return fits_baseline and not abs(reading.doppler) > _FASTEST * length and norm(vec3(reading.reference_rate, 0)) < 1


@routine
def begin_fit(fit: Fit, state: State, uses_doppler: bool) -> None:
    put4(fit.predicted_q, quat(state.q))
    put3(fit.predicted_rate, 0, vec3(state.x, RATE_AT))
    fit.uses_doppler = uses_doppler


@routine
def sift(fit: Fit, epoch: Epoch, limit: float, is_lost: bool) -> int:
    """Fit the epoch with next to no prior, dropping the worst reading until the rest agree, and give the verdict.

    The prediction plays no part, so a manoeuvre cannot be taken for bad readings. It is only where the fit starts,
    unless the attitude is lost: then every attitude is tried.
    """
    for i in range(six.SIZE):
        for j in range(six.SIZE):
            fit.prior[i, j] = 0.0
        fit.prior[i, i] = UNKNOWN if i < RATE_AT else _OPEN_RATE
    kept = 0
    for i in range(len(epoch)):
        fit.kept[i] = _is_possible(epoch[i])
        kept += int(fit.kept[i])
    while True:
        put4(fit.turn, NO_TURN)
        put3(fit.rate, 0, vec3(fit.predicted_rate, 0))
        is_unique = is_lost and _search(fit, epoch) and kept >= _LEAST_TO_TRUST
        refine(fit, epoch)
        worst = _worst(fit, epoch, limit)
        if worst < 0 and kept and math.isfinite(fit.cost):
            # Along an axis that nothing observes, the prior draws every start to one place.
            return UNIQUE if is_unique and trace(block(fit.posterior, 0, 0)) < WEAK_GEOMETRY else AGREED
        kept -= 1
        if worst < 0 or kept < _LEAST_TO_TRUST or 3 * kept < 2 * len(epoch):
            return DISCORD
        fit.kept[worst] = 0.0


@routine
def fix(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """The `fix` hook. Where the phases allow more than one attitude, it gives one of them, and says it is unknown."""
    fit = fresh_fit(work, 0)
    begin_fit(fit, state, uses_doppler=False)
    verdict = sift(fit, epoch, settings.gate[1], is_lost=True)
    work.fixed = verdict != DISCORD
    put4(work.fix_q, multiply(quat(state.q), quat(fit.turn)))
    six.turn_axes(attitude_matrix(quat(fit.turn)), fit.posterior)
    put_block(work.fix_covariance, 0, 0, block(fit.posterior, 0, 0) if verdict == UNIQUE else isotropic(UNKNOWN))
    for i in range(len(epoch)):
        epoch[i].accepted = fit.kept[i] != 0.0
