import tomllib

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import space_packet_parser as spp
from scipy.spatial.transform import Rotation

from boresight.estimators.samples import TIME, sensors_of, values_of
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator import telemetry
from boresight.pipeline.tools.simulator.truth import Truth, summarize
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission.load import load_mission
from tests.support import ROOT, boresight

AWKWARD_NAMES = ["<img src=x onerror=alert(1)>", "=1+1", "../x", "\"a\\b'", "*[?]", "{name}", "..", "é🛰", "nul", "ok"]
LATE = sim.nadir_pointing(2, downlink=sim.Downlink(duplicates=0.1, shuffle=3)).with_sensors(
    sim.Gyro(), sim.Tracker(delay=40), sim.Vector(name="mag <1>", reference="dipole"), sim.Gps(baseline=(1, 2, 3))
)


def test_another_parser_reads_the_packets_by_the_xtce(tmp_path):
    sim.simulate(LATE, tmp_path)
    definition = spp.load_xtce(tmp_path / "packets.xml")
    with (tmp_path / "telemetry" / "sat.bin").open("rb") as file:
        parsed = [definition.parse_bytes(packet) for packet in spp.ccsds_generator(file)]
    found = []
    for packet in parsed:
        values = [float(value) for value in packet.values()][11:]
        tag = packet["SECONDS"] * 10**9 + packet["NANOSECONDS"]
        found.append((tag, (packet["PKT_APID"] - 100) << 16 | packet["SATELLITE"], *values, *[0] * (8 - len(values))))
    samples, _ = LATE.arrivals()
    assert found == [
        (*head, *values) for head, values in zip(samples[:, :2].tolist(), values_of(samples).tolist(), strict=True)
    ]


def test_windows_do_not_change_what_arrives_or_when(monkeypatch):
    fleet = [LATE, LATE.but(name="other")]
    whole = sim.packets_of(fleet)
    monkeypatch.setattr(telemetry, "_ROWS_AT_ONCE", 1)
    windowed = sim.packets_of(fleet)
    assert np.array_equal(windowed.received_ns, np.sort(whole.received_ns))
    assert sorted(windowed.tolist()) == sorted(whole.tolist())


@pytest.mark.parametrize(("form", "read"), [("csv", pyarrow.csv.read_csv), ("parquet", pq.read_table)])
def test_a_table_has_each_sample_with_its_arrival_time(tmp_path, form, read):
    sim.simulate(LATE, tmp_path, form=form)
    table = read(tmp_path / "telemetry" / f"sat.{form}")
    samples, received_ns = LATE.arrivals()
    assert np.array_equal(table["received"], received_ns)
    assert np.array_equal(table["tai_ns"], samples[:, TIME])
    assert np.array_equal(table["TRACKER_101_Q_W"].drop_null(), values_of(samples)[sensors_of(samples) == 1, 3])


@pytest.mark.parametrize("one_stream", [False, True])
def test_names_stay_text(tmp_path, one_stream):
    flights = [sim.inertial_hold(0.1, name=name) for name in AWKWARD_NAMES]
    mission = load_mission(sim.simulate(flights, tmp_path / "in", one_stream=one_stream))
    assert [craft.name for craft in mission.spacecraft] == AWKWARD_NAMES
    files = {str(path) for path in (tmp_path / "in" / "telemetry").iterdir()}
    assert {craft.sources[0].path for craft in mission.spacecraft} == files
    assert len(files) == (1 if one_stream else len(flights))
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_a_users_own_mission_file_is_never_replaced(tmp_path):
    (tmp_path / "mission.toml").write_text("# mine")
    with pytest.raises(UsageError, match="will not replace"):
        sim.simulate(LATE, tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("mission.toml", "# mine")]


def test_simulating_again_leaves_no_stale_truth(tmp_path):
    sim.simulate(LATE, tmp_path)
    sim.simulate(LATE.but(seed=1), tmp_path, truth_step=None)
    assert not (tmp_path / "truth.parquet").exists()


