import math
import re
import threading

import pytest
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.setup.checking.data import check_values
from boresight.pipeline.tools.setup.excerpt import read_excerpts
from boresight.schemas.mission import load_mission
from tests.setup.missions import changed, command, example, excerpt_of, findings_of, mended, said, simulated
from tests.support import ROOT, free_port

DEGREE = math.radians(1)
MOUNTING = (0.6, 0.0, 0.0, 0.8)
MISTAKES = {
    "order": {"tracker": {"order": "wxyz"}},
    "direction": {"tracker": {"direction": "reference_in_body"}},
    "unit": {"gyro": {"unit": "deg/s"}},
    "sign": {"gyro": {"unit": -1}},
    "scale": {"gyro": {"unit": 3}},
    "swap": {"gyro": {"fields": ["RATE_Y", "RATE_X", "RATE_Z"]}},
    "mounting": {"gyro": {"mounting": [0.1, 0.2, 0.3, 0.927]}},
    "offset": {"tracker": {"time": {"offset": -0.4}}},
    "all": {
        "tracker": {"order": "wxyz", "direction": "reference_in_body", "time": {"offset": 37}},
        "gyro": {"unit": "-1 deg/s"},
    },
}


@pytest.fixture(scope="module")
def tumbler(tmp_path_factory):
    gyro = sim.Gyro(bias=(0.01, -0.02, 0.0), bias_sigma=0.02, mounting=(0.5, 0.5, 0.5, 0.5))
    flight = sim.tumbling(10).with_sensors(gyro, sim.Tracker(mounting=MOUNTING, sign="random"))
    return simulated(flight, tmp_path_factory.mktemp("tumbler"))


def correction(mission):
    (wrong,) = (finding for finding in findings_of(mission) if finding.verdict == "WRONG")
    return wrong


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_lines_named_restore_a_mounted_and_biased_mission(tumbler, mistake):
    wrong = changed(tumbler, **MISTAKES[mistake])
    gyro, tracker = mended(wrong, correction(wrong).edits).spacecraft[0].sensors
    assert (tracker.order, tracker.direction, tracker.mounting) == ("xyzw", "body_in_reference", MOUNTING)
    assert gyro.fields == ("RATE_X", "RATE_Y", "RATE_Z")
    assert gyro.unit == pytest.approx(1, rel=0.01)
    assert (Rotation.from_quat(gyro.mounting).inv() * Rotation.from_quat([0.5] * 4)).magnitude() < 0.2 * DEGREE
    assert tracker.time.offset == pytest.approx(0, abs=0.02)


def test_rich_motion_confirms_everything(tumbler):
    assert {finding.verdict for finding in findings_of(tumbler)} == {"ok"}


FAULTS = sim.Outliers(fraction=0.05), sim.Frozen(at=100, duration=40), sim.GyroSpike(at=300, rate=0.5)
RIGHT = {
    "hold with a large bias": sim.inertial_hold(10).with_sensors(sim.Gyro(bias=(0.01, 0, 0)), sim.Tracker()),
    "a bias along the rate": sim.nadir_pointing(10).with_sensors(sim.Gyro(bias=(0, 5e-4, 0)), sim.Tracker()),
    "faults": sim.slewing(10).with_faults(*FAULTS, sim.Gap(at=400, duration=60)),
    "a slow mean gyro": sim.slewing(10).with_sensors(sim.Gyro(rate=1, sample="mean"), sim.Tracker(phase=0.3)),
    "whole turns unseen": sim.spinning(20, rate=(0, 0.1, 0.5)).with_sensors(sim.Gyro(), sim.Tracker(rate=0.1)),
    "moving references": sim.nadir_pointing(20).with_sensors(
        sim.Gyro(), sim.Vector(name="earth", reference="nadir"), sim.Vector(name="field", reference="dipole")
    ),
}


@pytest.mark.parametrize("story", RIGHT)
def test_a_right_mission_is_never_called_wrong(story, tmp_path):
    assert not said(findings_of(simulated(RIGHT[story], tmp_path)), "WRONG")


def test_an_inertial_hold_proves_nothing(tmp_path):
    mission = changed(simulated(sim.inertial_hold(10), tmp_path), **MISTAKES["direction"])
    assert {finding.verdict for finding in findings_of(mission)} == {"cannot tell"}


def test_a_steady_rate_shows_the_sign_but_no_time_offset(tmp_path):
    mission = simulated(sim.spinning(10), tmp_path)
    assert "time offset" in said(findings_of(changed(mission, tracker={"time": {"offset": 18}})), "cannot tell")
    assert correction(changed(mission, gyro={"unit": -1})).edits == (("gyro", 'unit = "rad/s"'),)


