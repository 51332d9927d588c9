"""A large live fleet's rows are staged, and spread to their folders later. Here any fleet counts as large."""

import shutil
from unittest import mock

import numpy as np
import pytest
from structlog.testing import capture_logs

from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.stages.archive import stage
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.losses import losses
from boresight.pipeline.tools.daily.days import extent
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.pipeline.tools.upkeep.backup import back_up
from boresight.pipeline.tools.upkeep.repair import repair
from boresight.pipeline.tools.upkeep.verify import verify
from boresight.pipeline.web.server.housekeeping import housekeeping
from boresight.schemas.products import STORED
from boresight.schemas.time import DAY, SECOND
from tests.pipeline.rig import Rig, assert_same_bits, filtered

# Two share a cohort, and midnight falls in the second minute.
NAMES = ["sat0", "sat1", "sat111"]
FLEET = [
    nadir_pointing(minutes=4, name=name, seed=n).with_sensors(Gyro(rate=2), Tracker()) for n, name in enumerate(NAMES)
]
FLEET = [flight.but(start_ns=flight.start_ns // DAY * DAY + DAY - 60 * SECOND) for flight in FLEET]


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(stage, "LARGE_PARTITION", 0)
    monkeypatch.setattr(stage.Archiver, "_next_spread", lambda _, _cohort, now: now + 600)
    return Rig(tmp_path, FLEET, max_delay=0)


def fly(rig, first_s, last_s):
    for index, flight in enumerate(FLEET):
        samples = flight.samples(first_s, last_s)
        rig.deliver(samples, index, received=samples[:, 0], wait=None)
    for _ in range(4):
        rig.wait(10)


def assert_whole(rig, seconds):
    for index, flight in enumerate(FLEET):
        assert_same_bits(rig.table("estimates", flight.name), filtered(rig.mission, flight.samples(0, seconds), index))


def everything(folder):
    return {product: Archive(folder).table(product) for product in STORED}


def staged_files(rig, topic="*"):
    return sorted(rig.out.glob(f"staged/{topic}-*/*/*"))


def test_readers_see_staged_rows_and_backfill_as_they_will_be_in_the_folders(rig, tmp_path):
    fly(rig, 0, 30)
    fly(rig, 50, 100)
    assert not (rig.out / "estimates").exists()
    assert Archive(rig.out).spacecraft() == sorted(NAMES)
    rig.wait(600)
    assert not staged_files(rig)
    for first_s, last_s in ((100, 120), (30, 50), (140, 180), (120, 140)):  # into what is spread, and what is staged
        fly(rig, first_s, last_s)
    assert_whole(rig, 180)
    times = rig.table("estimates", "sat0")["tai_ns"].to_numpy()
    assert extent(rig.out, "estimates", "sat0") == (times[0], times[-1])
    assert not verify(rig.out).problems
    back_up(rig.out, tmp_path / "backup")
    assert staged_files(rig)
    seen = everything(rig.out)
    assert everything(tmp_path / "backup") == seen

    rig.drain()
    assert not staged_files(rig)
    assert everything(rig.out) == seen
    assert rig.totals["estimates"] == len(seen["estimates"])
    assert not verify(rig.out).problems


def test_a_reader_misses_and_repeats_nothing_if_rows_are_spread_while_it_reads(rig):
    fly(rig, 0, 180)
    expected, batches = rig.table("estimates", "sat0"), Archive(rig.out).batches("estimates", "sat0")
    first_day = next(batches)
    rig.drain()
    assert len(first_day) < len(expected)
    assert np.concatenate([each["tai_ns"] for each in (first_day, *batches)]).tolist() == expected["tai_ns"].to_pylist()


@pytest.mark.parametrize("large_after", [0, 100])
def test_crashes_and_a_lost_journal_repeat_nothing_even_if_the_fleet_is_then_small(rig, monkeypatch, large_after):
    for step in range(6):
        rig.commits_until_crash = 12 + 3 * step
        fly(rig, 10 * step, 10 * step + 10)
    assert rig.crashes
    rig.commits_until_crash = None
    for journal in rig.out.glob(".journals/products-*.json"):
        journal.write_bytes(b"rot")
    monkeypatch.setattr(stage, "LARGE_PARTITION", large_after)
    rig.restart()
    fly(rig, 60, 70)
    assert_whole(rig.drain(), 70)
    assert len(rig.table("live")) == len(rig.table("estimates"))


@pytest.mark.parametrize("after_backfill", [False, True])
def test_a_damaged_staged_file_is_refused_then_set_aside_and_rebuilt(rig, after_backfill):
    if after_backfill:
        fly(rig, 10, 20)
        fly(rig, 0, 10)
        rig.wait(600)
    for first_s in (0, 40, 80):
        fly(rig, first_s, first_s + 40)
    files = [path for path in staged_files(rig, "products") if b'"estimates"' in path.read_bytes()[:2000]]
    path = [each for each in files if each.parent == files[0].parent][1]
    path.write_bytes(path.read_bytes().replace(b"nominal", b"nomimal"))
    assert [problem.path for problem in verify(rig.out).problems] == [str(path.relative_to(rig.out))]
    with pytest.raises(Damaged, match=path.name):
        rig.table()
    repair(rig.drain().out, [])
    assert_whole(rig, 120)
    assert {loss.place.product for loss in losses(rig.out)} == (set() if after_backfill else {"live"})


def warnings_on_reading(rig, product, spacecraft=None):
    with capture_logs() as logs:
        rig.table(product, spacecraft)
    return [each["event"] for each in logs if each["log_level"] == "warning"]


def open_losses(rig):
    metrics = housekeeping(mock.Mock(), rig._bus, rig.out)
    return next(each for each in metrics if each.name == "boresight_archive_open_losses").samples[0].value


def test_a_missing_staged_file_is_told_of_until_its_note_is_deleted(rig):
    def assert_readers_warn():
        for spacecraft in ("sat0", None):
            [warning] = warnings_on_reading(rig, "measurements", spacecraft)
            assert "staged file" in warning
        assert not warnings_on_reading(rig, "measurements", "sat1") + warnings_on_reading(rig, "estimates")

    fly(rig, 0, 40)
    assert not warnings_on_reading(rig, "measurements")
    next(path for path in staged_files(rig, "ordered") if b'"sat0"' in path.read_bytes()).unlink()
    assert [problem.problem for problem in verify(rig.out).problems] == ["it is missing"]
    assert_readers_warn()
    with capture_logs() as logs:
        rig.drain()
    assert [each["event"] for each in logs if each["log_level"] == "error"] == ["an archive file was set aside"]
    assert len(verify(rig.out).problems) == open_losses(rig) == 1
    assert_readers_warn()
    shutil.rmtree(rig.out / "damaged")
    assert not verify(rig.out).problems
    assert not warnings_on_reading(rig, "measurements")


def test_readers_warn_if_the_whole_staged_folder_has_gone(rig):
    fly(rig, 0, 40)
    shutil.rmtree(rig.out / "staged")
    assert warnings_on_reading(rig, "estimates", "sat1")
