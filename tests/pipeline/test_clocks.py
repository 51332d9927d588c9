"""Wrong time tags in reorder: leaps of a live clock, unset clocks, and the ranges that an operator names."""

import json

import numpy as np
import pytest

from boresight.estimators import TIME
from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission
from boresight.schemas.time import DAY, SECOND, UNIX_EPOCH, unix_from_tai, utc_text
from tests.pipeline.rig import Rig, assert_same_bits, filtered

FLIGHT = nadir_pointing(minutes=40).with_sensors(Gyro(rate=1), Tracker(rate=0.5))
HOUR = 3600 * SECOND


def shifted(samples, by_ns):
    samples = samples.copy()
    samples[:, 0] += by_ns
    return samples


def without(*ranges, until=2400):
    bounds = [0, *(second for each in ranges for second in each), until]
    return np.concatenate([FLIGHT.samples(*pair) for pair in zip(bounds[::2], bounds[1::2], strict=True)])


def in_real_time(rig, start, end, ahead_ns=0):
    for second in range(start, end, 20):
        samples = FLIGHT.samples(second, second + 20)
        rig.now = float(unix_from_tai(FLIGHT.tai_ns(second + 20))) / SECOND
        rig.deliver(shifted(samples, ahead_ns), received=samples[:, 0] + SECOND // 10, wait=0)


def add_to_mission(rig, text):
    rig.path.write_text(f"{rig.path.read_text()}\n{text}\n")
    rig.restart()


def exclude(rig, start_ns, end_ns, more=""):
    add_to_mission(rig, f'[[spacecraft.exclude]]\nstart = "{utc_text(start_ns)}"\nend = "{utc_text(end_ns)}"\n{more}')


def events(rig, kind):
    return [event for event in rig.table("events").to_pylist() if event["kind"] == kind]


@pytest.mark.parametrize("killed", [False, True])
def test_a_leap_ahead_of_the_wall_clock_is_set_aside_and_live_goes_on(killed, tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    in_real_time(rig, 0, 100)
    if killed:
        rig.restart()
    in_real_time(rig, 100, 120, ahead_ns=HOUR)
    in_real_time(rig, 120, 240)
    good = filtered(rig.mission, without((100, 120), until=240))
    assert_same_bits(rig.drain().table(), good)
    np.testing.assert_array_equal(rig.table("live")["tai_ns"], good.tai_ns)
    assert (rig.totals["future"], rig.totals["late"]) == (30, 0)
    [warning] = events(rig, "stray_time")
    assert (warning["severity"], warning["tai_ns"]) == ("warning", FLIGHT.tai_ns(99))

    run(rig.mission, tmp_path / "new", reprocess=rig.out)  # long after their time has come
    assert_same_bits(Archive(tmp_path / "new").table(), good)
    assert len(Archive(tmp_path / "new").table("set_aside")) == 30


def test_a_clock_that_has_always_been_ahead_is_believed_from_pass_to_pass(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    in_real_time(rig, 0, 40, ahead_ns=HOUR)
    rig.drain().restart()
    in_real_time(rig, 2000, 2040, ahead_ns=HOUR)
    assert (rig.drain().totals["set_aside"], rig.totals["estimates"]) == (0, 80)


@pytest.mark.parametrize("crash", [None, 1, 4])
def test_an_exclusion_takes_back_stored_rows_and_keeps_out_what_comes_later(crash, tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 2000))
    rig.drain()
    exclude(rig, FLIGHT.tai_ns(500), FLIGHT.tai_ns(1300))
    exclude(rig, FLIGHT.tai_ns(2100), FLIGHT.tai_ns(2200))
    rig.commits_until_crash = crash
    rig.deliver(FLIGHT.samples(2000), received=FLIGHT.samples(2000)[:, 0])
    kept = without((500, 1300), (2100, 2200))
    assert_same_bits(rig.drain().table(), filtered(rig.mission, kept))
    np.testing.assert_array_equal(rig.table("measurements")["tai_ns"], kept[:, 0])
    assert rig.totals["measurements"] == len(kept)
    assert rig.totals["excluded"] == len(rig.table("set_aside")) == len(FLIGHT.samples()) - len(kept)
    assert FLIGHT.tai_ns(2150) not in rig.table("live")["tai_ns"].to_pylist()
    assert events(rig, "excluded")


def test_one_sensor_can_be_excluded_and_reprocessing_without_the_range_brings_it_back(tmp_path):
    rig = Rig(tmp_path, FLIGHT, live=False)
    before, samples = rig.mission, FLIGHT.samples(0, 300)
    rig.deliver(samples)
    rig.drain()
    exclude(rig, FLIGHT.tai_ns(100), FLIGHT.tai_ns(200), 'sensor = "tracker"')
    gone = (samples[:, 1] != 0) & (samples[:, 0] >= FLIGHT.tai_ns(100)) & (samples[:, 0] < FLIGHT.tai_ns(200))
    assert_same_bits(rig.drain().table(), filtered(before, samples[~gone]))
    run(before, tmp_path / "new", reprocess=rig.out)
    assert_same_bits(Archive(tmp_path / "new").table(), filtered(before, samples))


def test_excluding_the_newest_samples_gives_live_its_rows_back(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    in_real_time(rig, 0, 100, ahead_ns=HOUR)  # wrong from the first tag, so that no leap shows
    rig.drain()
    exclude(rig, FLIGHT.tai_ns(3600), FLIGHT.tai_ns(4000))
    rig.wait(5)
    in_real_time(rig, 100, 200)
    good = filtered(rig.mission, FLIGHT.samples(100, 200))
    assert_same_bits(rig.drain().table(), good)
    assert set(rig.table("live")["tai_ns"].to_pylist()) >= set(good.tai_ns.tolist())
    assert rig.totals["late"] == 0


def test_an_exclusion_older_than_backfill_says_that_it_needs_reprocessing(tmp_path):
    rig = Rig(tmp_path, FLIGHT, backfill="10 min")
    rig.deliver(FLIGHT.samples())
    before = rig.drain().table()
    exclude(rig, FLIGHT.tai_ns(100), FLIGHT.tai_ns(200))
    assert rig.drain().table() == before
    [warning] = events(rig, "excluded")
    assert "--reprocess" in warning["detail"]
    run(rig.mission, tmp_path / "new", reprocess=rig.out)
    assert_same_bits(Archive(tmp_path / "new").table(), filtered(rig.mission, without((100, 200))))


@pytest.mark.parametrize("unset_first", [False, True])
def test_an_unset_clock_leaves_no_row_whether_it_comes_first_or_last(unset_first, tmp_path):
    unset, good = shifted(FLIGHT.samples(0, 300), UNIX_EPOCH - FLIGHT.start_ns), FLIGHT.samples(300, 600)
    rig = Rig(tmp_path, FLIGHT)
    for samples in (unset, good) if unset_first else (good, unset):
        rig.deliver(samples)
        rig.drain()
    assert_same_bits(rig.table(), filtered(rig.mission, good))
    assert len(rig.table("set_aside")) == len(unset)
    assert "reset or never set" in events(rig, "stray_time")[0]["detail"]


def test_a_mission_that_really_began_at_its_epoch_keeps_its_first_days(tmp_path):
    rig = Rig(tmp_path, FLIGHT, live=False)
    for days in (0, 400, 2500):
        rig.deliver(shifted(FLIGHT.samples(0, 60), UNIX_EPOCH + days * DAY - FLIGHT.start_ns))
        rig.restart()
    assert (rig.drain().totals["set_aside"], rig.totals["estimates"]) == (0, 180)


def test_valid_dates_keep_out_what_lies_on_either_side(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    dates = f'valid = {{ start = "{utc_text(FLIGHT.tai_ns(100))}", end = "{utc_text(FLIGHT.tai_ns(200))}" }}'
    rig.path.write_text(rig.path.read_text().replace("[[spacecraft]]", f"[[spacecraft]]\n{dates}"))
    rig.restart()
    rig.deliver(FLIGHT.samples(0, 300))
    assert_same_bits(rig.drain().table(), filtered(rig.mission, FLIGHT.samples(100, 200)))


@pytest.mark.parametrize("live", [False, True])
def test_tags_that_are_weeks_ahead_do_not_make_the_good_data_after_them_too_late(live, tmp_path):
    rig = Rig(tmp_path, FLIGHT, live=live)
    for samples in (FLIGHT.samples(0, 300), shifted(FLIGHT.samples(300, 400), 30 * DAY), FLIGHT.samples(400, 700)):
        rig.deliver(samples)
        rig.drain().restart()
    good = filtered(rig.mission, without((300, 400), until=700))
    assert_same_bits(rig.table()[: len(good.tai_ns)], good)


def test_each_sensor_s_samples_and_conflicts_are_counted_across_restarts(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 100))
    rig.drain().restart()
    rivals = FLIGHT.but(seed=9).samples(0, 20)
    rig.deliver(rivals[rivals[:, 1] != 0])
    rig.drain().save()
    notices = [json.loads(data)["sensors"] for key, data in rig._bus.board().items() if key.startswith("reorder/")]
    counts = {"gyro": {"given": 100, "conflicts": 0}, "tracker": {"given": 60, "conflicts": 10}}
    assert [notice for notice in notices if notice] == [{FLIGHT.name: counts}]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('exclude]]\nstart = "2026-01-02"\nend = "2026-01-01"', '"end" must be after "start"'),
        ('exclude]]\nstart = "2026-01-02"', 'the key "end" is required'),
        ('exclude]]\nstart = 2026-01-01\nend = 2026-01-02\nsensor = "traker"', 'Did you mean "tracker"'),
        ('correlation]]\npoints = [["1900-01-01", "2026-01-01"]]', "not between 1950 and 2100"),
        ('correlation]]\npoints = [["1970-01-01", "2026-01-01"], ["1970-01-02", "2026-01-03"]]', "table of its own"),
    ],
)
def test_a_wrong_table_is_explained(table, message, tmp_path):
    path = Rig(tmp_path, FLIGHT).path
    path.write_text(f"{path.read_text()}\n[[spacecraft.{table}\n")
    with pytest.raises(UsageError, match=message):
        load_mission(path)


def test_samples_out_of_order_just_after_an_overlap_are_kept(tmp_path):
    flight = nadir_pointing(minutes=20).with_sensors(Gyro(rate=1), Tracker())
    rig, wrong = Rig(tmp_path, flight), flight.samples(700, 890).copy()
    wrong[:, TIME] -= 600 * SECOND
    for batch in (flight.samples(0, 300), wrong, flight.samples(305, 310), flight.samples(300, 305)):
        rig.deliver(batch, wait=3)
    assert_same_bits(rig.drain().table(), filtered(rig.mission, flight.samples(0, 310)))
    assert rig.totals["set_aside"] == len(wrong)


def test_the_last_samples_of_an_overlap_are_set_aside_though_they_come_one_at_a_time(tmp_path):
    flight = nadir_pointing(minutes=20).with_sensors(Gyro(rate=1), Tracker())
    rig, good, wrong = Rig(tmp_path, flight), flight.samples(0, 300), flight.samples(700, 800).copy()
    wrong[:, TIME] -= 600 * SECOND
    for batch in (good, wrong[:-3], *wrong[-3:, None], good[-150:]):
        rig.deliver(batch, wait=3)
    assert_same_bits(rig.drain().table(), filtered(rig.mission, good))
    assert (rig.totals["set_aside"], rig.totals["conflicts"]) == (len(wrong), 0)


TURNING = nadir_pointing(minutes=20).with_sensors(Gyro(rate=1), Tracker())


@pytest.mark.parametrize("batches", ["with the overlap", "whole", "in pieces"])
@pytest.mark.parametrize("playback", ["fills a gap", "lies in between", "has only the gyro"])
def test_a_sound_playback_just_after_an_overlap_is_kept(playback, batches, tmp_path):
    good, wrong = TURNING.samples(0, 400), shifted(TURNING.samples(700, 800), -600 * SECOND)
    seconds = (good[:, TIME] - TURNING.start_ns) // SECOND
    is_missed = (seconds >= 203) & (seconds < 250)
    if playback == "lies in between":
        halves = TURNING.with_sensors(Gyro(rate=2), Tracker(rate=2)).samples(203, 280)
        halves = halves[(halves[:, TIME] - TURNING.start_ns) % SECOND != 0]
        both = np.concatenate((good, halves))
        order = both[:, TIME].argsort(kind="stable")
        good, is_missed = both[order], order >= len(good)
    elif playback == "has only the gyro":
        is_missed &= good[:, 1] == 0
    rig = Rig(tmp_path, TURNING)
    rig.deliver(good[~is_missed], wait=3)
    rig.deliver(wrong, wait=None if batches == "with the overlap" else 3)
    for batch in np.array_split(good[is_missed], 12 if batches == "in pieces" else 1):
        rig.deliver(batch, wait=3)
    assert_same_bits(rig.drain().table(), filtered(rig.mission, good))
    assert rig.totals["set_aside"] == len(wrong)


@pytest.mark.parametrize("offset_ns", [0, SECOND // 4], ids=["same tags", "other tags"])
def test_an_overlap_that_goes_on_in_small_batches_is_set_aside_across_a_short_gap(offset_ns, tmp_path):
    good = np.concatenate((TURNING.samples(0, 220), TURNING.samples(230, 400)))
    rig, wrong = Rig(tmp_path, TURNING), shifted(TURNING.samples(700, 900), offset_ns - 600 * SECOND)
    for batch in (good, wrong[:200], *np.array_split(wrong[200:], 29)):
        rig.deliver(batch, wait=3)
    assert_same_bits(rig.drain().table(), filtered(rig.mission, good))
    assert rig.totals["set_aside"] == len(wrong)
