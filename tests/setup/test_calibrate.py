"""The truth is the simulator's, which shares no mathematics with the fit."""

import os
import re
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.setup.calibration.spacecraft import calibrate_excerpt
from boresight.pipeline.tools.simulator.stories import magnetometer, sun_sensor
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission
from tests.setup.missions import changed, command, example, excerpt_of, simulated, tabled

MEMS = sim.Gyro(rate=2, angle_random_walk=4.4e-5, bias_sigma=2e-3, scale_error=0.01, axis_error=5e-3)
GOOD = sim.Gyro(rate=2, scale_error=5e-4, axis_error=1e-3)


def compass(**more):
    return magnetometer(offset_error=600, scale_error=0.02, axis_error=0.005, **more)


def slews(*sensors, axes=((1, 0, 0), (0, 1, 0), (0, 0, 1))):
    turns = (sim.Slew(at=30 + 130 * n, duration=100, angle=2.5, axis=axis) for n, axis in enumerate(axes))
    return sim.inertial_hold(7).with_turns(*turns).with_sensors(*sensors)


def fitted(flight, folder, **keys):
    result = calibrate_excerpt(excerpt_of(changed(simulated(flight, folder), **keys)))
    return {(value.sensor, value.key): value for value in result.values}, result


def errors(flight, value):
    (installed,) = (each for each in flight._installed if each.sensor.name == value.sensor)
    truth = installed.sensor.calibration(installed)[value.key]
    if value.key == "mounting":
        return (Rotation.from_quat(value.value).inv() * Rotation.from_quat(truth)).as_rotvec()
    return value.value - truth


def scores(flight, values):
    """Error over sigma, of each element that has a sigma."""
    return np.concatenate([np.ravel(errors(flight, v) / v.sigma)[np.isfinite(v.sigma).ravel()] for v in values])


def test_every_kind_of_value_is_found_with_an_honest_sigma(tmp_path):
    slow = {"correlated_sigma": "6 arcsec", "correlated_time": 20}
    second = sim.Tracker(name="second", mounting=(0.6, 0, 0, 0.8), misalignment=(3e-4, 0, -2e-4), phase=0.3, **slow)
    flight, found = slews(GOOD, sim.Tracker(time_offset=0.04), second, compass(misalignment=(0, 0.01, 0))), []
    for seed in range(3):
        values, result = fitted(flight.but(seed=seed), tmp_path / str(seed))
        assert {key for key in values if values[key].status != "fitted"} <= {("magnetometer", "time.offset")}
        assert values["gyro", "scale"].sigma.max() < 1e-4 and values["tracker", "time.offset"].sigma < 1e-3
        assert all(each.after < 0.7 * each.before for each in result.residuals)
        found += list(scores(flight.but(seed=seed), values.values()))
    assert 0.6 < np.std(found) < 1.3 and np.max(np.abs(found)) < 4.5


def test_mountings_and_delays_of_any_size_are_found(tmp_path):
    gyro = MEMS.model_copy(update={"misalignment": (1.0, 2.0, -0.5), "axis_error": 0.0})
    second = sim.Tracker(name="second", misalignment=(0, 3.1, 0), time_offset=-0.7)
    flight = slews(gyro, sim.Tracker(time_offset=18), second, compass(misalignment=(2, 1, 1)))
    values, _ = fitted(flight, tmp_path)
    turned = values.pop(("gyro", "mounting"))
    assert (Rotation.from_quat(turned.value).inv() * Rotation.from_rotvec(gyro.misalignment)).magnitude() < 1e-3
    assert np.abs(scores(flight, values.values())).max() < 4.5
    assert values["tracker", "time.offset"].value == pytest.approx(-18, abs=0.01)
    assert np.abs(errors(flight, values["magnetometer", "mounting"])).max() < 3e-3


def test_a_gyro_finds_a_magnetometers_mounting_with_no_tracker(tmp_path):
    flight = sim.tumbling(25).with_sensors(MEMS.model_copy(update={"axis_error": 0.0}), compass(misalignment=(2, 1, 1)))
    values, _ = fitted(flight, tmp_path)
    assert np.abs(scores(flight, values.values())).max() < 4.5
    assert values["magnetometer", "mounting"].sigma.max() < 2e-3 and values["gyro", "scale"].status == "fitted"


