"""A wrong mission file gives one line that names the file, the place and the cause, and writes nothing."""

import pytest

from boresight.pipeline.cli import main
from boresight.pipeline.tools.simulator import nadir_pointing, simulate
from boresight.schemas.mission import Mission, load_mission


@pytest.fixture
def mission(tmp_path):
    return simulate(nadir_pointing(minutes=0.1, name="sat1"), tmp_path, truth_step=None)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[[spacecraft]]", 'max_dely = "3 s"\n[[spacecraft]]', 'unknown key "max_dely". Did you mean "max_delay"?'),
        (
            "[[spacecraft]]",
            'max_delay = "3 deg"\n[[spacecraft]]',
            'max_delay: "3 deg" measures rad, where s is expected',
        ),
        ("[[spacecraft]]", 'late = "ignore"\n[[spacecraft]]', "late: should be 'replay' or 'project', not 'ignore'"),
        ("[[spacecraft]]", "[spacecraft]", "double brackets"),
        ("[[spacecraft]]", "[[spacecraft]", "not valid TOML"),
        ('name = "sat1"', 'name = ["a", "A"]', '2 spacecraft are named "a"'),
        ('name = "sat1"', "name = []", "there is no spacecraft"),
        ('name = "sat1"', 'name = "a\\tb"', "control character"),
        ('name = "sat1"', 'name = "sat1"\nestimator = "mefk"', 'unknown estimator "mefk". Did you mean "mekf"?'),
        ('name = "sat1"', 'name = "sat1"\nestimator = "rare"', "gps"),
        ('order = "xyzw"\n', "", 'spacecraft "sat1": sensor "tracker": the key "order" is required'),
        ("sigma = [", "sgima = [", 'sensor "tracker": unknown key "sgima". Did you mean "sigma"?'),
        ('kind = "gyro"', 'kind = "giro"', 'sensor "gyro": unknown kind "giro"'),
        ('kind = "gyro"', 'kind = "gyro"\nmounting = [0, 0, 1, 1]', "mounting: a quaternion has length 1"),
        ('kind = "gyro"', 'kind = "gyro"\nsource = "down"', 'no source is named "down"'),
        ('"Q_W"', '"QW"', 'has no field "QW". Did you mean "Q_W"?'),
        (', "Q_Z", "Q_W"', "", "fields: expected 4 (a quaternion), 3"),
        ("telemetry/", "nowhere/", "nowhere/sat1.bin"),
        ("packets.xml", "missing.xml", "missing.xml"),
    ],
)
def test_one_clear_line(mission, old, new, said, capsys):
    text = mission.read_text()
    assert old in text
    mission.write_text(text.replace(old, new))
    assert main(["run", str(mission), "--out", str(mission.parent / "out")]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert said in line
    assert str(mission.parent) in line
    assert not (mission.parent / "out").exists()


def test_a_missing_mission_file(tmp_path, capsys):
    assert main(["run", str(tmp_path / "no.toml"), "--out", str(tmp_path)]) == 2
    assert capsys.readouterr().err == f"boresight: {tmp_path}/no.toml: No such file or directory\n"


def test_input_with_nothing_usable_fails_with_its_totals(mission, capsys):
    (mission.parent / "telemetry" / "sat1.bin").write_bytes(b"\xee" * 500)
    assert main(["run", str(mission), "--out", str(mission.parent / "out"), "--json"]) == 1
    said = capsys.readouterr()
    assert '"decoded": 0' in said.out
    assert "nothing usable" in said.err.splitlines()[-1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_means_the_same(mission, encoding):
    clean = load_mission(mission)
    mission.write_bytes(mission.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_mission(mission) == clean


def test_a_list_of_names_is_a_fleet_with_a_path_each(mission):
    mission.write_text(mission.read_text().replace('name = "sat1"', 'name = ["a", "b"]'))
    fleet = load_mission(mission)
    assert [craft.sources[0].path for craft in fleet.spacecraft] == [
        f"{mission.parent}/telemetry/{n}.bin" for n in "ab"
    ]
    assert Mission.from_json(fleet.to_json()).spacecraft == fleet.spacecraft


def test_a_partitions_share_reads_back_though_definitive_files_name_other_spacecraft(tmp_path):
    path = simulate([nadir_pointing(0.1, name=name) for name in ("a", "b")], tmp_path)
    path.write_text(path.read_text() + '\n[[definitive]]\nspacecraft = ["b"]\nto = "b-{date}-v{version}.aem"\n')
    mission = load_mission(path)
    for craft, tables in zip(mission.spacecraft, (0, 1), strict=True):
        assert len(Mission.from_json(mission.with_spacecraft((craft,)).to_json()).definitive) == tables
