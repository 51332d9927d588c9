"""`boresight export` to Parquet and CSV, and the same rows from Python."""

import csv
import datetime
import errno
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from structlog.testing import capture_logs

import boresight
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.export.formats import csv as csv_format
from boresight.pipeline.tools.export.frames import frame_name
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission
from tests.export.flight import GAP, JUMP, LEAP_NS, MISSION, NAMES, RATE, SECONDS, START_NS, truth


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("product", ["estimates", "live", "innovations", "events", "dead_letters"])
def test_each_stored_product_is_exported_whole(out, export, product):
    stored = Archive(out).table(product)
    assert pq.read_table(export("a.parquet", "--product", product)).equals(stored)
    assert boresight.open(out).table(product).equals(stored)
    read_back = pd.read_csv(export("a.CSV", "--product", product), engine="pyarrow")
    assert (list(read_back), len(read_back)) == (stored.column_names, len(stored))
    for field in stored.schema:
        if field.type in ("double", "int64"):
            np.testing.assert_array_equal(read_back[field.name], stored[field.name].to_numpy())


def test_smoothed_has_the_rows_of_the_estimates(out, export):
    smoothed, estimates = pq.read_table(export("a.parquet", "--product", "smoothed")), Archive(out).table()
    assert smoothed.select(["spacecraft", "tai_ns"]).equals(estimates.select(["spacecraft", "tai_ns"]))
    assert smoothed["sigma_ax"][20].as_py() < estimates["sigma_ax"][20].as_py()


def test_csv_keeps_text_as_text_bytes_as_hex_and_the_leap_second(export):
    rows = rows_of(export("a.csv"))
    assert {row["spacecraft"] for row in rows} == {"'=1+1", *NAMES[1:]}
    assert {row["time"] for row in rows if int(row["tai_ns"]) == LEAP_NS} == {"2016-12-31T23:59:60.000000000Z"}
    [letter] = rows_of(export("b.csv", "--product", "dead_letters"))
    assert bytes.fromhex(letter["bytes"]) == b"=junk"


def test_a_name_in_the_path_stays_one_file_name(export, tmp_path):
    export("each/{name}.csv")
    files = sorted((tmp_path / "each").iterdir())
    assert [file.name for file in files] == [
        "%3Cimg%20src%3Dx%20onerror%3Dalert%281%29%3E.csv",
        "%3D1%2B1.csv",
        "plain.csv",
    ]
    assert [len(rows_of(file)) for file in files] == [len(SECONDS)] * 3


@pytest.mark.parametrize("options", [(), ("--product", "smoothed"), ("--start", "2016-12-31T23:59:11", "--step", "7")])
def test_a_date_in_the_path_splits_the_rows_at_midnight(export, tmp_path, options):
    export("days/{date}_{name}.csv", "--spacecraft", "plain", *options)
    first, second = (rows_of(tmp_path / f"days/{date}_plain.csv") for date in ("2016-12-31", "2017-01-01"))
    assert first + second == rows_of(export("whole.csv", "--spacecraft", "plain", *options))
    assert first[-1]["time"].startswith("2016-12-31T23:59:60")
    assert len(list((tmp_path / "days").iterdir())) == 2


def test_the_measurements_are_those_that_were_sent(export):
    rows = pd.read_csv(export("a.csv", "--product", "measurements", "--spacecraft", "plain"))
    gyro, tracker = (rows[rows.sensor == name].filter(like="value_").to_numpy() for name in ("gyro", "tracker"))
    np.testing.assert_allclose(gyro[:, :3], [RATE] * len(SECONDS))
    np.testing.assert_allclose(abs(np.vecdot(tracker[:, :4], truth(START_NS + SECONDS * 10**9).as_quat())), 1)
    assert np.isnan(gyro[:, 3:]).all()


def test_a_time_range_includes_both_ends(export):
    rows = rows_of(export("a.csv", "--spacecraft", "plain", "--start", "2016-12-31T23:59:59Z", "--end", "2017-01-01"))
    assert [int(row["tai_ns"]) - LEAP_NS for row in rows] == [-(10**9), 0, 10**9]


def test_resampling_follows_the_truth_and_crosses_no_gap_or_reset(out, export):
    rows = pq.read_table(export("a.parquet", "--spacecraft", "plain", "--step", "250 ms"))
    seconds = (rows["tai_ns"].to_numpy() - START_NS) / 1e9
    assert seconds[: 4 * GAP[0] + 2].tolist() == [*np.arange(0, GAP[0] + 0.1, 0.25), GAP[1]]
    assert "diverged" not in rows["health"].to_pylist()
    tai_ns, attitude = boresight.open(out).rotations(spacecraft="plain", step=0.25)
    assert tai_ns.tolist() == rows["tai_ns"].to_pylist()
    error = (attitude * truth(tai_ns).inv()).magnitude()
    assert error.max() < 1e-6
    assert {JUMP - 1, JUMP + 60} < set(seconds)


def test_rows_can_be_left_out_by_their_health(out, export):
    everything = Archive(out).table("estimates", "plain")["health"].to_pylist()
    assert {"suspect", "diverged"} < set(everything)
    options = "--spacecraft", "plain", "--skip", "suspect"
    assert [row["health"] for row in rows_of(export("a.csv", *options))] == [h for h in everything if h != "suspect"]
    records = [line for line in export("a.aem", *options).read_text().splitlines() if line.startswith("20")]
    assert len(records) == len([health for health in everything if health not in ("suspect", "diverged")])


