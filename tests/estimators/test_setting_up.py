"""Choosing and setting up an estimator, from Python and from the mission file."""

import dataclasses
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import Filter, Gps, Gyro, Quaternion, Vector, estimate
from boresight.pipeline.core.filters import build_filter
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission
from tests.estimators.support import ASKEW

GYRO = Gyro(name="gyro", angle_random_walk=1e-6, rate_random_walk=1e-9, bias_sigma=1e-3)
TRACKER = Quaternion(name="tracker", sigma=1e-4)
SUN = Vector(name="sun", sigma=1e-3, reference=(1, 0, 0))
GPS = Gps(name="gps", baseline=(1, 0, 0), sigma=0.02)
T = np.arange(100.0)
RATE = np.array([0.01, -0.02, 0.03])
TRUTH = Rotation.from_rotvec([1, 2, -1]) * Rotation.from_rotvec(np.outer(T, RATE))
RATES = np.tile(RATE, (len(T), 1))

MISSION = """
[[spacecraft]]
name = ["a", "b"]
{settings}
[[spacecraft.source]]
path = "{{name}}.csv"
[[spacecraft.sensor]]
name = "imu"
kind = "gyro"
fields = ["x", "y", "z"]
time = {{ fields = ["t"] }}
angle_random_walk = 3e-5
[[spacecraft.sensor]]
name = "sun"
kind = "vector"
fields = ["sx", "sy", "sz"]
time = {{ fields = ["t"] }}
sigma = "1 deg"
reference = "sun"
"""


def filters(tmp_path, settings):
    (tmp_path / "mission.toml").write_text(MISSION.format(settings=settings))
    mission = load_mission(tmp_path / "mission.toml")
    return [build_filter(mission, craft) for craft in mission.spacecraft]


@pytest.mark.parametrize(
    ("sensors", "chosen"),
    [
        ([GYRO, TRACKER], "mekf"),
        ([GYRO, SUN], "mekf"),
        ([TRACKER], "markov"),
        ([SUN], "quest"),
        ([GYRO, GPS], "gps_ekf"),
    ],
)
def test_the_sensors_choose_the_estimator(sensors, chosen):
    assert Filter(None, sensors).name == chosen


def test_options_take_units_and_a_fleet_shares_its_filter(tmp_path):
    a, b = filters(tmp_path, 'estimator = { bias_time_constant = "2 h", unseen_rate_walk = "1 deg/s^1.5" }')
    assert a is b
    assert (a.name, a.options["bias_time_constant"]) == ("mekf", 7200)
    assert a.options["unseen_rate_walk"] == pytest.approx(np.pi / 180)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ('estimator = "mkef"', 'unknown estimator "mkef". Did you mean "mekf"?'),
        ("estimator = { name = [1] }", "unknown estimator"),
        ('estimator = { name = "qkf", adaptiv = true }', 'unknown option "adaptiv". Did you mean "adaptive"?'),
        ('estimator = { name = "qkf", adaptive = "yes" }', 'must be one of false, true, "instant"'),
        ('estimator = { max_gap = "3 deg" }', 'option "max_gap": "3 deg" measures rad'),
        ("estimator = { max_gap = 0 }", "must be a number above 0"),
        ("estimator = { gate = 5 }", "below 0.1"),
        ('estimator = "gps_ekf"', 'needs a sensor of kind "gps"'),
        ('estimator = "dynamics"', '"inertia"'),
        ('tle = "absent.tle"', "cannot read the TLE file"),
    ],
)
def test_a_wrong_setting_is_one_clear_line(tmp_path, settings, words):
    with pytest.raises(UsageError, match=f'mission.toml: spacecraft "a": .*{re.escape(words)}'):
        filters(tmp_path, settings)


