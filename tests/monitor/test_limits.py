"""Limits, compared sensors and moving parameters, on made-up rows; and the state under a changed mission file."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from boresight.estimators import HEALTH
from boresight.pipeline.stages.monitor import layout, trends
from boresight.pipeline.stages.monitor.state import sensor_blocks
from boresight.pipeline.stages.monitor.watch import Rows, Watch, parameter_codes
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission.monitor import Limits
from tests.monitor.test_statistics import GYRO, START, TRACKER, T, during, noise, ns, rows

ARCSEC, DEG = np.radians(1 / 3600), np.radians(1)
ONBOARD = replace(TRACKER, name="onboard", use="compare", limit=0.1 * DEG)
MINUTES = np.arange(0, 86400.0, 60)


def watch_of(*sensors, estimator="mekf", **limits):
    return Watch(SimpleNamespace(name=estimator, sensors=sensors or (GYRO, TRACKER)), Limits(**limits))


def told(watch, given, state=None):
    found = watch.run(watch.start() if state is None else state, Rows.from_arrays(*given))
    return [event._replace(tai_ns=round((event.tai_ns - START) / 1e9)) for event in found]


def with_column(given, name, values):
    estimates = given.estimates.copy()
    estimates[trends.COLUMNS.index(name)] = values
    return given._replace(estimates=estimates)


def compared(distance, our_sigma=5 * ARCSEC, t=T, health="nominal"):
    sigma = np.hypot(our_sigma, ONBOARD.sigma)
    columns = (1, 0, distance, 0, 0, sigma, sigma, sigma, (distance / sigma) ** 2, 3, 0)
    innovations = np.array([np.full(len(t), column, float) for column in columns])
    codes = np.full(len(t), HEALTH.index(health), np.int8)
    return rows(t=t)._replace(innovation_ns=ns(t), innovations=innovations, health=codes)


def fitted(parameter, value, sigma, sensor=1, **others):
    columns = (sensor, parameter_codes([parameter])[0], value, sigma)
    calibration = np.array([np.full(len(MINUTES), column, float) for column in columns])
    return rows(**others)._replace(calibration_ns=ns(MINUTES), calibration=calibration)


def running_mean(truth, seed):
    """The best estimate of a constant from readings of unit noise, and its sigma."""
    count = np.arange(1, len(MINUTES) + 1)
    return np.cumsum(truth + noise(len(MINUTES), seed)[:, 0]) / count, count**-0.5


@pytest.mark.parametrize(
    ("limit", "column", "usual", "high", "words"),
    [
        ({"sigma": "10 arcsec"}, "sigma_ay", 8 * ARCSEC, 12 * ARCSEC, "12 arcsec, over its limit of 10 arcsec"),
        ({"rate": "2 deg/s"}, "wz", DEG, -3 * DEG, "3 deg/s, over its limit of 2 deg/s"),
        ({"bias": "0.25 deg/h"}, "bias_x", 0.2 * ARCSEC, 0.3 * ARCSEC, "0.3 deg/h, over its limit of 0.25 deg/h"),
    ],
)
def test_a_limit_alarms_after_ten_seconds_and_clears_after_a_minute(limit, column, usual, high, words):
    values = during(T, 1000, 1200, high, during(T, 500, 508, high, usual))
    given = with_column(rows(t=T), column, values)
    raised, cleared = told(watch_of(**limit), given)
    assert (raised.tai_ns, raised.kind, raised.severity) == (1010, "limit_exceeded", "warning")
    assert words in raised.detail
    assert (cleared.tai_ns, cleared.kind) == (pytest.approx(1260, abs=1), "cleared")
    assert told(watch_of(), given) == []


def test_the_first_seconds_of_a_pass_do_not_add_up_to_an_alarm():
    passes = np.concatenate([np.arange(600) + 5400 * n for n in range(5)])
    sigma = np.where((passes % 5400 < 3) | (passes % 5400 > 597), 1e-3, 1e-5)
    assert told(watch_of(sigma=1e-4), rows(t=passes, sigma=sigma)) == []


@pytest.mark.parametrize("period", [0.25, 1, 10])
def test_an_onboard_solution_that_strays_for_ten_seconds_alarms(period):
    t = np.arange(0, 3000, period)
    distance = during(t, 1000, 1200, 0.2 * DEG, during(t, 500, 509, DEG, 0.05 * DEG))
    raised, cleared = told(watch_of(GYRO, ONBOARD), compared(distance, t=t))
    assert (raised.tai_ns, raised.kind, raised.severity, raised.sensor) == (1010, "disagreement", "warning", "onboard")
    assert "0.2 deg from the estimate, beyond their limit of 0.1 deg" in raised.detail
    assert cleared.kind == "cleared"


def test_an_onboard_solution_is_not_blamed_for_our_own_doubt():
    assert told(watch_of(GYRO, ONBOARD), compared(0.2 * DEG, our_sigma=0.05 * DEG)) == []
    assert told(watch_of(GYRO, ONBOARD), compared(0.2 * DEG, health="diverged")) == []
    assert told(watch_of(GYRO, replace(ONBOARD, limit=None)), compared(DEG)) == []


def test_a_parameter_that_converges_is_not_moving():
    for seed in range(100):
        assert told(watch_of(), fitted("time.offset", *running_mean(30.0, seed))) == []


def test_a_parameter_that_starts_to_move_is_one_event_until_it_rests():
    value = 1e-4 + np.clip(MINUTES - 20_000, 0, 20_000) * 1e-8 + 2e-6 * noise(len(MINUTES))[:, 0]
    raised, cleared = told(watch_of(), fitted("mounting[1]", value, 3e-6))
    assert (raised.kind, raised.severity, raised.sensor) == ("calibration_moved", "warning", "tracker")
    assert "mounting[1]" in raised.detail
    assert 20_000 < raised.tai_ns < 25_000
    assert 40_000 < cleared.tai_ns < 55_000


def test_a_declared_slow_error_or_a_restart_moves_nothing():
    swing = fitted("mounting[0]", 7 * ARCSEC * np.sin(MINUTES / 900), 0.3 * ARCSEC)
    assert told(watch_of(), swing)
    assert told(watch_of(GYRO, replace(TRACKER, correlated_sigma=10 * ARCSEC, correlated_time=1000)), swing) == []
    restarted = MINUTES > 40_000
    assert told(watch_of(), fitted("scale[0][0]", np.where(restarted, 1, 1.001), np.where(restarted, 1e-3, 1e-6))) == []


def test_a_bias_may_walk_as_fast_as_the_filter_has_learnt_that_it_does():
    t = np.arange(86400.0)
    walking = {"t": t, "bias": np.cumsum(noise(len(t))[:, 0]) * 1e-6}
    assert told(watch_of(), rows(**walking))
    assert told(watch_of(), fitted("rate_random_walk", 1e-6, np.nan, sensor=0, **walking)) == []


def test_an_unknown_scale_excuses_a_move_of_the_bias_only_when_the_rate_changes():
    moving = fitted("scale[1][1]", 1.0, 3e-3, sensor=0, t=T, bias=during(T, 1000, 3000, 3e-6, 0))
    assert told(watch_of(), with_column(moving, "wy", 1e-3))[0].kind == "gyro_bias"
    assert told(watch_of(), with_column(moving, "wy", during(T, 990, 3000, 0, 1e-3))) == []


def test_a_cold_spare_gyro_is_a_note_and_one_that_falls_silent_a_warning():
    (stale,) = told(watch_of(GYRO, TRACKER, replace(GYRO, name="spare")), rows(gyro=T, tracker=T))
    assert (stale.severity, stale.sensor) == ("info", "spare")
    assert "switched off" in stale.detail
    (stale,) = told(watch_of(GYRO, replace(GYRO, name="spare")), rows(gyro=T, tracker=T[:100]))
    assert (stale.severity, stale.sensor) == ("warning", "spare")


def test_an_alarm_follows_its_sensor_through_a_changed_mission_file():
    before = watch_of()
    state = before.start()
    assert [event.kind for event in told(before, rows(residuals=3 * noise()), state)] == ["inconsistent"]
    assert watch_of(GYRO, replace(TRACKER, sigma=1e-3), rate=1).format.signature == before.format.signature

    after = watch_of(replace(TRACKER, name="new"), replace(GYRO, name="renamed"), TRACKER, estimator="dynamics")
    blocks = sensor_blocks(after.format.carry(before.format.signature, state))
    assert (blocks[:, layout.SENSOR_TESTS.index("nis_high")] > 0).tolist() == [False, False, True]
    assert blocks[:, layout.NIS].tolist() == [1, 1, sensor_blocks(state)[1, layout.NIS]]


def test_another_estimator_learns_its_own_usual_levels():
    before, after = watch_of(), watch_of(estimator="dynamics")
    state = before.start()
    told(before, rows(t=T), state)
    assert told(before, rows(t=T + 3000, sigma=1e-3), state.copy())
    assert told(after, rows(t=T + 3000, sigma=1e-3), after.format.carry(before.format.signature, state)) == []


def test_a_newer_state_is_refused():
    with pytest.raises(BoresightError, match="version 99"):
        watch_of().format.carry(b"mon" + bytes([99, 0, 0, 0, 0]), np.zeros(7))


def test_any_split_gives_the_same_bits():
    given = compared(during(T, 1000, 1200, DEG, 0), health="nominal")
    moving = fitted("scale[0][0]", 1 + 1e-7 * MINUTES, 1e-6, sensor=0)
    given = with_column(given, "wx", during(T, 700, 900, 1, 0.01))._replace(
        calibration_ns=moving.calibration_ns[:50],
        calibration=moving.calibration[:, :50],
        health=during(T, 1005, 1050, HEALTH.index("diverged"), HEALTH.index("nominal")).astype(np.int8),
    )
    whole, watch = Rows.from_arrays(*given), watch_of(GYRO, ONBOARD, rate=0.5)
    at_once, in_pieces = watch.start(), watch.start()
    expected = watch.run(at_once, whole)
    places = [np.searchsorted(times, ns(np.arange(0, 3010, 7))).tolist() for times in whole.times]
    pieces = [tuple(row for each in places for row in each[n : n + 2]) for n in range(len(places[0]) - 1)]
    assert [event for bounds in pieces for event in watch.run(in_pieces, whole, bounds)] == expected
    assert in_pieces.tobytes() == at_once.tobytes()
    assert {event.kind for event in expected} == {"disagreement", "limit_exceeded", "calibration_moved", "cleared"}
