import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.spatial.transform import Rotation

from boresight.estimators.samples import KEY, TIME, sensors_of, values_of
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator import orbit
from boresight.pipeline.tools.simulator.noise import BLOCK, Noise

ASKEW = (0.5, -0.1, 0.7, 0.5)
T = np.linspace(1.3, 290, 41)
FLIGHTS = {
    "nadir": sim.nadir_pointing(5),
    "spin": sim.spinning(5),
    "slews": sim.slewing(5),
    "tumble": sim.tumbling(5, wheel_momentum=(0.1, 0, 0.2), torque=(1e-3, 0, -2e-3)),
    "all at once": sim.nadir_pointing(5, torque=(1e-3, 0, -2e-3)).with_turns(
        sim.Slew(at=20, duration=100, angle="50 deg", axis=(1, 1, 0)),
        sim.Coning(half_angle="5 deg", rate="3 deg/s"),
        sim.Sinusoid(amplitude="3 deg", period=40, axis=(0, 1, 1)),
    ),
}


def slope(function, t, step=1e-3):
    return (function(t + step) - function(t - step)) / (2 * step)


def read(flight, sensor=0):
    readings = flight.readings()[sensor]
    return readings.tag_ns / 1e9, readings.values


@pytest.mark.parametrize("flight", FLIGHTS.values(), ids=FLIGHTS)
def test_rate_is_the_derivative_of_attitude(flight):
    turned = (flight.attitude(T - 1e-3).inv() * flight.attitude(T + 1e-3)).as_rotvec()
    np.testing.assert_allclose(turned / 2e-3, flight.rate(T), atol=1e-9)


@pytest.mark.parametrize("flight", FLIGHTS.values(), ids=FLIGHTS)
@pytest.mark.parametrize("sensors", [(sim.Momentum(), sim.Torque()), (sim.Torque(),)], ids=["wheels", "thrusters"])
def test_eulers_equation_holds(flight, sensors):
    leak = np.array([0, 3e-3, 0])
    flight = flight.with_sensors(*sensors).with_faults(sim.UnmodelledTorque(at=100, duration=50, torque=tuple(leak)))

    def momentum(t):
        return flight.rate(t) @ np.array(flight.inertia) + flight.body.wheel_momentum(t)

    torque = flight.body.known_torque(T) + np.outer((T > 100) & (T < 150), leak)
    np.testing.assert_allclose(slope(momentum, T) + np.cross(flight.rate(T), momentum(T)), torque, atol=1e-7)


def test_a_tumble_needs_no_control():
    _, torque = read(sim.tumbling(5).with_sensors(sim.Torque()))
    assert abs(torque).max() < 1e-15


def test_nadir_pointing_looks_down_and_ahead():
    attitude = sim.nadir_pointing(5).attitude(T)
    position, velocity = orbit.circle(T, orbit.RADIUS, orbit.PLANE)
    np.testing.assert_allclose(attitude.apply([0, 0, 1]), -position / orbit.RADIUS, atol=1e-12)
    np.testing.assert_allclose(attitude.apply([1, 0, 0]), velocity / np.linalg.norm(velocity[0]), atol=1e-12)


def test_a_slew_turns_by_its_angle_at_its_peak_rate():
    flight = sim.slewing(5, peak_rate=0.01)
    assert (flight.attitude(0).inv() * flight.attitude(200)).magnitude() == pytest.approx(0.6)
    assert np.linalg.norm(flight.rate(120)) == pytest.approx(0.01)


@pytest.mark.parametrize("lag", [1, 100, BLOCK, 3 * BLOCK])
def test_the_walk_spreads_with_the_root_of_time_within_and_across_blocks(lag):
    walk = Noise((1,)).walk(range(500, 500 + 600 * BLOCK))
    assert np.var(np.diff(walk[::lag], axis=0)) == pytest.approx(lag, rel=0.15)


@pytest.mark.parametrize("samples", [1, 10, 100])
def test_gyro_noise_has_the_allan_variance_of_its_two_walks(samples):
    # The rate random walk is strong, so that a cruder discretisation would be 50% off at one sample.
    gyro = sim.Gyro(rate=1, angle_random_walk=1e-6, rate_random_walk=1e-5)
    _, values = read(sim.inertial_hold(2000).with_sensors(gyro))
    means = values.reshape(-1, samples, 3).mean(axis=1)
    expected = 1e-12 / samples + 1e-10 * samples / 3
    assert np.var(np.diff(means, axis=0)) / 2 == pytest.approx(expected, rel=0.08)


def test_a_mounted_gyro_reads_rate_plus_bias_with_its_angle_random_walk():
    flight = sim.slewing(20).with_sensors(sim.Gyro(mounting=ASKEW, bias=(1e-3, 0, -2e-3), angle_random_walk=1e-5))
    t, values = read(flight)
    noise = Rotation.from_quat(ASKEW).apply(values) - flight.rate(t) - flight.bias(t)
    assert np.sqrt(np.mean(noise**2)) == pytest.approx(1e-5 * np.sqrt(10), rel=0.02)


