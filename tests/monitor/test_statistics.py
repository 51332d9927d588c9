"""The monitor's tests on made-up innovations and estimates, whose statistics are known exactly."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from boresight.estimators import Filter
from boresight.estimators.output import HEALTH
from boresight.estimators.sensors import Gyro, Momentum, Quaternion, Vector
from boresight.pipeline.stages.monitor import layout, thresholds
from boresight.pipeline.stages.monitor.watch import Rows, Watch

START = 2 * 10**18
GYRO = Gyro(name="gyro", angle_random_walk=3e-6, rate_random_walk=1e-8, bias_sigma=5e-5)
TRACKER = Quaternion(name="tracker", sigma=5e-5)
T = np.arange(3000.0)


def ns(seconds):
    return START + np.round(np.asarray(seconds) * 1e9).astype(np.int64)


def noise(count=3000, seed=1):
    return np.random.default_rng(seed).normal(size=(count, 3))


def rows(*, gyro=(), tracker=(), residuals=None, accepted=True, t=(), sigma=1e-5, bias=0.0, process_noise=np.nan):
    heard, sensors = np.append(gyro, tracker), np.repeat(np.int32([0, 1]), [len(gyro), len(tracker)])
    order = np.lexsort((sensors, heard))
    residuals = np.empty((0, 3)) if residuals is None else residuals
    of_innovations = (1, 0, *residuals.T, 1, 1, 1, np.sum(residuals**2, axis=1), 3, accepted)
    of_estimates = (sigma, 1e-6, 1e-6, 0.0, bias, 0.0, process_noise, 0.0, 0.0, 0.0)
    return Rows.from_arrays(
        *(ns(heard[order]), sensors[order]),
        *(ns(np.arange(len(residuals))), np.array([np.full(len(residuals), c, float) for c in of_innovations])),
        *(ns(t), np.array([np.full(len(t), c, float) for c in of_estimates])),
        np.full(len(t), HEALTH.index("nominal"), np.int8),
        *(ns([]), np.empty((4, 0))),
    )


def events(aid=TRACKER, estimator="mekf", wheels=False, **given):
    watch = Watch(Filter(estimator, [GYRO, aid, Momentum(name="wheels")][: 2 + wheels], inertia=np.eye(3)))
    return [e._replace(tai_ns=(e.tai_ns - START) / 1e9) for e in watch.run(watch.start(), rows(**given))]


def during(t, start, end, then, otherwise):
    return np.where((start <= t) & (t < end), then, otherwise)


def fading_average(values, window):
    return signal.lfilter([1 / window], [1, 1 / window - 1], values)[10 * window :]


@pytest.mark.parametrize("dof", [1, 2, 3])
def test_nis_thresholds_keep_their_false_alarm_rate_without_being_slack(dof):
    chance = 0.01
    averages = fading_average(stats.chi2.rvs(dof, size=2_000_000, random_state=dof) / dof, thresholds.NIS_WINDOW)
    low, high = thresholds.nis_bounds(dof, chance)
    assert chance / 30 < np.mean(averages > high) < chance
    assert chance / 30 < np.mean(averages < low) < chance


def test_the_other_thresholds_keep_their_false_alarm_rate():
    chance, random = 0.01, np.random.default_rng(0)
    rejected = fading_average(random.random(10**6) < thresholds.HEALTHY_REJECTED, thresholds.REJECTION_WINDOW)
    assert chance / 30 < np.mean(rejected > thresholds.rejection_bound(chance)) < chance
    means = np.max([abs(fading_average(axis, 30)) for axis in noise(10**6).T], axis=0)
    assert chance / 30 < np.mean(means > thresholds.deviation_bound(30, chance)) < chance


def test_windowed_nis_is_the_fading_average():
    watch = Watch(Filter("mekf", [GYRO, TRACKER]))
    state = watch.start()
    watch.run(state, rows(residuals=noise()))
    expected = fading_average(np.mean(noise() ** 2, axis=1), thresholds.NIS_WINDOW)[-1]
    assert state[layout.state_size(1) + layout.NIS] == pytest.approx(expected, rel=1e-9)


def test_two_weeks_of_white_innovations_and_stray_outliers_raise_nothing():
    residuals = noise(1_200_000)
    strays = np.random.default_rng(2).random(len(residuals)) < 0.01
    residuals[strays] = 400.0
    assert events(residuals=residuals, accepted=~strays) == []


@pytest.mark.parametrize(
    ("scale", "offset", "severity", "within", "words"),
    [
        (3.0, 0.0, "warning", 15, ("too large", "noisier")),
        (0.1, 0.0, "info", 45, ("too small", "already filtered")),
        (1.0, -1.4, "warning", 60, ("on y average -", "gyro bias")),
    ],
)
def test_a_fault_raises_one_alarm_that_explains_it_and_then_clears(scale, offset, severity, within, words):
    residuals = noise() * during(T, 1000, 1100, scale, 1)[:, None] + np.outer(
        during(T, 1000, 1100, offset, 0), [0, 1, 0]
    )
    raised, cleared = events(residuals=residuals)
    assert (raised.kind, raised.severity, raised.sensor) == ("inconsistent", severity, "tracker")
    assert 1000 < raised.tai_ns < 1000 + within
    assert all(word in raised.detail for word in words)
    assert (cleared.kind, cleared.severity) == ("cleared", "info")
    assert 1100 + thresholds.CALM_INNOVATIONS <= cleared.tai_ns < 1300


def test_a_run_of_rejections_in_one_direction_is_not_called_noise():
    residuals = noise() + np.outer(T >= 1000, [40, 0, 0])
    found = [event for event in events(residuals=residuals, accepted=T < 1000) if event.tai_ns < 1010]
    assert [event.detail.split(":")[0][:25] for event in found] == [
        "Innovations are too large",
        "34% of recent samples wer",
    ]
    assert all("shifted mounting" in event.detail for event in found)


@pytest.mark.parametrize(("correlation", "cause"), [(0.7, "too little process"), (-0.7, "too much process")])
def test_correlated_innovations_of_the_right_size(correlation, cause):
    residuals = noise()
    residuals[:, 2] = signal.lfilter([math.sqrt(1 - correlation**2)], [1, -correlation], residuals[:, 2])
    (found,) = [event for event in events(residuals=residuals) if "correlation" in event.detail]
    assert " on z " in found.detail
    assert cause in found.detail


@pytest.mark.parametrize("nis", [1.6, 2.0, 2.4, 2.8])
def test_an_alarm_does_not_flap_near_its_threshold(nis):
    assert len(events(residuals=noise(3600) * math.sqrt(nis))) <= 4


def test_innovations_that_are_not_numbers_alarm_and_leave_no_trace():
    residuals = noise()
    residuals[1000:1020] = [np.nan, np.inf, 0]
    kinds = [event.kind for event in events(residuals=residuals, accepted=np.isfinite(residuals[:, 0]))]
    assert kinds == ["inconsistent"] * 2 + ["cleared"] * 2


@pytest.mark.parametrize("silent", ["gyro", "tracker"])
def test_a_sensor_that_falls_silent_is_stale(silent):
    times = {"gyro": np.arange(0, 300, 0.1), "tracker": np.arange(300.0)}
    times[silent] = times[silent][(times[silent] < 100) | (times[silent] >= 200)]
    stale, cleared = events(**times)
    assert (stale.kind, stale.severity, stale.sensor, cleared.kind) == ("sensor_stale", "warning", silent, "cleared")
    assert 109 <= stale.tai_ns <= 112
    assert 200 <= cleared.tai_ns <= 203


def test_a_sensor_that_never_speaks_is_stale():
    (stale,) = events(gyro=T)
    assert "wrong packet" in stale.detail


def test_an_eclipse_is_only_a_note():
    sun = Vector(name="sun", sigma=0.01, reference="sun")
    found = events(sun, gyro=T, tracker=T[T < 1000], t=T, sigma=np.where(T < 1000, 1e-4, 1e-2))
    assert [(event.kind, event.severity) for event in found] == [("sensor_stale", "info"), ("sigma_growth", "info")]


def test_gaps_lost_packets_and_slow_sensors_are_not_staleness():
    passes = np.concatenate([np.arange(0, 600, 0.1) + 5400 * n for n in range(20)])
    assert events(gyro=passes, tracker=passes[7::10]) == []
    assert events(gyro=passes, tracker=passes[7::300]) == []
    assert events(gyro=T * 60, tracker=T * 60 + 0.001) == []
    lossy = np.flatnonzero(np.random.default_rng(3).random(500_000) > 0.1)
    assert events(gyro=np.arange(500_000), tracker=lossy) == []


def test_sigma_growth_alarms_but_not_when_a_pass_begins():
    grown, cleared = events(t=T, sigma=during(T, 1000, 1500, 1e-3, 1e-5))
    assert (grown.kind, grown.severity, cleared.kind) == ("sigma_growth", "warning", "cleared")
    passes = np.concatenate([np.arange(600) + 5400 * n for n in range(5)])
    assert events(t=passes, sigma=np.where(passes % 5400 < 30, 0.1, 1e-5)) == []


@pytest.mark.parametrize(("factor", "word"), [(9, "risen"), (1 / 9, "fallen")])
def test_a_change_in_adaptive_noise_is_noted_once(factor, word):
    t = np.arange(86400.0)
    changed, new_normal = events(t=t, process_noise=np.where(t < 1000, 1e-9, factor * 1e-9))
    assert (changed.kind, changed.severity, new_normal.kind) == ("noise_changed", "info", "cleared")
    assert word in changed.detail
    assert changed.tai_ns < 1120


@pytest.mark.parametrize(
    ("estimator", "wheels", "warns"), [("dynamics", True, True), ("dynamics", False, False), ("mekf", True, False)]
)
def test_a_jump_in_adaptive_noise_warns_only_where_the_torques_should_be_known(estimator, wheels, warns):
    first, *_ = events(estimator=estimator, wheels=wheels, t=T, process_noise=np.where(T < 1000, 1e-7, 1e-4))
    assert (first.kind, first.severity) == ("noise_changed", "warning" if warns else "info")
    assert ("thruster" in first.detail, first.tai_ns == 1000) == (warns, warns)


def test_gyro_bias_that_is_too_large_or_moves_too_fast():
    (large,) = events(t=T, bias=-1e-3)
    assert (large.kind, large.sensor) == ("gyro_bias", "gyro")
    assert "on body y is -206 deg/h" in large.detail
    (moving,) = events(t=T, bias=np.maximum(T - 1000, 0) * 1e-8)
    assert "faster than rate_random_walk" in moving.detail
    t = np.arange(864_000.0)
    assert events(t=t, bias=np.cumsum(noise(len(t))[:, 0]) * GYRO.rate_random_walk) == []


@given(st.lists(st.integers(0, len(T)), max_size=8))
def test_any_split_gives_the_same_bits(cuts):
    troubled = T % 700 > 500
    whole = rows(
        gyro=T,
        tracker=T[~troubled],
        residuals=noise() + 9 * troubled[:, None],
        accepted=~troubled,
        t=T,
        sigma=1e-5 + 1e-2 * troubled,
        bias=1e-3 * troubled,
        process_noise=1 + 1e3 * troubled,
    )
    watch = Watch(Filter("mekf", [GYRO, TRACKER]))
    in_pieces, at_once = watch.start(), watch.start()
    expected = watch.run(at_once, whole)
    edges = ns([0, *sorted(cuts), len(T)])
    places = [np.searchsorted(times, edges) for times in whole.times]
    pieces = [tuple(int(row) for each in places for row in each[n : n + 2]) for n in range(len(edges) - 1)]
    assert [event for bounds in pieces for event in watch.run(in_pieces, whole, bounds)] == expected
    assert in_pieces.tobytes() == at_once.tobytes()
    assert len({event.kind for event in expected}) == 6