def test_a_magnetometer_is_calibrated_on_the_fields_strength(tmp_path):
    flight = sim.tumbling(30).with_sensors(compass())
    values, _ = fitted(flight, tmp_path, magnetometer={"offset": [40_000, 0, 0]})
    assert set(values) == {("magnetometer", "offset"), ("magnetometer", "scale")}
    assert np.abs(scores(flight, values.values())).max() < 4.5 and values["magnetometer", "offset"].sigma.max() < 60


def test_trackers_are_aligned_with_no_gyro(tmp_path):
    flight = slews(sim.Tracker(), sim.Tracker(name="second", misalignment=(1, 0, 0), time_offset=0.3, phase=0.4))
    values, _ = fitted(flight, tmp_path)
    assert [value.status for value in values.values()] == ["fitted"] * 2
    assert np.abs(scores(flight, values.values())).max() < 4.5


@pytest.mark.parametrize("motion", [sim.inertial_hold(2), sim.spinning(5, rate=(0, 0, 0.5))], ids=["hold", "spin"])
def test_noise_does_not_pass_for_motion(motion, tmp_path):
    values, _ = fitted(motion.with_sensors(MEMS, sim.Tracker(time_offset=0.05)), tmp_path)
    assert [value.status for value in values.values()] == ["kept"] * 2
    assert "about x, y and z" in values["gyro", "scale"].remark


def test_a_hold_cannot_tell_a_magnetometers_offset_from_its_mounting(tmp_path):
    values, _ = fitted(sim.inertial_hold(2).with_sensors(sim.Tracker(), compass()), tmp_path)
    assert {value.status for value in values.values()} == {"kept"}


def test_a_slew_about_one_axis_gives_one_column_and_asks_for_the_others(tmp_path):
    flight = slews(GOOD, sim.Tracker(), axes=[(0, 0, 1)])
    scale = fitted(flight, tmp_path)[0]["gyro", "scale"]
    assert (scale.value[:, :2] == np.eye(3)[:, :2]).all() and np.isinf(scale.sigma[:, :2]).all()
    assert np.abs(errors(flight, scale)[:, 2]).max() < 1e-4
    assert scale.status == "partly" and "about x and y" in scale.remark


def test_outliers_gaps_and_saturation_do_not_pull_the_fit(tmp_path):
    faults = sim.Outliers(fraction=0.05), sim.GyroSpike(at=200, rate=0.01), sim.Gap(at=265, duration=20)
    flight = slews(GOOD.model_copy(update={"range": 0.045}), sim.Tracker()).with_faults(*faults)
    values, _ = fitted(flight, tmp_path)
    assert np.abs(scores(flight, values.values())).max() < 4.5 and values["gyro", "scale"].sigma.max() < 2e-4


def test_a_compared_sensor_changes_no_other_value(tmp_path):
    flight = slews(GOOD, sim.Tracker(), sun_sensor(misalignment=(0.01, 0, 0), eclipses=False))
    values, _ = fitted(flight, tmp_path / "with", sun={"use": "compare"})
    alone, _ = fitted(slews(GOOD, sim.Tracker()), tmp_path / "without")
    assert values["gyro", "scale"].value == pytest.approx(alone["gyro", "scale"].value, abs=2e-7)
    assert values["sun", "mounting"].status == "fitted"


def test_skewed_increments_are_calibrated_as_rates(tmp_path):
    axes = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]])
    flight = slews(GOOD.model_copy(update={"sample": "mean"}), sim.Tracker())
    keys = {"sample": "increment", "axes": axes.tolist()}
    result = boresight.calibrate(tabled(flight, tmp_path, lambda rates, step: rates @ axes.T * step / 3**0.5, **keys))
    assert len(found := scores(flight, result.values)) == 10 and np.abs(found).max() < 4.5


@pytest.fixture
def written(tmp_path):
    return tabled(slews(GOOD, sim.Tracker(time_offset=0.04)), tmp_path)


