"""Sensors with errors of scale, mounting and time, against the simulator's truth."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import campaign, false_alarms, faults, optimum, real_sensors
from boresight import estimators
from boresight.estimators import Filter
from boresight.estimators.filters.smoother import smooth
from boresight.estimators.output import joined
from boresight.estimators.samples import sensors_of
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator import orbit
from tests.estimators.support import ARCSEC, ASKEW, assert_same_bits, epochs, rms


def shortened(name, minutes=35):
    return real_sensors.ROWS[name].flight.but(duration=60 * minutes)


@pytest.mark.parametrize(
    "name", ["gyro-scale", "mems-scale", "two-trackers", "late-tags", "saturation", "resolution", "flicker", "all"]
)
def test_errors_as_flown_leave_the_attitude_good_and_its_sigma_honest(name):
    flown = campaign.fly(shortened(name))
    score = real_sensors.score(flown)
    assert [event.kind for event in flown.output.events] == ["initialized"]
    assert score.error < 1.4 * real_sensors.ROWS[name].reference
    assert 0.5 < score.nees < 1.6
    assert score.misleading == 0
    assert max(map(abs, score.fits.values())) < 4


@pytest.mark.parametrize(("estimator", "options"), [("dynamics", {}), ("mekf", {"covariance": "full"})])
def test_every_form_finds_scale_and_mounting_and_time(estimator, options):
    gyro, *trackers = sim.as_flown()
    flight = sim.retargeting(25).with_sensors(gyro.model_copy(update={"mounting": ASKEW}), *trackers, sim.Momentum())
    flown = campaign.fly(flight, estimator, options)
    score, rows = real_sensors.score(flown), flown.output.calibration
    assert (score.resets, score.misleading) == (0, 0)
    assert len(score.fits) >= 13
    assert max(map(abs, score.fits.values())) < 4
    assert rows.sigma[rows.parameter == "time.offset"][-1] < 0.005


@pytest.mark.parametrize("estimator", ["markov", "augmented"])
def test_without_a_gyro_a_second_trackers_mounting_is_found(estimator):
    askew = real_sensors.second_tracker(misalignment=("200 arcsec", "-100 arcsec", "50 arcsec"))
    flown = campaign.fly(sim.nadir_pointing(20).with_sensors(real_sensors.tracker(), askew), estimator)
    score = real_sensors.score(flown)
    assert score.nominal > 0.99
    assert 0.3 < score.nees < 1.6
    assert max(map(abs, score.fits.values())) < 4
    assert flown.output.calibration.sigma[-4:].max() < 2 * ARCSEC


def test_a_magnetometer_is_calibrated_against_a_tracker():
    field = sim.magnetometer(offset_error=1000, scale_error=0.02, axis_error=0.005, mounting=ASKEW)
    flown = campaign.fly(sim.retargeting(60).with_sensors(sim.Gyro(rate=2), sim.Tracker(), field))
    fits, rows = real_sensors.fit_errors(flown), flown.output.calibration
    assert len([key for key in fits if key[0] == "magnetometer"]) >= 12
    assert max(map(abs, fits.values())) < 4
    assert rows.sigma[rows.parameter == "offset[0]"][-1] < 20


def test_a_large_offset_is_published_as_the_mission_file_takes_it():
    """The filter's state is the offset after the scale, which differs here by many sigmas."""
    field = sim.magnetometer(offset_error=3000, scale_error=0.03, sigma="0.05 deg")
    flown = campaign.fly(sim.tumbling(30).with_sensors(sim.Gyro(rate=2), sim.Tracker(), field))
    fits, rows = real_sensors.fit_errors(flown), flown.output.calibration
    assert max(abs(fits["magnetometer", f"offset[{axis}]"]) for axis in range(3)) < 4
    assert rows.sigma[rows.parameter == "offset[0]"][-1] < 5