def test_an_offset_is_traced_to_the_time_scale(tumbler):
    wrong = changed(tumbler, tracker={"time": {"scale": "gps"}})
    assert mended(wrong, correction(wrong).alternatives[0]).spacecraft[0].sensors[1].time.scale == "tai"


@pytest.mark.parametrize(
    ("name", "sensor", "keys", "line"),
    [
        ("lunar-flashlight", "attitude", {"order": "wxyz"}, 'order = "xyzw"'),
        ("lunar-flashlight", "attitude", {"direction": "reference_in_body"}, 'direction = "body_in_reference"'),
        ("lunar-flashlight", "rate", {"unit": "deg/s"}, 'unit = "rad/s"'),
        ("suchai3", "gyro", {"unit": "rad/s"}, 'unit = "deg/s"'),
        ("suchai3", "gyro", {"unit": "-1 deg/s"}, 'unit = "deg/s"'),
    ],
)
def test_mistakes_in_real_missions(name, sensor, keys, line):
    assert correction(changed(example(name), **{sensor: keys})).edits == ((sensor, line),)


def test_swapped_axes_in_a_real_steady_spin_are_named():
    """The evidence is near the threshold: 10 mG of offset decide between a mistake and a warning."""
    swapped, line = {"fields": ["acc_y", "acc_x", "acc_z"]}, ("gyro", 'fields = ["acc_x", "acc_y", "acc_z"]')
    wrong = changed(example("suchai3"), gyro=swapped)
    assert any((line,) in (finding.edits, *finding.alternatives) for finding in findings_of(wrong))
    assert correction(changed(wrong, magnetometer={"offset": [1005.3, -295.7, -287.8]})).edits == (line,)


def test_a_real_time_offset():
    wrong = changed(example("lunar-flashlight"), attitude={"time": {"offset": 37}})
    assert abs(mended(wrong, correction(wrong).edits).spacecraft[0].sensors[1].time.offset) < 4


@pytest.mark.parametrize(
    ("name", "words"), [("lunar-flashlight", "755 decoded"), ("suchai3", "63 repeats"), ("jpss1", "there is no gyro")]
)
def test_the_examples_pass(name, words, capsys):
    example(name)
    printed = command(capsys, "check", ROOT / "examples" / f"{name}.toml")
    assert words in printed and "No mistake found" in printed
    assert "100.0% rejected" not in printed
    assert set(re.findall(r"^  warning +(\S+)", printed, re.MULTILINE)) <= {"estimator"}


def test_a_wrong_epoch_is_flagged_with_the_right_one():
    findings = findings_of(changed(example("jpss1"), attitude={"time": {"epoch": "2000-01-01"}}))
    assert 'epoch = "1958-01-01" gives 2021-04-09' in said(findings, "warning")


def test_a_magnetometer_without_its_offset_is_flagged():
    findings = check_values(excerpt_of(changed(example("suchai3"), magnetometer={"offset": [0, 0, 0]})))
    assert '"offset"' in said(findings, "warning")


def test_junk_is_nothing_usable(tmp_path, capsys):
    path = sim.simulate(sim.inertial_hold(1), tmp_path)
    next((tmp_path / "telemetry").iterdir()).write_bytes(b"junk" * 100)
    printed = command(capsys, "check", path, status=1)
    assert "not a packet" in printed and "nothing usable" in printed
    assert "nothing usable" in command(capsys, "tune", path, status=1)


def test_an_excerpt_is_sorted_distinct_and_bounded(tmp_path):
    flight = sim.slewing(5).but(downlink=sim.Downlink(duplicates=0.2, shuffle="20 s"))
    mission = simulated(flight, tmp_path)
    excerpt = excerpt_of(mission)
    assert excerpt.duplicates > 300 and (excerpt.samples[:, :2] == flight.samples()[:, :2]).all()
    (short,), _ = read_excerpts(mission, 1000)
    assert 700 < len(short.of(0)) <= 1000 and short.of(1)[-1, 0] <= short.of(0)[-1, 0]


def test_a_live_source_is_heard(tmp_path):
    player = sim.Player(sim.slewing(1), tmp_path, f"tcp://127.0.0.1:{free_port()}")
    stop = threading.Event()
    sender = threading.Thread(target=player.play, kwargs={"speed": 100, "stop": stop})
    sender.start()
    try:
        (excerpt,), _ = read_excerpts(load_mission(player.mission), 300, listen_s=120)
    finally:
        stop.set()
        sender.join()
    assert len(excerpt.of(0)) == 300 and len(excerpt.of(1)) >= 29
