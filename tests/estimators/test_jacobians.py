"""Every estimator's transition and sensitivity, against finite differences in a fast spin."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators.engine.motion import RATE_AT
from boresight.estimators.filters.rigid_body.euler import rate_jacobian
from boresight.estimators.filters.rigid_body.pselika import use_difference
from boresight.estimators.filters.rigid_body.records import PARAMETERS, memory_of
from boresight.estimators.filters.table import ESTIMATORS, find
from boresight.estimators.sensors.records import READING
from boresight.pipeline.tools.simulator import Spin, flight_for
from tests.estimators.support import SETTINGS, STATE, WORK, blank, epochs, every_estimator, to_angles

RATE = np.array([0.2, -0.1, 0.15])
NUDGE = 0.01  # sigmas
KALMAN = [name for name in ESTIMATORS if flight_for(name).make_filter(name).model.smoothable]


class Step:
    """One epoch of a settled filter. Its matrices are on error angles and additive states."""

    def __init__(self, estimator):
        flight = flight_for(estimator, minutes=1).with_turns(Spin(rate=tuple(RATE)))
        # A pseudo-linear F is by design not the derivative, and has a test of its own below.
        options = {"linearisation": "jacobian"} if "linearisation" in find(estimator).options else {}
        self._kalman = kalman = flight.make_filter(estimator, options)
        self._state, self._epoch = kalman.start(), epochs(flight.samples(start=49.95))[0]
        kalman.run(self._state, flight.samples(end=49.95))
        before, history = kalman.moments(self._state), kalman.record(self._state.copy(), self._epoch)[1]
        old, prior, posterior = (to_angles(kalman, q) for q in (before.q, history.prior.q[0], history.posterior.q[0]))
        self._in_use = np.diag(old @ before.covariance @ old.T) > 0  # the rate of a gyro outage is not
        old, prior, posterior = old[self._in_use], prior[self._in_use], posterior[self._in_use]
        self._sigma = np.sqrt(np.diag(old @ before.covariance @ old.T))
        self.transition = prior @ history.transition[0] @ np.linalg.pinv(old)
        self.prior = prior @ history.prior.covariance[0] @ prior.T
        self.posterior = posterior @ history.posterior.covariance[0] @ posterior.T

    def miss(self, moments, derivative):
        """How far the history's "prior" or "posterior" is from moving by `derivative`, in sigmas for each sigma."""
        columns = []
        for error in np.diag(NUDGE * self._sigma):
            up, down = (getattr(self._nudged(sign * error), moments) for sign in (1, -1))
            turn = (Rotation.from_quat(down.q[0]).inv() * Rotation.from_quat(up.q[0])).as_rotvec()
            columns.append(
                np.concatenate([turn, (up.x[0] - down.x[0])[3 - len(self._in_use) :]])[self._in_use] / (2 * NUDGE)
            )
        return np.abs((np.transpose(columns) - derivative * self._sigma) / self._sigma[:, None]).max()

    def _nudged(self, error):
        state = self._state.copy()
        q, x, _ = self._kalman.moments(state)
        q[:] = (Rotation.from_quat(q) * Rotation.from_rotvec(error[:3])).as_quat()
        x[3 - len(self._in_use) :][self._in_use[3:]] += error[3:]
        return self._kalman.record(state, self._epoch)[1]


@every_estimator
def test_the_prediction_moves_by_the_transition(estimator):
    step = Step(estimator)
    assert step.miss("prior", step.transition) < 0.01


@pytest.mark.parametrize("estimator", KALMAN)
def test_a_kalman_estimate_moves_by_what_its_covariance_says(estimator):
    """That is (I - K H) F, or P+ inv(P-) F, and it is so only if H is the residual's derivative.

    The identity needs the optimal gain on every state, which the others lack, so their H is tested apart:
    - pselika and sdare replace the attitude with the reading: the next test.
    - rare and allegro find a model error by least squares, whatever P is: tests/gps/test_algebra.py.
    - quest replaces the attitude with Wahba's solution: against scipy's, in test_accuracy.py.
    """
    step = Step(estimator)
    # A gyro's derivative by its scale is taken at the steady rate, which is a few sigmas from the reading.
    limit = 0.02 if estimator == "dynamics" else 0.01
    assert step.miss("posterior", step.posterior @ np.linalg.solve(step.prior, step.transition)) < limit


@pytest.mark.parametrize("interval", [0.1, 5.0])
def test_the_sensitivity_of_a_difference_is_its_derivative_by_the_rate(interval):
    """For pselika and sdare. As in the paper, H takes the rate as steady between the two quaternions."""
    earlier = Rotation.from_rotvec([1, 2, -1])

    def weighed(true_rate):
        state, settings, work, reading = map(blank, (STATE, SETTINGS, WORK, READING))
        state.size, memory_of(state).quiet_time, state.x[RATE_AT : RATE_AT + 3] = 6, interval, RATE
        state.q, reading.q = ((earlier * Rotation.from_rotvec(rate * interval)).as_quat() for rate in (RATE, true_rate))
        use_difference(state, settings, work, reading, np.eye(3))
        return work

    slopes = [(weighed(RATE + step).residual - weighed(RATE - step).residual) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert weighed(RATE).H[RATE_AT : RATE_AT + 3] == pytest.approx(np.array(slopes), abs=1e-8)


def test_the_pseudo_linear_factor_times_the_rate_is_eulers_acceleration():
    """Azor et al. 1998, eq. 1 and 3."""
    inertia, wheels = np.array([[16.3, 0.1, 0.6], [0.1, 36.6, 0.2], [0.6, 0.2, 38.6]]), np.array([0.3, -0.2, 0.5])
    parameters = blank(PARAMETERS)
    parameters.inertia, parameters.inverse_inertia = inertia, np.linalg.inv(inertia)
    parameters.gyroscopic = parameters.pseudo_linear = True
    expected = np.linalg.solve(inertia, -np.cross(RATE, inertia @ RATE + wheels))
    assert np.array(rate_jacobian(parameters, RATE, wheels)) @ RATE == pytest.approx(expected, rel=1e-12)
