"""Increments, counters and skewed axes become three-axis rates."""

import numpy as np
import pytest

from boresight.estimators import for_sensors
from tests.conditioning import bench
from tests.conditioning.bench import ARCSEC, NOISE, PERIOD, SPIN_AXIS, condition, gyro, swinging, times

STEP = 0.25 * ARCSEC
COUNTER = gyro(sample="count", modulus=65536 * STEP)


def angles(t):
    return np.outer(swinging(t)[0], SPIN_AXIS)


def increments(t):
    return np.diff(angles(t), axis=0, prepend=angles(t[:1] - PERIOD))


def counts(t):
    return np.floor(angles(t) / STEP) % 65536 * STEP


def test_plain_sensors_need_no_conditioner():
    assert for_sensors([gyro(), bench.TRACKER]) is None


@pytest.mark.parametrize(("sensor", "read"), [(gyro(sample="increment"), increments), (COUNTER, counts)])
def test_the_rates_add_up_to_the_angle_turned_at_uneven_times(sensor, read):
    t = times(200) + np.random.default_rng(0).uniform(-0.01, 0.01, 2000).round(6)
    seen = condition((sensor, t, read(t)))
    assert len(seen.t) >= len(t) - 2
    turned = np.cumsum(seen.values[1:] * np.diff(seen.t)[:, None], axis=0)
    assert turned == pytest.approx(angles(seen.t[1:]) - angles(seen.t[:1]), abs=STEP)


def test_an_increment_after_lost_ones_covers_one_period():
    t = times(300)
    kept = (np.random.default_rng(1).random(len(t)) > 0.3) & ~((t > 100) & (t < 120))
    kept[:4] = True, False, True, True
    seen = condition((gyro(sample="increment"), t[kept], increments(t)[kept]))
    assert len(seen.t) > 0.99 * kept.sum()
    assert seen.error(lag=PERIOD / 2).max() < 1e-6


@pytest.mark.parametrize(("first", "then"), [(0.1, 1.0), (1.0, 0.1)])
def test_increments_follow_a_change_of_period(first, then):
    t = np.concatenate([times(50, first), 50 + times(50, then)])
    seen = condition((gyro(sample="increment"), t, increments(t)))
    assert len(seen.t) >= len(t) - 4
    assert seen.error(after=2).max() < 6e-4  # half a second of acceleration; the wrong period would be 1e-2


def test_a_counter_is_not_trusted_across_a_gap_in_which_it_may_have_wrapped():
    t = times(200)
    t = t[(np.random.default_rng(2).random(len(t)) > 0.1) & ~((t > 100) & (t < 130))]
    seen = condition((COUNTER, t, counts(t)))
    assert len(seen.t) == len(t) - 2
    assert seen.error(lag=PERIOD / 2).max() < 2e-4


def test_one_wrong_count_spoils_two_rates_and_no_more():
    t = times(20)
    values = counts(t)
    values[100, 0] = (values[100, 0] + 0.49 * COUNTER.modulus) % COUNTER.modulus
    assert (condition((COUNTER, t, values)).error(lag=PERIOD / 2) > 1e-4).sum() == 2


@pytest.mark.parametrize("axes", [bench.PYRAMID[:3], bench.PYRAMID, bench.THREE_AND_A_SKEW, bench.DODECAHEDRON])
def test_skewed_axes_give_the_least_squares_rate_and_its_noise(axes):
    t = times(100)
    values = bench.rates(t, axes)
    seen = condition((gyro(axes=axes), t, values))
    assert seen.values[:, :3] == pytest.approx(np.linalg.lstsq(bench.directions(axes), values.T)[0].T, abs=1e-12)
    spread = np.sqrt(np.linalg.eigvalsh(np.cov((seen.values[:, :3] - np.outer(swinging(t)[1], SPIN_AXIS)).T)))
    assert 0.75 < seen.values[0, 4] * NOISE / spread.max() < 1.05


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"axes": [[1, 0, 0], [0, 1, 0], [1, 1, 0], [1, -1, 0]]}, "one plane"),
        ({"axes": [[1, 0, 0], [0, 1, 0]]}, "3 to 16 directions"),
        ({"sample": "count", "modulus": -1.0}, "modulus must be"),
    ],
)
def test_a_gyro_that_cannot_work_is_refused_by_name(keys, message):
    with pytest.raises(ValueError, match=f'sensor "imu": .*{message}'):
        for_sensors([gyro(**keys)])
