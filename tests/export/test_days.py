"""Definitive files and daily statistics, as a run writes them."""

import hashlib
import json
import shutil
import threading

import numpy as np
import pyarrow.parquet as pq
import pytest
from ccsds_ndm.ndm_io import NdmIo
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.cli import main
from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.daily import background
from boresight.pipeline.tools.daily.schedule import due
from boresight.schemas.errors import BoresightError, UsageError
from tests.export.flight import MISSION, run_table, write_table
from tests.support import eventually

MIDNIGHT, HOUR, DAY = 51, 3600, 86_400  # in seconds from the start, which is on 2016-12-31
DEFINITIVE = '[[definitive]]\n[[definitive]]\nto = "tables/{date}.{version}.parquet"\nproduct = "estimates"\n'


def turning(seconds):
    return Rotation.from_rotvec(np.outer(seconds, [0, 1e-3, 0]))


def a_pass(day, hour):
    return MIDNIGHT + day * DAY + hour * HOUR + np.arange(0, 1200, 10)


def run_with(folder, name, seconds):
    write_table(folder / f"data/{name}.csv", seconds, turning(seconds))
    return boresight.run(folder / "mission.toml", folder / "out")


def issued(folder):
    return sorted(path.stem.removeprefix("sat1_2017-01-") for path in folder.glob("out/definitive/sat1/*.aem"))


def statistics(rows):
    return {(row["time"].day, row["statistic"]): row["value"] for row in rows.to_pylist()}


@pytest.fixture
def folder(tmp_path):
    """A pass at noon on each of three days."""
    seconds = np.concatenate([a_pass(day, 12) for day in range(3)])
    run_table(tmp_path, seconds, turning(seconds), DEFINITIVE)
    return tmp_path


