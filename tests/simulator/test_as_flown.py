"""The errors of flown sensors, each measured back from the samples by other means."""

from itertools import pairwise

import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.pipeline.app.run import run
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator import ARCSEC, orbit
from boresight.pipeline.tools.simulator.truth import find_truth, summarize
from boresight.schemas.mission.load import load_mission

QUIET = {"angle_random_walk": 1e-15, "rate_random_walk": 0, "bias_sigma": 0}
PYRAMID = [(1, 1, 1), (-1, 1, 1), (-1, -1, 1), (1, -1, 1)]
EVERYTHING = sim.retargeting(120).with_sensors(
    sim.Gyro(rate=2, flicker=1e-5, thermal=1e-5, scale_error=0.01, resolution=1e-6, range=0.01),
    sim.Tracker(correlated_sigma=1e-5, thermal=1e-5, aberration=True, time_offset=0.05, misalignment=1e-3),
    sim.Tracker(name="onboard", use="compare", limit="0.1 deg"),
    sim.magnetometer(offset_error=300),
    sim.sun_sensor(reference="sun"),
    sim.Position(),
)


def read(flight, sensor):
    (readings,) = flight.with_sensors(sensor).readings()
    return readings.tag_ns / 1e9, readings.values


def tracker_error(flight, **errors):
    t, q = read(flight, sim.Tracker(sigma=1e-12, **errors))
    return t, (flight.attitude(t).inv() * Rotation.from_quat(q)).as_rotvec()


def true_values(flight, sensor, key):
    return np.array([value for (_, name), value in flight.with_sensors(sensor).calibration().items() if key in name])


def test_a_slew_with_ramps_holds_its_rate_and_turns_by_its_angle():
    flight, t = sim.retargeting(10), np.arange(290, 380, 0.01)
    rate = flight.rate(t)[:, 0]
    np.testing.assert_allclose(rate[(t >= 310) & (t <= 360)], np.radians(1))
    turned = (flight.attitude(0).inv() * flight.attitude(t)).as_rotvec()[:, 0]
    assert turned[-1] == pytest.approx(np.radians(60))
    np.testing.assert_allclose(np.gradient(turned, t), rate, atol=1e-7)
    np.testing.assert_allclose(np.gradient(rate, t), flight.body.kinematics(t).acceleration[:, 0], atol=3e-6)


def test_the_true_calibration_undoes_the_constant_errors():
    flight, gyro = sim.retargeting(30), sim.Gyro(**QUIET, scale_error=0.01, axis_error=0.005)
    t, rates = read(flight, gyro)
    assert abs(rates - flight.rate(t)).max() > 1e-5
    np.testing.assert_allclose(rates @ true_values(flight, gyro, "scale").reshape(3, 3).T, flight.rate(t), atol=1e-12)

    field = sim.magnetometer(sigma=1e-12, offset_error=300, scale_error=0.02, misalignment=0.01, time_offset=0.05)
    t, values = read(flight, field)
    scale, offset, mounting, late = (true_values(flight, field, key) for key in ("scale", "offset[", "mount", "time"))
    in_body = Rotation.from_quat(mounting).apply((values[:, :3] - offset) @ scale.reshape(3, 3).T)
    np.testing.assert_allclose(flight.attitude(t + late).apply(in_body), values[:, 3:], atol=1e-3)
    assert 22_000 < np.linalg.norm(values[:, 3:], axis=1).min() < 23_000


def test_a_gyro_saturates_and_rounds():
    _, rates = read(sim.retargeting(10, np.radians(3)), sim.Gyro(range="2 deg/s", resolution="0.005 deg/s"))
    steps = np.degrees(rates) / 0.005
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-9)
    assert steps.max() == pytest.approx(400)


def test_increments_on_skewed_axes_add_up_to_the_turn():
    _, angles = read(sim.retargeting(10), sim.Gyro(**QUIET, sample="increment", axes=PYRAMID, jitter=0.03))
    np.testing.assert_allclose(angles.sum(axis=0), np.radians(60) * np.array([1, -1, -1, 1]) / np.sqrt(3), rtol=1e-6)


@pytest.mark.parametrize("seconds", [10, 100, 500])
def test_flicker_gives_the_flat_allan_deviation_of_ieee_952(seconds):
    _, rates = read(sim.inertial_hold(2000), sim.Gyro(**QUIET, rate=1, flicker=1e-5))
    means = rates.reshape(-1, seconds, 3).mean(axis=1)
    assert np.sqrt(np.mean(np.diff(means, axis=0) ** 2) / 2) == pytest.approx(0.664e-5, rel=0.1)


@pytest.mark.parametrize("seconds", [20, 1500])  # shorter and longer than a block of noise
def test_a_correlated_error_has_its_sigma_and_its_memory(seconds):
    slow = sim.inertial_hold(1).noise.markov(range(1_000_000), seconds)
    assert slow.std() == pytest.approx(1, rel=0.05)
    assert np.mean(slow[seconds:] * slow[:-seconds]) == pytest.approx(1 / np.e, abs=0.05)
    assert abs(np.diff(slow, axis=0)).max() < 6 * np.sqrt(2 / seconds)  # no seams