@pytest.mark.parametrize(("step", "rows"), [(0, 108_000), (10, 1080)])
def test_a_known_error_is_measured_against_the_truth_file(tmp_path, step, rows):
    flight = sim.slewing(180)
    sim.simulate([sim.spinning(1, name="other"), flight], tmp_path, truth_step=step)
    t = np.arange(108_000) / 10
    q = (flight.attitude(t) * Rotation.from_rotvec([3e-5, 0, -4e-5])).as_quat()
    floats = np.hstack([q, flight.rate(t) + 1e-6, np.full((len(t), 6), 1.2e-5)])
    names = ["qx", "qy", "qz", "qw", "wx", "wy", "wz", *(f"sigma_{kind}{axis}" for kind in "aw" for axis in "xyz")]
    estimates = pa.table({"tai_ns": flight.tai_ns(t), **dict(zip(names, floats.T, strict=True))}).to_batches(25_000)
    truth = Truth(tmp_path / "truth.parquet")
    assert summarize(truth.errors("sat", estimates)) == pytest.approx((rows, 5e-5, 5e-5, 3**0.5 * 1e-6, 2 / 3))
    np.testing.assert_allclose(next(truth.errors("sat", estimates)).attitude[-1], [3e-5, 0, -4e-5], atol=1e-12)
    assert summarize(truth.errors("unknown", estimates)) is None


def test_truth_from_a_later_release_is_refused(tmp_path):
    metadata = {"boresight.kind": "truth", "boresight.version": "2"}
    pq.write_table(pa.table({"x": [1]}, metadata=metadata), tmp_path / "truth.parquet")
    with pytest.raises(BoresightError, match="format version 2"):
        Truth(tmp_path / "truth.parquet")


@pytest.mark.parametrize("path", sorted((ROOT / "examples" / "scenarios").glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_fly(path):
    assert all(len(flight.samples(0, 10)) >= 110 for flight in sim.load_scenario(path).flights)


def test_the_command_writes_a_fleet(tmp_path):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(
        'duration = 10\nstart = 2030-01-01T02:00:00+02:00\nlate = "project"\n[[spacecraft]]\nname = "s"\ncount = 10'
    )
    boresight("simulate", scenario, "--out", tmp_path / "in", "--truth-step", "5 s")
    mission = tomllib.loads((tmp_path / "in" / "mission.toml").read_text())
    assert mission["late"] == "project"
    assert mission["spacecraft"][0]["name"][8:] == ["s-09", "s-10"]
    truth = pq.read_table(tmp_path / "in" / "truth.parquet")
    assert len(truth) == 20
    assert truth["time"][0].as_py().isoformat() == "2030-01-01T00:00:00+00:00"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('sensor = [{ kind = "gyro", rte = 5 }]', 'unknown key "rte". Did you mean "rate"'),
        ('sensor = [{ kind = "gyro", rate = "5 deg" }]', "measures rad, where s\\^-1 is expected"),
        ('sensor = [{ kind = "gyro" }, { kind = "gyro" }]', 'two sensors are named "gyro"'),
        ('sensor = [{ kind = "gyro", jitter = 1 }]', "shorter than the time between samples"),
        ('fault = [{ kind = "frozen", sensor = "trackr" }]', 'Did you mean "tracker"'),
        ('fault = [{ kind = "melted" }]', 'unknown kind "melted"'),
        ('motion = [{ kind = "spin", rate = 1 }, { kind = "nadir" }]', "can only be the first"),
        ('motion = [{ kind = "sinusoid", amplitude = 1, period = 9, axis = [0, 0, 0] }]', "all zeros"),
        ("inertia = [[1, 0, 0], [0, -1, 0], [0, 0, 1]]", "positive definite"),
        ('estimator = "mekff"', 'Did you mean "mekf"'),
        ('estimator = "mekf"\nsensor = [{ kind = "quaternion" }]', "needs a sensor of kind .?gyro"),
        ("downlink = { pass_every = 60 }", "give both"),
        ('[[spacecraft]]\nname = "SAT"', '2 spacecraft are named "sat"'),
    ],
)
def test_a_wrong_scenario_is_explained(tmp_path, keys, message):
    path = tmp_path / "scenario.toml"
    path.write_text(f'duration = 10\n[[spacecraft]]\nname = "sat"\n{keys}')
    with pytest.raises(UsageError, match=f"scenario.toml: .*{message}"):
        sim.load_scenario(path)
