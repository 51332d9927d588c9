import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.papers import stephens
from boresight.estimators import Filter
from boresight.estimators.output import INNOVATION_COLUMNS
from boresight.estimators.samples import CHANNEL_MASK, KEY, TIME, sensors_of, values_of
from boresight.pipeline.tools.simulator import Gap, Hold, Result, Slew, fly, nadir_pointing, spinning, three_baselines

pytestmark = pytest.mark.parametrize("estimator", ["rare", "allegro", "gps_ekf"])
ONE_DEGREE = np.radians(1)


def gps_flight(minutes=10, **keys):
    return nadir_pointing(minutes).with_sensors(*three_baselines(**keys))


def fly_on(flight, samples, estimator):
    chosen = flight.make_filter(estimator)
    return Result(flight, chosen.run(chosen.start(), np.ascontiguousarray(samples)))


def column(result, name):
    return result.output.innovations[:, INNOVATION_COLUMNS.index(name)]


def during(flight, samples, start, end):
    return (flight.seconds(samples[:, TIME]) >= start) & (flight.seconds(samples[:, TIME]) < end)


def a_steady_satellite(samples):
    channels = samples[:, KEY] & CHANNEL_MASK
    return channels == np.bincount(channels).argmax()


def test_the_thesis_case(estimator):
    attitude, rate = stephens.monte_carlo(estimator, stephens.NOMINAL, 40)
    bound = stephens.single_epoch_bound(stephens.NOMINAL)
    low, high = {"allegro": (0.95, 1.05), "rare": (0.9, 1.2), "gps_ekf": (0.7, 0.95)}[estimator]
    assert low < attitude.rms / bound < high
    assert rate.std < {"allegro": 0.0033, "rare": 0.0021, "gps_ekf": 0.0018}[estimator]
    for errors in (attitude, rate):
        assert 0.5 < np.sqrt(np.mean(errors.in_sigmas**2)) < 1.05


def test_starts_from_any_attitude_with_two_baselines(estimator):
    for seed, attitude in enumerate(Rotation.random(30, rng=0)):
        flight = gps_flight(0.1).but(seed=seed, base=Hold(attitude=tuple(attitude.as_quat())))
        result = fly(flight.with_sensors(*three_baselines()[:2]), estimator)
        assert result.t()[0] == 0
        assert result.angle_error().max() < 3 * ONE_DEGREE


def test_innovations_are_white_as_satellites_rise_and_set(estimator):
    result = fly(gps_flight(60, rate=0.2), estimator)
    assert len(np.unique(column(result, "channel"))) > 12
    assert result.event_kinds() == ["initialized"]
    assert column(result, "nis").sum() / column(result, "dof").sum() == pytest.approx(1, abs=0.04)
    whitened = column(result, "residual_x") / column(result, "sigma_x")
    assert abs(np.mean(whitened[1:] * whitened[:-1])) < 0.04


def test_follows_a_fast_spin(estimator):
    result = fly(spinning(5, rate=(0.2, 0.1, 0.9)).with_sensors(*three_baselines()), estimator)
    assert result.health(after=10) == {"nominal"}
    assert result.nees(after=10).mean() < 4.5
    assert result.rate_nees(after=10).mean() < 4.5


@pytest.mark.parametrize("error", [1.0, -2.0, 1e9])
def test_a_wrong_integer_is_rejected_from_the_first_epoch_on(estimator, error):
    flight = gps_flight(3)
    samples = flight.samples()
    slipped = a_steady_satellite(samples) & (sensors_of(samples) == 1)
    values_of(samples)[slipped, 0] += error
    result = fly_on(flight, samples, estimator)
    assert ((column(result, "accepted") == 0) == slipped).all()
    assert result.health(after=5) == {"nominal"}
    assert result.nees().max() < 30


def test_a_wrong_sight_line_costs_only_that_satellite(estimator):
    flight = gps_flight(3)
    samples = flight.samples()
    wrong = a_steady_satellite(samples) & during(flight, samples, 60, 120)
    values_of(samples)[wrong, 2:5] *= -1
    result = fly_on(flight, samples, estimator)
    assert column(result, "accepted")[~wrong].all()
    assert column(result, "accepted")[wrong].mean() < 0.2
    assert result.nees().max() < 30