def test_slow_errors_are_as_large_as_the_filter_is_told():
    errors = {"correlated_sigma": (3 * ARCSEC, 3 * ARCSEC, 24 * ARCSEC), "correlated_time": 10, "thermal": 10 * ARCSEC}
    _, error = tracker_error(sim.inertial_hold(389), **errors)
    np.testing.assert_allclose(error.std(axis=0), sim.Tracker(**errors).describe().correlated_sigma, rtol=0.05)


@pytest.mark.parametrize("day", [0, 100, 3000])
def test_aberration_agrees_with_erfa_s(day):
    flight = sim.nadir_pointing(100)
    flight = flight.but(start_ns=flight.start_ns + day * 86_400 * 10**9)
    t, q = read(flight, sim.Tracker(rate=0.01, sigma=1e-12, aberration=True))
    _, earth = erfa.epv00(2461041.5 + day, (t + 69) / 86_400)
    velocity = (earth["v"] * erfa.DAU / 86_400 + orbit.circle(t, orbit.RADIUS, orbit.PLANE)[1]) / erfa.CMPS
    # The star that the tracker believes is on its boresight is seen on the true one.
    believed = Rotation.from_quat(q).apply([0, 0, 1])
    seen = erfa.ab(believed, velocity, 1.0, np.sqrt(1 - np.sum(velocity**2, axis=1)))
    assert np.linalg.norm(seen - flight.attitude(t).apply([0, 0, 1]), axis=1).max() < 0.05 * ARCSEC


def test_the_simulated_sun_and_the_filter_s_model_of_it_agree():
    sun = sim.sun_sensor(reference="sun", sigma="5 arcsec", mounting_sigma=0)
    result = sim.fly(sim.nadir_pointing(100).with_sensors(sim.Gyro(rate=1), sim.Tracker(), sun, sim.Position(rate=0.1)))
    of_sun = result.output.innovations[result.output.innovations[:, 0] == 2]
    assert len(of_sun) > 3000
    assert abs(of_sun[:, 2:4].mean(axis=0)).max() < 0.5 * ARCSEC


def test_a_sun_sensor_is_dark_for_a_third_of_the_orbit():
    t, _ = read(sim.nadir_pointing(97.14), sim.sun_sensor())
    assert len(t) / 5828 == pytest.approx(0.65, abs=0.01)


def test_drifts_and_repeated_spikes():
    flight = sim.inertial_hold(10)
    _, error = tracker_error(flight.with_faults(sim.MountingDrift(at=100, duration=200, rate=ARCSEC)))
    np.testing.assert_allclose(error[[100, 150, 300, 599], 0] / ARCSEC, [0, 50, 200, 200], atol=1e-3)
    t, rates = read(flight.with_faults(sim.GyroSpike(at=100.25, every=150, rate=1)), sim.Gyro())
    assert t[rates[:, 0] > 0.5].tolist() == [100.3, 250.3, 400.3, 550.3]
    t, wheels = read(flight.with_sensors(sim.Momentum()).with_faults(sim.WheelSpike(at=7, momentum=1)), sim.Momentum())
    assert t[wheels[:, 0] > 0.5].tolist() == [7]


def test_any_stretch_can_be_made_alone():
    flight = EVERYTHING.with_faults(sim.GyroSpike(at=100, every=700, rate=1))
    edges = [0, 799.9, 1024, 1500, 5000, 7200]
    pieces = [flight.readings(*each) for each in pairwise(edges)]
    for index, whole in enumerate(flight.readings()):
        joined = np.concatenate([piece[index].values for piece in pieces])
        np.testing.assert_allclose(joined, whole.values, rtol=1e-12, atol=1e-15)


def test_the_mission_states_the_data_sheet_and_nothing_that_the_data_can_reveal(tmp_path):
    flight = EVERYTHING.but(duration=5)
    path = sim.simulate(flight, tmp_path, truth_step=None)
    mission = load_mission(path)
    assert list(build_filter(mission, mission.spacecraft[0]).sensors) == flight.sensors
    keys = {line.split(" = ")[0] for line in path.read_text().splitlines()}
    assert {"time_sigma", "correlated_sigma", "correlated_time", "unit", "range", "resolution", "aberration"} <= keys
    assert not {"scale", "scale_sigma", "mounting", "mounting_sigma", "offset", "offset_sigma"} & keys


def test_increments_on_skewed_axes_give_the_attitude_through_the_pipeline(tmp_path):
    flight = sim.slewing(4).with_sensors(sim.Gyro(sample="increment", axes=PYRAMID), sim.Tracker())
    mission = load_mission(sim.simulate(flight, tmp_path))
    run(mission, tmp_path / "out")
    estimates = Archive(tmp_path / "out").batches("estimates", "sat")
    error = summarize(find_truth(tmp_path / "out", mission.file).errors("sat", estimates))
    assert error.rows > 2300
    assert error.attitude_rms < 15 * ARCSEC
    assert error.within_3_sigma > 0.98