def test_a_steady_rate_reveals_nothing_of_the_gyros_scale_across_it():
    flight = real_sensors.ROWS["magnetometer"].flight.but(duration=5400, seed=11)
    rows = campaign.fly(flight).output.calibration
    across = (rows.sensor == 0) & (rows.parameter == "scale[1][0]")
    assert rows.sigma[across][-1] == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("seed", [2, 13])
def test_a_cold_start_in_eclipse_allows_for_a_bias_that_swings(seed):
    flown = campaign.fly(false_alarms.AS_FLOWN["MEMS gyro, Sun and field, nadir"].but(duration=2700, seed=seed))
    assert not flown.misleading.any()
    assert {event.severity for event in faults.all_events(flown)} == {"info"}


def test_a_gain_that_the_orbit_hides_stays_where_it_is():
    """At nadir the simulated field has a constant y component, which cannot tell a gain from an offset."""
    rows = campaign.fly(
        false_alarms.AS_FLOWN["MEMS gyro, Sun and field, nadir"].but(duration=10_800)
    ).output.calibration
    assert np.ptp(rows.value[(rows.sensor == 2) & (rows.parameter == "scale[1][1]")][60:]) < 0.003


@pytest.mark.parametrize("name", ["ideal", "correlated"])
def test_the_sigma_is_the_least_that_the_flight_allows(name):
    flight = real_sensors.ROWS[name].flight.but(duration=900)
    flown = campaign.fly(flight)
    sigma = rms(np.linalg.norm(flown.sigma[flown.t >= 300], axis=1)) / ARCSEC
    assert sigma == pytest.approx(optimum.least_error(flight, 300), rel=0.02)


def test_a_mirror_image_from_a_lone_magnetometer_is_not_nominal(monkeypatch):
    monkeypatch.setattr(orbit, "PLANE", Rotation.from_euler("ZX", [40, 97], degrees=True))  # the field stays in it
    gyro = real_sensors.mems(rate=1, sample="mean", scale_error=0.005)
    start = sim.Hold(attitude=tuple(Rotation.random(random_state=5).as_quat()))
    flight = sim.spinning(60, (0, 0, 0.6), base=start, seed=5).with_sensors(
        gyro, sim.magnetometer(sigma="1 deg", unit=None)
    )
    flown = campaign.fly(flight)
    assert flown.wrong[flown.t > 600].mean() > 0.9
    assert not flown.nominal[flown.t > 600].any()
    assert any("mirror image" in event.detail for event in flown.output.events)


def test_an_offset_too_large_to_learn_is_named_and_not_nominal():
    field = sim.magnetometer(offset_error=60_000)
    flown = campaign.fly(sim.spinning(20).with_sensors(sim.Gyro(rate=2), sim.sun_sensor(), field))
    assert not flown.misleading.any()
    assert any(event.sensor == "magnetometer" and event.severity != "info" for event in flown.output.events)


@pytest.mark.parametrize(("flicker", "bound"), [(0, 1e-3), ("5 deg/h", 3e-3)])
def test_a_gyros_noise_at_rest_is_not_taken_for_its_scale(flicker, bound):
    flown = campaign.fly(sim.inertial_hold(240).with_sensors(real_sensors.mems(rate=2, flicker=flicker), sim.Tracker()))
    rows = flown.output.calibration
    scale = rows.parameter == "scale[0][0]"
    assert abs(rows.value[scale] - 1).max() < bound
    assert rows.sigma[scale][-1] == pytest.approx(0.01, rel=0.02)


def test_a_time_offset_that_a_spin_hides_is_in_the_sigma():
    flown = campaign.fly(shortened("late-spin", 10))
    assert flown.sigma[-1, 2] == pytest.approx(5 * 2 * np.pi / 60 * flown.filter.sensors[1].time_sigma, rel=0.1)
    assert not flown.misleading.any()


