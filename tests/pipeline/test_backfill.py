import numpy as np
import pytest

from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.schemas.time import DAY, SECOND, unix_from_tai
from tests.pipeline.rig import Rig, assert_same_bits, filtered, without_revision

FLIGHT = nadir_pointing(minutes=100).with_sensors(Gyro(rate=1), Tracker(rate=0.5))


def retimed(samples, tai_ns):
    samples = samples.copy()
    samples[:, 0] = tai_ns
    return samples


def test_the_recorded_orbit_fills_the_gap_and_raises_only_the_rows_that_it_changes(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    for start, end in [(0, 700), (5400, 6000)]:
        rig.deliver(FLIGHT.samples(start, end))
    rig.drain()
    assert "gap" in rig.table("events")["kind"].to_pylist()

    rig.deliver(FLIGHT.samples())
    table = rig.drain().table()
    assert_same_bits(table, filtered(rig.mission, FLIGHT.samples()))
    np.testing.assert_array_equal(table["revision"], FLIGHT.seconds(table["tai_ns"].to_numpy()) >= 700)
    assert "gap" not in rig.table("events")["kind"].to_pylist()


def test_a_late_copy_of_what_is_there_changes_nothing(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples())
    before = rig.drain().table()
    rig.deliver(FLIGHT.samples(100, 4000))
    assert rig.drain().table() == before
    assert (rig.totals["duplicates"], rig.totals["reruns"]) == (len(FLIGHT.samples(100, 4000)), 0)


def test_a_long_dump_costs_a_few_reruns_while_live_estimates_flow(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    for second in range(300):
        now = FLIGHT.samples(5400 + second, 5401 + second)
        batch = np.concatenate([now, FLIGHT.samples(18 * second, 18 * (second + 1))])
        rig.deliver(batch, received=np.full(len(batch), second))
    rig.drain()
    assert 2 <= rig.totals["reruns"] <= 4
    assert_same_bits(rig.table(), filtered(rig.mission, FLIGHT.samples(0, 5700)))
    live = FLIGHT.seconds(rig.table("live")["tai_ns"].to_numpy())
    assert set(np.round(live).astype(int)) >= set(range(5402, 5700))


def test_data_beyond_backfill_is_kept_and_reported(tmp_path):
    rig = Rig(tmp_path, FLIGHT, backfill="20 min")
    rig.deliver(FLIGHT.samples(600))
    before = rig.drain().table()
    rig.deliver(FLIGHT.samples(0, 600))
    assert rig.drain().table() == before
    np.testing.assert_array_equal(rig.table("set_aside")["tai_ns"], FLIGHT.samples(0, 600)[:, 0])
    [report] = [event for event in rig.table("events").to_pylist() if event["kind"] == "too_late"]
    assert report["detail"].startswith("900 samples from")


def test_files_read_in_one_run_are_never_too_late_for_each_other(tmp_path):
    rig = Rig(tmp_path, FLIGHT, live=False, backfill="1 min")
    for start in (4000, 2000, 0):
        rig.deliver(FLIGHT.samples(start, start + 2000), wait=0)
        rig.restart()
    assert_same_bits(rig.drain().table(), filtered(rig.mission, FLIGHT.samples(0, 6000)))


def test_history_and_checkpoints_are_trimmed_past_backfill_and_messages_once_read(tmp_path):
    rig = Rig(tmp_path, FLIGHT, backfill="15 min")
    for start in range(0, 6000, 300):
        rig.deliver(FLIGHT.samples(start, start + 300))
    rig.drain().save()
    rig.restart()
    periods = {key.split("\t")[2] for key in rig.stored_keys() if key.startswith(("samples", "checkpoint"))}
    assert 2 <= len(periods) <= 4
    assert rig._bus._database.rows("SELECT count(*) FROM messages") == [(0,)]

    late = retimed(FLIGHT.samples(5200, 5201)[:1], FLIGHT.tai_ns(5200.25))
    rig.deliver(late)
    assert_same_bits(
        rig.drain().table(), filtered(rig.mission, np.unique(np.concatenate([FLIGHT.samples(), late]), axis=0))
    )


def test_slow_telemetry_that_only_ever_settles_by_silence_is_trimmed_too(tmp_path):
    rig = Rig(tmp_path, FLIGHT, backfill="10 min")
    for start in range(0, 6000, 300):
        rig.deliver(FLIGHT.samples(start, start + 1))
        rig.wait(40)
    rig.save()
    assert 2 <= len({key.split("\t")[2] for key in rig.stored_keys() if key.startswith("samples")}) <= 3


def test_a_silent_spacecraft_settles_and_holds_up_no_other(tmp_path):
    quiet, talking = FLIGHT.but(name="quiet"), FLIGHT.but(name="talking")
    rig = Rig(tmp_path, [quiet, talking])
    rig.deliver(quiet.samples(0, 100), spacecraft=0)
    for start in range(0, 600, 100):
        rig.deliver(talking.samples(start, start + 100), spacecraft=1, wait=10)
    rig.wait(5)
    assert rig.table(spacecraft="quiet")["tai_ns"][-1].as_py() == quiet.samples(0, 100)[-1, 0]
    assert 560 < talking.seconds(rig.table(spacecraft="talking")["tai_ns"][-1].as_py()) < 570


@pytest.mark.parametrize("place", [0, 5, 10])
@pytest.mark.parametrize("days", [100, 365, -24_837], ids=["ahead", "ahead of the wall clock too", "an unset clock"])
def test_a_lone_wrong_time_tag_changes_no_row_and_makes_nothing_late(days, place, tmp_path):
    wrong_ns = FLIGHT.start_ns + days * DAY
    batches = [FLIGHT.samples(start, start + 60) for start in range(0, 600, 60)]
    batches.insert(place, retimed(FLIGHT.samples(0, 1), wrong_ns))
    rig = Rig(tmp_path, FLIGHT)
    for batch in batches:
        rig.deliver(batch, received=np.arange(len(batch)))
    rig.drain().restart()
    rig.deliver(FLIGHT.samples(600, 700), received=np.arange(150))
    table = rig.drain().table()
    assert_same_bits(table, filtered(rig.mission, FLIGHT.samples(0, 700)))
    assert (rig.totals["late"], set(table["revision"].to_pylist())) == (0, {0})
    assert rig.table("set_aside")["tai_ns"].to_pylist() == [wrong_ns] * 2  # a gyro and a tracker sample
    assert {"stray_time", "too_late"} & set(rig.table("events")["kind"].to_pylist())
    assert set(rig.table("live")["tai_ns"].to_pylist()) >= set(table["tai_ns"].to_pylist()[1:])


def test_a_clock_that_runs_years_ahead_for_a_while_does_not_shut_out_what_follows(tmp_path):
    burst = FLIGHT.samples(300, 400)
    rig = Rig(tmp_path, FLIGHT)
    for batch in (FLIGHT.samples(0, 300), retimed(burst, burst[:, 0] + 7168 * DAY), FLIGHT.samples(400, 700)):
        rig.deliver(batch, received=np.full(len(batch), FLIGHT.start_ns))
    good = filtered(rig.mission, np.concatenate([FLIGHT.samples(0, 300), FLIGHT.samples(400, 700)]))
    assert_same_bits(rig.drain().table(), good)
    assert rig.table("live")["tai_ns"][-1].as_py() == good.tai_ns[-1]
    assert (rig.totals["late"], rig.totals["set_aside"]) == (0, len(burst))
    run(rig.mission, tmp_path / "new", reprocess=rig.out)
    assert_same_bits(Archive(tmp_path / "new").table(), good)


@pytest.mark.parametrize("stopped", [False, True])
def test_a_tag_minutes_ahead_does_not_make_the_next_pass_late(stopped, tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.now = float(unix_from_tai(FLIGHT.tai_ns(300))) / SECOND
    rig.deliver(np.concatenate([FLIGHT.samples(0, 300), retimed(FLIGHT.samples(0, 1), FLIGHT.tai_ns(800))]))
    rig.drain().restart() if stopped else rig.wait(100)
    rig.deliver(FLIGHT.samples(300, 600))
    assert rig.drain().totals["late"] == 0


def test_samples_that_are_all_days_apart_each_get_a_row(tmp_path):
    quaternion = FLIGHT.samples(0, 1)[1:]
    rig = Rig(tmp_path, FLIGHT.with_sensors(Gyro(), Tracker()))
    rig.deliver(np.concatenate([retimed(quaternion, FLIGHT.start_ns + 2 * n * DAY) for n in range(3)]))
    assert len(rig.drain().table()) == 3


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 0, 2), (0, 2, 1)])
def test_a_lone_sample_between_passes_days_apart_counts_in_any_order(order, tmp_path):
    passes = [FLIGHT.samples(0, 100), FLIGHT.samples(0, 1), FLIGHT.samples(0, 100)]
    passes = [retimed(samples, samples[:, 0] + 2 * DAY * number) for number, samples in enumerate(passes)]
    rig = Rig(tmp_path, FLIGHT)
    for number in order:
        rig.deliver(passes[number])
        rig.drain()
    assert_same_bits(rig.table(), filtered(rig.mission, np.concatenate(passes)))


def test_a_stuck_clock_with_thousands_of_values_is_sorted_like_any_other(tmp_path):
    stuck = retimed(FLIGHT.samples(), FLIGHT.tai_ns(50.5))
    tables = []
    for name, rivals in [("forward", stuck), ("backward", stuck[::-1])]:
        rig = Rig(tmp_path / name, FLIGHT, live=name == "forward")
        rig.deliver(np.concatenate([FLIGHT.samples(0, 100), rivals]))
        rig.restart()
        tables.append(without_revision(rig.drain().table()))
        assert rig.totals["conflicts"] == len(stuck) - 2
    assert tables[0] == tables[1]
