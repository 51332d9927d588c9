import csv
import tomllib

import numpy as np
import pytest

from boresight.pipeline.tools import simulator as sim
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission
from tests.setup.missions import command, example, excerpt_of
from tests.support import shared_data


@pytest.fixture
def draft(tmp_path, capsys):
    def drafted(*files):
        path = tmp_path / "drafts" / "mission.toml"
        command(capsys, "init", *files, "--out", path)
        return path, tomllib.loads(path.read_text())["spacecraft"][0]

    return drafted


def choose(path, **choices):
    text = path.read_text()
    for key, value in choices.items():
        text = text.replace(f'{key} = "?"', f'{key} = "{value}"')
    path.write_text(text)
    return load_mission(path)


def write_export(path, flight, names):
    """As an archive might: Unix time, deg/s, and the inverse quaternion with its scalar first."""
    t, noise = np.arange(0, flight.duration, 0.5), np.random.default_rng(1).normal
    q = flight.attitude(t).inv().as_quat(scalar_first=True) + noise(0, 1e-5, (len(t), 4))
    rows = np.column_stack([1.7e9 + t, np.degrees(flight.rate(t)) + noise(0.002, 1e-3, (len(t), 3)), q])
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([names, *rows.tolist()])
    return path


NAMES = ["time", "gyro_x", "gyro_y", "gyro_z", "q0", "q1", "q2", "q3"]


def test_motion_settles_the_conventions_but_not_the_clock(draft, tmp_path, capsys):
    path, craft = draft(write_export(tmp_path / "export.csv", sim.tumbling(10), NAMES))
    gyro, attitude = craft["sensor"]
    assert (gyro["unit"], attitude["order"], attitude["direction"]) == ("deg/s", "wxyz", "reference_in_body")
    assert '"1970-01-01" gives 2023-11-14' in path.read_text()
    with pytest.raises(UsageError, match="epoch"):
        load_mission(path)
    choose(path, epoch="1970-01-01", scale="utc")
    assert "No mistake found" in command(capsys, "check", path)


def test_a_hold_settles_nothing(draft, tmp_path):
    _, craft = draft(write_export(tmp_path / "export.csv", sim.inertial_hold(10), NAMES))
    gyro, attitude = craft["sensor"]
    assert gyro["unit"] == attitude["order"] == attitude["direction"] == "?"


def test_odd_names_stay_text(draft, tmp_path):
    names = ["unix time", *(f'rate "{axis}" \\ [deg/s]' for axis in "xyz"), "a]]", "b = 1 #", "ç\u202e", "d\U0001f6f0"]
    path, craft = draft(write_export(tmp_path / 'a "b"\n[c].csv', sim.tumbling(10), names))
    assert [sensor["fields"] for sensor in craft["sensor"]] == [names[1:4], names[4:]]
    assert len(excerpt_of(load_mission(path)).samples) == 2400


@pytest.mark.parametrize("form", ["packets", "csv", "parquet"])
def test_reads_what_the_simulators_own_mission_reads(draft, tmp_path, form):
    flight = sim.tumbling(5).with_sensors(sim.Gyro(), sim.Tracker(), sim.Vector(name="field", reference="dipole"))
    right = load_mission(sim.simulate(flight, tmp_path, form=form))
    path, _ = draft(*tmp_path.glob("*.xml"), *(tmp_path / "telemetry").iterdir())
    assert np.array_equal(excerpt_of(choose(path, epoch="1958-01-01", scale="tai")).samples, excerpt_of(right).samples)


def test_jpss1_gets_the_quaternions_own_time(draft):
    folder = shared_data("jpss1")
    path, craft = draft(folder / "jpss1_geolocation_xtce_v1.xml", *folder.glob("*.DAT1"))
    assert craft["sensor"][0]["direction"] == craft["sensor"][0]["time"]["scale"] == "?"
    mission = choose(path, scale="utc", direction="body_in_reference")
    assert np.array_equal(excerpt_of(mission).samples, excerpt_of(example("jpss1")).samples)


def test_opssat_is_found_by_its_values(draft):
    path, craft = draft(shared_data("opssat/O_Q_FB_FI_EST.csv"))
    assert craft["sensor"][0]["order"] == "?"
    mission = choose(path, order="wxyz", direction="body_in_reference")
    assert np.array_equal(excerpt_of(mission).samples, excerpt_of(example("opssat")).samples)


def test_an_aem_needs_no_choice(draft):
    path, _ = draft(shared_data("aem/AEMExample01.txt"))
    assert len(excerpt_of(load_mission(path)).samples) == 4  # the other four are outside the useable spans


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ("lunar-flashlight/apid113*", "APID 113, 165 bytes: 755"),
        ("tm-frames/hera*", 'frames = { kind = "tm", length = 1113 }'),
        ("tm-frames/stereo*", 'frames = { kind = "tm", length = 1115, crc = true }'),
        ("lunar-flashlight/*.u8", 'frames = { kind = "aos", length = 1113 }'),
        ("suchai3/*1113*", '# fields = ["acc_x", "acc_y", "acc_z"]'),
        ("ctim/c*", "its values never change"),
        ("xtce-bogussat/*-2.xml", "Nothing here looks like an attitude"),
        ("xtce-fprime/Ref*", "Nothing here looks like an attitude"),
    ],
)
def test_what_is_unclear_is_said_and_does_not_run(draft, files, words):
    folder, pattern = files.split("/")
    path, _ = draft(*shared_data(folder).glob(pattern))
    assert words in path.read_text()
    with pytest.raises(UsageError):
        load_mission(path)


def test_overwrites_nothing_and_names_a_missing_file(tmp_path, capsys):
    (mine := tmp_path / "mission.toml").write_text("mine")
    assert "overwrites nothing" in command(capsys, "init", mine, "--out", mine, status=2)
    assert mine.read_text() == "mine"
    assert "lost.csv: no such file" in command(capsys, "init", tmp_path / "lost.csv", status=2)


def test_tables_of_one_kind_are_all_read(draft, tmp_path):
    first = write_export(tmp_path / "monday.csv", sim.tumbling(5), NAMES)
    second = write_export(tmp_path / "extra.txt", sim.tumbling(10), NAMES)
    path, _ = draft(first, second)
    assert len(excerpt_of(choose(path, epoch="1970-01-01", scale="utc")).samples) == 2400