def test_the_new_file_keeps_comments_works_from_elsewhere_and_needs_no_more(written, capsys):
    text = "# Ours.\n" + written.read_text().replace('kind = "gyro"', 'kind = "gyro"  # the good one')
    written.write_text(text, newline="\r\n")
    new = written.parent / "deep" / "er" / "new.toml"
    assert "rms before" in command(capsys, "calibrate", written, "--out", new)
    kept = [line for line in text.splitlines() if not line.startswith(("path", "time"))]
    assert set(kept) < set(new.read_text().splitlines()) and 'path = "../../gyro.csv"' in new.read_text()
    assert load_mission(new).spacecraft[0].sensors[1].time.offset == pytest.approx(-0.04, abs=0.002)
    assert max(value.significance for value in boresight.calibrate(new).values) < 1
    assert "not overwritten" in command(capsys, "calibrate", written, "--out", new, status=2)


def test_each_spacecraft_of_a_design_gets_its_own_values(written):
    written.write_text(written.read_text().replace('name = "sat"', 'name = ["a", "b", "c", "d"]'))
    boresight.calibrate(written, new := written.with_name("new.toml"), spacecraft="b")
    assert [design["name"] for design in tomllib.loads(new.read_text())["spacecraft"]] == ["a", "b", ["c", "d"]]
    assert [craft.sensors[1].time.offset != 0 for craft in load_mission(new).spacecraft] == [False, True, False, False]


def test_a_value_goes_into_the_dated_settings_of_its_stretch(written):
    with written.open("a") as file:
        file.write('[[spacecraft.sensor.change]]\nfrom = "2026-01-01T00:01:00Z"\nsigma = "11 arcsec"\n')
    result = boresight.calibrate(written, new := written.with_name("new.toml"), end="2026-01-01T00:05:00Z")
    offsets = [craft.sensors[1].time.offset for _, craft in load_mission(new).spacecraft[0].timeline()]
    assert offsets == [0, pytest.approx(-0.04, abs=0.003)] and "4 min from 2026-01-01T00:01:00" in str(result)


@pytest.mark.parametrize("mistake", [('"xyzw"', '"wxyz"'), ('kind = "gyro"', 'kind = "gyro"\nunit = "deg/s"')])
def test_a_wrong_convention_is_not_calibrated_away(written, mistake):
    written.write_text(written.read_text().replace(*mistake))
    with pytest.raises(UsageError, match="boresight check"):
        boresight.calibrate(written, new := written.with_name("new.toml"))
    assert not os.path.exists(new)


def test_suchai3s_magnetometer_is_found_from_nothing():
    """The offset that a plain fit of the field's strength over all three passes gives, in milligauss."""
    blank = {"offset": [0, 0, 0], "scale": np.eye(3).tolist()}
    result = calibrate_excerpt(excerpt_of(changed(example("suchai3"), magnetometer=blank)))
    (offset,) = (value for value in result.values if value.key == "offset")
    assert offset.value == pytest.approx([1005, -296, -288], abs=25)


def test_times_that_lack_their_fraction_are_not_calibrated_away(written):
    file = written.with_name("gyro.csv")
    file.write_text(re.sub(r"(?m)^(\d+)\.5,", r"\1,", file.read_text()))
    with pytest.raises(UsageError, match="fraction of a second"):
        boresight.calibrate(written)


@pytest.mark.parametrize("rate", [1, 10], ids=["which check sees", "which only the fit sees"])
def test_a_mean_rates_lag_is_not_written_as_the_trackers_offset(rate, tmp_path):
    path = tabled(sim.slewing(6).with_sensors(sim.Gyro(rate=rate, sample="mean"), sim.Tracker()), tmp_path)
    with pytest.raises(UsageError, match=r'sampling would make them seem|had sample = "mean"'):
        boresight.calibrate(path)
    assert 'sample = "mean"' in boresight.calibrate(path, force=True).warnings["sat"][0]


def test_a_correlation_table_still_finds_its_files_from_the_new_folder(written):
    (written.parent / "pass").mkdir()
    written.with_name("tracker.csv").rename(written.parent / "pass" / "tracker.csv")
    table = '[[spacecraft.correlation]]\nfiles = "pass/*"\npoints = [["2026-01-01", "2026-01-01T00:00:03"]]\n'
    written.write_text(written.read_text().replace("tracker.csv", "pass/tracker.csv") + table)
    boresight.calibrate(written, new := written.parent / "elsewhere" / "new.toml")
    assert load_mission(new).spacecraft[0].sensors[1].time.offset == pytest.approx(-3.04, abs=0.002)
    assert boresight.check(new).ok
