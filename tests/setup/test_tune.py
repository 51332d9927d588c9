import re
import tomllib

import numpy as np
import pytest

from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.setup.trial import consistency, divergences
from boresight.pipeline.tools.setup.tuning.fit import tune
from boresight.pipeline.tools.setup.tuning.report import describe_tuning
from boresight.schemas.mission import load_mission
from tests.setup.missions import changed, command, example, excerpt_of, mended, simulated, tabled

SIGMA, ANGLE_WALK, RATE_WALK = np.array([5e-5, 5e-5, 3e-4]), 3e-5, 1e-6


def tuned(mission):
    """The mission with the printed lines pasted in, and all that was printed."""
    craft = mission.spacecraft[0]
    text = "\n".join(describe_tuning(craft, build_filter(mission, craft), tune(mission, excerpt_of(mission))))
    return mended(mission, re.findall(r'# In sensor "(\w+)":\n(.*?)\n\n', text, re.DOTALL)), text


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    gyro = sim.Gyro(rate=2, angle_random_walk=ANGLE_WALK, rate_random_walk=RATE_WALK)
    flight = sim.slewing(90).with_sensors(gyro, sim.Tracker(sigma=tuple(SIGMA), mounting=(0.6, 0, 0, 0.8)))
    flight = flight.with_faults(sim.Outliers(fraction=0.03), sim.Gap(at=900, duration=200))
    return simulated(flight, tmp_path_factory.mktemp("untidy"))


@pytest.mark.parametrize(("tracker_off", "gyro_off"), [(10, 0.1), (0.1, 10)])
def test_recovers_the_noise_through_outliers_and_a_gap(untidy, tracker_off, gyro_off):
    walks = {"angle_random_walk": ANGLE_WALK * gyro_off, "rate_random_walk": RATE_WALK * gyro_off}
    mission, _ = tuned(changed(untidy, gyro=walks, tracker={"sigma": (SIGMA * tracker_off).tolist()}))
    gyro, tracker = mission.spacecraft[0].sensors
    found = *tracker.sigma, gyro.angle_random_walk, gyro.rate_random_walk
    assert found == pytest.approx((*SIGMA, ANGLE_WALK, RATE_WALK), rel=0.2)


def test_gyro_noise_does_not_pass_for_the_trackers(tmp_path):
    mission = simulated(sim.nadir_pointing(20), tmp_path)
    mission, _ = tuned(changed(mission, gyro={"angle_random_walk": 3e-5}, tracker={"sigma": "1 arcsec"}))
    assert mission.spacecraft[0].sensors[1].sigma == pytest.approx([10 * sim.ARCSEC] * 3, rel=0.2)


@pytest.mark.parametrize(
    ("estimator", "off"), [("markov", 10), ("markov", 0.1), ("qkf", 0.1), ("quest", 10), ("gps_ekf", 0.1)]
)
def test_recovers_sensor_noise_with_other_estimators(estimator, off, tmp_path):
    right = simulated(sim.flight_for(estimator, 5), tmp_path)
    truth = {s.name: np.array(s.sigma) for s in right.spacecraft[0].sensors if s.kind != "gyro"}
    mission, _ = tuned(changed(right, **{name: {"sigma": (sigma * off).tolist()} for name, sigma in truth.items()}))
    for sensor in mission.spacecraft[0].sensors[-len(truth) :]:
        assert sensor.sigma == pytest.approx(truth[sensor.name], rel=0.2)


def test_what_the_data_cannot_determine_is_kept(tmp_path, capsys):
    printed = command(capsys, "tune", sim.simulate(sim.nadir_pointing(3), tmp_path))
    assert tomllib.loads(printed)["rate_random_walk"] == 1e-8
    assert "rate_random_walk = 1e-08  # kept: this data cannot determine it" in printed
    assert re.search(r"before: NIS .* After: NIS", printed)


def test_a_wrong_mission_is_not_hidden_in_noise(tmp_path, capsys):
    path = sim.simulate(sim.slewing(5), tmp_path)
    path.write_text(path.read_text().replace("body_in_reference", "reference_in_body"))
    assert "boresight check" in command(capsys, "tune", path, status=2)
    assert 'direction = "body_in_reference"' in command(capsys, "check", path, status=2)


@pytest.mark.parametrize("name", ["jpss1", "lunar-flashlight"])
def test_the_examples_are_tuned_and_never_diverge(name):
    mission = example(name)
    as_written = tune(mission, excerpt_of(mission)).before
    assert divergences(as_written) == 0
    assert [summary.nis for summary in consistency(as_written).values()] == [pytest.approx(1, abs=0.15)]


def test_a_misalignment_is_not_turned_into_noise(tmp_path):
    second = sim.Tracker(name="second", misalignment=(6e-4, 0, 0))
    flight = sim.slewing(6).with_sensors(sim.Gyro(rate=2, scale_error=2e-3), sim.Tracker(), second)
    mission, text = tuned(changed(simulated(flight, tmp_path), gyro={"scale_sigma": 0}, second={"mounting_sigma": 0}))
    for sensor in mission.spacecraft[0].sensors[1:]:
        assert sensor.sigma == pytest.approx([10 * sim.ARCSEC] * 3, rel=0.2)
    assert "boresight calibrate" in text and re.search(r'"second": mounting is off by 12\d arcsec', text)


def test_no_noise_is_fitted_below_the_rounding(tmp_path):
    """Both sensors are far better than their last digit, and so hardly ever change it."""
    flight = sim.spinning(5, rate=(1e-6, 0, 0)).with_sensors(
        sim.Gyro(rate=2, resolution=2e-5), sim.Tracker(sigma="3 arcsec")
    )
    path = tabled(flight, tmp_path)
    table = np.loadtxt(tmp_path / "tracker.csv", delimiter=",", skiprows=1)
    np.savetxt(tmp_path / "tracker.csv", table, "%.4f", ",", header="t,v0,v1,v2,v3", comments="")
    gyro, tracker = tuned(load_mission(path))[0].spacecraft[0].sensors
    assert min(tracker.sigma) > 0.99 * 2e-4 / 12**0.5
    assert gyro.angle_random_walk > 0.99 * 2e-5 * (0.5 / 12) ** 0.5


def test_a_tracker_that_jumps_is_not_called_noisy(tmp_path):
    flight = sim.inertial_hold(3).with_sensors(sim.Gyro(rate=2), sim.Tracker(), sim.Tracker(name="second"))
    _, text = tuned(
        simulated(flight.with_faults(sim.MountingShift(at=90, sensor="second", angle=(0.01, 0, 0))), tmp_path)
    )
    assert re.search(r'Warning: "second": .* not noise', text)


def test_a_short_healthy_stretch_is_not_suspected_of_a_fault(tmp_path):
    _, text = tuned(simulated(sim.nadir_pointing(6).with_sensors(sim.Tracker(rate=0.1)), tmp_path))
    assert float(re.search(r"After: NIS ([\d.]+)", text)[1]) < 0.7 and "Warning" not in text
