"""A few seeds of the campaigns in benchmarks/."""

import pytest

from benchmarks import false_alarms, faults
from boresight.pipeline.tools import simulator as sim


@pytest.mark.parametrize(
    "name",
    [
        *(f"one/gyro-{fault}" for fault in ("step-10deg/h", "step-1deg/h", "ramp", "wild-0.5rad/s")),
        *(f"one/tracker-{fault}" for fault in ("frozen", "noisier", "outliers", "late", "outage")),
        *(f"wheels/{estimator}-torque" for estimator in ("dynamics", "augmented")),
    ],
)
def test_a_fault_is_caught_in_time_and_recovered_from(name):
    outcomes = [faults.outcome(faults.CASES[name], faults.fly(name, seed)) for seed in range(2)]
    assert "alarm" not in faults.shortfalls(faults.CASES[name], outcomes), outcomes
    assert max(outcome.to_recover for outcome in outcomes) < 900


@pytest.mark.parametrize("name", false_alarms.IDEAL)
def test_a_healthy_flight_wakes_nobody(name):
    events = false_alarms.events_of(false_alarms.FLIGHTS[name].but(duration=4 * 3600))
    assert [event for event in events if event.severity != "info"] == []


@pytest.mark.parametrize("estimator", ["mekf", "markov", "dynamics", "augmented"])
@pytest.mark.parametrize("seconds", [9, 25, 200])
def test_a_gap_in_a_slew_wakes_nobody(estimator, seconds):
    flight = sim.slewing(30, estimator=estimator, instruments=sim.flight_for(estimator).instruments)
    _, events = faults.watched(flight.with_faults(sim.Gap(at=820.35, duration=seconds)))
    assert [event for event in events if event.severity != "info"] == []
