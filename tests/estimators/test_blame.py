"""Which sensor is named, on flights from the fault campaign, and the inputs that used to end nominal and wrong."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import faults
from boresight.estimators import Gyro, Quaternion, estimate
from boresight.estimators.filters.smoother import smooth
from boresight.estimators.output import HEALTH
from boresight.pipeline.tools import simulator as sim
from tests.estimators.support import ARCSEC

START = Rotation.from_rotvec([0.4, -0.9, 0.5])
TRACKER = Quaternion(name="st", sigma=10 * ARCSEC)
GYRO = Gyro(name="imu", angle_random_walk=3e-5, rate_random_walk=1e-7, bias_sigma=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "two/tracker-jump-30arcsec",
        "two/tracker2-jump-1deg",
        "two/tracker-drift-0.6arcsec/s",
        "two/gyro-step-10deg/h",
        "two/gyro-ramp",
        "coarse/tracker-jump-0.1deg",
        "coarse/tracker-drift-2arcsec/s",
        "coarse/gyro-frozen",
        "coarse/magnetometer-fails",
        "wheels/augmented-wild",
    ],
)
def test_the_faulty_sensor_is_named_and_no_row_misleads(name):
    outcome = faults.outcome(faults.CASES[name], faults.fly(name))
    assert outcome.blame == "right"
    assert outcome.misleading == 0
    assert outcome.nominal > 0.8


@pytest.mark.parametrize(("name", "seed"), [("two/tracker-drift-0.3arcsec/s", 13), ("coarse/gyro-step-1deg/h", 0)])
def test_a_slow_fault_is_first_undecided_and_then_rightly_named(name, seed):
    flown = faults.fly(name, seed)
    named = [event.sensor for event in flown.output.events if event.kind == "inconsistent"]
    assert named == [None, faults.CASES[name].culprit]
    assert faults.outcome(faults.CASES[name], flown).misleading == 0


def test_a_creep_that_coarse_sensors_took_up_stays_in_the_sigma():
    """The gyro hardly notices it. The tracker is left out late, and let back in while it still creeps."""
    name = "coarse/tracker-drift-0.3arcsec/s"
    flown = faults.fly(name, seed=5)
    assert [(event.kind, event.sensor) for event in flown.output.events[1:]] == [
        ("inconsistent", "tracker"),
        ("recovered", "tracker"),
    ]
    assert not flown.misleading[flown.output.tai_ns > flown.output.events[1].tai_ns].any()


def test_a_gyro_that_never_read_anything_is_left_out():
    t = np.arange(0, 400, 0.5)
    truth = sim.slewing(7).attitude(t)
    result = estimate([(GYRO, t, np.zeros((len(t), 3))), (TRACKER, t, noisy(truth))])
    assert ("sensor_stuck", "imu") in [(event.kind, event.sensor) for event in result.events]
    assert "diverged" not in result.health[t > 150]


def test_a_small_jump_of_a_lone_tracker_is_covered_without_a_reset():
    name = "one/tracker-jump-30arcsec"
    outcome = faults.outcome(faults.CASES[name], faults.fly(name))
    assert (outcome.blame, outcome.misleading, outcome.resets) == ("undecided", 0, 0)
    assert "cannot decide" in outcome.alarm.detail


@pytest.mark.parametrize(
    ("fault", "seed"),
    [("drift-2arcsec/s", 0), ("drift-2arcsec/s", 43), ("drift-0.6arcsec/s", 4), ("jump-30arcsec", 40)],
    ids=[
        "a drift",
        "one that sets in like a jump",
        "one that the gyro barely sees",
        "a jump that sets in like a drift",
    ],
)
def test_a_lone_tracker_that_strays_is_undecided_and_covered(fault, seed):
    name = f"one/tracker-{fault}"
    outcome = faults.outcome(faults.CASES[name], faults.fly(name, seed))
    assert (outcome.blame, outcome.misleading) == ("undecided", 0)


def test_the_smoother_marks_rows_from_the_onset_of_a_fault():
    flight = sim.nadir_pointing(5).with_faults(sim.BiasStep(at=200.05, size=2e-3))
    kalman, samples = flight.make_filter("mekf"), flight.samples()
    forward = sim.Result(flight, kalman.run(kalman.start(), samples))
    assert forward.health(after=200.05, before=206) == {"nominal", "suspect"}
    for block_size in (7, 1024):
        health = np.concatenate([block.health for block in smooth(kalman, [samples], block_size=block_size)])
        marked = forward.t()[health == HEALTH.index("diverged")]
        assert marked[0] == pytest.approx(200.1)
        assert len(marked) == round(10 * (marked[-1] - marked[0])) + 1 < 150


def noisy(truth, seed=0):
    return (truth * Rotation.from_rotvec(np.random.default_rng(seed).normal(0, 10 * ARCSEC, (len(truth), 3)))).as_quat()


def test_a_quaternion_held_between_samples_is_no_measurement_without_a_gyro():
    t = np.arange(120.0)
    truth = START * Rotation.from_rotvec(np.outer(t, [0, 0.0011, 0]))
    result = estimate([(TRACKER, t, noisy(truth)[::5].repeat(5, axis=0))])
    nominal = result.health == "nominal"
    assert nominal[30:].all()
    assert (result.rotation.inv() * truth).magnitude()[nominal].max() < 60 * ARCSEC
    assert result.rate[nominal] == pytest.approx(np.tile([0, 0.0011, 0], (nominal.sum(), 1)), abs=3e-5)
    assert [event.kind for event in result.events] == ["initialized"]


@pytest.mark.parametrize("gyro_every", [1, 2])
def test_a_table_that_is_filled_down_raises_no_events(gyro_every):
    t, axis = np.arange(600) / 10, np.array([0.48, -0.6, 0.64])
    truth = START * Rotation.from_rotvec(np.outer(0.01 * t + 0.05 * np.sin(0.15 * t), axis))
    rates = np.outer(0.01 + 0.0075 * np.cos(0.15 * t), axis) + np.random.default_rng(1).normal(0, 7e-5, (600, 3))
    held_rates, held_quaternions = rates[::gyro_every].repeat(gyro_every, axis=0), noisy(truth)[::10].repeat(10, axis=0)
    result = estimate([(GYRO, t, held_rates), (TRACKER, t, held_quaternions)])
    assert [event.kind for event in result.events] == ["initialized"]
    assert set(result.health[t > 8]) == {"nominal"}
    assert (result.rotation.inv() * truth).magnitude()[t > 8].max() < 70 * ARCSEC
    assert len(result.innovations["st"].time) < 80


def test_a_known_spin_is_kept_when_sampling_slows_to_once_a_turn():
    t, rate = np.r_[:30.0, 30:400:15], 2 * np.pi / 15.2
    result = estimate([(TRACKER, t, noisy(START * Rotation.from_rotvec(np.outer(t, [0, 0, rate]))))])
    assert result.rate[t > 5, 2] == pytest.approx(rate, rel=1e-3)


def test_a_sigma_of_a_radian_is_never_nominal():
    flight = sim.spinning(5, rate=(0, 0, 1.0)).with_sensors(sim.Gyro(), sim.Tracker(time_sigma=1.0))
    result = sim.fly(flight, "markov")
    assert result.columns("sigma_az", 1, after=20).min() > 0.9
    assert "nominal" not in result.health(after=20)
