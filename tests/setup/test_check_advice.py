"""`check` blames the right thing, and gives no advice that would hide a fault."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator.stories import magnetometer, sun_sensor
from boresight.schemas.mission import load_mission
from tests.setup.missions import changed, command, findings_of, mended, said, simulated, tabled
from tests.support import boresight as in_a_process


def wrong_in(mission):
    (wrong,) = (finding for finding in findings_of(mission) if finding.verdict == "WRONG")
    return wrong


def with_mean_gyro(rate, **more):
    return sim.slewing(6).with_sensors(sim.Gyro(rate=rate, sample="mean", **more), sim.Tracker())


@pytest.mark.parametrize(
    ("rate", "count", "written", "late"),
    [
        (10, 1.0, "rad/s", 0),
        (4, np.radians(1), "deg/s", 0),
        (2, np.radians(1), "rad/s", 0),
        (5, 0.25 * sim.ARCSEC, "urad/s", 0),
        (2, 1.0, "rad/s", -0.5),
    ],
    ids=["rad", "deg", "deg as rad/s", "counts", "tagged at the start"],
)
def test_increments_are_recognised(tmp_path, rate, count, written, late):
    flight = with_mean_gyro(rate, time_offset=late)
    mission = load_mission(tabled(flight, tmp_path, lambda rates, period: rates * period / count, unit=written))
    wrong = wrong_in(mission)
    assert {edit.sensor for edits in (wrong.edits, *wrong.alternatives) for edit in edits} == {"gyro"}
    right = mended(mission, wrong.edits)
    gyro = right.spacecraft[0].sensors[0]
    assert (gyro.sample, gyro.unit, gyro.time.offset) == ("increment", pytest.approx(count, rel=0.003), -late)
    assert not said(findings_of(right), "WRONG")


def test_a_mean_rate_moves_no_attitude_sensor(tmp_path):
    wrong = wrong_in(load_mission(tabled(with_mean_gyro(1), tmp_path)))
    assert wrong.edits == (("gyro", 'sample = "mean"'),)
    assert wrong.alternatives == ((("gyro", 'sample = "increment"'), ("gyro", 'unit = "rad"')),)


def test_a_delay_that_either_sensor_could_cause_is_left_open(tmp_path):
    wrong = wrong_in(load_mission(tabled(with_mean_gyro(1, time_offset=-1), tmp_path)))
    assert not wrong.edits and {edit.sensor for edit in wrong.alternatives[0]} == {"gyro"}


def test_the_unit_of_skewed_counters_is_given_as_an_angle(tmp_path):
    axes = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]])

    def counts(rates, period):
        return np.degrees(np.cumsum(rates * period, axis=0) @ axes.T / 3**0.5)

    path = tabled(with_mean_gyro(2), tmp_path, counts, sample="count", axes=axes.tolist())
    assert wrong_in(load_mission(path)).edits == (("gyro", 'unit = "deg"'),)


def test_a_scale_that_the_filter_could_learn_is_still_reported(tmp_path):
    result = boresight.check(tabled(sim.slewing(6), tmp_path, lambda rates, _: rates / 1.15))
    assert not result.ok and 'unit = "1.15 rad/s"' in str(result)


def test_a_time_in_the_wrong_unit_is_not_blamed_on_the_gyro(tmp_path):
    clock = {"time": {"units": ["ms"], "epoch": "1970-01-01"}}
    wrong = wrong_in(changed(load_mission(tabled(sim.slewing(6), tmp_path)), gyro=clock, tracker=clock))
    assert not wrong.edits and "time's fields" in wrong.detail


def test_seconds_with_their_bytes_swapped_are_blamed(tmp_path, capsys):
    path = tabled(sim.slewing(1).with_sensors(sim.Gyro(rate=1), sim.Tracker()), tmp_path)
    path.write_text(path.read_text().replace("2026-01-01", "1958-01-01"))
    swapped = (2_089_187_000 + np.arange(60, dtype=np.uint32)).byteswap()
    for file in tmp_path.glob("*.csv"):
        header, *rows = file.read_text().splitlines()
        file.write_text(
            "\n".join([header, *(f"{t},{row.partition(',')[2]}" for t, row in zip(swapped, rows, strict=True))])
        )
    printed = command(capsys, "check", path, status=2)
    assert "byte order" in printed and "unit =" not in printed


@pytest.fixture
def with_a_spare(tmp_path):
    return tabled(sim.slewing(1).with_sensors(sim.Gyro(), sim.Tracker(), sim.Tracker(name="spare")), tmp_path)


@pytest.mark.parametrize(
    ("sensor", "rows", "verdict", "words"),
    [
        ("spare", "", "warning", "no sample"),
        ("gyro", "", "WRONG", "mekf needs it"),
        ("spare", "1,0,0,0,5\n2,0,0,5,0\n", "WRONG", "all are rejected: the quaternion's norm"),
    ],
)
def test_a_sensor_that_gives_nothing(with_a_spare, sensor, rows, verdict, words):
    file = with_a_spare.with_name(f"{sensor}.csv")
    file.write_text(file.read_text().splitlines(keepends=True)[0] + rows)
    result = boresight.check(with_a_spare)
    (finding,) = (finding for finding in result.findings["sat"] if finding.topic == f'"{sensor}"')
    assert finding.verdict == verdict and words in finding.detail
    assert result.ok == (verdict == "warning")


@pytest.fixture(scope="module")
def gyroless(tmp_path_factory):
    second = sim.Tracker(name="second", mounting=(0.6, 0, 0, 0.8), phase=0.4)
    flight = sim.slewing(6).with_sensors(sim.Tracker(), second, sun_sensor(eclipses=False), magnetometer())
    return simulated(flight, tmp_path_factory.mktemp("gyroless"))


def test_attitude_sensors_that_agree_are_confirmed_without_a_gyro(gyroless):
    verdicts = [finding.verdict for finding in findings_of(gyroless) if 'against "tracker"' in finding.topic]
    assert verdicts == ["ok"] * 3


@pytest.mark.parametrize(
    "keys",
    [
        {"second": {"order": "wxyz"}},
        {"second": {"direction": "reference_in_body"}},
        {"second": {"mounting": [0, 0, 0, 1]}},
        {"second": {"time": {"offset": 18}}},
        {"sun": {"scale": (-np.eye(3)).tolist()}},
    ],
    ids=str,
)
def test_attitude_sensors_are_mended_against_each_other(gyroless, keys):
    wrong = changed(gyroless, **keys)
    edits = wrong_in(wrong).edits
    assert {edit.sensor for edit in edits} == set(keys)
    assert not said(findings_of(mended(wrong, edits)), "WRONG")


def test_trackers_a_minute_of_arc_apart_are_sent_to_calibrate(gyroless):
    mounting = Rotation.from_quat([0.6, 0, 0, 0.8]) * Rotation.from_rotvec([60 * sim.ARCSEC, 0, 0])
    findings = findings_of(changed(gyroless, second={"mounting": mounting.as_quat().tolist()}))
    assert "arcsec apart. boresight calibrate" in said(findings, "warning") and not said(findings, "WRONG")


def test_two_vectors_must_keep_their_angle(tmp_path):
    mission = simulated(sim.slewing(6).with_sensors(*sim.two_vectors()), tmp_path)
    assert "angle between them is right" in said(findings_of(mission), "ok")
    assert "apart" in wrong_in(changed(mission, star={"mounting": [0.6, 0, 0, 0.8]})).detail


def test_a_tracker_is_not_interpolated_across_a_whole_turn(tmp_path):
    trackers = sim.Tracker(rate=0.1), sim.Tracker(name="second", phase=0.5)
    mission = simulated(sim.spinning(5, rate=(0, 0, 0.63)).with_sensors(*trackers), tmp_path)
    assert {finding.verdict for finding in findings_of(mission)} == {"cannot tell"}


def rewrite_tracker(mission, values):
    """`values` gives each row's, from its number and those of all rows."""
    file = mission.with_name("tracker.csv")
    header, *rows = file.read_text().splitlines()
    times, written = zip(*(row.split(",", 1) for row in rows), strict=True)
    file.write_text("\n".join([header, *(f"{time},{values(n, written)}" for n, time in enumerate(times))]))


