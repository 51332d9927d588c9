"""The extended Kalman filter for attitude and rate (Stephens 2000, section 2.3, eq. 2-11 to 2-17).

The thesis adds its corrections to the quaternion and tunes Q by hand. This one turns the quaternion, which is the same
to first order, iterates each update, and learns Q.
"""

from collections.abc import Sequence

from boresight.estimators.engine.definition import NOISE_OPTIONS, Estimator, Inertia, Model, Options
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.gps import six
from boresight.estimators.filters.gps.build import model
from boresight.estimators.filters.gps.fit import Fit, fresh_fit
from boresight.estimators.filters.gps.motion import memory_of, set_density
from boresight.estimators.filters.gps.sift import begin_fit
from boresight.estimators.filters.gps.update import adopt, kalman_update
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import block, trace
from boresight.estimators.sensors import Gps, Sensor

_LAG_EPOCHS = 8.0
_LAG_LIMIT = 28.0  # chi-square, of up to six degrees of freedom
_UNOBSERVED = 1e-6  # information that stands in for none
_CATCH_UP = 10.0  # the noise to add, in variances of one epoch's own fit


@routine
def _catch_up(state: State, fit: Fit) -> None:
    """If recent innovations lean one way, add enough noise to shorten the filter's memory to those epochs.

    This is for a gentle manoeuvre after a long calm. No one epoch shows it, and the learnt noise would rise too slowly.
    """
    memory, fade = memory_of(state), 1.0 - 1.0 / _LAG_EPOCHS
    six.add(fit.precision, fade * fade, memory.lag_covariance, memory.lag_covariance)
    for i in range(six.SIZE):
        memory.lag[i] = fade * memory.lag[i] + fit.pull[i]
        memory.lag_covariance[i, i] += _UNOBSERVED
    six.invert(memory.lag_covariance, fit.scratch)
    if not (six.form(fit.scratch, memory.lag) > _LAG_LIMIT and memory.elapsed > 0.0):
        return
    span = _LAG_EPOCHS * memory.elapsed
    information = trace(block(fit.information, 0, 0)) * span**3 / 3.0 + trace(block(fit.information, 3, 3)) * span
    memory.missed_density, memory.missed_span = max(_CATCH_UP / information, memory.density), span
    set_density(state, memory.density + memory.missed_density)
    memory.evidence = 0.0
    for i in range(six.SIZE):
        memory.lag[i] = 0.0


@routine
def finish(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    fit = fresh_fit(work, 0)
    begin_fit(fit, state, uses_doppler=True)
    if kalman_update(fit, state, settings, work, epoch):
        if settings.adapts:
            _catch_up(state, fit)
        adopt(fit, state)


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    return model(finish, options, smoothable=True)


GPS_EKF = Estimator(build=_build, needs=((Gps,),), options=NOISE_OPTIONS)
