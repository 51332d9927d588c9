"""A few seeds of the campaigns in benchmarks/."""

import pytest

from benchmarks import false_alarms, faults
from boresight.pipeline.tools import simulator as sim


@pytest.mark.parametrize("case", faults.CASES, ids=lambda case: case.name)
def test_a_fault_is_caught_in_time_and_recovered_from(case):
    for seed in range(2):
        outcome = faults.outcome(case, seed)
        assert faults.meets_target(case, outcome), outcome
        assert outcome.to_recover < 900


@pytest.mark.parametrize("name", false_alarms.FLIGHTS)
def test_a_healthy_flight_wakes_nobody(name):
    events = false_alarms.events_of(false_alarms.FLIGHTS[name].but(duration=4 * 3600))
    assert [event for event in events if event.severity != "info"] == []


@pytest.mark.parametrize("estimator", ["mekf", "markov", "dynamics", "augmented"])
@pytest.mark.parametrize("seconds", [9, 25, 200])
def test_a_gap_in_a_slew_wakes_nobody(estimator, seconds):
    flight = sim.slewing(30, estimator=estimator, instruments=sim.flight_for(estimator).instruments)
    _, events = faults.watched(flight.with_faults(sim.Gap(at=820.35, duration=seconds)))
    assert [event for event in events if event.severity != "info"] == []
