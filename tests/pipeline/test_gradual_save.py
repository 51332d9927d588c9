"""A large live fleet's state is saved a piece at a time. Here the pieces are tiny, and a save is always due."""

import itertools
import math

import pytest

from boresight.pipeline.runtime import gradual_save, task
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from tests.pipeline.rig import Rig, assert_same_bits, filtered

FLEET = [nadir_pointing(minutes=12, name=f"sat{n}", seed=n).with_sensors(Gyro(rate=1), Tracker()) for n in range(3)]


@pytest.fixture(params=["all spacecraft at once", "one by one", "with no slack to wait for"])
def rig(request, tmp_path, monkeypatch):
    if request.param == "one by one":
        monkeypatch.setattr("boresight.pipeline.stages.reorder.stage._SAVED_AT_ONCE", 1)
    if request.param == "with no slack to wait for":
        monkeypatch.setattr(task, "_HURRIED_FROM", 0)
        monkeypatch.setattr(task, "_SLACK_PATIENCE_S", 0.0)
    monkeypatch.setattr(gradual_save, "PIECE_BYTES", 500)
    monkeypatch.setattr(task, "SAVE_EVERY_S", 0.0)
    return Rig(tmp_path, FLEET, max_delay=5)


def fly(rig, first_s, last_s):
    for index, flight in enumerate(FLEET):
        samples = flight.samples(first_s, last_s)
        rig.deliver(samples, index, received=samples[:, 0], wait=None)
    rig.wait(1.0, turns=1)


def phase(rig):
    keys = [key for key in rig.stored_keys() if key.startswith("save ")]
    return "whole" if "save is whole" in keys else "begun" if keys else "none"


def test_a_crash_at_any_point_of_a_save_changes_no_bit_and_backfill_finds_all_history(rig):
    crashed_in, turns = set(), itertools.cycle([2, 5, 3, 7, 4, 9])
    left = next(turns)
    for first_s in [*range(0, 100, 20), *range(120, 720, 20), 100]:
        fly(rig, first_s, first_s + 20)
        if not (left := left - 1):
            crashed_in.add(phase(rig))
            rig.restart()
            left = next(turns)
    assert {"begun", "whole"} <= crashed_in
    for _ in range(3):
        rig.wait(5)
    rig.drain()
    assert rig.totals["late"] == sum(len(flight.samples(100, 120)) for flight in FLEET)
    for index, flight in enumerate(FLEET):
        assert_same_bits(rig.table("estimates", flight.name), filtered(rig.mission, flight.samples(), index))


@pytest.mark.parametrize("stopped_in", ["begun", "whole"])
def test_a_run_that_stops_in_the_middle_of_one_leaves_it_saved(rig, stopped_in):
    first_s = 0
    while phase(rig) != stopped_in:
        fly(rig, first_s, first_s := first_s + 20)
    rig.save()
    assert phase(rig) == "none"
    rig.restart()
    fly(rig, first_s, first_s + 20)
    assert_same_bits(rig.drain().table("estimates", "sat0"), filtered(rig.mission, FLEET[0].samples(0, first_s + 20)))


def test_a_large_fleet_saves_only_in_turns_without_input(tmp_path, monkeypatch):
    for name, value in {"SAVE_EVERY_S": 0.0, "_HURRIED_FROM": 0, "_SLACK_PATIENCE_S": math.inf}.items():
        monkeypatch.setattr(task, name, value)
    rig = Rig(tmp_path, FLEET, max_delay=5)
    for first_s in range(0, 100, 20):
        fly(rig, first_s, first_s + 20)
    assert not [key for key in rig.stored_keys() if key.startswith("live")]
    rig.wait(1.0)
    assert len([key for key in rig.stored_keys() if key.startswith("live")]) == len(FLEET)
