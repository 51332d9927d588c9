"""The gyro-driven filters and quest against closed forms, scipy and Monte Carlo."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.papers.lefferts import farrenkopf
from boresight import estimators
from boresight.pipeline.tools.simulator import (
    Coning,
    Gyro,
    Outage,
    Result,
    Tracker,
    Vector,
    fly,
    inertial_hold,
    nadir_pointing,
    slewing,
    spinning,
    two_vectors,
)
from tests.estimators.support import ARCSEC, ASKEW, gyro_driven, mean_bounds, rms

PERFECT = {"angle_random_walk": 1e-13, "rate_random_walk": 0, "bias_sigma": 0}


@gyro_driven
def test_settles_at_farrenkopfs_steady_state(estimator):
    sensors = Gyro(rate=1, angle_random_walk=1e-5, rate_random_walk=1e-7, sample="mean"), Tracker(sigma=1e-4)
    result = fly(inertial_hold(1000).with_sensors(*sensors), estimator)
    attitude, bias = farrenkopf(1e-4, 1e-5, 1e-7, 1.0)
    assert result.columns("sigma_ax", 3)[-1] == pytest.approx(attitude, rel=1e-4)
    assert rms(result.attitude_error(after=1000)) == pytest.approx(attitude, rel=0.05)
    assert rms(result.bias_error(after=1000)) == pytest.approx(bias, rel=0.05)


@pytest.mark.parametrize(
    "sensors",
    [
        (Gyro(), Tracker()),
        (Gyro(mounting=ASKEW[::-1]), Tracker(mounting=ASKEW, sigma=("5 arcsec", "5 arcsec", "40 arcsec"))),
        (Gyro(rate=1, sample="mean"), Tracker(phase=0.4)),
        (Gyro(rate=4, jitter=0.1), Tracker(jitter=0.3)),
        (Gyro(), Tracker(), Tracker(name="second", mounting=ASKEW, phase=0.55), Vector(name="sun")),
    ],
    ids=["plain", "askew", "mean", "jitter", "several"],
)
def test_nees_is_in_bounds_while_slewing_at_a_degree_a_second(sensors):
    nees = []
    for seed in range(50):
        flight = slewing(7, seed=seed).with_sensors(*sensors)
        result = fly(flight, "mekf")
        rows = np.searchsorted(result.t(), [90, 150.3, 360])
        errors = (
            flight.attitude(result.t()[rows]).inv() * Rotation.from_quat(result.columns("qx", 4)[rows])
        ).as_rotvec()
        nees.extend(np.sum((errors / result.columns("sigma_ax", 3)[rows]) ** 2, axis=1))
    low, high = mean_bounds(len(nees))
    assert low < np.mean(nees) < high


@pytest.mark.parametrize("form", ["full", "truncated"])
@pytest.mark.parametrize("sensors", [two_vectors(), [Tracker(sigma=(2e-5, 5e-5, 4e-4), mounting=ASKEW)]])
def test_the_covariance_forms_agree(form, sensors):
    flight = spinning(10).with_sensors(Gyro(), *sensors)
    body, other = fly(flight, "mekf"), fly(flight, "mekf", {"covariance": form})
    assert np.abs(body.columns("qx", 7) - other.columns("qx", 7)).max() < 1e-11
    assert other.columns("sigma_ax", 6) == pytest.approx(body.columns("sigma_ax", 6), rel=1e-6)


def test_a_gauss_markov_bias_fades_to_its_stationary_spread():
    walk, tau = 1e-6, 50.0
    gyro = Gyro(angle_random_walk=1e-9, rate_random_walk=walk, bias=(1e-4, 0, 0), bias_sigma=1e-4)
    flight = inertial_hold(15).with_sensors(gyro, Tracker()).with_faults(Outage(at=100))
    sensors = [dataclasses.replace(flight.sensors[0], scale_sigma=0), flight.sensors[1]]
    kalman = estimators.Filter("mekf", sensors, options={"bias_time_constant": tau, "adaptive": False})
    result = Result(flight, kalman.run(kalman.start(), flight.samples()))
    bias = result.columns("bias_x", 3, after=100)
    assert bias[1000] == pytest.approx(bias[0] * math.exp(-100 / tau), rel=1e-9)
    assert result.columns("sigma_wx", 3)[-1] == pytest.approx(walk * math.sqrt(tau / 2), rel=1e-3)


def coasting_error(flight, gyro):
    """The largest error from the gyro alone, with rows between its samples too."""
    silent = Vector(name="unused", rate=3.7, length=1)
    flight = flight.with_sensors(gyro, silent)
    kalman, samples = flight.make_filter("mekf"), flight.samples()
    samples[samples[:, 1] != 0, 2:] = 0
    result = Result(flight, kalman.run(kalman.start(flight.attitude([0.0])[0].as_quat(), 1e-9), samples))
    return result.angle_error(after=20).max()


@pytest.mark.parametrize("sample", ["instant", "mean"])
def test_a_constant_rate_is_followed_exactly_however_large_the_turn(sample):
    assert coasting_error(spinning(2, rate=(1.0, -2.0, 1.5)), Gyro(rate=1, sample=sample, **PERFECT)) < 1e-10


@pytest.mark.parametrize("sample", ["instant", "mean"])
def test_coning_is_followed_to_second_order(sample):
    flight = inertial_hold(2).with_turns(Coning(half_angle=0.2, rate=0.3))
    coarse, fine = (coasting_error(flight, Gyro(rate=rate, sample=sample, **PERFECT)) for rate in (8, 32))
    assert coarse / fine > 14


@gyro_driven
def test_starts_from_vectors_at_different_times_in_a_fast_tumble(estimator):
    gyro = Gyro(rate=1, angle_random_walk=1e-3, bias=(0.03, -0.02, 0.04), bias_sigma=0.03)
    sun, star = two_vectors(sigma=0.01)
    for seed in range(5):
        flight = spinning(2, rate=(0, 0, 0.785), seed=seed).with_turns(Coning(half_angle=0.2, rate=0.3))
        result = fly(flight.with_sensors(gyro, sun, star.model_copy(update={"phase": 0.5})), estimator)
        assert result.event_kinds() == ["initialized"]
        assert rms(result.angle_error(after=60)) < 0.03
        assert result.nees(after=10).mean() < 5


@gyro_driven
def test_a_magnetometer_alone_is_enough_in_time(estimator):
    gyro = Gyro(rate=1, angle_random_walk=1e-3, bias_sigma=0.02)
    for seed in range(3):
        flight = spinning(60, rate=(0.1, 0.1, 0.77), seed=seed)
        result = fly(flight.with_sensors(gyro, Vector(name="field", reference="dipole", sigma=0.02)), estimator)
        assert result.health(after=1800) == {"nominal"}
        assert rms(result.angle_error(after=1800)) < 0.06
        assert result.nees(after=1800).mean() < 6


@pytest.mark.parametrize("estimator", ["mekf", "qkf", "aekf", "quest"])
@pytest.mark.parametrize("count", [1, 2], ids=["one vector", "parallel vectors"])
def test_the_sigmas_admit_too_little_geometry(estimator, count):
    vectors = [Vector(name=f"sun{i}", reference=(0, 0.6, 0.8)) for i in range(count)]
    flight = nadir_pointing(30).with_sensors(Gyro(rate=1), *vectors)
    result = fly(flight, estimator)
    assert result.health() == {"initializing"}
    assert np.linalg.norm(result.columns("sigma_ax", 3), axis=1).min() > 1
    seen = Rotation.from_quat(result.columns("qx", 4, after=60)).inv().apply([0, 0.6, 0.8])
    assert rms(seen - flight.attitude(result.t(after=60)).inv().apply([0, 0.6, 0.8])) < 2e-3


def test_a_bias_far_beyond_its_sigma_is_found_without_an_alarm():
    result = fly(nadir_pointing(3).with_sensors(Gyro(bias=(0.05, 0, -0.02)), Tracker()), "mekf")
    assert result.event_kinds() == ["initialized"]
    assert result.angle_error(after=20).max() < 40 * ARCSEC


@gyro_driven
def test_a_poor_gyros_bias_is_learnt_from_a_slow_tracker(estimator):
    flight = nadir_pointing(20).with_sensors(Gyro(rate=1, bias_sigma=0.02), Tracker(rate=1 / 30))
    result = fly(flight, estimator)
    assert result.health(after=300) == {"nominal"}
    assert result.angle_error(after=300).max() < 100 * ARCSEC


def test_adaptive_qkf_finds_a_gyro_ten_times_noisier_than_stated():
    flight = nadir_pointing(60).with_sensors(Gyro(rate=2, angle_random_walk=1e-4, sample="mean"), Tracker())
    stated = dataclasses.replace(flight.sensors[0], angle_random_walk=1e-5)
    kalman = estimators.Filter("qkf", [stated, flight.sensors[1]], options={"adaptive": True})
    result = Result(flight, kalman.run(kalman.start(), flight.samples()))
    assert np.median(result.columns("process_noise", 1, after=300)) == pytest.approx(1e-8, rel=0.25)
    assert result.nees(after=300).mean() < 3.6


def test_quest_is_scipys_solution_of_wahbas_problem():
    random = np.random.default_rng(5)
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    truth = Rotation.concatenate([Rotation.identity(), half_turns, Rotation.random(30, rng=random)])
    references, sigmas = Rotation.random(3, rng=random).apply([1, 0, 0]), np.array([1e-4, 2e-2, 5e-3])
    readings = [
        truth.inv().apply(r) + random.normal(size=(len(truth), 3)) * s for r, s in zip(references, sigmas, strict=True)
    ]
    readings /= np.linalg.norm(readings, axis=2, keepdims=True)
    sensors = [estimators.Vector(name=f"v{i}", sigma=sigmas[i], reference=references[i]) for i in range(3)]
    for step in (1.0, 1000.0):  # as a running filter, and as a fresh start each time
        data = [(sensor, step * np.arange(len(truth)), seen) for sensor, seen in zip(sensors, readings, strict=True)]
        result = estimators.estimate(data, "quest", options={"gate": 0})
        for row, attitude in enumerate(result.rotation):
            best, _, shape = Rotation.align_vectors(references, readings[:, row], sigmas**-2, return_sensitivity=True)
            to_body = best.inv().as_matrix()
            covariance = to_body @ shape @ to_body.T * 3 / np.sum(sigmas**-2)
            assert (best.inv() * attitude).magnitude() < 1e-6
            assert result.attitude_sigma[row] == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.02)
