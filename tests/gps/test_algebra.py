import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators.filters.gps import six
from boresight.estimators.filters.gps.fit import FIT, observe
from boresight.estimators.filters.gps.predictive import apply_model_error
from boresight.estimators.sensors.records import READING
from tests.estimators.support import blank


def scene(q, rate, baseline, sight, sight_rate):
    fit, reading = blank(FIT), blank(READING)
    fit.predicted_q, fit.predicted_rate, fit.uses_doppler = q, rate, True
    reading.body, reading.reference, reading.reference_rate, reading.variance = baseline, sight, sight_rate, 1.0
    return fit, reading


def slope(fit, reading, *model_error):
    effect = np.vstack(apply_model_error(fit, *model_error))
    assert observe(fit, reading) == 2
    return fit.H @ effect


@pytest.mark.parametrize(
    ("dt", "phase", "doppler", "tolerances"),
    [
        (100.0, [16117, 14445, -3748], [304, 260, -105], (2, 0.5)),
        (10.0, [166.84, 157.63, -28.01], [33.2, 31.3, -5.9], (0.01, 0.05)),
    ],
)
def test_rare_has_the_slopes_of_table_4_1(dt, phase, doppler, tolerances):
    rate = np.array([0, -0.0011, 0])
    predicted = Rotation.from_quat([0.8481, 0.1380, -0.4872, 0.1557]) * Rotation.from_rotvec(rate * dt)
    sight, sight_rate = [-0.6304, -0.1491, -0.7618], [0.7076e-3, 0.0109e-3, 0.0563e-3]
    fit, reading = scene(predicted.as_quat(), rate, [-3.93, 3.93, -1.23], sight, sight_rate)
    found = slope(fit, reading, dt, dt * dt / 2, dt, (0.0, 0.0, 0.0))
    assert found[0] == pytest.approx(phase, abs=tolerances[0])
    assert found[1] == pytest.approx(doppler, abs=tolerances[1])


@pytest.mark.parametrize(
    ("to_turn", "to_rate"),
    [(2.0, 2.0), (2.0, 1.0), (1.0, 0.0), (0.0, 1.0)],
    ids=["rare", "allegro", "attitude", "rate"],
)
@pytest.mark.parametrize("seed", range(3))
def test_residuals_and_slopes_against_finite_differences(to_turn, to_rate, seed):
    rng, dt = np.random.default_rng(seed), 2.0
    start, (rate, baseline, sight, sight_rate, error) = Rotation.random(rng=rng), rng.normal(size=(5, 3)) / 2

    def measured(error):
        attitude = start * Rotation.from_rotvec(rate * dt + to_turn * error)
        phases = [
            (attitude * Rotation.from_rotvec((rate + to_rate * error) * t)).apply(baseline) @ (sight + sight_rate * t)
            for t in (-1e-4, 0, 1e-4)
        ]
        return np.array([phases[1], (phases[2] - phases[0]) / 2e-4])

    fit, reading = scene((start * Rotation.from_rotvec(rate * dt)).as_quat(), rate, baseline, sight, sight_rate)
    expected = np.transpose([(measured(error + step) - measured(error - step)) / 2e-4 for step in np.eye(3) * 1e-4])
    assert slope(fit, reading, dt, to_turn, to_rate, tuple(error)) == pytest.approx(expected, abs=1e-6)
    assert -fit.residual == pytest.approx(measured(error), abs=1e-7)


def test_the_inverse_does_not_mind_units():
    root, units = np.random.default_rng(0).normal(size=(6, 9)), 10.0 ** np.arange(-9, 9, 3)
    found = np.empty((6, 6))
    six.invert(root @ root.T * np.outer(units, units), found)
    assert found * np.outer(units, units) == pytest.approx(np.linalg.inv(root @ root.T), rel=1e-10)