def test_a_mean_gyro_averages_over_the_interval_that_ends_at_its_tag():
    gyro = sim.Gyro(sample="mean", rate=1, jitter=0.3, angle_random_walk=1e-15, rate_random_walk=0, bias_sigma=0)
    flight = FLIGHTS["all at once"].with_sensors(gyro)
    t, values = read(flight)
    integral, _ = quad_vec(lambda instant: flight.rate(instant)[0], t[50], t[51])
    np.testing.assert_allclose(values[51], integral / (t[51] - t[50]), atol=1e-10)


@pytest.mark.parametrize(("sign", "negative"), [("positive", 0), ("random", 0.5)])
def test_tracker_noise_is_about_its_own_axes(sign, negative):
    flight = sim.spinning(100).with_sensors(sim.Tracker(mounting=ASKEW, sigma=(1e-5, 2e-5, 9e-5), sign=sign))
    t, q = read(flight)
    error = ((flight.attitude(t) * Rotation.from_quat(ASKEW)).inv() * Rotation.from_quat(q)).as_rotvec()
    np.testing.assert_allclose(np.sqrt(np.mean(error**2, axis=0)), [1e-5, 2e-5, 9e-5], rtol=0.04)
    assert np.mean(q[:, 3] < 0) == pytest.approx(negative, abs=0.03)


def test_a_vector_is_its_reference_with_sigma_on_two_axes():
    flight = sim.spinning(100).with_sensors(sim.Vector(reference="dipole", mounting=ASKEW, sigma=1e-3, length=40))
    t, values = read(flight)
    miss = (flight.attitude(t) * Rotation.from_quat(ASKEW)).apply(values[:, :3] / 40) - values[:, 3:]
    assert np.mean(np.sum(miss**2, axis=1)) == pytest.approx(2e-6, rel=0.05)


def test_gps_doppler_is_the_rate_of_phase_and_satellites_come_and_go():
    gps = sim.Gps(baseline=(3, 4, 1), sigma=1e-12, doppler_sigma=1e-12, rate=2)
    flight = sim.spinning(30).with_sensors(gps)
    readings = flight.readings()[0]
    baseline = flight.attitude(readings.tag_ns / 1e9).apply([3, 4, 1])
    np.testing.assert_allclose(readings.values[:, 0], np.sum(baseline * readings.values[:, 2:5], axis=1), atol=1e-10)
    one = readings.values[readings.channel == readings.channel[0]][:20]
    np.testing.assert_allclose(one[2:, 0] - one[:-2, 0], one[1:-1, 1], atol=2e-5)
    np.testing.assert_allclose(one[2:, 2:5] - one[:-2, 2:5], one[1:-1, 5:], atol=1e-9)
    assert np.bincount(readings.number).max() == 6
    assert len(set(readings.channel)) > 10


def test_any_windows_add_up_to_the_sorted_whole():
    sensors = sim.Gyro(sample="mean", phase=0.013), sim.Tracker(sign="random"), *sim.three_baselines(rate=0.5)
    flight = sim.slewing(5).with_sensors(*sensors).with_faults(sim.Frozen(at=90, duration=30), sim.Outliers())
    whole = flight.samples()
    parts = [flight.samples(a, b) for a, b in [(0, 100.05), (100.05, 100.06), (100.06, 217), (217, 400), (400, 500)]]
    assert np.array_equal(whole, np.concatenate(parts))
    assert whole[:, [TIME, KEY]].tolist() == sorted(whole[:, [TIME, KEY]].tolist())


def test_the_seed_and_the_name_choose_the_noise():
    flight = sim.nadir_pointing(1)
    assert np.array_equal(flight.samples(), sim.nadir_pointing(1).samples())
    for other in (flight.but(seed=1), flight.but(name="other")):
        assert not np.any(values_of(flight.samples())[:, 0] == values_of(other.samples())[:, 0])


def test_samples_arrive_after_their_delay():
    flight = sim.nadir_pointing(2).with_sensors(sim.Gyro(), sim.Tracker(delay=5, delay_jitter=2, phase=0.25))
    samples, received_ns = flight.arrivals()
    waited = ((received_ns - samples[:, TIME]) / 1e9)[sensors_of(samples) == 1]
    assert np.all(np.diff(received_ns) >= 0)
    assert 5 <= waited.min() < 5.2 < 6.8 < waited.max() <= 7


def test_a_pass_brings_real_time_data_before_the_recorded_orbit():
    flight = sim.nadir_pointing(20, downlink=sim.Downlink(pass_every=600, pass_duration=100, duplicates=0.2))
    samples, received_ns = flight.arrivals()
    taken, received = flight.seconds(samples[:, TIME]), flight.seconds(received_ns)
    recorded = received[(taken >= 100) & (taken < 600)]
    assert 650 <= recorded.min() < recorded.max() <= 702
    assert np.array_equal(np.unique(samples, axis=0), flight.samples())
    assert len(samples) / len(flight.samples()) == pytest.approx(1.2, abs=0.02)
