"""The motion between epochs: a rate that walks at random, by an amount that is learnt from the innovations.

The walk's density is a recursive maximum-likelihood estimate (Ljung's prediction error method). The filter carries
the derivatives of its estimate and covariance by the density's logarithm, so it sees a lag that builds up over many
epochs, and not only the size of one innovation.
"""

import math

from boresight.estimators.engine.kalman import propagate_covariance
from boresight.estimators.engine.motion import add_rate_walk, turn_steadily
from boresight.estimators.engine.pointers import as_records, on_stack
from boresight.estimators.engine.records import Record, Records, record
from boresight.estimators.filters.gps import six
from boresight.estimators.filters.gps.fit import FIT
from boresight.estimators.filters.gps.six import SIZE, SQUARE
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array

GIVEN_DENSITY = 0  # in `settings.parameters`; 0 where it adapts

FIRST_DENSITY, LEAST_DENSITY = 1e-8, 1e-16  # rad^2/s^3
_FORGETTING = 0.95
_LEAST_EVIDENCE = 1.0

MEMORY = record(
    density=float,
    elapsed=float,  # since the last update
    evidence=float,  # recent Fisher information on the density's logarithm
    estimate_slope=SIZE,
    covariance_slope=SQUARE,
    # For gps_ekf:
    lag=SIZE,  # a fading sum of weighted innovations
    lag_covariance=SQUARE,
    missed_density=float,  # process noise that the last few epochs should have had, and the time that they span
    missed_span=float,
    # For rare and allegro:
    rate_change=3,  # in the last update
)


@routine
def memory_of(state: Record) -> Record:
    return as_records(state.own, MEMORY)[0]


@routine
def set_density(state: Record, density: float) -> None:
    memory_of(state).density, state.process_noise = density, math.sqrt(density)


@routine
def add_walk(density: float, dt: float, covariance: Array) -> None:
    add_rate_walk(covariance, (density, density, density), dt)


@routine
def start(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    """The `start` hook. What was learnt of the density is kept, but it was learnt of a motion that may have ended."""
    density = settings.parameters[GIVEN_DENSITY] or max(memory_of(state).density, FIRST_DENSITY)
    for i in range(settings.own_size):
        state.own[i] = 0.0
    set_density(state, density)


@routine
def propagate(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    """The `propagate` hook (Stephens 2000, eq. 4-4, with no acceleration)."""
    turn_steadily(state, settings, work, work.dt)
    memory, fit = memory_of(state), on_stack(FIT, 1)[0]
    add_walk(memory.density, work.dt, work.Q)
    add_walk(memory.missed_density, memory.missed_span, work.Q)
    propagate_covariance(state, settings, work)

    memory.elapsed, memory.missed_density = memory.elapsed + work.dt, 0.0
    six.copy(work.F, fit.remainder)
    carry_slopes(memory, fit)
    six.add(memory.covariance_slope, 1.0, work.Q, memory.covariance_slope)


@routine
def carry_slopes(memory: Record, fit: Record) -> None:
    """Take the derivatives through a step that multiplies the error by `fit.remainder`."""
    six.transform(fit.remainder, fit.scratch, memory.covariance_slope)
    for i in range(SIZE):
        fit.vector[i] = memory.estimate_slope[i]
    six.apply(fit.remainder, fit.vector, memory.estimate_slope)


@routine
def learn(state: Record, fit: Record) -> None:
    """Take one scoring step on this epoch's likelihood. `fit` holds the Kalman update."""
    # At the best fit, the pull is H' inv(S) times the innovation.
    memory, weighted, precision = memory_of(state), fit.pull, fit.precision
    six.copy(fit.posterior, precision)
    six.transform(fit.information, fit.scratch, precision)
    six.add(fit.information, -1.0, precision, precision)
    six.multiply(precision, memory.covariance_slope, fit.scratch)
    score = six.inner(weighted, memory.estimate_slope) + 0.5 * six.form(memory.covariance_slope, weighted)
    evidence = six.form(precision, memory.estimate_slope)
    for i in range(SIZE):
        score -= 0.5 * fit.scratch[i, i]
        for j in range(SIZE):
            evidence += 0.5 * fit.scratch[i, j] * fit.scratch[j, i]
    if not (math.isfinite(score) and 0.0 <= evidence < math.inf):
        return
    memory.evidence = _FORGETTING * memory.evidence + evidence
    change = max(-1.0, min(score / (memory.evidence + _LEAST_EVIDENCE), 1.0))
    set_density(state, max(memory.density * math.exp(change), LEAST_DENSITY))
    memory.evidence *= math.exp(-0.5 * abs(change))  # it was evidence about another density
    for i in range(SIZE):
        memory.estimate_slope[i] += six.inner(memory.covariance_slope[i], weighted)
