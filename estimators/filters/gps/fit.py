"""The attitude and rate that best fit one epoch's phases and Dopplers, and a prior.

Errors are about the predicted body axes, which stay still while the fit moves. So an axis that no satellite observes
stays unobserved, however the estimate turns.
"""

import math
from typing import Annotated

from boresight.estimators.engine.records import MAX_EPOCH, Epoch, Work
from boresight.estimators.filters.gps import six
from boresight.estimators.filters.gps.six import SIZE, Square6
from boresight.estimators.jit import routine
from boresight.estimators.jit.records import Floats, Floats3, Floats4, Record, as_records, layout, words
from boresight.estimators.math.algebra import (
    ZERO,
    Vec3,
    apply,
    apply_transposed,
    cross,
    dot,
    minus,
    norm,
    plus,
    put3,
    put_row3,
    times,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, conjugate, put4, quat, rotation_vector, turned
from boresight.estimators.sensors.records import Reading

PHASE, DOPPLER = range(2)
START_COUNT = 24
_MOST_STEPS = 20
_LONGEST_STEP = 1.0  # rad
_SETTLED = 1e-3  # of chi-square


class Fit(Record):
    predicted_q: Floats4
    predicted_rate: Floats3
    prior: Square6
    prior_inverse: Square6
    density: float  # of the process noise in the prior
    uses_doppler: int
    kept: Annotated[Floats, MAX_EPOCH]  # 1 for each reading that takes part
    # The estimate:
    turn: Floats4  # from the predicted attitude
    rate: Floats3  # in its own body axes
    offset: Annotated[Floats, SIZE]  # from the prediction
    posterior: Square6
    cost: float  # chi-square, of the readings and the prior
    # The readings, linearised about the estimate:
    information: Square6  # H' inv(R) H
    pull: Annotated[Floats, SIZE]  # H' inv(R) residual
    # One reading's phase and Doppler:
    residual: Annotated[Floats, 2]
    H: Annotated[Floats, 2, SIZE]
    # Of the last update:
    precision: Square6  # H' inv(S) H
    remainder: Square6  # I - K H
    gain: Square6  # K is this times H' inv(R)
    # Scratch:
    minima: Annotated[Floats, START_COUNT, 5]  # of a search: each one's turn and cost
    step: Annotated[Floats, SIZE]
    vector: Annotated[Floats, SIZE]
    matrix: Square6
    scratch: Square6


FIT = layout(Fit)
_FIT_WORDS = words(FIT)


@routine
def fresh_fit(work: Work, slot: int) -> Fit:
    """One of the two that there is room for, cleared."""
    for i in range(slot * _FIT_WORDS, (slot + 1) * _FIT_WORDS):
        work.own[i] = 0.0
    return as_records(work.own, FIT)[slot]


@routine
def observe(fit: Fit, reading: Reading) -> int:
    """Find one reading's residuals and sensitivities (Stephens 2000, eq. 2-2 and 2-3), and return their number."""
    to_predicted, to_estimated = attitude_matrix(quat(fit.predicted_q)), attitude_matrix(quat(fit.turn))
    sight = apply(to_predicted, vec3(reading.reference, 0))
    baseline = apply_transposed(to_estimated, vec3(reading.body, 0))
    lever = cross(baseline, sight)
    fit.residual[PHASE] = reading.phase - dot(baseline, sight)
    put_row3(fit.H, PHASE, 0, lever)
    put_row3(fit.H, PHASE, 3, ZERO)
    if not (fit.uses_doppler and math.isfinite(reading.doppler + reading.variance[DOPPLER])):
        return 1
    sight_rate = apply(to_predicted, vec3(reading.reference_rate, 0))
    baseline_rate = apply_transposed(to_estimated, cross(vec3(fit.rate, 0), vec3(reading.body, 0)))
    fit.residual[DOPPLER] = reading.doppler - dot(baseline_rate, sight) - dot(baseline, sight_rate)
    put_row3(fit.H, DOPPLER, 0, plus(cross(baseline_rate, sight), cross(baseline, sight_rate)))
    put_row3(fit.H, DOPPLER, 3, lever)
    return 2


@routine
def linearise(fit: Fit, epoch: Epoch) -> float:
    """Sum the kept readings' information and pull, and return their chi-square."""
    misfit = 0.0
    for i in range(SIZE):
        fit.pull[i] = 0.0
        for j in range(SIZE):
            fit.information[i, j] = 0.0
    for index in range(len(epoch)):
        if not fit.kept[index]:
            continue
        for part in range(observe(fit, epoch[index])):
            reach = 3 if part == PHASE else SIZE  # a phase says nothing of the rate
            weight = 1.0 / epoch[index].variance[part]
            misfit += weight * fit.residual[part] * fit.residual[part]
            for i in range(reach):
                fit.pull[i] += weight * fit.H[part, i] * fit.residual[part]
                for j in range(reach):
                    fit.information[i, j] += weight * (fit.H[part, i] * fit.H[part, j])
    return misfit


@routine
def _move(fit: Fit, turn: Vec3, rate_change: Vec3) -> None:
    to_estimated = attitude_matrix(quat(fit.turn))
    put4(fit.turn, turned(quat(fit.turn), apply(to_estimated, turn)))
    put3(fit.rate, 0, plus(vec3(fit.rate, 0), apply(to_estimated, rate_change)))


@routine
def refine(fit: Fit, epoch: Epoch) -> None:
    """Take Gauss-Newton steps from the present estimate, which is the iterated Kalman update."""
    six.invert(fit.prior, fit.prior_inverse)
    for steps in range(_MOST_STEPS + 1):
        rate_change = minus(vec3(fit.rate, 0), vec3(fit.predicted_rate, 0))
        put3(fit.offset, 0, rotation_vector(quat(fit.turn)))
        put3(fit.offset, 3, apply(attitude_matrix(conjugate(quat(fit.turn))), rate_change))
        fit.cost = linearise(fit, epoch) + six.form(fit.prior_inverse, fit.offset)
        six.add(fit.prior_inverse, 1.0, fit.information, fit.matrix)
        six.invert(fit.matrix, fit.posterior)
        for i in range(SIZE):
            fit.vector[i] = fit.pull[i] - six.inner(fit.prior_inverse[i], fit.offset)
        six.apply(fit.posterior, fit.vector, fit.step)
        if steps == _MOST_STEPS or (steps and not six.inner(fit.step, fit.vector) > _SETTLED):
            return
        share = _LONGEST_STEP / max(norm(vec3(fit.step, 0)), _LONGEST_STEP)
        _move(fit, times(vec3(fit.step, 0), share), times(vec3(fit.step, 3), share))


@routine
def write_innovations(fit: Fit, epoch: Epoch) -> None:
    """Give each reading its innovation against the prior and the kept readings before it, so that all are independent.

    Readings that were not kept come last, and so are set against all the others.
    """
    covariance, error, spread = fit.matrix, fit.step, fit.vector
    six.copy(fit.prior, covariance)
    for i in range(SIZE):
        error[i] = -fit.offset[i]
    for place in range(2 * len(epoch)):
        reading, is_kept = epoch[place % len(epoch)], fit.kept[place % len(epoch)] != 0.0
        if is_kept != (place < len(epoch)):
            continue
        reading.dof, reading.nis, reading.accepted = observe(fit, reading), 0.0, is_kept
        put3(reading.residual, 0, ZERO)
        put3(reading.sigma, 0, (1.0, 1.0, 1.0))
        for part in range(reading.dof):
            six.apply(covariance, fit.H[part], spread)
            variance = max(six.inner(fit.H[part], spread), 0.0) + reading.variance[part]
            residual = fit.residual[part] - six.inner(fit.H[part], error)
            reading.residual[part], reading.sigma[part] = residual, math.sqrt(variance)
            reading.nis += residual * residual / variance
            if not is_kept:
                continue
            for i in range(SIZE):
                error[i] += spread[i] * residual / variance
                for j in range(SIZE):
                    covariance[i, j] -= spread[i] * spread[j] / variance