@pytest.mark.parametrize(("story", "is_wrong"), [(sim.slewing, True), (sim.inertial_hold, False)])
def test_a_tracker_that_never_changes_is_wrong_if_the_gyro_turns(story, is_wrong, tmp_path):
    path = tabled(story(6).with_sensors(sim.Gyro(rate=2, bias=(0.01, 0, 0)), sim.Tracker()), tmp_path)
    rewrite_tracker(path, lambda _, written: written[0])
    assert ("never changes" in said(findings_of(load_mission(path)), "WRONG")) == is_wrong


def test_many_rejected_rows_count_as_a_warning(with_a_spare):
    rewrite_tracker(with_a_spare, lambda n, written: "0,0,0,0" if n % 5 else written[n])
    assert "80% of" in said(boresight.check(with_a_spare).findings["sat"], "warning")


def test_a_stretch_is_spelled_as_for_export_and_an_empty_one_is_blamed(with_a_spare, capsys):
    assert '"tracker" (quaternion): 30 samples' in str(boresight.check(with_a_spare, start="2026-001T00:00:30"))
    assert "none from 2027-01-01" in command(capsys, "check", with_a_spare, "--start", "2027-01-01", status=1)


def test_sensors_whose_names_differ_by_a_number_keep_their_own_reasons(tmp_path):
    spares = sim.Tracker(name="st-2"), sim.Tracker(name="st-3")
    path = tabled(sim.slewing(1).with_sensors(sim.Gyro(), sim.Tracker(), *spares), tmp_path)
    (tmp_path / "st-2.csv").write_text("t,v0,v1,v2,v3,w0,w1,w2,w3\n1,0,0,0,5,,,,\n2,,,,,0,0,0,5\n")
    first, last = path.read_text().replace("st-3.csv", "st-2.csv").split('source = "st-3"')
    path.write_text(first + 'source = "st-3"' + last.replace('"v', '"w'))
    assert boresight.check(path).count("WRONG") == 2


def test_a_name_that_the_terminal_cannot_spell_is_escaped(with_a_spare, monkeypatch):
    with_a_spare.write_bytes(with_a_spare.read_text().replace('"sat"', '"Zoë"').encode())
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert r'Spacecraft "Zo\xeb"' in in_a_process("check", with_a_spare).stdout