def test_a_bias_walk_is_learnt_where_it_is_understated_and_only_there():
    flight = sim.nadir_pointing(90).with_sensors(sim.Gyro(rate=2, rate_random_walk=1e-6), sim.Tracker())
    for stated, expected in [(1e-8, pytest.approx(1e-6, rel=0.6)), (1e-6, pytest.approx(1e-6, rel=1e-9))]:
        kalman = Filter("mekf", [dataclasses.replace(flight.sensors[0], rate_random_walk=stated), flight.sensors[1]])
        result = sim.Result(flight, kalman.run(kalman.start(), flight.samples()))
        rows = result.output.calibration
        assert np.median(rows.value[rows.parameter == "rate_random_walk"]) == expected
        assert 2 < result.nees(after=600).mean() < 4


def test_calibrated_runs_have_the_same_bits_however_they_are_cut_and_smooth_honestly():
    flight = sim.retargeting(13).with_sensors(*sim.as_flown(), sim.magnetometer())
    kalman, samples = flight.make_filter(), flight.samples()
    whole, state = kalman.run(kalman.start(), samples), kalman.start()
    assert_same_bits(joined([kalman.run(state, epoch) for epoch in epochs(samples)]), whole)
    estimates = np.concatenate([block.estimates for block in smooth(kalman, [samples])])
    filtered, smoothed = sim.Result(flight, whole), sim.Result(flight, whole._replace(estimates=estimates))
    assert rms(smoothed.angle_error(after=5)) < 0.9 * rms(filtered.angle_error(after=5))
    assert smoothed.nees(after=5).mean() < 6


def test_a_compared_sensor_gives_innovations_and_changes_no_bit():
    flight = sim.slewing(5)
    watched = flight.with_sensors(*flight.instruments, sim.Tracker(name="obc", use="compare", phase=0.33))
    kalman, samples = watched.make_filter(), watched.samples()
    output, alone = kalman.run(kalman.start(), samples), kalman.run(kalman.start(), samples[sensors_of(samples) != 2])
    assert output.estimates.tobytes() == alone.estimates.tobytes()
    nis, _, accepted = output.innovations[output.innovations[:, 0] == 2, -3:].T
    assert len(nis) > 290
    assert not accepted.any()
    assert 1.5 < nis.mean() < 3.6


@pytest.mark.parametrize(
    ("estimator", "key"), [("qkf", "scale_sigma"), ("aekf", "mounting_sigma"), ("pselika", "time_sigma")]
)
def test_an_estimator_refuses_by_name_a_key_that_it_cannot_honour(estimator, key):
    flight = sim.flight_for(estimator, 1)
    sensors = list(flight.sensors)
    index = next(index for index, sensor in enumerate(sensors) if hasattr(sensor, key))
    sensors[index] = dataclasses.replace(sensors[index], **{key: 0.01})
    with pytest.raises(ValueError, match=f'"{estimator}": it cannot estimate what "{key}" of sensor'):
        Filter(estimator, sensors, inertia=flight.inertia)


@pytest.mark.parametrize("estimator", ["mekf", "qkf"])
def test_a_known_scale_is_applied_and_published(estimator):
    t, rate = np.arange(130.0), np.array([0.01, -0.02, 0.03])
    scale = np.array([[1.2, 0.1, 0], [0, 0.8, 0], [0, 0.2, 1]])
    gyro = estimators.Gyro(name="g", angle_random_walk=1e-6, rate_random_walk=0, bias_sigma=0, scale=scale)
    truth = Rotation.from_rotvec(np.outer(t, rate))
    data = [(gyro, t, np.tile(np.linalg.solve(scale, rate), (130, 1)))]
    result = estimators.estimate([*data, (estimators.Quaternion(name="q", sigma=1e-5), t, truth.as_quat())], estimator)
    assert result.rate[-1] == pytest.approx(rate, abs=1e-9)
    if estimator == "mekf":
        assert result.calibration["g"]["scale[0][1]"].value == pytest.approx([0.1] * 3, abs=1e-6)
