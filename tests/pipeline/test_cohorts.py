"""A large live fleet settles a cohort at a time. Here a dozen spacecraft count as large."""

import numpy as np
import pytest

from boresight.pipeline.stages.reorder import inbox
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.schemas.time import SECOND
from tests.pipeline.rig import Rig, assert_same_bits, filtered

LATE = Tracker(delay=2)
FLEET = [nadir_pointing(minutes=0.5, name=f"sat{n}", seed=n).with_sensors(Gyro(rate=2), LATE) for n in range(12)]
ARRIVALS = [flight.arrivals() for flight in FLEET]
MAX_DELAY_S = 9


@pytest.fixture
def crowd_is(monkeypatch):
    monkeypatch.setattr(inbox, "_COHORT_SIZE", 1)
    return lambda count: monkeypatch.setattr(inbox, "_CROWD", count)


def play(rig, first_s, last_s):
    for half in range(2 * first_s, 2 * last_s):
        for index, (samples, received) in enumerate(ARRIVALS):
            due = (received - FLEET[0].start_ns) // (SECOND // 2) == half
            rig.deliver(samples[due], index, received[due], wait=None)
        rig.wait(0.5)
        yield (half + 1) / 2


def assert_settled_as_if_alone(rig):
    for index, (samples, received) in enumerate(ARRIVALS):
        sent = np.unique(samples[received < FLEET[0].start_ns + 30 * SECOND], axis=0)
        assert_same_bits(rig.table("estimates", FLEET[index].name), filtered(rig.mission, sent, index))
    assert rig.totals["late"] == 0


def test_each_step_settles_a_few_spacecraft_and_none_waits_more_than_a_round(crowd_is, tmp_path):
    crowd_is(1)
    rig, before = Rig(tmp_path, FLEET, max_delay=MAX_DELAY_S), None
    for now in play(rig, 0, 30):
        cursors = np.array([buffer.marks.cursor for stage in rig.stages("reorder") for buffer in stage._buffers])
        if now > 16:
            assert 0 < np.count_nonzero(cursors != before) <= 4
            witnesses_s = 2
            assert FLEET[0].seconds(cursors).min() >= now - MAX_DELAY_S - MAX_DELAY_S / 3 - witnesses_s
        before = cursors
    assert_settled_as_if_alone(rig.drain())


@pytest.mark.parametrize(("before", "after"), [(1, 1), (100, 1), (1, 100)])
def test_a_crash_repeats_and_loses_nothing_even_if_the_schedule_then_changes(before, after, crowd_is, tmp_path):
    crowd_is(before)
    rig = Rig(tmp_path, FLEET, max_delay=MAX_DELAY_S)
    list(play(rig, 0, 13))
    rig.save()
    list(play(rig, 13, 17))
    crowd_is(after)
    rig.restart()
    list(play(rig, 17, 22))
    rig.restart()
    list(play(rig, 22, 30))
    assert_settled_as_if_alone(rig.drain())