def test_a_coarse_step_never_jumps_sign(out):
    rows = boresight.open(out).table(spacecraft="plain", step=90)
    q = np.stack([rows[name] for name in ("qx", "qy", "qz", "qw")], axis=1)
    assert len(q) > 2
    assert ((q[1:] * q[:-1]).sum(axis=1) > 0).all()


@pytest.mark.parametrize(
    "content",
    [
        "2016-12-31T23:59:60.5\n\n2016-366T23:59:20\n2017-01-01 00:01:20\n",
        "frame;Time\n1;2016-12-31T23:59:60.5Z\n2;2016-12-31T23:59:20Z\n3;2030-01-01T00:00:00Z\n",
        f"tai_ns\n{LEAP_NS + 5 * 10**8}\n{LEAP_NS - 40 * 10**9}\n{LEAP_NS + 81 * 10**9}\n",
    ],
)
def test_own_time_tags_get_a_row_wherever_there_is_data(export, tmp_path, capsys, content):
    (tmp_path / "tags").write_text(content)
    rows = rows_of(export("a.csv", "--spacecraft", "plain", "--at", tmp_path / "tags"))
    assert [int(row["tai_ns"]) - LEAP_NS for row in rows] == [-40 * 10**9, 5 * 10**8]
    assert "left_out=1" in capsys.readouterr().err


def test_python_takes_times_in_its_own_types(out):
    results = boresight.open(out)
    assert results.spacecraft == sorted(NAMES)
    moment = datetime.datetime(2016, 12, 31, 23, 59, 20, tzinfo=datetime.UTC)
    for time in (moment, np.datetime64("2016-12-31T23:59:20"), "2016-12-31 23:59:20", LEAP_NS - 40 * 10**9):
        for times in ({"at": [time]}, {"at": time}, {"start": time, "end": time}):
            assert results.rotations("estimates", "plain", **times)[0].tolist() == [LEAP_NS - 40 * 10**9]
    assert len(results.rotations("live", "plain")[1]) == 0
    with pytest.raises(UsageError, match="choose one"):
        results.rotations()


def test_importing_the_package_imports_nothing_heavy():
    subprocess.run([sys.executable, "-c", "import boresight, sys; assert 'numpy' not in sys.modules"], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("a.xlsx", ".parquet, .csv, .aem"),
        ("a.csv --product estimate", 'Did you mean "estimates"'),
        ("a.csv --spacecraft plane", 'Did you mean "plain"'),
        ("a.aem --product events", "holds attitudes"),
        ("a.csv --product events --step 1", "can be resampled"),
        ("a.csv --step 0", "between 1 us"),
        ("a.csv --start yesterday", "is not a time"),
        ("a.csv --start 2020-01-02 --end 2020-01-01", "after the end"),
        ("a.csv --at missing.txt", "missing.txt: No such file"),
        ("a.csv --xml", "only to .aem"),
        ("a.aem --naif-id -5", "only to .bc"),
        ("a.aem --spacecraft plain --frame LVLH", "--relative-to lvlh turns the rows"),
        ("a.aem --spacecraft plain --frame itrf2014", "--relative-to itrf turns the rows"),
        ("a.aem --spacecraft plain --relative-to itrf --frame EME2000", "the rows are in ITRF"),
        ("a.csv --relative-to lvlh", "has no orbit"),
        ("a.csv --product orbit", "has no orbit"),
        ("a.csv --product events --relative-to itrf", "not events"),
        ("a.csv --instrument camera", "[[spacecraft.instrument]]"),
        ("a.aem --instrument camera --frame GCRF", "no room"),
        ("a.a --frame GCRF", "holds one spacecraft"),
        ("a.bc --relative-to itrf", "inertial frame"),
        ("a.bc --frame TEME", "no inertial frame of that name"),
        ("a.bc --frame J2000_ECLIPTIC", "no inertial frame of that name"),
        ("a.a --spacecraft plain --frame J2000_ECLIPTIC", "cannot be in J2000_ECLIPTIC"),
        ("a.a --spacecraft plain --frame TOD_MOON", "cannot be in TOD_MOON"),
        ("a.a --spacecraft plain --frame TEMEOFEPOCH", "cannot be in TEMEOFEPOCH"),
        ("a.bc --naif-id -5", "one spacecraft"),
        ("{date}.csv --product dead_letters", "no time"),
    ],
)
def test_a_wrong_call_gets_one_line_and_no_file(export, tmp_path, capsys, call, message):
    export(*call.split(), status=2)
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_old_file(export, tmp_path, monkeypatch, capsys):
    def fill_the_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = export("a.csv").read_bytes()
    monkeypatch.setattr(csv_format, "_cells", fill_the_disk)
    assert export("a.csv", status=1).read_bytes() == before
    assert "a.csv: No space left" in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(("given", "is_wrong"), [("TOD", True), ("EME2000", False), ("ICRF3", False)])
def test_a_frame_s_name_that_is_known_to_be_wrong_gives_a_warning(tmp_path, given, is_wrong):
    (tmp_path / "mission.toml").write_text(f"{MISSION}aberration = true\n")
    with capture_logs() as logs:
        assert frame_name(load_mission(tmp_path / "mission.toml"), "plain", None, given) == given
    assert [each["known"] for each in logs] == ["GCRF"] * is_wrong
