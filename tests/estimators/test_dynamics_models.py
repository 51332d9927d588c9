"""The estimators that use the inertia: wrong inertia, wheels, unknown torque and coloured noise."""

import numpy as np
import pytest

from benchmarks.papers import azor_scenario
from benchmarks.papers.trial import errors_of
from boresight.estimators import Filter
from boresight.pipeline.tools.simulator import (
    BiasStep,
    Gap,
    Gyro,
    Momentum,
    Outage,
    Result,
    Slew,
    Torque,
    Tracker,
    UnmodelledTorque,
    fly,
    inertial_hold,
    slewing,
    tumbling,
)
from tests.estimators.support import rms

WITH_INERTIA = ("pselika", "sdare", "augmented", "dynamics")
LOW_COST = (Gyro(rate=4, angle_random_walk=4e-4, rate_random_walk=2e-5, sample="mean"), Tracker(rate=4, sigma=8e-4))


def with_wrong_inertia(flight, estimator, **options):
    chosen = Filter(estimator, flight.sensors, inertia=1.1 * np.diag(np.diag(flight.inertia)), options=options)
    return Result(flight, chosen.run(chosen.start(), flight.samples()))


@pytest.mark.parametrize("estimator", WITH_INERTIA)
@pytest.mark.parametrize("actuator", [Momentum(sigma=1e-4), Momentum(rate=0.5, phase=0.3), Torque()])
def test_stays_honest_in_slews_with_a_wrong_inertia(estimator, actuator):
    result = with_wrong_inertia(slewing(20, instruments=(Gyro(), Tracker(), actuator)), estimator)
    assert result.event_kinds() == ["initialized"]
    assert 2 < result.nees(after=30).mean() < 4
    assert 0.8 < result.rate_nees(after=30).mean() < 4


@pytest.mark.parametrize("estimator", ["pselika", "sdare", "augmented"])
def test_the_wheels_improve_the_rate_in_slews(estimator):
    told, untold = (slewing(12, instruments=sensors) for sensors in ((Tracker(), Momentum()), (Tracker(),)))
    assert rms(fly(told, estimator).rate_error(30)) < 0.4 * rms(fly(untold, estimator).rate_error(30))


@pytest.mark.parametrize("states", [9, 12])
def test_the_inertia_noise_mends_the_slew_and_costs_nothing_when_pointing(states):
    flight = inertial_hold(15, instruments=(*LOW_COST, Torque(rate=4))).with_turns(Slew(at=600, duration=90, angle=0.5))
    options = {"states": states, "torque_noise": 5e-5, "gate": 0}
    ours, printed = (with_wrong_inertia(flight, "dynamics", inertia_error=error, **options) for error in (0.1, 0))
    assert printed.nees(after=600).mean() > 30
    assert ours.nees(after=600).mean() < 4
    assert ours.columns("sigma_ax", 3, 300, 600) == pytest.approx(printed.columns("sigma_ax", 3, 300, 600), rel=0.02)
    assert rms(ours.angle_error(300, 600)) < 0.5 * rms(fly(flight, "mekf").angle_error(300, 600))


def test_twelve_states_find_an_unknown_torque():
    torque = np.array([1e-4, -1e-4, 5e-5])
    flight = tumbling(15, rate=(0, 0, 0), instruments=LOW_COST).with_faults(UnmodelledTorque(at=0, torque=[*torque]))
    chosen = Filter("dynamics", flight.sensors, inertia=flight.inertia)
    state = chosen.start()
    chosen.run(state, flight.samples())
    assert flight.inertia @ chosen.block(state, "disturbance", 3) == pytest.approx(torque, abs=1.5e-5)


def test_wheel_imbalance_is_a_torque_noise():
    flight = inertial_hold(2, instruments=LOW_COST)
    imbalanced = {"torque_noise": 3e-5, "wheel_imbalance": 1e-9, "wheel_speed": 200}  # 4e-5 N m
    found, expected = (fly(flight, "dynamics", {"states": 9, **each}) for each in (imbalanced, {"torque_noise": 5e-5}))
    assert found.columns("sigma_ax", 6) == pytest.approx(expected.columns("sigma_ax", 6), rel=1e-6)


def test_a_step_in_the_gyro_bias_is_not_left_in_the_rate():
    result = fly(
        slewing(10, instruments=(Gyro(), Tracker(), Momentum())).with_faults(BiasStep(at=200, size=1e-3)), "dynamics"
    )
    assert list(dict.fromkeys(result.event_kinds(after=200))) == ["diverged", "reset", "recovered"]
    assert np.abs(result.bias_error(after=400)).max() < 3e-6
    assert result.nees(after=300).mean() < 5


@pytest.mark.parametrize("estimator", WITH_INERTIA)
def test_carries_on_when_the_wheel_telemetry_stops(estimator):
    flight = slewing(20, instruments=(Gyro(), Tracker(), Momentum()))
    result = fly(flight.with_faults(Outage(at=330, duration=500, sensor="wheels")), estimator)
    assert result.event_kinds() == ["initialized"]
    assert result.nees(after=30).mean() < 4


@pytest.mark.parametrize("estimator", ["augmented", "markov"])
def test_coloured_noise_states_keep_the_attitude_sigma_honest(estimator):
    runs = azor_scenario.flights(4, 1, coloured=True)

    def squared_sigmas(**options):
        errors = errors_of(estimator, options, azor_scenario.FILTER_INERTIA, runs)
        return np.mean((errors.attitude / errors.attitude_sigma) ** 2)

    assert squared_sigmas() > 2
    assert squared_sigmas(coloured_noise=1, coloured_time=20) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("estimator", "more", "options", "message"),
    [
        ("pselika", (Tracker(name="b"),), {}, 'one "quaternion" sensor to difference, but there are "tracker" and "b"'),
        ("augmented", (Momentum(), Momentum(name="b")), {}, 'one "momentum" sensor for the whole spacecraft'),
        ("dynamics", (Gyro(),), {"process_noise": 1e-6, "torque_noise": 1e-5}, "give either"),
        ("dynamics", (Gyro(),), {"wheel_speed": 600}, "go together"),
    ],
)
def test_refuses_what_it_cannot_use(estimator, more, options, message):
    with pytest.raises(ValueError, match=message):
        fly(inertial_hold(1, instruments=(Tracker(), *more)), estimator, options)


@pytest.mark.parametrize("estimator", [*WITH_INERTIA, "markov"])
@pytest.mark.parametrize("actuator", [Momentum(), Torque()])
@pytest.mark.parametrize(("at", "duration"), [(595, 200), (590, 25), (620, 9), (650, 25), (660, 100)])
def test_a_gap_may_hide_any_part_of_a_slew(estimator, actuator, at, duration):
    flight = inertial_hold(15, instruments=(Gyro(), Tracker(), actuator)).with_turns(
        Slew(at=600, duration=120, angle=1)
    )
    result = fly(flight.with_faults(Gap(at=at + 0.35, duration=duration)), estimator)
    assert set(result.event_kinds()) <= {"initialized", "gap"}
    assert result.nees(at + duration, at + duration + 30).mean() < 8
    # Not the mean: `markov` takes a few rows to find a slew that it meets at its very start.
    assert np.median(result.rate_nees(at + duration, at + duration + 30)) < 6
