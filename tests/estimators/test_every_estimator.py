"""What holds for all estimators, each with the sensors that it is made for."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import Filter, Quaternion, Vector
from boresight.estimators.filters.table import find
from boresight.estimators.output import HEALTH, joined
from boresight.estimators.samples import TIME, sensors_of, values_of
from boresight.pipeline.tools.simulator import Gap, Outliers, Result, Spin, flight_for, fly
from tests.estimators.support import (
    ASKEW,
    assert_same_bits,
    epochs,
    every_estimator,
    mean_bounds,
    to_angles,
    with_each_sensor,
)

# A model of the motion that has to cover what it cannot know may be cautious, but never overconfident. These are the
# factors by which an estimator's variances of attitude and rate may be too large. Any that is not here has none.
CAUTION = {
    "quest": (1, 3),
    "dynamics": (1, 1.6),
    "pselika": (1, 3),
    "sdare": (1, 3),
    "augmented": (1.2, 3.5),
    "markov": (1.2, 2),
}
DAY_NS = 86_400 * 10**9


def eventful(estimator):
    """Through several sign changes of the quaternion, a short gap and a long one."""
    flight = flight_for(estimator, minutes=20).with_turns(Spin(rate=(0.02, 0.01, -0.015)))
    return flight.with_faults(Gap(at=100, duration=30), Gap(at=300, duration=700))


def assert_never_jumps(output):
    q = output.estimates[:, :4]
    assert np.abs(np.linalg.norm(q, axis=1) - 1).max() < 1e-12
    assert np.all(np.sum(q[1:] * q[:-1], axis=1) >= 0)


@every_estimator
def test_starts_itself_and_converges(estimator):
    flight = flight_for(estimator)
    result = fly(flight, estimator)
    assert np.array_equal(result.output.tai_ns, np.unique(flight.samples()[:, TIME]))
    assert result.event_kinds() == ["initialized"]
    assert result.health(before=1) == {"initializing"}
    assert result.health(after=30) == {"nominal"}
    # A GPS phase's sigma is in cycles, over baselines of several wavelengths.
    one_reading = max(np.max(getattr(sensor, "sigma", 0)) for sensor in flight.sensors)
    assert np.sqrt(np.mean(result.angle_error(after=60) ** 2)) < 2 * one_reading
    # The true rate is over 1e-3 rad/s.
    assert np.linalg.norm(result.rate_error(after=60).mean(axis=0)) < 1e-4


@every_estimator
def test_sigmas_are_honest(estimator):
    attitude, rate = [], []
    for seed in range(12):
        flight = flight_for(estimator, seed=seed)
        result = fly(with_each_sensor(flight, mounting=ASKEW) if seed % 2 else flight, estimator)
        apart = np.searchsorted(result.t(), np.arange(150, 600, 110))
        attitude.extend(result.nees()[apart])
        rate.extend(result.rate_nees()[apart])
    low, high = mean_bounds(len(attitude))
    cautious_attitude, cautious_rate = CAUTION.get(estimator, (1, 1))
    assert low / cautious_attitude < np.mean(attitude) < high
    assert low / cautious_rate < np.mean(rate) < high


@every_estimator
def test_takes_uneven_steps(estimator):
    flight = flight_for(estimator)
    samples = flight.samples()
    keep = np.random.default_rng(1).random(601) < 0.6
    kalman = flight.make_filter(estimator)
    is_input = np.isin(sensors_of(samples), [i for i, s in enumerate(flight.sensors) if not hasattr(s, "sigma")])
    kept = samples[is_input | keep[np.round(flight.seconds(samples[:, TIME])).astype(int)]]
    result = Result(flight, kalman.run(kalman.start(), kept))
    assert "diverged" not in result.event_kinds()
    assert result.nees(after=60).mean() < 6


@every_estimator
def test_sign_and_length_of_a_reading_do_not_matter(estimator):
    flight = eventful(estimator)
    kalman, samples = flight.make_filter(estimator), flight.samples()
    changed, chosen = samples.copy(), np.random.default_rng(2).random(len(samples)) < 0.5
    for index, sensor in enumerate(flight.sensors):
        rows = chosen & (sensors_of(samples) == index)
        if isinstance(sensor, Quaternion):
            values_of(changed)[rows, :4] *= -1
        elif hasattr(sensor, "sigma"):
            values_of(changed)[rows, slice(0, 3) if isinstance(sensor, Vector) else slice(2, 5)] *= 4
    assert not np.array_equal(changed, samples)
    assert_same_bits(kalman.run(kalman.start(), changed), kalman.run(kalman.start(), samples))


@every_estimator
def test_any_split_and_a_checkpoint_give_the_same_bits(estimator):
    flight = eventful(estimator).with_faults(Outliers(at=0, fraction=0.05))
    kalman, samples = flight.make_filter(estimator), flight.samples()
    whole_state = kalman.start()
    whole = kalman.run(whole_state, samples)

    state = kalman.start()
    assert_same_bits(joined([kalman.run(state, epoch) for epoch in epochs(samples)]), whole)
    assert state.tobytes() == whole_state.tobytes()

    starts = np.flatnonzero(np.diff(samples[:, TIME])) + 1
    stored, outputs = kalman.start().tobytes(), []
    for part in np.split(samples, np.sort(np.random.default_rng(3).choice(starts, 20))):
        fresh, state = Filter(estimator, flight.sensors, inertia=flight.inertia), np.frombuffer(stored).copy()
        part.flags.writeable = False
        outputs.append(fresh.run(state, part))
        stored = state.tobytes()
    assert_same_bits(joined(outputs), whole)


@every_estimator
def test_gaps_are_reported_and_survived(estimator):
    result = fly(eventful(estimator), estimator)
    assert result.event_kinds() == ["initialized", "gap", "gap", "initialized"]
    assert result.health(after=1030) == {"nominal"}
    assert result.nees(after=130).mean() < 6
    assert_never_jumps(result.output)


@every_estimator
@pytest.mark.parametrize("stray_ns", [0, -(2**62)], ids=["1958", "1811"])
def test_a_stray_time_long_before_changes_no_other_bit(estimator, stray_ns):
    flight = flight_for(estimator, minutes=1)
    kalman, samples = flight.make_filter(estimator), flight.samples()
    stray = epochs(eventful(estimator).samples(start=200))[0].copy()
    stray[:, TIME] = stray_ns
    state, clean_state = kalman.start(), kalman.start()
    kalman.run(state, stray)
    assert_same_bits(kalman.run(state, samples), kalman.run(clean_state, samples))
    assert state.tobytes() == clean_state.tobytes()


@every_estimator
def test_forgets_everything_after_a_day_and_says_so(estimator):
    flight = flight_for(estimator, minutes=1)
    kalman, samples = flight.make_filter(estimator), flight.samples()
    earlier = eventful(estimator).samples(end=250)
    earlier[:, TIME] -= 2 * DAY_NS
    state = kalman.start()
    kalman.run(state, earlier)
    after = kalman.run(state, samples)
    assert after.events.pop(0).kind == "gap"
    assert_same_bits(after, kalman.run(kalman.start(), samples))


@every_estimator
def test_stray_outliers_are_rejected_without_a_reset(estimator):
    flight = flight_for(estimator).with_faults(Outliers(at=60, fraction=0.02, size="20 deg"))
    result = fly(flight, estimator)
    assert result.event_kinds() == ["initialized"]
    assert (result.output.innovations[:, -1] == 0).sum() >= 5
    assert result.nees(after=60).mean() < 6


@every_estimator
@pytest.mark.parametrize("gate", [1e-6, 0])
def test_damaged_values_never_give_a_nan_attitude(estimator, gate):
    flight, random = flight_for(estimator, minutes=20), np.random.default_rng(4)
    kalman, samples = flight.make_filter(estimator, {"gate": gate}), flight.samples()
    values = values_of(samples)
    damaged = (random.random(values.shape) < 0.03) & (flight.seconds(samples[:, TIME]) < 120)[:, None]
    values[damaged] = random.choice([np.nan, np.inf, -np.inf, 1e308, -1e150, 1e-310, 0.0, 900.0], damaged.sum())
    result = Result(flight, kalman.run(kalman.start(), samples))
    assert np.isfinite(result.output.estimates[:, :13]).all()
    assert_never_jumps(result.output)
    if gate:
        assert HEALTH[result.output.health[-1]] == "nominal"
        assert result.nees(after=1100).mean() < 9


@every_estimator
def test_covariance_stays_positive_from_a_radian_with_a_perfect_sensor(estimator):
    flight = with_each_sensor(flight_for(estimator, minutes=2), sigma=1e-8)
    kalman = flight.make_filter(estimator)
    guess = flight.attitude([0.0])[0] * Rotation.from_rotvec(np.array([2, -1, 2]) / 3)
    output, history = kalman.record(kalman.start(guess.as_quat(), sigma=1.0), flight.samples())
    for q, covariance in zip(history.posterior.q, history.posterior.covariance, strict=True):
        mapping = to_angles(kalman, q)
        covariance = mapping @ covariance @ mapping.T
        in_use = np.diag(covariance) != 0  # the rate of a gyro outage is not, for one
        assert in_use[:6].all()
        covariance = covariance[in_use][:, in_use]
        scale = np.sqrt(np.diag(covariance))
        assert np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] > 0
    result = Result(flight, output)
    assert result.angle_error(after=60).max() < 3e-5
    assert result.nees(after=60).mean() < 9


@every_estimator
def test_names_the_sensor_that_it_lacks(estimator):
    flight = flight_for(estimator)
    for kinds in find(estimator).needs:
        rest = [sensor for sensor in flight.sensors if not isinstance(sensor, kinds)]
        with pytest.raises(ValueError, match=f'"{estimator}".*needs.*"{kinds[0].__name__.lower()}"'):
            Filter(estimator, rest, inertia=flight.inertia)