def test_each_day_gets_a_file_that_says_what_made_it(folder):
    assert issued(folder) == ["01_v1", "02_v1", "03_v1"]
    path = folder / "out/definitive/sat1/sat1_2017-01-02_v1.aem"
    message, record = NdmIo().from_path(path), json.loads(path.with_suffix(".aem.json").read_text())
    [segment] = message.body.segment
    assert (segment.metadata.start_time[:19], len(segment.data.attitude_state)) == ("2017-01-02T12:00:00", 120)
    assert record["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert record["data"]["day"]["samples"] == record["rows"] == 120
    assert record["settings"]["spacecraft"]["sensor"][0]["name"] == "tracker"
    for fact in (record["release"], record["settings_sha256"], record["data"]["day"]["digest"], "version 1"):
        assert fact in " ".join(message.header.comment)
    comments = pq.read_schema(folder / "out/tables/2017-01-02.1.parquet").metadata[b"boresight.comments"]
    assert record["data"]["day"]["digest"].encode() in comments


def test_only_late_data_raises_a_version_and_only_for_the_days_that_it_reaches(folder):
    first = (folder / "out/definitive/sat1/sat1_2017-01-01_v1.aem").read_bytes()
    run_with(folder, "repeat", a_pass(1, 12))
    run_with(folder, "next", a_pass(3, 0))
    assert issued(folder) == ["01_v1", "02_v1", "03_v1", "04_v1"]
    run_with(folder, "morning", a_pass(0, 6))
    assert issued(folder) == ["01_v1", "01_v2", "02_v1", "03_v1", "04_v1"]
    assert (folder / "out/definitive/sat1/sat1_2017-01-01_v1.aem").read_bytes() == first
    assert len(NdmIo().from_path(folder / "out/definitive/sat1/sat1_2017-01-01_v2.aem").body.segment) == 2
    run_with(folder, "evening", a_pass(1, 23))
    assert issued(folder) == ["01_v1", "01_v2", "02_v1", "02_v2", "03_v1", "03_v2", "04_v1"]


def test_files_that_were_collected_are_not_written_again_and_a_lost_ledger_repeats_none(folder):
    shutil.rmtree(folder / "out/.journals/days")
    assert main(["deliver", str(folder / "out"), "--now"]) == 0
    assert issued(folder) == ["01_v1", "02_v1", "03_v1"]
    shutil.rmtree(folder / "out/definitive")
    run_with(folder, "late", a_pass(1, 6))
    assert issued(folder) == ["02_v2"]


def test_a_day_that_cannot_be_written_stays_due_and_fails_the_run(folder):
    shutil.rmtree(folder / "out/tables")
    (folder / "out/tables").touch()
    with pytest.raises(BoresightError, match="2017-01-02 could not be made"):
        run_with(folder, "late", a_pass(1, 6))
    assert "02_v2" in issued(folder)
    (folder / "out/tables").unlink()
    archive = Archive(folder / "out")
    assert not list(due(archive.path, archive.mission, "sat1", wait=True))  # its files changed a moment ago
    assert main(["deliver", str(folder / "out"), "--now"]) == 0
    assert pq.read_metadata(folder / "out/tables/2017-01-02.2.parquet").num_rows == 240


def test_statistics_follow_late_data_and_are_made_again_when_damaged(folder):
    results = run_with(folder, "late", a_pass(0, 6))
    stored, found = statistics(Archive(folder / "out").table("daily")), statistics(results.table("daily"))
    assert stored == {key: value for key, value in found.items() if key[0] < 3}  # the third day is not over
    assert [found[day, "coverage"] * DAY for day in (1, 2, 3)] == pytest.approx([2380, 1190, 1190])
    day = results.table(start="2017-01-01", end="2017-01-01T23:59:59").to_pandas().query("health == 'nominal'")
    assert found[1, "sigma_median"] == day.filter(like="sigma_a").max(axis=1).median()
    assert found[1, "nominal"] + found[1, "initializing"] == pytest.approx(found[1, "coverage"])
    assert (found[1, "estimates"], found[1, "rejected"], (1, "bias_x") in found) == (240, 0, False)
    next(folder.glob("out/daily/sat1/2017-01-01/*")).write_bytes(b"damaged")
    main(["verify", str(folder / "out"), "--repair"])
    assert main(["deliver", str(folder / "out"), "--now"]) == main(["verify", str(folder / "out")]) == 0
    assert statistics(Archive(folder / "out").table("daily")) == stored | {(1, "warning_events"): 1}


def test_statistics_outlive_the_rows_that_they_were_made_from(tmp_path):
    retention = 'backfill = "1 d"\nretention = { innovations = "1 d", estimates = "2 d", daily = "4 d" }'
    run_table(tmp_path, a_pass(0, 12), turning(a_pass(0, 12)), retention)
    for day in range(1, 6):
        found = statistics(run_with(tmp_path, day, a_pass(day, 12)).table("daily"))
    assert sorted(day for day, statistic in found if statistic == "nis") == [2, 3, 4, 5, 6]


def test_smoothing_a_day_reads_only_the_hours_around_it(tmp_path, monkeypatch):
    seconds = np.concatenate([a_pass(day, hour) for day in range(8) for hour in (0, 23)])
    results, read, real = boresight.open(run_table(tmp_path, seconds, turning(seconds))), set(), parquet.read
    whole = results.table("smoothed")
    monkeypatch.setattr(parquet, "read", lambda path, *more: read.add(path.split("/")[-2]) or real(path, *more))
    day = results.table("smoothed", start="2017-01-05", end="2017-01-05T23:59:59")
    assert read == {"2017-01-04", "2017-01-05", "2017-01-06"}
    np.testing.assert_allclose(np.abs(day["qy"]), np.abs(whole["qy"][960:1200]), atol=1e-6)


def test_a_live_run_writes_each_day_as_it_settles(folder, monkeypatch):
    monkeypatch.setattr(background, "_LOOK_EVERY_S", 0.1)
    mission = folder / "mission.toml"
    text = mission.read_text().replace(DEFINITIVE, 'max_delay = "1 s"\n[[definitive]]\nwait = "1 s"\n')
    mission.write_text(text.replace('.csv"\n', '.csv"\nwatch = true\n'))
    stop = threading.Event()
    running = threading.Thread(target=boresight.run, args=(mission, folder / "out"), kwargs={"stop": stop})
    running.start()
    try:
        write_table(folder / "data/late.csv", a_pass(1, 6), turning(a_pass(1, 6)))
        eventually(lambda: (folder / "out/definitive/sat1/sat1_2017-01-02_v2.aem.json").exists())
    finally:
        stop.set()
        running.join()
    assert issued(folder) == ["01_v1", "02_v1", "02_v2", "03_v1"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('to = "{name}_{date}.aem"', "needs {version}"),
        ('to = "{date}_{version}.aem"', "3 files would be named"),
        ('to = "{name}{date}{version}.txt"', "the suffix chooses"),
        ('spacecraft = "plane"', 'Did you mean "plain"'),
        ('skip = "suspct"', 'Did you mean "suspect"'),
        ('relative_to = "lvlh"', "has no orbit"),
        ('frame = "ECEF"', "that frame rotates"),
        ('instrument = "camera"', "no room"),
    ],
)
def test_a_wrong_table_is_refused_before_anything_is_written(tmp_path, keys, message):
    (tmp_path / "mission.toml").write_text(f"[[definitive]]\n{keys}\n{MISSION}")
    with pytest.raises(UsageError, match=message):
        boresight.run(tmp_path / "mission.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()
