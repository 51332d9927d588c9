"""Stories of things going wrong, with a 10 Hz gyro and a 1 Hz tracker good to 10 arcsec."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators.output import HEALTH
from boresight.estimators.samples import sensors_of, values_of
from boresight.pipeline.tools.simulator import (
    BiasRamp,
    BiasStep,
    Frozen,
    Gyro,
    GyroSpike,
    MountingShift,
    Noisier,
    Outage,
    Result,
    TimeOffset,
    Tracker,
    fly,
    inertial_hold,
    nadir_pointing,
    slewing,
    spinning,
    two_vectors,
)
from tests.estimators.support import ARCSEC, gyro_driven

NOMINAL = HEALTH.index("nominal")
RECOVERY = ["diverged", "reset", "recovered"]


def told(result, after=1):
    return [(e.kind, e.sensor) for e in result.output.events if result.flight.seconds(e.tai_ns) >= after]


def misleading(result, after=0):
    wrong = (abs(result.attitude_error(after)) > 5 * result.columns("sigma_ax", 3, after)).any(axis=1)
    return wrong & (result.output.health[-len(wrong) :] == NOMINAL)


@gyro_driven
def test_a_step_of_the_bias_is_a_divergence_that_names_the_gyro(estimator):
    result = fly(nadir_pointing(15).with_faults(BiasStep(at=600, size=3e-4)), estimator)
    assert told(result) == [("diverged", "gyro"), ("reset", "tracker"), ("recovered", None)]
    assert "diverged" in result.health(before=615)
    assert result.health(after=620) == {"nominal"}
    assert 1 < result.nees(after=620).mean() < 5


@gyro_driven
@pytest.mark.parametrize("sample", ["instant", "mean"])
@pytest.mark.parametrize("rate", [0.02, 20])
def test_a_wild_gyro_sample_is_left_out(estimator, sample, rate):
    flight = slewing(5).with_sensors(Gyro(sample=sample), Tracker())
    result = fly(flight.with_faults(GyroSpike(at=200.25, rate=rate)), estimator)
    assert told(result) == [("inconsistent", "gyro")]
    assert result.angle_error(after=200).max() < 30 * ARCSEC


@pytest.mark.parametrize("fault", [BiasStep(at=200.25, size=0.05), GyroSpike(at=200.25, duration=2, rate=0.05)])
def test_a_rate_that_jumps_widens_the_sigma_at_once(fault):
    result = fly(nadir_pointing(5).with_faults(fault), "mekf")
    assert told(result) == [("inconsistent", "gyro")]
    assert not misleading(result).any()
    assert result.angle_error(after=220).max() < 60 * ARCSEC


@gyro_driven
def test_recovers_with_vectors_alone(estimator):
    flight = nadir_pointing(10).with_sensors(Gyro(), *two_vectors()).with_faults(BiasStep(at=300, size=2e-3))
    result = fly(flight, estimator)
    assert result.event_kinds(after=1, before=320) == RECOVERY
    assert result.nees(after=320).mean() < 5


def test_recovers_in_a_fast_spin():
    flight = spinning(5, rate=(0, 0, 0.8)).with_faults(BiasStep(at=100, size=(0, 0, 2e-3)))
    assert fly(flight, "mekf").event_kinds(after=1, before=120) == RECOVERY


@pytest.mark.parametrize("fault", [MountingShift(at=600, angle=0.01), TimeOffset(at=600, offset=1)])
def test_a_jump_of_the_only_tracker_is_undecided_and_covered_for_a_set_time(fault):
    result = fly(nadir_pointing(20).with_faults(fault), "mekf", {"doubt_time": 300})
    assert told(result) == [("diverged", None), ("reset", "tracker"), ("recovered", None)]
    assert "cannot decide" in result.output.events[1].detail
    assert result.health(after=612) == {"nominal"}
    assert 0.5 < result.nees(after=612, before=900).mean() < 3
    assert result.columns("sigma_ax", 3, after=905).max() < 10 * ARCSEC


def test_the_cover_goes_when_the_tracker_jumps_back():
    result = fly(nadir_pointing(20).with_faults(MountingShift(at=600, duration=100, angle=0.01)), "mekf")
    assert not misleading(result).any()
    assert result.columns("sigma_ax", 3, after=800).max() < 0.001


def test_the_wait_between_resets_does_not_grow_while_each_cures():
    jumps = [MountingShift(at=100 + 150 * n, angle=0.01) for n in range(10)]
    result = fly(nadir_pointing(28).with_faults(*jumps), "mekf")
    assert result.event_kinds(after=1) == 10 * RECOVERY
    assert result.health(after=1465) == {"nominal"}


def test_a_second_tracker_shows_which_one_is_wrong():
    flight = nadir_pointing(15).with_sensors(Gyro(), Tracker(), Tracker(name="aft", phase=0.5))
    result = fly(flight.with_faults(MountingShift(at=300, duration=200, angle=0.01, sensor="aft")), "mekf")
    assert [(e.kind, e.sensor) for e in result.output.events[1:]] == [("inconsistent", "aft"), ("recovered", "aft")]
    assert result.health(after=301, before=304) == {"suspect"}
    assert result.health(after=310) == {"nominal"}
    assert result.nees(after=300).mean() < 5


@gyro_driven
@pytest.mark.parametrize("rate", [0, 2e-6, 1e-3, 0.02])
def test_a_frozen_tracker_captures_nothing(estimator, rate):
    frozen = fly(spinning(15, rate=(rate, 0, 0)).with_faults(Frozen(at=300, duration=300)), estimator)
    silent = fly(spinning(15, rate=(rate, 0, 0)).with_faults(Outage(at=300, duration=300)), estimator)
    assert frozen.event_kinds(after=1, before=315) == ["sensor_stuck"]
    assert frozen.event_kinds(after=315) == ["recovered"]
    assert frozen.health(after=315, before=599) == {"suspect"}
    assert np.array_equal(frozen.output.estimates, silent.output.estimates, equal_nan=True)


def test_a_noiseless_tracker_at_rest_is_not_called_frozen():
    flight = inertial_hold(10)
    kalman, samples = flight.make_filter("mekf"), flight.samples()
    values_of(samples)[sensors_of(samples) == 1, :4] = flight.attitude([0.0]).as_quat()
    result = Result(flight, kalman.run(kalman.start(), samples))
    assert result.event_kinds() == ["initialized"]
    assert result.health(after=10) == {"nominal"}


def test_a_frozen_gyro_is_blamed_and_left_out():
    result = fly(slewing(20).with_faults(Frozen(at=500, duration=300, sensor="gyro")), "mekf")
    assert told(result) == [("sensor_stuck", "gyro"), ("recovered", "gyro")]
    assert result.health(after=505, before=799) == {"suspect"}
    assert result.angle_error(after=500).max() < 0.002
    assert result.health(after=805) == {"nominal"}


def test_a_coarse_gyro_that_freezes_is_blamed_after_a_lockout():
    flight = slewing(20).with_sensors(Gyro(resolution=1e-4), Tracker())
    result = fly(flight.with_faults(Frozen(at=200, duration=600, sensor="gyro")), "mekf")
    assert {("diverged", "gyro"), ("sensor_stuck", "gyro")} <= set(told(result))
    assert result.health(after=820) == {"nominal"}


def test_an_erratic_tracker_does_not_spoil_a_good_attitude():
    result = fly(nadir_pointing(20).with_faults(Noisier(at=600, duration=300, factor=100)), "mekf")
    assert result.event_kinds(after=1) == ["inconsistent", "recovered"]
    assert result.nees(after=600).mean() < 9


@pytest.mark.parametrize("adaptive", [True, False])
def test_an_error_that_creeps_in_under_the_gate_is_reported_and_does_not_mislead(adaptive):
    flight = nadir_pointing(30).with_faults(BiasRamp(at=900, duration=300, slope=8e-8))
    result = fly(flight, "mekf", {"adaptive": adaptive})
    assert told(result)[0] == ("inconsistent", None)
    assert misleading(result, after=900).mean() < 0.02


def test_resets_that_cure_nothing_become_rare():
    flight = nadir_pointing(60)
    kalman, samples = flight.make_filter("mekf"), flight.samples()
    tracker = np.flatnonzero(sensors_of(samples) == 1)[300:]
    leaps = Rotation.from_rotvec(np.outer(np.arange(len(tracker)) // 9 % 2 + 1, [0.01, 0, 0]))  # to and fro, every 9 s
    values_of(samples)[tracker, :4] = (Rotation.from_quat(values_of(samples)[tracker, :4]) * leaps).as_quat()
    result = Result(flight, kalman.run(kalman.start(), samples[: tracker[900]]))
    assert 4 <= result.event_kinds().count("reset") <= 13
    assert result.event_kinds().count("diverged") <= 2


@gyro_driven
def test_coasts_through_a_tracker_outage(estimator):
    results = [fly(slewing(12, seed=s).with_faults(Outage(at=200, duration=400)), estimator) for s in range(8)]
    assert {tuple(result.event_kinds()) for result in results} == {("initialized", "gap")}
    assert results[0].health(after=205, before=599) == {"coasting"}
    assert results[0].health(after=601) == {"nominal"}
    assert 1 < np.mean([result.nees(after=590, before=599).mean() for result in results]) < 6


@gyro_driven
def test_takes_the_rate_from_the_tracker_while_the_gyro_is_silent(estimator):
    result = fly(slewing(15).with_faults(Outage(at=250, duration=300, sensor="gyro")), estimator)
    assert result.event_kinds() == ["initialized", "gap"]
    assert result.health(after=251, before=549) == {"coasting"}
    assert result.nees(after=250).mean() < 4
    assert result.rate_nees(after=250, before=550).mean() < 4
    assert np.abs(result.bias_error(after=250)).max() < 0.5 * ARCSEC


def test_the_first_reading_may_be_the_outlier():
    flight = nadir_pointing(2).with_faults(MountingShift(at=0, duration=0.5, angle=1.0))
    result = fly(flight, "mekf")
    assert result.event_kinds() == ["initialized"]
    assert result.angle_error()[result.output.health == NOMINAL].max() < 60 * ARCSEC


def test_healthy_days_raise_nothing():
    for seed in range(3):
        flight = nadir_pointing(24 * 60, seed=seed).with_sensors(Gyro(rate=1), Tracker())
        result = fly(flight, "mekf")
        assert result.event_kinds() == ["initialized"]
        assert (result.output.health != NOMINAL).sum() < 8
