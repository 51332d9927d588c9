"""The smoother on arrays."""

import tempfile
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from boresight.estimators import Filter
from boresight.estimators.filters.smoother import smooth
from boresight.pipeline.tools.simulator import (
    Gap,
    Gyro,
    Momentum,
    MountingShift,
    Outage,
    Outliers,
    Result,
    Tracker,
    Vector,
    flight_for,
    inertial_hold,
    nadir_pointing,
    slewing,
    spinning,
)
from tests.estimators.support import rms

KALMAN = ("mekf", "qkf", "aekf", "dynamics", "markov", "augmented", "gps_ekf")


def both_ways(flight, estimator="mekf", options=None, until=np.inf, **settings):
    """The results of the filter and of the smoother."""
    chosen = Filter(estimator, flight.sensors, inertia=flight.inertia, options=options)
    samples = flight.samples(0, until)
    forward = chosen.run(chosen.start(), samples)
    tai_ns, estimates, health = map(np.concatenate, zip(*smooth(chosen, [samples], **settings), strict=True))
    return Result(flight, forward), Result(flight, forward._replace(tai_ns=tai_ns, estimates=estimates, health=health))


def steady_sigmas(angle_walk, rate_walk, sigma):
    """Of one axis's angle at rest, with a step of 1 s: for the filter, and for the smoother."""
    transition = np.array([[1.0, -1.0], [0.0, 1.0]])
    noise = np.diag([angle_walk**2, 0]) + rate_walk**2 * np.array([[1 / 3, -1 / 2], [-1 / 2, 1]])
    before = solve_discrete_are(transition.T, [[1], [0]], noise / sigma**2, 1)
    after = before - np.outer(before[0], before[0]) / (before[0, 0] + 1)
    gain = after @ transition.T @ np.linalg.inv(before)
    smoothed = solve_discrete_lyapunov(gain, after - gain @ before @ gain.T)
    return sigma * after[0, 0] ** 0.5, sigma * smoothed[0, 0] ** 0.5


def test_gyro_and_tracker_reach_the_theoretical_error():
    sensors = Gyro(rate=1, angle_random_walk=1e-5, rate_random_walk=3e-8, sample="mean"), Tracker(sigma=1e-4)
    filtered, smoothed = both_ways(inertial_hold(600, instruments=sensors))
    of_filter, of_smoother = steady_sigmas(1e-5, 3e-8, 1e-4)
    assert of_smoother / of_filter == pytest.approx(0.71, abs=0.01)
    assert smoothed.columns("sigma_ax", 3, 3000, 33000) == pytest.approx(of_smoother, rel=1e-3)
    # The error lasts about 10 s, so these hold some 10,000 independent values, and 4% is over five of their sigmas.
    assert rms(smoothed.attitude_error()) == pytest.approx(of_smoother, rel=0.04)
    assert rms(filtered.attitude_error()) == pytest.approx(of_filter, rel=0.04)
    assert smoothed.nees().mean() == pytest.approx(3, rel=0.06)
    assert rms(smoothed.bias_error()) < 0.8 * rms(filtered.bias_error(after=3000))


@pytest.mark.parametrize("estimator", KALMAN)
def test_every_kalman_estimator_gains_and_stays_honest(estimator):
    runs = [both_ways(flight_for(estimator, 3, seed=seed), estimator) for seed in range(32)]
    filtered, smoothed = (rms([run[side].angle_error(after=30) for run in runs]) for side in (0, 1))
    assert smoothed < 0.75 * filtered
    assert 1.8 < np.mean([result.nees() for _, result in runs]) < 4.2
    assert np.mean([result.rate_nees() for _, result in runs]) < 3.5
    for before, after in runs:
        assert np.array_equal(before.output.tai_ns, after.output.tai_ns)
        assert np.array_equal(before.output.health, after.output.health)
        assert after.output.estimates[-1] == pytest.approx(before.output.estimates[-1], nan_ok=True)