def test_garbage_is_not_followed(estimator):
    flight = gps_flight(5)
    samples = flight.samples()
    garbage = during(flight, samples, 60, 120)
    values_of(samples)[garbage, 0] = np.random.default_rng(0).uniform(-3, 3, garbage.sum())
    result = fly_on(flight, samples, estimator)
    assert result.event_kinds(after=1) == ["diverged", "reset", "recovered"]
    assert "nominal" not in result.health(60, 120)
    assert result.angle_error(after=120).max() < ONE_DEGREE


@pytest.mark.parametrize(("baselines", "satellites"), [(3, 1), (1, 6), (2, 2)])
def test_too_little_geometry_gives_no_attitude_and_says_so(estimator, baselines, satellites):
    for attitude in Rotation.random(5, rng=1):
        flight = nadir_pointing(0.3).but(base=Hold(attitude=tuple(attitude.as_quat())))
        result = fly(flight.with_sensors(*three_baselines(satellites=satellites)[:baselines]), estimator)
        assert result.health() == {"initializing"}
        assert result.columns("sigma_ax", 3).min() > 1


def test_coasts_while_only_one_baseline_is_left(estimator):
    flight = gps_flight(6)
    samples = flight.samples()
    result = fly_on(flight, samples[(sensors_of(samples) == 0) | ~during(flight, samples, 60, 300)], estimator)
    assert result.health(65, 300) == {"coasting"}
    assert result.health(after=305) == {"nominal"}
    assert result.angle_error(after=300).max() < ONE_DEGREE


def test_with_one_satellite_the_sigmas_grow_and_then_recover(estimator):
    nees = []
    for seed in range(20):
        flight = gps_flight(6).but(seed=seed)
        samples = flight.samples()
        result = fly_on(flight, samples[a_steady_satellite(samples) | ~during(flight, samples, 60, 300)], estimator)
        before, starved, after = (np.linalg.norm(result.columns("sigma_ax", 3, t, t + 1)) for t in (59, 299, 305))
        assert starved > 5 * max(before, after)
        assert result.event_kinds() == ["initialized"]
        nees.append([result.nees(60, 300).mean(), result.nees(after=300).mean()])
    # Each run's error about the sight line is a single draw, so these means scatter by about 1.
    assert np.mean(nees, axis=0).max() < 5.5


def test_a_slew_during_a_gap_is_found_afterwards(estimator):
    flight = gps_flight().with_turns(Slew(at=200, duration=100, angle=2.5, axis=(1, 2, 0)))
    result = fly(flight.with_faults(Gap(at=180, duration=200)), estimator)
    assert result.angle_error(after=380).max() < ONE_DEGREE
    assert result.rate_nees(after=382).mean() < 6


def test_a_gentle_slew_after_a_long_calm(estimator):
    result = fly(gps_flight(30).with_turns(Slew(at=1200, duration=300, angle=0.1, axis=(1, 0, 0))), estimator)
    assert result.angle_error(after=1200).max() < ONE_DEGREE
    assert result.nees(after=1200).mean() < 6


def test_a_missing_doppler_leaves_the_phase(estimator):
    flight = gps_flight(3)
    samples = flight.samples()
    absent = during(flight, samples, 60, 120)
    values_of(samples)[absent, 1] = np.nan
    result = fly_on(flight, samples, estimator)
    assert (column(result, "dof")[absent] == 1).all()
    assert result.nees().mean() < 6
    assert result.rate_nees().mean() < 6


def test_only_rare_insists_on_doppler(estimator):
    flight = gps_flight(3, doppler=False)
    if estimator == "rare":
        with pytest.raises(ValueError, match=r'needs Doppler, and sensor "\w+" has none'):
            Filter(estimator, flight.sensors)
    else:
        assert fly(flight, estimator).angle_error().max() < ONE_DEGREE


def test_a_given_process_noise_is_kept(estimator):
    result = fly(gps_flight(3), estimator, {"process_noise": 1e-5})
    assert np.isnan(result.columns("process_noise", 1)).all()
    assert result.nees().mean() < 6
