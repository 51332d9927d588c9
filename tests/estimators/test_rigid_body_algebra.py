"""The algebra of the estimators that model the rate, against finite differences, scipy and a filter written apart."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are
from scipy.spatial.transform import Rotation

from boresight.estimators import Filter
from boresight.estimators.engine.motion import add_rate_walk
from boresight.estimators.filters.rigid_body.noise import add_acceleration_walk, add_wheel_walk
from boresight.estimators.filters.rigid_body.sdare import solve_riccati
from boresight.estimators.samples import pack
from boresight.pipeline.tools.simulator import Gyro, Momentum, Torque, Tracker, fly, inertial_hold, tumbling

SENSORS = (Tracker(), Momentum(), Gyro(rate=1), Torque())


@pytest.mark.parametrize("step", [0.1, 20.0])
@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("markov", {"correlation_time": 50, "coloured_noise": 1}),
        ("markov", {"correlation_time": 50, "inputs": True}),
        ("augmented", {"coloured_noise": 1}),
        ("dynamics", {}),
    ],
)
def test_the_transition_is_the_derivative_of_the_step(estimator, options, step):
    flight = tumbling(0.2, instruments=SENSORS, wheel_momentum=(0.3, -0.2, 0.5), torque=(1e-3, 0, -2e-3))
    chosen = Filter(estimator, flight.sensors, inertia=flight.inertia, options=options)
    state = chosen.start()
    last_ns = chosen.run(state, flight.samples()).tai_ns[-1]
    torque_only = pack(last_ns + int(step * 1e9), 3, [flight.torque], 4)

    def after(error):
        moved = state.copy()
        q, x, _ = chosen.moments(moved)
        q[:] = (Rotation.from_quat(q) * Rotation.from_rotvec(error[:3])).as_quat()
        x[3:] += error[3:]
        return chosen.record(moved, torque_only)[1]

    def derivative(direction, size=1e-6):
        low, high = after(-size * direction).prior, after(size * direction).prior
        turn = (Rotation.from_quat(low.q[0]).inv() * Rotation.from_quat(high.q[0])).as_rotvec()
        return np.concatenate([turn, (high.x - low.x)[0, 3:]]) / (2 * size)

    identity = np.eye(chosen.model.size)
    expected = np.column_stack([derivative(direction) for direction in identity])
    found = after(0 * identity[0]).transition[0]
    for rows in range(0, len(identity), 3):
        for columns in range(0, len(identity), 3):
            part = np.s_[rows : rows + 3, columns : columns + 3]
            assert np.abs((found - expected)[part]).max() < 0.01 * np.abs((expected - identity)[part]).max() + 1e-8


def test_a_free_tumble_is_predicted_through_a_long_silence():
    flight = tumbling(3, rate=(0.2, -0.5, 0.3), instruments=(Tracker(sigma=1e-9), Torque()))
    chosen = Filter("augmented", flight.sensors, inertia=flight.inertia)
    state = chosen.start()
    chosen.run(state, flight.samples(0, 20))
    q, x, _ = chosen.moments(state)
    q[:], x[3:6] = flight.attitude(19).as_quat()[0], flight.rate(19)[0]
    row = chosen.run(state, pack(flight.tai_ns(119), 1, [[0, 0, 0]], 4)).estimates[0]
    assert (flight.attitude(119).inv() * Rotation.from_quat(row[:4])).magnitude()[0] < 1e-5
    assert row[4:7] == pytest.approx(flight.rate(119)[0], abs=1e-7)


def van_loan(dynamics, entry, time):
    size = len(dynamics)
    joined = expm(time * np.block([[-dynamics, entry @ entry.T], [np.zeros((size, size)), dynamics.T]]))
    return joined[size:, size:].T @ joined[:size, size:]


def test_process_noise_is_the_exact_integral():
    time, unit, response = 7.0, np.eye(9), (-0.5, 0.1, 0.2)
    kinematics, driven = np.zeros((2, 9, 9))
    kinematics[:3, 3:6] = driven[:3, 3:6] = driven[3:6, 6:] = np.eye(3)
    rate, acceleration, wheels = np.zeros((3, 9, 9))
    add_rate_walk(rate, (1.0, 4.0, 9.0), time)
    add_acceleration_walk(acceleration, 6, 1, 4.0, time)
    add_wheel_walk(wheels, 6, 2, response, 4.0 * time, time)
    assert rate == pytest.approx(van_loan(kinematics, unit[:, 3:6] * [1, 2, 3], time), abs=1e-9)
    assert acceleration == pytest.approx(van_loan(driven, 2 * unit[:, [7]], time), abs=1e-9)
    assert wheels == pytest.approx(van_loan(kinematics, 2 * (unit[:, 8] + unit[:, 3:6] @ response)[:, None], time))


@pytest.mark.parametrize("scale", [1e-8, 1e-3, 1e4])
def test_the_riccati_solution_is_scipys(scale):
    transition = Rotation.from_rotvec([0.3, -0.2, 0.1]).as_matrix() @ np.diag([1.0, 1.01, 0.98])
    process, noise = scale * np.diag([1.0, 2.0, 0.5]), np.array([[2.0, 0.5, 0.1], [0.5, 1.0, 0.0], [0.1, 0.0, 3.0]])
    expected = solve_discrete_are(transition.T, np.eye(3), process, noise)
    assert np.array(solve_riccati(transition, process, noise)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("estimator", ["markov", "augmented"])
def test_a_given_process_noise_gives_the_steady_state_of_a_double_integrator(estimator):
    sigma, noise = 5e-5, 2e-6
    result = fly(inertial_hold(5, instruments=(Tracker(sigma=sigma),)), estimator, {"process_noise": noise})
    before = solve_discrete_are([[1, 0], [1, 1]], [[1], [0]], noise**2 * np.array([[1 / 3, 0.5], [0.5, 1]]), sigma**2)
    expected = np.sqrt(np.diag(before) - before[0] ** 2 / (before[0, 0] + sigma**2))
    assert result.columns("sigma_ax", 6)[-1] == pytest.approx(expected.repeat(3), rel=1e-2)
    assert np.isnan(result.columns("process_noise", 1)).all()


@pytest.mark.parametrize("estimator", ["pselika", "sdare"])
def test_white_differences_give_the_papers_filter(estimator):
    """Eq. 13 and 22 of Azor et al., which at rest is the same for each axis."""
    sigma, noise = 5e-5, 2e-6
    flight = inertial_hold(10, instruments=(Tracker(sigma=sigma),))
    result = fly(flight, estimator, {"process_noise": noise, "differences": "white"})
    measured = Rotation.from_quat(flight.readings()[0].values)
    rate, variance = np.zeros(3), 1.0
    for difference in (measured[:-1].inv() * measured[1:]).as_rotvec():
        gain = (variance + noise**2) / (variance + noise**2 + 2 * sigma**2)
        rate, variance = rate + gain * (difference - rate), 2 * sigma**2 * gain
    assert result.columns("wx", 3)[-1] == pytest.approx(rate, abs=0.01 * variance**0.5)
    assert result.columns("sigma_wx", 3)[-1] == pytest.approx(variance**0.5, rel=1e-2)