@pytest.mark.parametrize(
    ("estimator", "flight"),
    [
        ("mekf", slewing(20).with_faults(Outage(at=400, duration=300))),
        ("mekf", slewing(20).with_faults(Outage(at=400, duration=300, sensor="gyro"))),
        ("mekf", nadir_pointing(20, instruments=(Gyro(rate_random_walk=0, bias_sigma=0), Tracker()))),
        ("markov", slewing(20, instruments=(Tracker(),))),
        ("markov", nadir_pointing(20, instruments=(Tracker(sigma=1e-8),))),
        ("augmented", slewing(20, instruments=(Tracker(), Momentum(sigma=1e-3, rate=0.5, phase=0.3)))),
    ],
    ids=["tracker outage", "gyro outage", "known bias", "slews", "fine sensor", "noisy wheels"],
)
def test_hard_cases_stay_honest(estimator, flight):
    filtered, smoothed = both_ways(flight, estimator)
    assert rms(smoothed.angle_error(after=10)) < 0.8 * rms(filtered.angle_error(after=10))
    assert 1.8 < smoothed.nees().mean() < 4
    if estimator == "mekf":
        assert np.abs(smoothed.bias_error()).max() < 2e-6


def test_an_axis_that_nothing_observes_stays_unknown():
    _, smoothed = both_ways(nadir_pointing(10, instruments=(Gyro(), Vector())))
    assert np.linalg.norm(smoothed.columns("sigma_ax", 3), axis=1).min() > 1


@pytest.mark.parametrize("form", ["full", "truncated"])
def test_the_forms_of_the_covariance_smooth_alike(form):
    body, other = (both_ways(spinning(5), options={"covariance": each})[1] for each in ("body", form))
    assert other.output.estimates[:, :16] == pytest.approx(body.output.estimates[:, :16], abs=1e-9)


@pytest.mark.parametrize("estimator", KALMAN)
def test_the_same_bits_for_any_block_size_and_range(estimator):
    flight = flight_for(estimator, 0.5)
    whole = both_ways(flight, estimator)[1]
    for block_size in (1, 37):
        found = both_ways(flight, estimator, block_size=block_size)[1]
        assert np.array_equal(found.output.estimates, whole.output.estimates, equal_nan=True)
    part = both_ways(flight, estimator, block_size=20, start_ns=flight.tai_ns(10), end_ns=flight.tai_ns(20))[1]
    assert np.array_equal(part.output.estimates, whole.columns("qx", 17, 10, 20.01), equal_nan=True)


@pytest.mark.parametrize("estimator", ["mekf", "markov", "dynamics"])
@pytest.mark.parametrize("fault", [MountingShift(at=100, angle="1 deg"), Gap(at=100, duration=700)])
def test_nothing_crosses_a_reset_or_a_long_gap(estimator, fault):
    flight = flight_for(estimator, 15).with_faults(fault)
    filtered, smoothed = both_ways(flight, estimator)
    restarts = [event.tai_ns for event in filtered.output.events if event.kind in ("initialized", "reset")]
    restart = flight.seconds(restarts[1])
    alone = both_ways(flight, estimator, until=restart)[1]
    assert np.array_equal(smoothed.columns("qx", 17, before=restart), alone.output.estimates, equal_nan=True)


def test_what_the_gate_rejected_stays_out():
    _, smoothed = both_ways(nadir_pointing(10).with_faults(Outliers(at=20, fraction=0.05, size="1 deg")))
    assert smoothed.angle_error().max() < 5e-5


def test_memory_does_not_grow_with_the_data():
    flight = nadir_pointing(40)
    chosen, minutes = Filter("mekf", flight.sensors), [flight.samples(60 * n, 60 * n + 60) for n in range(40)]

    def peak(batches):
        with tempfile.TemporaryFile() as spill:
            tracemalloc.start()
            rows = sum(len(block.tai_ns) for block in smooth(chosen, batches, spill=spill))
            used = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert rows == 600 * len(batches)
        return used

    list(smooth(chosen, minutes[:1]))
    assert peak(minutes) < 1.15 * peak(minutes[:4])


@pytest.mark.parametrize("estimator", ["pselika", "sdare", "quest", "rare", "allegro"])
def test_the_others_are_refused(estimator):
    flight = flight_for(estimator, 1)
    with pytest.raises(ValueError, match=f'"{estimator}" cannot be smoothed'):
        next(smooth(Filter(estimator, flight.sensors, inertia=flight.inertia), [flight.samples()]))
