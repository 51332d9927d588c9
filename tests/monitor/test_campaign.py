"""A few seeds of the campaigns in benchmarks/."""

import pytest

from benchmarks import false_alarms, faults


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
