"""What becomes of each row of a table."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

from boresight.estimators.samples import CHANNEL_MASK, KEY
from boresight.pipeline.formats.tables.preview import preview
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import load_mission
from tests.support import ROOT, shared_data
from tests.tables.reading import CLEAN, FIRST_NS, HEADER, ROWS, SENSORS, drain, mission_for, read

AT = "2024-03-15T10:00:00.25"
UNIX = '{ fields = ["time"], units = ["s"], epoch = "1970-01-01", scale = "utc" }'


def table(*rows):
    return "\n".join([HEADER, *rows, ""])


def test_row_order_is_arrival_order_across_sensors(tmp_path):
    result = read(tmp_path, table(f"{AT},0,0,0,1,,,,", f"{AT},,,,,1,2,3,", f"{AT},,,,,,,,x", f"{AT},0,1,0,0,NA,NA,NA,"))
    assert result.sensors == [1, 0, 1]
    assert result.totals == (3, 1, 0)
    assert (result.received_ns == NOT_RECEIVED).all()


@pytest.mark.parametrize(
    ("row", "reason", "kept"),
    [
        (f"{AT},0,0,0,0,1,2,3,", 'sensor "tracker": the values are all zero', [0]),
        (f"{AT},NaN,NaN,NaN,NaN,,,,", "not a finite number", []),
        (f"{AT},0,0,0,2,,,,", "norm", []),
        (f"{AT},0,0,0,1,1,,3,", 'sensor "gyro": a value is missing', [1]),
        (f"{AT},,,,,#DIV/0!,2,3,", "not a finite number", []),
        (f"{AT},,,,,(1.5),2,3,", "not a finite number", []),
        (f"{AT},,,,,1e300,2,3,", "impossibly large", []),
        (f"{AT},0,0,0,1,1", "the row has 6 cells, and the header 9", []),
        (f"{AT},0,0,0,1,1,5,2,3,ok", "the row has 10 cells", []),
        ("Total,0,0,0,1,1,2,3,", "not a date", []),
        (",0,0,0,1,1,2,3,", "not a date", []),
        ("2024-02-30T10:00:00,0,0,0,1,1,2,3,", "not a date", []),
        ("2024-03-15T23:59:60,0,0,0,1,1,2,3,", "not a date", []),
        ("2024-03-15 10:00:00 CET,0,0,0,1,1,2,3,", "not a date", []),
        ("9999-01-01T00:00:00,0,0,0,1,1,2,3,", "not a date", []),
    ],
)
def test_a_bad_row_is_a_dead_letter_and_costs_no_other(tmp_path, row, reason, kept):
    result = read(tmp_path, "title\n" + table(ROWS[0], "", row, ROWS[1]).replace("\n", "\r\n"))
    [letter] = result.dead_letters
    assert (letter.source, letter.offset, letter.data) == (str(tmp_path / "table.csv"), 5, row.encode())
    assert reason in letter.reason
    assert result.totals == (2, 0, 1)
    assert result.sensors == [0, 1, *kept, 0, 1]


def test_a_lone_odd_time_in_a_growing_file_is_damage_and_not_a_wrong_mission(tmp_path):
    before = read(tmp_path, CLEAN)
    (tmp_path / "table.csv").write_text(CLEAN + "12345,,,,,1,2,3,\n")
    assert drain(mission_for(tmp_path / "table.csv"), before.state).totals == (0, 0, 1)


def test_valid_takes_any_spelling_of_its_values(tmp_path):
    rows = [f"{AT},0,0,0,1,,,,{status}" for status in ("1", "1.0", "TRUE", " Track", "0", "", "lost")]
    result = read(tmp_path, table(*rows), sensors=SENSORS + 'valid = { field = "note", values = [1, "TRACK"] }')
    assert result.totals == (4, 3, 0)


def test_one_table_carries_a_fleet(tmp_path):
    content = table(*(f"{AT},,,,,{rate},0,0,{name}" for rate, name in enumerate(["b", "a", "stranger", " b"])))
    result = read(tmp_path, content, name='["a", "b"]', source='select = { field = "note", value = "{name}" }')
    assert (result.spacecraft.tolist(), result.values[:, 0].tolist()) == ([1, 0, 1], [0, 1, 3])
    assert result.totals == (3, 1, 0)


def test_two_spacecraft_may_read_the_same_rows(tmp_path):
    result = read(tmp_path, table(ROWS[0]), name='["a", "b"]')
    assert (result.spacecraft.tolist(), result.totals) == ([0, 0, 1, 1], (1, 0, 0))


def test_arrival_times_are_spelled_like_the_time_but_not_corrected(tmp_path):
    content = table(*(f"1710496800.25,,,,,1,2,3,{arrival}" for arrival in ("1710496805.25", "", "soon")))
    result = read(tmp_path, content, time=UNIX.replace(" }", ", offset = 2 }"), source='received = "note"')
    assert result.times == [FIRST_NS + 2 * 10**9] * 2
    assert result.received_ns.tolist() == [FIRST_NS + 5 * 10**9, NOT_RECEIVED]
    assert "arrival time" in result.dead_letters[0].reason


@pytest.mark.parametrize(
    "cell", ["1710496800.250000001", "1.710496800250000001e9", " 1710496800.2500000010000000000004"]
)
@pytest.mark.parametrize("neighbour", ["1710496801", "junk", "", "1e30", "1e-400"])
def test_a_decimal_time_keeps_its_last_nanosecond(tmp_path, cell, neighbour):
    assert read(tmp_path, table(f"{cell},,,,,1,2,3,", f"{neighbour},,,,,1,2,3,"), time=UNIX).times[0] == FIRST_NS + 1


def test_a_leap_second_in_text_is_its_own_second(tmp_path):
    texts = ["2016-12-31T23:59:59.5", "2016-12-31T23:59:60.5", "2017-01-01T00:00:00.5", "2017-01-01T00:59:60.5+01:00"]
    times = read(tmp_path, table(*(f"{text},,,,,1,2,3," for text in texts))).times
    assert [(time - times[0]) / 1e9 for time in times] == [0, 1, 2, 1]


def test_text_is_utc_unless_it_or_the_mission_says_otherwise(tmp_path):
    content = table(*(f"{AT}{suffix},,,,,1,2,3," for suffix in ("", " TAI", " GPS", " TT")))
    assert [(time - FIRST_NS) / 1e9 for time in read(tmp_path, content).times] == [0, -37, -18, -69.184]
    on_gps = read(tmp_path, content, time='{ fields = ["time"], scale = "gps" }')
    assert (on_gps.times, on_gps.totals) == ([FIRST_NS - 18 * 10**9] * 2, (2, 0, 2))


def test_the_satellite_is_the_channel(tmp_path):
    sensor = """[[spacecraft.sensor]]
        name = "baseline"
        kind = "gps"
        fields = ["wx", "wy"]
        satellite_field = "note"
        sight_fields = ["qx", "qy", "qz"]
        sight_rate_fields = ["qy", "qz", "qw"]
        baseline = [5, 0, 0]
        sigma = 0.01
        doppler_sigma = 0.01
        time = TIME"""
    result = read(tmp_path, table(*(f"{AT},1,0,0,0,2.5,,,{id}" for id in ("7", "G07", "E07", "7.5"))), sensors=sensor)
    assert (result.samples[:, KEY] & CHANNEL_MASK).tolist() == [7, 7, 24007]
    assert np.isnan(result.values[:, 1]).all()
    assert "satellite id" in result.dead_letters[0].reason


@pytest.mark.parametrize("kind", [pa.timestamp("ms"), pa.timestamp("ns", "Asia/Tokyo"), pa.string()])
def test_parquet_gives_what_csv_gives(tmp_path, kind):
    expected = read(tmp_path, CLEAN.replace("0.6,0.0,0.8", "0,0,0", 1).replace("0.015,-1.25,0.5", ",,"))
    rows = csv.read_csv(tmp_path / "table.csv")
    pq.write_table(rows.set_column(0, "TIME", rows["time"].cast(kind)), tmp_path / "table", row_group_size=3)
    result = drain(mission_for(tmp_path / "table"), reopen=True)
    assert np.array_equal(result.samples, expected.samples)
    assert result.totals == (9, 0, 1)
    assert result.dead_letters[0].offset == 1
    assert b'"qw": 0.0' in result.dead_letters[0].data


def test_parquet_faults_are_named(tmp_path):
    path = tmp_path / "table.parquet"
    pq.write_table(pa.table({name: [1.0] for name in HEADER.split(",")}), path)
    with pytest.raises(UsageError, match='is a number, so the time needs "units"'):
        drain(mission_for(path))
    path.write_bytes(path.read_bytes()[:-9])
    assert drain(mission_for(path, source="watch = true"), final=False).totals == (0, 0, 0)
    with pytest.raises(BoresightError, match="cut short"):
        drain(mission_for(path))


def test_every_row_of_the_opssat_export_is_accounted_for():
    path = shared_data("opssat/O_Q_FB_FI_EST.csv")
    q = np.loadtxt(path, delimiter=",", skiprows=19, usecols=(2, 3, 4, 1))
    norm = np.linalg.norm(q, axis=1)
    placeholder, off_norm = (q == [0, 0, 0, 1]).all(axis=1), abs(norm - 1) > 0.02
    result = drain(load_mission(ROOT / "examples/opssat.toml"))
    assert result.totals == (18_044 - 1888 - 65, 1888, 65)
    assert [letter.offset for letter in result.dead_letters] == (np.flatnonzero(off_norm) + 20).tolist()
    assert sum("all zero" in letter.reason for letter in result.dead_letters) == 57
    good = ~placeholder & ~off_norm
    np.testing.assert_allclose(abs((result.values * q[good]).sum(axis=1)), norm[good], rtol=1e-14)
    assert preview(str(path)).rows.column_names[0] == "DATE TIME"
