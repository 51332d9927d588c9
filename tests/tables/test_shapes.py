"""Tables as ground systems export them give the samples of the plain table, for any block size and across restarts."""

import datetime
import json

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.spatial.transform import Rotation

from boresight.pipeline.formats.tables import lines
from boresight.pipeline.stages.ingest.tables import part_index
from boresight.schemas.errors import UsageError
from tests.tables.reading import FIRST_NS, SENSORS, drain, mission_for, read, read_folder

GYRO, TRACKER = ("wx", "wy", "wz"), ("qx", "qy", "qz", "qw")
FIELDS = GYRO + TRACKER
SECONDS = np.arange(60)
RATES = np.random.default_rng(1).normal(0, 0.01, (60, 3)).round(8)
ATTITUDES = Rotation.from_rotvec(np.outer(0.5 + 0.01 * SECONDS, [0.48, -0.6, 0.64])).as_quat().round(8)
FLIGHT = [dict(zip(FIELDS, row, strict=True)) for row in np.hstack([RATES, ATTITUDES]).tolist()]


def moment(second, ms=0):
    return datetime.datetime(2024, 3, 15, 10) + datetime.timedelta(seconds=second, milliseconds=250 + ms)


def at(second, ms=0):
    return moment(second, ms).isoformat(timespec="milliseconds")


def text(header, rows_of, delimiter=","):
    """`rows_of` gives the rows of one second, from its number and its values."""
    rows = [header, *(row for second, values in enumerate(FLIGHT) for row in rows_of(second, values))]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def of(values, names=FIELDS):
    return [values[name] for name in names]


def assert_the_flight(result, rows, rate_error=0):
    assert result.totals == (rows, 0, 0), result.dead_letters[:2]
    order = np.lexsort([result.times, result.sensors])
    assert np.array(result.times)[order].tolist() == (FIRST_NS + SECONDS * 10**9).tolist() * 2
    np.testing.assert_allclose(result.values[order][:60, :3], RATES, rtol=0, atol=rate_error)
    np.testing.assert_allclose(result.values[order][60:], ATTITUDES, atol=2e-8)


LONG = text(["time", "parameter", "value"], lambda t, v: [[at(t), name, v[name]] for name in FIELDS])
STAGGERED = text(
    ["time", *FIELDS],
    lambda t, v: [
        [at(t), *of(v, GYRO), "", "", "", ""],
        *(
            [at(t, 2 + 2 * k), "", "", "", *(v[n] if n == own else "" for n in TRACKER)]
            for k, own in enumerate(TRACKER)
        ),
    ],
)
SHORT = text(
    ["time", "packet", *FIELDS], lambda t, v: [[at(t), "IMU", *of(v, GYRO)], [at(t), "ST", "", "", "", *of(v, TRACKER)]]
)
NAMED_TWICE = text(
    ["time", "packet", *GYRO, *FIELDS],
    lambda t, v: [[at(t), "MAG", 0.2, 0.1, 0, *[""] * 7], [at(t), "IMU", "", "", "", *of(v)]],
)
INDEXED = SENSORS.replace('"qx", "qy", "qz", "qw"', '"q[0]", "q[1]", "q[2]", "q[3]"')
NESTED = INDEXED.replace('"wx", "wy", "wz"', '"imu.wx", "imu.wy", "imu.wz"')


def gregorian(second):
    return moment(second).strftime("%d %b %Y %H:%M:%S.%f")[:-3]


def report(align, second_name="Note"):
    rows = text(["time", second_name, *FIELDS], lambda t, v: [[gregorian(t), "in sun" * (t % 2), *of(v)]], "|")
    header, *rest = ("".join(f"{cell:{align}27}" for cell in row.split("|")) + "\n" for row in rows.splitlines())
    return "".join([header, "-" * 240 + "\n", *rest])


