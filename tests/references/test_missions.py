"""Modelled references, and the sensor tables, through mission files and the whole pipeline."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import suchai3
from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import load_mission
from boresight.schemas.mission.sensors import AnySensor
from tests.references import truth
from tests.support import ROOT, shared_data

MANUAL = "".join((ROOT / "docs" / page).read_text() for page in ("sensors.md", "orbit.md"))
EXAMPLES = {
    re.search(r'kind = "(\w+)"', text)[1]: text
    for text in re.findall(r"```toml\n(\[\[spacecraft.s.*?)```", MANUAL, re.S)
}
HEAD = '[[spacecraft]]\nname = "sat"\n{orbit}\n[[spacecraft.source]]\npath = "table.csv"\n'
ATTITUDE = Rotation.from_rotvec([1.0, -2.0, 0.5])


def mission(folder, *sensors, orbit=""):
    (folder / "mission.toml").write_text(HEAD.format(orbit=orbit) + "\n".join(sensors))
    return load_mission(folder / "mission.toml")


def test_the_manual_has_every_key_and_its_examples_load(tmp_path):
    assert len(mission(tmp_path, *EXAMPLES.values()).spacecraft[0].sensors) == 7
    assert [key for kind in AnySensor.__args__ for key in kind.model_fields if f"`{key}`" not in MANUAL] == []


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("gyro", '"wy"', '"wx"', 'fields: "wx" is named twice'),
        ("gyro", '"deg/s"', "0", "unit: it cannot be zero"),
        ("gyro", "unit =", "placeholders = [[0, 0]]\nunit =", "needs 3 values"),
        ("vector", '"magnetic"', '"magnet"', 'Did you mean "magnetic"'),
        ("vector", '"magnetic"', "[0, 0, 0]", "reference: it cannot be zero"),
        ("vector", '"magnetic"', "[1, 0]", r"expected \[x, y, z\]"),
        ("vector", "1.03", "0", "scale: this matrix is singular"),
        ("position", "unit =", "mounting = [1, 0, 0, 0]\nunit =", 'takes no "mounting"'),
        ("gps", "doppler_sigma", "# ", '"doppler_sigma" is required'),
        ("gps", "sight_rate_fields", "# ", '"sight_rate_fields" is required'),
        ("gps", ', "doppler1"', "", "names no Doppler"),
        ("gps", "2.75", '"2 kg"', "measures kg"),
    ],
)
def test_a_wrong_sensor_table_is_one_clear_line(kind, old, new, message, tmp_path):
    with pytest.raises(UsageError, match=rf'mission.toml: spacecraft "sat": sensor "\w+": .*{message}'):
        mission(tmp_path, EXAMPLES[kind].replace(old, new))


def write_an_orbit(folder):
    """An inertially fixed spacecraft whose Sun sensor sees stray light in eclipse."""
    utc, rng = truth.after(np.arange(0, 6000, 5.0)), np.random.default_rng(0)
    position = truth.orbit(truth.tle(), utc)
    sun = truth.sun(utc, position) / 1.5e11
    is_dark = (np.linalg.norm(np.cross(position, sun), axis=1) < 6.3e6) & ((position * sun).sum(axis=1) < 0)
    columns = {
        "w": rng.normal(0, 7e-4, sun.shape),
        "s": np.where(is_dark[:, None], 0.01, ATTITUDE.inv().apply(sun) + rng.normal(0, 0.005, sun.shape)),
        "b": ATTITUDE.inv().apply(truth.field(utc, position)) / 100 / [1.12, 1.02, 1.03] + [1002, -292, -287],
        "": np.einsum("nij,nj->ni", truth.itrf_from_gcrf(utc), position) / 1e3,
    }
    table = {name + axis: values[:, i] for name, values in columns.items() for i, axis in enumerate("xyz")}
    pd.DataFrame({"timestamp": utc, **table}).to_csv(folder / "table.csv", index=False)
    sun_sensor = re.sub(r"offset.*\nscale.*", "", EXAMPLES["vector"]).replace('"b', '"s')
    return [EXAMPLES["gyro"], EXAMPLES["vector"], re.sub("magnet[a-z]+", "sun", sun_sensor)], is_dark


@pytest.mark.parametrize("orbit", ["tle", "position"])
def test_sun_and_magnetometer_through_an_eclipse(orbit, tmp_path):
    sensors, is_dark = write_an_orbit(tmp_path)
    (tmp_path / "sat.tle").write_text(truth.tle())
    if orbit == "position":
        sensors.append(EXAMPLES["position"].replace("velocity_fields", "# "))
    run(mission(tmp_path, *sensors, orbit='tle = "{name}.tle"' if orbit == "tle" else ""), tmp_path / "out")
    archive = Archive(tmp_path / "out")
    rows, innovations = (archive.table(name).to_pandas() for name in ("estimates", "innovations"))
    error = (Rotation.from_quat(np.array(rows[["qx", "qy", "qz", "qw"]])).inv() * ATTITUDE).magnitude()
    assert np.degrees(error[100:].max()) < 0.5
    assert is_dark.mean() > 0.3
    assert not innovations[innovations.sensor == "sun"].tai_ns.isin(rows.tai_ns[is_dark]).any()
    assert innovations.accepted.all()


def test_a_stale_tle_gives_events_and_no_attitude(tmp_path):
    sensors, _ = write_an_orbit(tmp_path)
    (tmp_path / "sat.tle").write_text(truth.tle(truth.after(-30 * 86_400)))
    with suppress(BoresightError):  # nothing usable
        run(mission(tmp_path, *sensors, orbit='tle = "sat.tle"'), tmp_path / "out")
    archive = Archive(tmp_path / "out")
    events = archive.table("events").to_pandas()
    assert set(events[events.kind == "reference_lost"].sensor) == {"sun", "magnetometer"}
    assert len(archive.table("estimates")) == 0


def test_a_damaged_tle_is_named_with_its_line(tmp_path):
    sensors, _ = write_an_orbit(tmp_path)
    (tmp_path / "sat.tle").write_text(truth.tle().replace("97.5", "79.6"))
    with pytest.raises(UsageError, match=r'spacecraft "sat".*line 2 of the TLE is damaged'):
        run(mission(tmp_path, *sensors, orbit='tle = "sat.tle"'), tmp_path / "out")


def test_suchai3_predicts_the_sun_sensors_that_it_did_not_use():
    shared_data("suchai3")
    passes = suchai3.run_and_compare(load_mission(suchai3.EXAMPLE))
    for found in passes.values():
        assert found.correlation > 0.85
        assert found.nominal_share > 0.8
        assert 0.5 < found.diode_honesty < 1.5
        assert found.spin_axis_honesty < 1.5
    best = passes["20230904"]
    assert len(best.error) > 400
    assert np.median(best.error) < 5
    assert 0.6 < best.honesty < 1.5
    assert np.median(passes["20231113"].error) < 14


def test_suchai3_can_fuse_its_photodiodes():
    shared_data("suchai3")
    for found in suchai3.run_and_compare(suchai3.changed(load_mission(suchai3.EXAMPLE), "sun", use="fuse")).values():
        assert found.nominal_share > 0.95
        assert found.correlation > 0.9
        assert np.median(found.sigma) < 2.5
        assert found.spin_axis_honesty < 1.5
