"""What an archive costs a run does not grow with its age."""

import os
import time

import pytest

from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.pipeline.tools.upkeep import scrubber
from boresight.pipeline.tools.upkeep.verify import verify
from boresight.schemas.time import DAY
from tests.pipeline.rig import Rig

FLIGHT = nadir_pointing(minutes=0.2).with_sensors(Gyro(rate=1), Tracker())


def on(day):
    return FLIGHT.but(start_ns=FLIGHT.start_ns + day * DAY).samples()


def aged(folder, days):
    rig = Rig(folder, FLIGHT)
    for day in range(-days, 0):
        rig.deliver(on(day), wait=None)
    return rig.drain()


def test_idling_and_storing_a_pass_never_list_the_older_days(tmp_path, monkeypatch):
    counts, listdir = {}, os.listdir
    for days in (3, 40):
        rig, names = aged(tmp_path / str(days), days), []
        with monkeypatch.context() as patch:
            patch.setattr(os, "listdir", lambda path, names=names: names.extend(found := listdir(path)) or found)
            for _ in range(10):
                rig.wait(60)
            rig.deliver(on(0))
            rig.drain()
        counts[days] = len(names)
    assert 0 < counts[40] < counts[3] + 37, "one listing of its days would add that many"


@pytest.mark.parametrize("days", [3, 40])
def test_reading_the_archive_through_takes_a_fixed_share_of_a_core(days, tmp_path, monkeypatch):
    out, ticks, rests = aged(tmp_path, days).out, iter(range(10**9)), []
    monkeypatch.setattr(scrubber, "_FIRST_BYTES", 0)
    monkeypatch.setattr(scrubber._Scrubber, "_rest", lambda _, seconds: rests.append(seconds))
    monkeypatch.setattr(time, "thread_time", lambda: next(ticks) * 0.01)  # so that each file takes 10 ms
    scrubber._Scrubber(out)._round()
    assert 0.01 * verify(out).files / sum(rests) <= 0.001
