"""Roll, pitch and yaw, where an instrument points, and the orbit: on JPSS-1's flight data, and against others' sums."""

import erfa
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import spiceypy as spice
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.cli import main
from boresight.pipeline.core.pointing import OrbitStates, matrix, pointing, relative_attitude
from boresight.pipeline.tools.export.segments import QUATERNION, RATE, SIGMA
from boresight.schemas.mission.delivery import Instrument
from tests.export.flight import START_NS
from tests.support import ROOT, shared_data

ARCSEC = np.radians(1 / 3600)
JPSS1_ORBIT = """
[[spacecraft.sensor]]
name = "gps"
kind = "position"
packet = "JPSS_ATT_EPHEM"
fields = ["ADGPSPOSX", "ADGPSPOSY", "ADGPSPOSZ"]
velocity_fields = ["ADGPSVELX", "ADGPSVELY", "ADGPSVELZ"]
time.fields = ["ADAET1DAY", "ADAET1MS", "ADAET1US"]
time.units = ["d", "ms", "us"]
time.epoch = "1958-01-01"
time.scale = "utc"
frame = "itrf"
[[spacecraft.instrument]]
name = "down"
axis = [0, 0, 2]
[[spacecraft.instrument]]
name = "up"
axis = [0, 0, -1]
"""


