import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools import simulator as sim

HEALTHY = sim.nadir_pointing(10)
GYRO, TRACKER = HEALTHY.readings()


def struck(fault):
    return HEALTHY.with_faults(fault).readings()


def turned(readings):
    return (Rotation.from_quat(TRACKER.values).inv() * Rotation.from_quat(readings.values)).as_rotvec()


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (sim.BiasStep(at=100, size=1e-4), lambda t: 1e-4 * (t >= 100)),
        (sim.BiasRamp(at=100, duration=50, slope=1e-6), lambda t: 1e-6 * np.clip(t - 100, 0, 50)),
    ],
)
def test_a_bias_fault_is_in_the_readings_and_the_truth(fault, expected):
    t = GYRO.tag_ns / 1e9
    extra = np.outer(expected(t), [1, 0, 0])
    np.testing.assert_allclose(struck(fault)[0].values - GYRO.values, extra, atol=1e-15)
    np.testing.assert_allclose(HEALTHY.with_faults(fault).bias(t) - HEALTHY.bias(t), extra, atol=1e-15)


def test_a_spike_is_one_sample():
    extra = struck(sim.GyroSpike(at=60, rate=0.5))[0].values - GYRO.values
    assert np.argwhere(extra).tolist() == [[600, 0]]
    assert extra[600, 0] == pytest.approx(0.5)


def test_a_frozen_tracker_repeats_its_last_value_under_fresh_tags():
    gyro, tracker = struck(sim.Frozen(at=100, duration=20))
    assert np.all(tracker.values[100:120] == TRACKER.values[99])
    assert np.array_equal(tracker.values[120:], TRACKER.values[120:])
    assert np.array_equal(tracker.tag_ns, TRACKER.tag_ns)
    assert np.array_equal(gyro.values, GYRO.values)


def test_a_noisier_tracker():
    true = HEALTHY.attitude(np.arange(600)).inv()
    before, after = (
        (true * Rotation.from_quat(r.values)).magnitude() for r in (TRACKER, struck(sim.Noisier(at=300))[1])
    )
    np.testing.assert_allclose(after / before, [1] * 300 + [3] * 300, rtol=1e-6)


def test_outliers_are_a_fraction_of_one_size():
    angles = np.linalg.norm(turned(struck(sim.Outliers(fraction=0.1, size=0.02))[1]), axis=1)
    assert set(angles.round(3)) == {0, 0.02}
    assert 40 < np.sum(angles > 0.01) < 80


def test_a_shifted_mounting_turns_the_readings():
    shift = turned(struck(sim.MountingShift(at=300, angle=(0, 1e-3, 0)))[1])
    np.testing.assert_allclose(shift, np.outer(np.arange(600) >= 300, [0, 1e-3, 0]), atol=1e-6)


def test_a_time_offset_moves_tags_only():
    tracker = struck(sim.TimeOffset(at=300, offset="-250 ms"))[1]
    assert (tracker.tag_ns - TRACKER.tag_ns).tolist() == [0] * 300 + [-250_000_000] * 300
    assert np.array_equal(tracker.values, TRACKER.values)


@pytest.mark.parametrize(
    ("fault", "counts"),
    [
        (sim.Outage(at=100, duration=50), [6000, 550]),
        (sim.Outage(at=100, sensor="gyro"), [1000, 600]),
        (sim.Gap(at=100, duration=50), [5500, 550]),
    ],
)
def test_silences(fault, counts):
    assert [len(readings.values) for readings in struck(fault)] == counts