SHAPES = {
    "a row for each parameter": (LONG, 420, SENSORS),
    "sorted by parameter": (
        "time,parameter,value\n" + "".join(sorted(LONG.splitlines(True)[1:], key=lambda r: r[24:26])),
        420,
        SENSORS,
    ),
    "as InfluxDB writes it": (
        text(["", "table", "time", "_value", "_field"], lambda t, v: [["", 0, at(t), v[n], n] for n in FIELDS[::-1]]),
        420,
        SENSORS,
    ),
    "a parameter that is an array": (
        text(
            ["time", "mnemonic", "raw value", "eng value"],
            lambda t, v: [*([at(t), n, 7, v[n]] for n in GYRO), [at(t), "q", 7, of(v, TRACKER)]],
            ";",
        ),
        240,
        INDEXED,
    ),
    "components tagged apart": (STAGGERED, 300, SENSORS),
    "short rows": (SHORT, 120, SENSORS),
    "an array in a cell": (
        text(["time", *GYRO, "q"], lambda t, v: [[at(t), *of(v, GYRO), f'"{of(v, TRACKER)}"']]),
        60,
        INDEXED,
    ),
    "an array with decimal commas": (
        text(
            ["time", *GYRO, "q"], lambda t, v: [[gregorian(t), *of(v, GYRO), " ".join(map(str, of(v, TRACKER)))]], ";"
        ).replace(".", ","),
        60,
        INDEXED,
    ),
    "a left-aligned report": (report("<"), 60, SENSORS),
    "a right-aligned report": (report(">"), 60, SENSORS),
    "a report with blanks in a name": (
        report("<", "Lighting (from model)").replace("in sun", "sun   ").replace(" " * 30, "   dark" + " " * 23),
        60,
        SENSORS,
    ),
    "JSON Lines": ("".join(json.dumps({"time": at(t)} | v) + "\n" for t, v in enumerate(FLIGHT)), 60, SENSORS),
    "nested JSON Lines, a sensor after the other": (
        "".join(json.dumps({"time": at(t), "imu": v}) + "\n" for t, v in enumerate(FLIGHT))
        + "".join(json.dumps({"time": at(t), "q": of(v, TRACKER)}) + "\n" for t, v in enumerate(FLIGHT)),
        120,
        NESTED,
    ),
    "JSON Lines with a line for each parameter": (
        "".join(json.dumps({"time": at(t), "name": n, "value": v[n]}) + "\n" for t, v in enumerate(FLIGHT) for n in v),
        420,
        SENSORS,
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_needs_no_key(tmp_path, monkeypatch, shape):
    content, rows, sensors = SHAPES[shape]
    assert_the_flight(whole := read(tmp_path, content, sensors=sensors), rows)
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2999)
    monkeypatch.setattr(part_index, "_MOST_HELD", 50)
    monkeypatch.setattr(part_index, "_SMALL_BLOCK", 30)
    in_pieces = drain(mission_for(tmp_path / "table.csv", sensors=sensors), reopen=True)
    assert np.array_equal(in_pieces.samples, whole.samples)
    assert in_pieces.totals == whole.totals


@pytest.mark.parametrize(
    "shape", ["a row for each parameter", "sorted by parameter", "components tagged apart", "JSON Lines"]
)
def test_a_watched_file_may_end_within_a_sample(tmp_path, shape):
    content, rows, _ = SHAPES[shape]
    whole = read(tmp_path, content)
    mission, parts, state = mission_for(tmp_path / "table.csv", source="watch = true"), [], None
    for size in [*range(1, len(content), 1013), len(content)]:
        (tmp_path / "table.csv").write_text(content[:size])
        parts.append(drain(mission, state, final=False))
        state = parts[-1].state
    assert np.array_equal(np.concatenate([part.samples for part in parts]), whole.samples)
    assert np.sum([part.totals for part in parts], axis=0).tolist() == [rows, 0, 0]


def test_a_lost_component_costs_only_its_sample(tmp_path):
    result = read(tmp_path, LONG.replace(f"{at(7)},wy,", f"{at(7)},temperature,"))
    assert result.totals == (417, 1, 2)
    assert 'no row has "wy" within 20 ms' in result.dead_letters[0].reason
    assert result.values[np.equal(result.sensors, 0), :3].tolist() == np.delete(RATES, 7, axis=0).tolist()


def test_the_components_of_fast_samples_are_never_mixed(tmp_path):
    content = text(
        ["time", "name", "value"], lambda t, v: [[at(0, 10 * t + 2 * k), n, v[n]] for k, n in enumerate(GYRO)]
    )
    result = read(tmp_path, content)
    assert result.values[:, :3].tolist() == RATES[:1].tolist()
    assert '"join_within"' in result.dead_letters[0].reason
    assert read(tmp_path, content, source='join_within = "4 ms"').values[:, :3].tolist() == RATES.tolist()


def test_a_status_may_be_a_parameter_and_a_fleet_may_share_the_table(tmp_path):
    content = text(
        ["time", "craft", "name", "value"],
        lambda t, v: [
            [at(t), craft, name, (v | {"mode": "LOST" if t % 2 and craft == "b" else "TRACK"})[name]]
            for name in ("mode", *TRACKER)
            for craft in "ab"
        ],
    )
    sensors, select = (
        SENSORS + 'valid = { field = "mode", values = ["TRACK"] }',
        '{ field = "craft", value = "{name}" }',
    )
    result = read(tmp_path, content, sensors=sensors, name='["a", "b"]', source=f"select = {select}")
    np.testing.assert_allclose(result.values[result.spacecraft == 0], ATTITUDES, atol=2e-8)
    np.testing.assert_allclose(result.values[result.spacecraft == 1], ATTITUDES[::2], atol=2e-8)


def test_an_unusual_value_column_is_asked_for(tmp_path):
    content = LONG.replace("value", "Messwert")
    with pytest.raises(UsageError, match='"value_column"'):
        read(tmp_path, content)
    assert_the_flight(read(tmp_path, content, source='value_column = "Messwert"'), 420)


def files_of(groups, heading=None):
    return {
        f"{'_'.join(names)}.csv": text(["time", *(heading or names)], lambda t, v, n=names: [[at(t), *of(v, n)]])
        for names in groups
    }


@pytest.mark.parametrize(
    ("files", "rows"),
    [
        (files_of([GYRO, TRACKER]), 120),
        (files_of([[name] for name in FIELDS]), 420),
        (files_of([[name] for name in FIELDS], ["value"]), 420),
    ],
    ids=["sensor", "parameter", "parameter, named by the file"],
)
def test_a_file_for_each(tmp_path, files, rows):
    assert_the_flight(read_folder(tmp_path, files), rows)


def test_a_field_that_no_file_has_is_named(tmp_path):
    files = files_of([GYRO, TRACKER])
    with pytest.raises(UsageError, match='sensor "tracker": the table has no column "qx"'):
        read_folder(tmp_path, {"imu.csv": files["wx_wy_wz.csv"]})
    with pytest.raises(UsageError, match=r'no column "qw". Did you mean "q_w"'):
        read_folder(tmp_path, {"st.csv": files["qx_qy_qz_qw.csv"].replace("qw", "q_w")})


def test_watched_parameter_files_may_come_in_any_order(tmp_path):
    files, source = files_of([[name] for name in GYRO]), "watch = true"
    early = read_folder(tmp_path, {name: files[name] for name in ("wy.csv", "wz.csv")}, source=source)
    assert (len(early.samples), early.dead_letters) == (0, [])
    late = read_folder(tmp_path, {"wx.csv": files["wx.csv"]}, source=source)
    assert late.values[:, :3].tolist() == RATES.tolist()


def test_columns_of_one_name_are_told_apart_by_valid_or_by_number(tmp_path):
    picked = SENSORS.replace("1e-4", '1e-4\nvalid = { field = "packet", values = ["IMU"] }')
    numbered = SENSORS.replace('"wx", "wy", "wz"', '"wx#2", "wy#2", "wz#2"')
    for sensors in (picked, numbered):
        result = read(tmp_path, NAMED_TWICE, sensors=sensors)
        assert result.totals == (60, 60, 0)
        assert_the_flight(result._replace(totals=(60, 0, 0)), 60)
    with pytest.raises(UsageError, match=r'2 columns are named "wx". Write "wx#1"'):
        read(tmp_path, NAMED_TWICE)
    both = read(tmp_path, NAMED_TWICE.replace("IMU,,,", "IMU,1,2,3", 1), sensors=picked)
    assert 'the columns named "wx" differ' in both.dead_letters[0].reason


def test_a_row_that_is_cut_once_is_not_a_short_row(tmp_path):
    rows = text(["time", *FIELDS], lambda t, v: [[at(t), *of(v)]]).splitlines()
    rows[9] = ",".join(rows[9].split(",")[:4])[:-5]
    assert [letter.reason for letter in read(tmp_path, "\n".join(rows)).dead_letters] == [
        "the row has 4 cells, and the header 8"
    ]


@pytest.mark.parametrize("key", ['unit = "deg/s"', ""])
def test_a_cell_may_carry_its_unit(tmp_path, key):
    def spelled(t, v):
        wx, wy, wz = np.degrees(of(v, GYRO))
        return [[at(t), f"{wx:.9f} °/s", f"{wy * 1e3:.6f} m°/s", f"{wz * 3600:.6f}deg/h", *of(v, TRACKER)]]

    content, sensors = text(["time", *FIELDS], spelled), SENSORS.replace("1e-4", f"1e-4\n{key}")
    assert_the_flight(read(tmp_path, content, sensors=sensors), 60, rate_error=1e-10)
    [letter] = read(tmp_path, content.replace("°/s", "m/s", 1), sensors=sensors).dead_letters
    assert letter.reason.endswith(f'column "wx" holds "{np.degrees(RATES[0, 0]):.9f} m/s"')


@pytest.mark.parametrize("in_one_cell", [True, False])
def test_arrays_give_a_sample_for_each_element(tmp_path, in_one_cell):
    sensors = SENSORS.split("\n\n")[0].replace('"wx", "wy", "wz"', '"wx[*]", "wy[*]", "wz[*]"')
    header = GYRO if in_one_cell else [f"{name}[{k}]" for name in GYRO for k in range(10)]
    rows = [["time", *header]]
    for second in range(9, 60, 10):
        newest_first = RATES[second - 9 : second + 1][::-1].T
        rows.append([at(second), *map(str, newest_first.tolist() if in_one_cell else newest_first.ravel())])
    content, time = "\n".join(map(";".join, rows)), '{ fields = ["time"], step = "-1 s" }'
    result = read(tmp_path, content, sensors=sensors, time=time)
    assert sorted(result.times) == (FIRST_NS + SECONDS * 10**9).tolist()
    assert result.values[np.argsort(result.times), :3].tolist() == RATES.tolist()
    if in_one_cell:
        [letter] = read(tmp_path, content.replace("[", "[0, ", 1), sensors=sensors, time=time).dead_letters
        assert '"wx[*]" has 11, "wy[*]" has 10' in letter.reason


def test_parquet_lists_and_structs(tmp_path):
    rows = [{"time": moment(t), "imu": v, "q": of(v, TRACKER)} for t, v in enumerate(FLIGHT)]
    pq.write_table(pa.Table.from_pylist(rows), path := tmp_path / "table.parquet", row_group_size=25)
    assert_the_flight(drain(mission_for(path, sensors=NESTED), reopen=True), 60)


def test_a_bad_json_line_costs_no_other(tmp_path):
    content = SHAPES["JSON Lines"][0] + '{"time": "2024\n' + '{"a":' * 100_000 + '\n[1]\n{"wx": "\\ud800"}\n'
    result = read(tmp_path, content)
    assert result.totals == (60, 0, 4)
    assert result.dead_letters[0].reason.startswith("the line is not a JSON object: Unterminated string")
    with pytest.raises(UsageError, match=r'no column "qw". Did you mean "q_w"'):
        read(tmp_path, content.replace("qw", "q_w"))


def test_a_workbook_gives_the_sheet_that_fits(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "export.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("ADCS")
    for row in [["Export"], [], ["Time", *FIELDS], *([moment(t), *of(v)] for t, v in enumerate(FLIGHT))]:
        sheet.append(row)
    book.save(path)
    assert_the_flight(drain(mission_for(path), reopen=True), 60)
    book.copy_worksheet(sheet)["B5"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(UsageError, match=r'"ADCS" and "ADCS Copy" both fit. Set the source key "sheet"'):
        drain(mission_for(path))
    [letter] = drain(mission_for(path, source='sheet = "ADCS Copy"')).dead_letters
    assert (letter.offset, letter.reason[-27:]) == (5, 'column "wx" holds "#DIV/0!"')
    path.write_bytes(path.read_bytes()[:-40])
    assert drain(mission_for(path, source="watch = true"), final=False).totals == (0, 0, 0)


def test_a_workbook_may_have_the_date_and_the_time_of_day_apart(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "export.xlsx"
    book.active.append(["date", "time", *FIELDS])
    for t, v in enumerate(FLIGHT):
        book.active.append([moment(t).date(), moment(t).time(), *of(v)])
    book.save(path)
    assert_the_flight(drain(mission_for(path, time='{ fields = ["date", "time"] }')), 60)


def test_a_table_that_names_none_of_the_parameters_is_refused(tmp_path):
    with pytest.raises(UsageError, match='no column and no row names a sensor\'s field, such as "wx", "qx"'):
        read(tmp_path, LONG.replace(",w", ",rate_").replace(",q", ",att_"))


def test_one_json_document_is_refused_by_name(tmp_path):
    with pytest.raises(UsageError, match="one JSON document"):
        read(tmp_path, json.dumps(FLIGHT, indent=2))
