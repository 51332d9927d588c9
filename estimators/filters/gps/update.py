"""One epoch of any of the three estimators: decide which readings to believe, and make the Kalman update."""

from boresight.estimators.engine.attitude import WIDE, set_attitude
from boresight.estimators.engine.motion import RATE_AT
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.gps import motion, six
from boresight.estimators.filters.gps.fit import Fit, refine, write_innovations
from boresight.estimators.filters.gps.sift import DISCORD, UNIQUE, sift
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import block, cross, isotropic, minus, norm, put3, trace, unit, vec3
from boresight.estimators.math.quaternions import NO_TURN, attitude_matrix, multiply, normalized, put4, quat

# The chi-square, of up to six degrees of freedom, between the prediction and the epoch's own fit.
_SURPRISING, _USUAL = 35.0, 8.0
_SIX_FOR_THREE = 1.25  # takes the gate for three degrees of freedom to about that for six
_WIDENING = 3.0
_PARALLEL = 0.01  # rad
_LEAST_FOR_MANOEUVRE = 3  # readings; fewer cannot check each other


@routine
def _meet_prediction(fit: Fit, state: State, settings: Settings, work: Work, epoch: Epoch) -> bool:
    """Join the epoch's own fit with the prediction, and say whether they agree.

    Readings that agree with each other but not with the prediction show a manoeuvre, and raise the process noise.
    """
    memory, own_cost = motion.memory_of(state), fit.cost
    six.copy(state.P, fit.prior)
    refine(fit, epoch)
    if fit.cost - own_cost <= _SURPRISING:
        return True
    may_widen, density = settings.adapts and len(epoch) >= _LEAST_FOR_MANOEUVRE, memory.density
    while may_widen and 0.0 < density * memory.elapsed < settings.rate_sigma**2:
        motion.add_walk((_WIDENING - 1.0) * density, memory.elapsed, fit.prior)
        density *= _WIDENING
        refine(fit, epoch)
        if fit.cost - own_cost <= _USUAL:
            motion.add_walk(density - memory.density, memory.elapsed, memory.covariance_slope)
            motion.set_density(state, density)
            memory.evidence, work.reopened = 0.0, True
            return True
    six.copy(state.P, fit.prior)
    refine(fit, epoch)
    return fit.cost - own_cost <= _SIX_FOR_THREE * settings.gate[3]


@routine
def _has_two_baselines(epoch: Epoch) -> bool:
    """One baseline alone is not used.

    It cannot see a turn about itself. That axis moves with each correction, and so would come to seem observed.
    """
    first, spread = unit(vec3(epoch[0].body, 0)), 0.0
    for reading in epoch:
        spread = max(spread, norm(cross(first, unit(vec3(reading.body, 0)))))
    return spread > _PARALLEL


@routine
def kalman_update(fit: Fit, state: State, settings: Settings, work: Work, epoch: Epoch) -> bool:
    """Leave the update in `fit` and the innovations in `epoch`, and say whether there is an update to adopt."""
    if not _has_two_baselines(epoch):
        return False
    is_lost = trace(block(state.P, 0, 0)) >= WIDE
    for reading in epoch:
        if reading.accepted and not is_lost:
            # The attitude was fixed from these very phases. Forget that, and take them again with their Dopplers.
            set_attitude(state, settings, quat(state.q), isotropic(0.25 * WIDE))
            break
    verdict = sift(fit, epoch, settings.gate[1], is_lost)
    if is_lost and verdict != UNIQUE:
        return False

    agreed = verdict != DISCORD and _meet_prediction(fit, state, settings, work, epoch)
    if not agreed:
        for i in range(len(epoch)):
            fit.kept[i] = 0.0
        put4(fit.turn, NO_TURN)
        put3(fit.rate, 0, vec3(fit.predicted_rate, 0))
        six.copy(state.P, fit.prior)
        refine(fit, epoch)
    write_innovations(fit, epoch)
    six.multiply(fit.posterior, fit.prior_inverse, fit.remainder)
    fit.density = motion.memory_of(state).density
    if agreed and settings.adapts:
        motion.learn(state, fit)
    return agreed


@routine
def adopt(fit: Fit, state: State) -> None:
    put4(state.q, normalized(multiply(quat(state.q), quat(fit.turn))))
    put3(state.x, RATE_AT, vec3(fit.rate, 0))
    six.turn_axes(attitude_matrix(quat(fit.turn)), fit.posterior)
    for i in range(six.SIZE):
        for j in range(i + 1):
            state.P[i, j] = state.P[j, i] = fit.posterior[i, j]
    memory = motion.memory_of(state)
    motion.carry_slopes(memory, fit)
    put3(memory.rate_change, 0, minus(vec3(fit.rate, 0), vec3(fit.predicted_rate, 0)))
    memory.elapsed = 0.0