@pytest.fixture(scope="module")
def jpss1(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("jpss1"), shared_data("jpss1")
    example = (ROOT / "examples/jpss1.toml").read_text().replace("../../shared/data/jpss1", str(data))
    (folder / "mission.toml").write_text(example + JPSS1_ORBIT)
    boresight.run(folder / "mission.toml", folder / "out")
    return folder / "out"


def test_jpss1_holds_nadir(jpss1, tmp_path):
    """It points along the normal to the ellipsoid, which leans from the Earth's centre by up to 0.17 deg."""
    assert main(["export", str(jpss1), "--relative-to", "lvlh", "--to", str(tmp_path / "a.csv")]) == 0
    rows, orbit = pd.read_csv(tmp_path / "a.csv"), boresight.open(jpss1).table("orbit", relative_to="itrf").to_pandas()
    assert len(rows) == len(orbit) == boresight.open(jpss1).totals["estimates"]
    assert (np.degrees(rows[["roll", "pitch", "yaw"]].abs().max()) < [0.06, 0.18, 0.003]).all()
    lean = abs(orbit.latitude - np.arctan2(orbit.z, np.hypot(orbit.x, orbit.y)))
    assert np.degrees(abs(np.hypot(rows.roll, rows.pitch) - lean).max()) < 0.01
    by_angles = Rotation.from_euler("ZYX", rows[["yaw", "pitch", "roll"]])
    assert (by_angles * Rotation.from_quat(rows[list(QUATERNION)].to_numpy(copy=True)).inv()).magnitude().max() < 1e-12
    assert (rows.qw > 0).all()


@pytest.mark.parametrize("frame", ["lvlh", "itrf"])
def test_the_rate_against_a_frame_is_how_the_attitude_against_it_turns(jpss1, frame):
    rows = boresight.open(jpss1).table("smoothed", relative_to=frame, step=1)[60:]
    attitude = Rotation.from_quat(matrix(rows, QUATERNION))
    rates = matrix(rows, RATE)
    errors = (attitude[:-1].inv() * attitude[1:]).as_rotvec() - (rates[:-1] + rates[1:]) / 2
    # Leaving out how J2 turns the orbit's plane would give 4e-7 rad/s about z.
    assert abs(errors[: len(errors) // 600 * 600].reshape(-1, 600, 3).mean(axis=1)).max() < 3e-8


def test_the_exported_orbit_is_the_telemetered_one_and_the_ground_point_lies_below_it(jpss1):
    results = boresight.open(jpss1)
    sent = results.table("measurements").to_pandas().query("sensor == 'gps'")
    orbit = results.table("orbit", relative_to="itrf", at=sent.tai_ns.to_numpy())
    np.testing.assert_allclose(matrix(orbit, ["x", "y", "z", "vx", "vy", "vz"]), sent.iloc[:, 5:11], atol=0.01)
    below, rows = (results.table("orbit", step=60), results.table(instrument=["down", "up"], step=60))
    np.testing.assert_allclose(rows["down_latitude"], below["latitude"], atol=2e-5)
    np.testing.assert_allclose(np.sin(rows["down_longitude"]), np.sin(below["longitude"]), atol=1e-4)
    assert rows["up_latitude"].null_count == rows["up_sigma_east"].null_count == len(rows) == 120


def rows_at(attitude, sigma=(0.0, 0.0, 0.0)):
    count = len(attitude)
    columns = dict(zip(QUATERNION, attitude.as_quat().T, strict=True)) | dict.fromkeys(RATE, np.zeros(count))
    columns |= {name: np.full(count, value) for name, value in zip(SIGMA, sigma, strict=True)}
    orbit = OrbitStates(np.tile([4e6, -3e6, 5e6], (count, 1)), np.tile([4.5e3, 6e3, 0], (count, 1)))
    return pa.table(columns | {"tai_ns": np.full(count, START_NS)}), orbit


def test_a_slanting_instrument_points_where_erfa_and_spice_say_and_scatters_as_its_sigmas_do():
    camera, sigma = Instrument(name="camera", axis=(1, 2, 2), sigma=1e-4), np.array([1e-4, 3e-4, 9e-4])
    towards = np.array([-0.2, 0.7, -0.7])
    attitude = Rotation.align_vectors([towards], [camera.axis])[0]
    rows, orbit = rows_at(Rotation.concatenate([attitude]), sigma)
    found = {key: value[0] for key, value in pointing(rows, camera, orbit).items()}

    tt, utc = erfa.taitt(2436204.5, START_NS / 86_400e9), (2436204.5, (START_NS / 1e9 - 36) / 86_400)
    to_earth, sun = erfa.c2t06a(*tt, *utc, 0, 0), -erfa.epv00(*tt)[0]["p"] * erfa.DAU - orbit.position[0]
    ground = spice.surfpt(to_earth @ orbit.position[0], to_earth @ towards, 6378137.0, 6378137.0, 6356752.314245)
    np.testing.assert_allclose([found["ra"], found["dec"]], spice.recrad(towards)[1:])
    np.testing.assert_allclose([found["longitude"], found["latitude"]], erfa.gc2gd(1, ground)[:2], atol=1e-4)
    assert abs(found["sun_angle"] - spice.vsep(towards, sun)) < 21 * ARCSEC  # the Sun's aberration

    errors = np.random.default_rng(0).normal(size=(20_000, 3)) * np.hypot(sigma, camera.sigma)
    rows, orbit = rows_at(attitude * Rotation.from_rotvec(errors))
    spread = {key: value.std() for key, value in pointing(rows, camera, orbit).items()}
    spread |= {"north": spread["latitude"] * 6.37e6, "east": spread["longitude"] * 6.38e6 * np.cos(found["latitude"])}
    for key in ("ra", "dec", "sun_angle", "north", "east"):
        assert found[f"sigma_{key}"] == pytest.approx(spread[key], rel=0.03)


def test_roll_pitch_and_yaw_give_the_attitude_at_any_pitch():
    _, orbit = rows_at(Rotation.identity(1))
    z = -orbit.position[0] / np.linalg.norm(orbit.position[0])
    y = -np.cross(*orbit)[0] / np.linalg.norm(np.cross(*orbit))
    lvlh = Rotation.from_matrix(np.column_stack([np.cross(y, z), y, z]))
    upright = Rotation.from_euler("ZYX", [[30, 90, 10], [30, -90, 10]], degrees=True)
    wanted = Rotation.concatenate([Rotation.random(50, 1), upright])
    rows, orbit = rows_at(lvlh * wanted)
    found = relative_attitude(rows, "lvlh", orbit)
    angles = np.column_stack([found[key] for key in ("yaw", "pitch", "roll")])
    np.testing.assert_allclose(angles[:50], wanted[:50].as_euler("ZYX"), atol=1e-12)
    assert (Rotation.from_euler("ZYX", angles) * wanted.inv()).magnitude().max() < 1e-12
