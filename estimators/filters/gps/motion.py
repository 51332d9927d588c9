"""The motion between epochs: a rate that walks at random, by an amount that is learnt from the innovations.

The walk's density is a recursive maximum-likelihood estimate (Ljung's prediction error method). The filter carries
the derivatives of its estimate and covariance by the density's logarithm, so it sees a lag that builds up over many
epochs, and not only the size of one innovation.
"""

import math
from typing import Annotated

from boresight.estimators.engine.kalman import propagate_covariance
from boresight.estimators.engine.motion import add_rate_walk, turn_steadily
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.gps import six
from boresight.estimators.filters.gps.fit import Fit, fresh_fit
from boresight.estimators.filters.gps.six import SIZE, Square6
from boresight.estimators.jit import routine
from boresight.estimators.jit.records import Floats, Floats3, Record, as_records, layout
from boresight.estimators.math.algebra import Array

GIVEN_DENSITY = 0  # in `settings.parameters`; 0 where it adapts

FIRST_DENSITY, LEAST_DENSITY = 1e-8, 1e-16  # rad^2/s^3
_FORGETTING = 0.95
_LEAST_EVIDENCE = 1.0


class Memory(Record):
    density: float
    elapsed: float  # since the last update
    evidence: float  # recent Fisher information on the density's logarithm
    estimate_slope: Annotated[Floats, SIZE]
    covariance_slope: Square6
    # For gps_ekf:
    lag: Annotated[Floats, SIZE]  # a fading sum of weighted innovations
    lag_covariance: Square6
    missed_density: float  # process noise that the last few epochs should have had, and the time that they span
    missed_span: float
    # For rare and allegro:
    rate_change: Floats3  # in the last update


MEMORY = layout(Memory)


@routine
def memory_of(state: State) -> Memory:
    return as_records(state.own, MEMORY)[0]


@routine
def set_density(state: State, density: float) -> None:
    memory_of(state).density, state.process_noise = density, math.sqrt(density)


@routine
def add_walk(density: float, dt: float, covariance: Array) -> None:
    add_rate_walk(covariance, (density, density, density), dt)


@routine
def start(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """The `start` hook. What was learnt of the density is kept, but it was learnt of a motion that may have ended."""
    density = settings.parameters[GIVEN_DENSITY] or max(memory_of(state).density, FIRST_DENSITY)
    for i in range(settings.own_size):
        state.own[i] = 0.0
    set_density(state, density)


@routine
def propagate(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """The `propagate` hook (Stephens 2000, eq. 4-4, with no acceleration)."""
    turn_steadily(state, settings, work, work.dt)
    memory, fit = memory_of(state), fresh_fit(work, 0)
    if not settings.adapts:  # it may have been learnt, or stated otherwise, before the settings changed
        memory.density = settings.parameters[GIVEN_DENSITY]
    add_walk(memory.density, work.dt, work.Q)
    add_walk(memory.missed_density, memory.missed_span, work.Q)
    propagate_covariance(state, settings, work)

    memory.elapsed, memory.missed_density = memory.elapsed + work.dt, 0.0
    six.copy(work.F, fit.remainder)
    carry_slopes(memory, fit)
    six.add(memory.covariance_slope, 1.0, work.Q, memory.covariance_slope)


@routine
def carry_slopes(memory: Memory, fit: Fit) -> None:
    """Take the derivatives through a step that multiplies the error by `fit.remainder`."""
    six.transform(fit.remainder, fit.scratch, memory.covariance_slope)
    for i in range(SIZE):
        fit.vector[i] = memory.estimate_slope[i]
    six.apply(fit.remainder, fit.vector, memory.estimate_slope)


@routine
def learn(state: State, fit: Fit) -> None:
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