@pytest.mark.parametrize(
    ("sensor", "setting", "value"),
    [
        (GYRO, "bias_sigma", np.nan),
        (GYRO, "rate_random_walk", np.inf),
        (GYRO, "rate_random_walk", -1e-9),
        (SUN, "offset", (0, np.nan, 0)),
        (SUN, "scale", np.full((3, 3), np.inf)),
        (GPS, "baseline", (np.nan, 0, 0)),
    ],
)
def test_a_setting_that_is_no_usable_number_is_refused(sensor, setting, value):
    others = [TRACKER] if sensor is GYRO else []
    with pytest.raises(ValueError, match=f'sensor "{sensor.name}": {setting} must be .*finite'):
        Filter(None, [dataclasses.replace(sensor, **{setting: value}), *others])


def test_the_signature_follows_whatever_changes_the_estimate():
    plain = Filter("mekf", [GYRO, SUN])
    others = [
        Filter("aekf", [GYRO, SUN]),
        Filter("mekf", [SUN, GYRO]),
        Filter("mekf", [GYRO, SUN], options={"gate": 1e-3}),
        Filter("mekf", [dataclasses.replace(GYRO, sample="mean"), SUN]),
        Filter("mekf", [GYRO, dataclasses.replace(SUN, mounting=ASKEW)]),
        Filter("mekf", [GYRO, dataclasses.replace(SUN, reference="sun")]),
    ]
    assert len({kalman.signature for kalman in (plain, *others)}) == 7
    estimate([(GYRO, T, RATES), (TRACKER, T, TRUTH.as_quat())])
    assert Filter("mekf", [GYRO, SUN], options={"gate": 1e-6}).signature == plain.signature


def test_plain_arrays_in_any_order_and_with_repeats():
    order = np.random.default_rng(0).permutation(np.r_[:100, 20:40])
    quaternions = TRUTH.as_quat()
    quaternions[50] = np.nan
    true_to_scale = dataclasses.replace(GYRO, scale_sigma=0)  # at one rate, a scale error and a bias look alike
    result = estimate([(TRACKER, T[order] - 30, quaternions[order]), (true_to_scale, T - 30, RATES + 1e-4)])
    assert np.array_equal(result.time, T - 30)
    assert (result.rotation.inv() * TRUTH).magnitude().max() < 1e-5
    assert result.bias[-1] == pytest.approx([1e-4] * 3, rel=1e-3)
    assert result.rate[-1] == pytest.approx(RATE, rel=1e-4)
    assert set(result.health[5:]) == {"nominal"}
    assert len(result.innovations["tracker"].nis) == 98


def test_mounting_offset_and_scale_are_applied():
    mounting, scale, offset = Rotation.from_quat(ASKEW), np.array([[2, 0.1, 0], [0, 1, 0], [0.3, 0, 0.5]]), (5, -3, 1)
    field = Vector(name="field", sigma=1e-3, mounting=ASKEW, offset=offset, scale=scale)
    reference = np.tile([0, 30, 40], (len(T), 1))
    raw = np.linalg.solve(scale, (TRUTH * mounting).inv().apply(reference).T).T + offset
    result = estimate(
        [
            (dataclasses.replace(GYRO, mounting=ASKEW), T, mounting.inv().apply(RATES)),
            (field, T, np.hstack([raw, reference])),
            (SUN, T, TRUTH.inv().apply([1, 0, 0])),
        ]
    )
    assert (result.rotation.inv() * TRUTH).magnitude().max() < 1e-9


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([], "expected a list"),
        ([(GYRO, T, RATES)], "no sensor measures attitude"),
        ([(TRACKER, T, RATES)], 'sensor "tracker": expected values of shape (100, 4), got (100, 3)'),
        ([(TRACKER, T * np.nan, TRUTH.as_quat())], "finite numbers of seconds"),
        ([(TRACKER, T // 2, TRUTH.as_quat())], "two different readings at 0.0 s"),
        ([(Quaternion(name="t", sigma=0), T, TRUTH.as_quat())], 'sensor "t": sigma must be'),
        ([(Vector(name="s", sigma=1, reference="sun"), T, RATES)], "give epoch_tai_ns"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(data, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        estimate(data)
