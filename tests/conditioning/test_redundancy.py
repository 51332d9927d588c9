"""A failed axis is left out, and a failed gyro gives way to a spare."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import TIME, for_sensors
from tests.conditioning import bench
from tests.conditioning.bench import ARCSEC, NOISE, PYRAMID, condition, gyro, rates, slewing, times, tracked

T = times(200)
FAULTS = {
    "freezes": lambda y, t: np.full_like(y, y[0]),
    "reads zero": lambda y, t: 0 * y,
    "goes missing": lambda y, t: np.nan * y,
    "jumps": lambda y, t: y + 1e-3,
    "runs away": lambda y, t: y + 1e-4 * t,
    "grows noisy": lambda y, t: y + np.random.default_rng(5).normal(0, 50 * NOISE, len(y)),
}


def broken(values, axis, fault, t=T, start=100, end=np.inf):
    during = (t >= start) & (t < end)
    values[during, axis] = FAULTS[fault](values[during, axis], t[during] - start)
    return values


@pytest.mark.parametrize("axis", range(4))
@pytest.mark.parametrize("fault", FAULTS)
def test_one_of_four_axes_fails_and_is_named(fault, axis):
    sensor = gyro(axes=PYRAMID, axis_names=("A", "B", "C", "D"))
    seen = condition((sensor, T, broken(rates(T, PYRAMID, seed=axis), axis, fault)), tracked(times(200, 1)))
    assert seen.kinds == ["axis_left_out"]
    assert f'Axis "{"ABCD"[axis]}" of "imu"' in seen.events[0].detail
    assert 100 <= seen.event_times[0] < 110
    assert seen.error(after=110).max() < 10 * NOISE
    assert seen.values[[0, -1], 3].tolist() == [0, 1]
    # While the culprit was not known, the sigma held the error. Eight sigma of parity are 16 on one of these axes.
    assert (seen.error() < 20 * NOISE * seen.values[:, 4]).all()


def test_a_dead_axis_is_not_taken_for_the_sound_one_that_alone_sees_a_slew():
    axes, about = bench.THREE_AND_A_SKEW, np.array([1.0, 0, 0])
    values = rates(T, axes, slewing, about=about)
    values[:, 0] -= slewing(T)[1]
    alone = condition((gyro(axes=axes), T, values))
    assert alone.kinds == ["axes_disagree"]
    seen = condition((gyro(axes=axes), T, values), tracked(times(200, 1), slewing, about))
    assert [event.detail[:6] for event in seen.events] == ["Axis 1"]
    assert seen.error(slewing, about, after=106).max() < 12 * NOISE


def test_six_axes_survive_two_failures_with_no_attitude_sensor():
    values = broken(broken(rates(T, bench.DODECAHEDRON), 4, "runs away", start=60), 1, "runs away", start=120)
    seen = condition((gyro(axes=bench.DODECAHEDRON), T, values))
    assert [event.detail[:6] for event in seen.events] == ["Axis 5", "Axis 2"]
    assert seen.event_times == pytest.approx([61.5, 121.5], abs=1.5)
    assert seen.error(after=123).max() < 6 * NOISE


def test_one_wild_sample_is_dropped_without_a_word():
    values = rates(T, PYRAMID)
    values[1000, 2] = 0.3
    seen = condition((gyro(axes=PYRAMID), T, values))
    assert (seen.events, len(seen.t)) == ([], len(T) - 1)
    assert seen.error().max() < 6 * NOISE


def test_an_axis_that_recovers_is_used_again_after_ten_minutes():
    t = times(800)
    seen = condition((gyro(axes=PYRAMID), t, broken(rates(t, PYRAMID), 1, "jumps", t, end=150)))
    assert seen.kinds == ["axis_left_out", "axis_restored"]
    assert seen.event_times[1] == pytest.approx(750, abs=1)


def test_the_other_axes_stand_in_for_one_that_saturates():
    values = rates(T, PYRAMID).clip(-0.014, 0.014)
    assert (abs(values) == 0.014).any(axis=0).sum() == 1
    seen = condition((gyro(axes=PYRAMID, range=0.014), T, values))
    assert (seen.events, len(seen.t)) == ([], len(T))
    assert seen.error().max() < 12 * NOISE


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("step", [0, 0.25 * ARCSEC, 5 * ARCSEC])
def test_sound_axes_as_they_are_built_raise_no_event(step, seed):
    """Scale errors and misalignments of 1%, biases that swing, twice the stated noise, and counts."""
    rng, t = np.random.default_rng(seed), times(3000)
    body = np.column_stack([np.radians(1) * np.clip(8 * np.sin(t / period) - 6, 0, 1) for period in (61, -83, 107)])
    values = body @ (bench.directions(PYRAMID) + rng.normal(0, 0.01, (4, 3))).T
    values += rng.normal(0, 1e-4, 4) + np.outer(np.sin(t / 900), rng.normal(0, 2e-5, 4))
    values += rng.normal(0, 2 * NOISE, values.shape)
    if step:
        values = np.floor(np.cumsum(values, axis=0) * bench.PERIOD / step) * step
    seen = condition((gyro(axes=PYRAMID, sample="count" if step else "instant"), t, values))
    assert seen.events == []
    assert len(seen.t) > len(t) - 10


TURNED = Rotation.from_rotvec([0.3, 1.1, -2.0])
SPARE = gyro("spare", mounting=tuple(TURNED.as_quat()), angle_random_walk=2 * bench.WALK, scale=1.1 * np.eye(3))


def spare(t):
    return SPARE, t, TURNED.inv().apply(rates(t, seed=7)) / 1.1


@pytest.mark.parametrize("fault", ["falls silent", "freezes", "jumps"])
def test_the_spare_takes_over_and_gives_way_again(fault):
    t = times(300)
    works = (t < 100) | (t >= 150) | (fault != "falls silent")
    values = rates(t) if fault == "falls silent" else broken(rates(t), 1, fault, t, end=150)
    seen = condition((gyro(), t[works], values[works]), spare(t + 0.03), tracked(times(300, 1)))
    assert [(event.kind, event.sensor) for event in seen.events] == [("failover", "imu"), ("failback", "imu")]
    failed, returned = seen.event_times
    assert 100 <= failed < (110 if fault == "jumps" else 101)
    assert 209 < returned < 220
    assert seen.error(after=failed).max() < 6 * NOISE
    assert np.diff(seen.t).max() < 1.05
    assert np.unique(seen.values[:, 3:5], axis=0).tolist() == [[0, 1], [1, 2], [2, 1]]


def test_lost_packets_and_a_gap_in_all_telemetry_are_no_failure_of_the_first_gyro():
    t = T[(T < 50) | (T > 120)]
    heard = t[np.random.default_rng(0).random(len(t)) > 0.2] + 0.05
    seen = condition((gyro(), heard, rates(heard)), spare(t), tracked(times(200, 1)))
    assert (seen.events, len(seen.t)) == ([], len(heard))


def test_a_spare_that_counts_stands_in_for_a_gyro_that_gives_instant_rates():
    counter = gyro("spare", sample="count"), T, np.outer(bench.swinging(T)[0], bench.SPIN_AXIS)
    seen = condition((gyro(), T[:0], np.empty((0, 3))), counter)
    assert seen.kinds == ["failover"]
    assert seen.error().max() < 1e-6


def test_any_split_into_batches_gives_the_same_bits():
    values = broken(broken(rates(T, PYRAMID), 0, "runs away", start=40), 2, "freezes")
    data = (gyro(axes=PYRAMID), T, values), spare(T[::2]), tracked(times(200, 1))
    conditioner, samples = for_sensors([sensor for sensor, *_ in data]), bench.stored(*data)
    whole_state, state = conditioner.start(), conditioner.start()
    whole, _, events = conditioner.run(whole_state, samples)
    assert [event.kind for event in events] == ["axis_left_out", "failover"]
    epochs = np.flatnonzero(np.diff(samples[:, TIME])) + 1
    cuts = epochs[np.random.default_rng(0).random(len(epochs)) < 0.3]
    parts = [conditioner.run(state, part) for part in np.split(samples, cuts)]
    assert np.array_equal(np.concatenate([part[0] for part in parts]), whole)
    assert [event for part in parts for event in part[2]] == events
    assert state.tobytes() == whole_state.tobytes()
