"""Each way of describing a sensor, from a mission file and a table to the attitude."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import values_of
from boresight.pipeline.app.run import run
from boresight.pipeline.core.filters import build_filter, describe
from boresight.pipeline.stages.ingest.convert import GOOD, Converter
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Mission, load_mission
from tests.conditioning import bench
from tests.conditioning.bench import ARCSEC, SPIN_AXIS, swinging
from tests.conditioning.test_attitudes import lvlh
from tests.references import truth
from tests.references.test_orbit_files import csv, fields

T = bench.times(120)
TRUTH = Rotation.from_rotvec([0.4, -0.9, 0.5]) * Rotation.from_rotvec(np.outer(swinging(T)[0], SPIN_AXIS))
MEASURED = TRUTH * Rotation.from_rotvec(np.random.default_rng(0).normal(0, 10 * ARCSEC, (len(T), 3)))
GYRO = 'kind = "gyro"\nangle_random_walk = 3e-6\n'
TRACKER = 'kind = "quaternion"\ndirection = "body_in_reference"\nsigma = "10 arcsec"\n'
XYZW = TRACKER + 'order = "xyzw"\n'
WHEELS = 'kind = "momentum"\n'
PYRAMID = f"axes = {bench.PYRAMID.tolist()}\n"
SOUND_GYRO, SOUND_TRACKER = (GYRO, bench.rates(T)), (XYZW, MEASURED.as_quat())


def write(folder, *sensors, orbit=None):
    """Each sensor is its keys and its values, and then perhaps the names of its fields."""
    text, columns = '[[spacecraft]]\nname = "sat"\n', {"time": truth.after(T)}
    if orbit:
        text += 'tle = "orbit.txt"\n'
        (folder / "orbit.txt").write_text(orbit)
    text += '[[spacecraft.source]]\npath = "table.csv"\n'
    for index, (keys, values, *names) in enumerate(sensors):
        names = names or [f"s{index}_{column}" for column in range(values.shape[1])]
        text += f'[[spacecraft.sensor]]\nname = "s{index}"\nfields = {names}\ntime = {{ fields = ["time"] }}\n{keys}\n'
        columns |= dict(zip(names, values.T, strict=True))
    pd.DataFrame(columns).to_csv(folder / "table.csv", index=False)
    (folder / "mission.toml").write_text(text)
    mission = load_mission(folder / "mission.toml")
    assert Mission.from_json(mission.to_json()).spacecraft == mission.spacecraft
    return mission


def fly(folder, *sensors, orbit=None):
    """The events, after checking that the attitude is right."""
    run(write(folder, *sensors, orbit=orbit), folder / "out")
    archive = Archive(folder / "out")
    rows = archive.table("estimates").to_pandas()
    error = (Rotation.from_quat(np.array(rows[["qx", "qy", "qz", "qw"]])).inv() * TRUTH).magnitude()
    assert np.percentile(error, 90) < 10 * ARCSEC
    assert (error < 4 * np.linalg.norm(rows[["sigma_ax", "sigma_ay", "sigma_az"]], axis=1)).all()
    assert (rows.health == "nominal").mean() > 0.95
    assert len(archive.table("dead_letters")) == 0
    return archive.table("events").to_pandas().query("kind != 'initialized'")


@pytest.mark.parametrize(
    "tracker",
    [
        (TRACKER + 'euler = "ZYX"\nunit = "deg"', MEASURED.as_euler("ZYX", degrees=True), "yaw", "pitch", "roll"),
        (XYZW, MEASURED.as_matrix().reshape(-1, 9)),
        (XYZW, MEASURED.as_quat(canonical=True)[:, :3]),
        (XYZW + 'relative_to = "lvlh"', (lvlh(T).inv() * MEASURED).as_quat()),
    ],
    ids=["euler", "matrix", "three components", "orbit frame"],
)
def test_an_attitude_in_any_form(tracker, tmp_path):
    assert fly(tmp_path, SOUND_GYRO, tracker, orbit=truth.tle()).empty


def test_nadir_from_an_omm_whose_number_fits_no_tle(tmp_path):
    nadir = 'kind = "vector"\nreference = "nadir"\nsigma = "5 arcsec"', -truth.orbit(truth.tle(), truth.after(T))
    nadir = nadir[0], np.random.default_rng(1).normal(TRUTH.inv().apply(nadir[1]), 160)
    assert fly(tmp_path, SOUND_GYRO, SOUND_TRACKER, nadir, orbit=csv(fields(truth.tle()))).empty


def test_four_counters_of_which_one_stops_reporting(tmp_path):
    angles = np.outer(swinging(T)[0], bench.directions(bench.PYRAMID) @ SPIN_AXIS)
    angles += np.random.default_rng(0).normal(0, bench.NOISE * bench.PERIOD, angles.shape).cumsum(axis=0)
    counts = np.floor(angles / (0.25 * ARCSEC)) % 65536
    counts[T > 60, 2] = np.nan
    keys = GYRO + PYRAMID + 'sample = "count"\nunit = "0.25 arcsec"\nmodulus = 65536'
    events = fly(tmp_path, (keys, counts, "G1", "G2", "G3", "G4"), SOUND_TRACKER)
    assert events.kind.tolist() == ["axis_left_out"]
    assert '"G3"' in events.detail.iloc[0]


def test_a_spare_gyro_takes_over(tmp_path):
    first = GYRO, np.where(T[:, None] < 60, bench.rates(T), np.nan)
    spare = GYRO + "mounting = [1, 0, 0, 0]", bench.rates(T, seed=1) * [1, -1, -1] + 5e-4  # a bias of its own
    events = fly(tmp_path, first, spare, SOUND_TRACKER).query("severity != 'info'")
    assert set(events.kind) - {"sensor_stale"} == {"failover"}


def convert(folder, keys, values):
    sensor = write(folder, (keys, np.zeros((len(T), values.shape[1])))).spacecraft[0].sensors[0]
    sensor = sensor.model_copy(
        update={"time": type(sensor.time)(fields=["t"], units=["s"], epoch="2020-01-01", scale="tai")}
    )
    converter = Converter(sensor, 0, sensor.width)
    samples, verdicts = converter(dict(zip(sensor.fields, values.T, strict=True)) | {"t": np.arange(len(values))})
    return values_of(samples), [converter.reason(verdict) for verdict in verdicts if verdict != GOOD]


ANY = Rotation.concatenate([Rotation.random(200, rng=0), Rotation.from_rotvec(np.pi * np.eye(3))])


@pytest.mark.parametrize("sequence", ["ZYX", "XYZ", "YXZ", "ZXZ", "xyz", "zyz", "3-1-2"])
def test_euler_angles_are_as_in_scipy(sequence, tmp_path):
    angles = np.random.default_rng(0).uniform(-7, 7, (100, 3))
    found, _ = convert(tmp_path, TRACKER + f'euler = "{sequence}"\nunit = "rad"', angles)
    assert Rotation.from_quat(found).approx_equal(Rotation.from_euler(sequence.replace("3-1-2", "ZXY"), angles)).all()


def test_a_matrix_from_reference_to_body_and_what_is_no_rotation(tmp_path):
    matrices = np.concatenate([ANY.as_matrix().mT, [np.diag([1, 1, -1]), np.zeros((3, 3)), 1.1 * np.eye(3)]])
    keys = TRACKER.replace("body_in_reference", "reference_in_body")
    found, reasons = convert(tmp_path, keys, matrices.reshape(-1, 9))
    assert Rotation.from_quat(found).approx_equal(ANY).all()
    assert ["not a rotation" in reason for reason in reasons] == [True] * 3


def test_angles_taken_for_three_components_name_the_key(tmp_path):
    found, [reason] = convert(tmp_path, XYZW, np.array([[0.6, 0.8001, 0], [24.9, -54.9, 12.1]]))
    assert found == pytest.approx(np.array([[0.6, 0.8, 0, 0]]), abs=1e-4)
    assert '"euler"' in reason


def test_wheel_speeds_become_momentum(tmp_path):
    keys = WHEELS + 'axes = [[2, 0, 0], [0, 1, 0], [0, 0, 1], [0, 3, 4]]\nunit = "rpm"\nwheel_inertia = [1, 1, 1, 0.5]'
    found, _ = convert(tmp_path, keys, np.array([[60.0, 0, -120, 600]]))
    assert found[0] == pytest.approx(2 * np.pi * np.array([1, 3, 2]))


FIELD = 'kind = "vector"\nreference = "magnetic"\nsigma = 0.01\n'


@pytest.mark.parametrize(("unit", "earth"), [("T", 5e-5), ("µT", 50), ("Gauss", 0.5), ("mG", 500), ("12.5 nT", 4000)])
def test_the_field_in_a_magnetometers_unit(unit, earth, tmp_path):
    sensor = write(tmp_path, (FIELD + f'unit = "{unit}"', np.ones((len(T), 3)))).spacecraft[0].sensors[0]
    assert 50_000 * describe(sensor).reference_scale == pytest.approx(earth)


@pytest.mark.parametrize(
    ("keys", "names", "message"),
    [
        (XYZW, "yaw pitch roll", 'look like Euler angles: give "euler"'),
        (TRACKER, "a b c", 'give order = "xyzw". For Euler angles'),
        (TRACKER + 'euler = "ZYX"', "a b c", 'need a "unit"'),
        (TRACKER + 'euler = "ZZX"\nunit = "deg"', "a b c", "each unlike the one before"),
        (TRACKER + 'euler = "321"\nunit = "deg"', "roll pitch yaw", "roll a turn about z"),
        (XYZW.replace('"10 arcsec"', "1.7976931348623157e308"), "a b c d", r"sigma: 1.8e\+308 is too large"),
        (GYRO, "a b c d", '"axes" must give'),
        (GYRO + PYRAMID, "a b c", 'there are 3 fields, but 4 "axes"'),
        (GYRO + "axes = [[1, 0, 0], [0, 1, 0], [1, 1, 0]]", "a b c", "one plane"),
        (GYRO + 'unit = "0.25 arcsec"', "a b c", 'set "sample" to "increment" or "count"'),
        (GYRO + 'unit = "deg/s"\nsample = "count"', "a b c", "the fields hold angles"),
        (GYRO + "modulus = 65536", "a b c", 'needs sample = "count"'),
        (WHEELS + 'unit = "rpm"', "a b c", '"wheel_inertia" is required'),
        (WHEELS + "wheel_inertia = [1, 2]", "a b c", "one for each of the 3 wheels"),
        (WHEELS, "a b c d", '"axes" must give'),
        (FIELD + 'unit = "counts"', "a b c", "not a unit of magnetic field"),
        (FIELD.replace("magnetic", "sun") + 'unit = "mV"', "a b c", "has no length"),
    ],
    ids=range(17),
)
def test_a_description_that_cannot_be_right_is_refused(keys, names, message, tmp_path):
    def load():
        mission = write(tmp_path, (keys, np.ones((len(T), len(names.split()))), *names.split()))
        build_filter(mission, mission.spacecraft[0])

    with pytest.raises(UsageError, match=f'sensor "s0": .*{message}'):
        load()
