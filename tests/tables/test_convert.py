"""From decoded columns to samples."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators.samples import values_of
from boresight.pipeline.stages.ingest.convert import ABSURD, GOOD, IGNORED, NOT_FINITE, OFF_NORM, ZERO, converter_for
from boresight.schemas.mission.sensors import Gyro, Quaternion, Vector

TIME = {"fields": ["t"], "units": ["s"], "epoch": "2020-01-01", "scale": "tai"}


def tracker(order="xyzw", direction="body_in_reference", **keys):
    keys |= {"order": order, "direction": direction}
    return Quaternion(name="q", kind="quaternion", fields=list("abcd"), time=TIME, sigma=1e-4, **keys)


def convert(sensor, rows, **columns):
    rows = np.asarray(rows)
    columns |= dict(zip("abcd", rows.T, strict=False), t=np.zeros(len(rows), int))
    return converter_for(sensor, 0, 4)(columns)


@pytest.mark.parametrize("order", ["xyzw", "wxyz"])
@pytest.mark.parametrize("direction", ["body_in_reference", "reference_in_body"])
def test_order_direction_and_unit_give_the_attitude_in_the_convention(order, direction):
    truth = Rotation.from_quat(np.random.default_rng(1).normal(size=(50, 4)))
    sent = (truth if direction == "body_in_reference" else truth.inv()).as_quat(scalar_first=order == "wxyz")
    samples, _ = convert(tracker(order, direction, unit=5e-10), np.rint(sent / 5e-10).astype(np.int32))
    assert (Rotation.from_quat(values_of(samples)) * truth.inv()).magnitude().max() < 2e-9


def test_q_and_minus_q_are_the_same_bits_in_any_batch():
    q = np.vstack([Rotation.random(200, 2).as_quat() * 1.003, np.eye(4), [[0.6, -0.8, 0, 0]]])
    samples, _ = convert(tracker(), q)
    assert np.array_equal(samples, convert(tracker(), -q).samples)
    assert np.array_equal(samples, np.vstack([convert(tracker(), [row]).samples for row in q]))
    np.testing.assert_allclose(np.linalg.norm(values_of(samples), axis=1), 1, atol=3e-16)


def test_each_bad_quaternion_has_its_verdict():
    scalars = {
        1.015: GOOD,
        0.0: ZERO,
        np.nan: NOT_FINITE,
        np.inf: NOT_FINITE,
        1.03: OFF_NORM,
        1e200: ABSURD,
        1.0: IGNORED,
    }
    samples, verdict = convert(tracker(placeholders=[[0, 0, 0, 1]]), [[0, 0, 0, scalar] for scalar in scalars])
    assert verdict.tolist() == list(scalars.values())
    assert values_of(samples).tolist() == [[0, 0, 0, 1]]


def test_a_placeholder_is_known_after_a_32_bit_field_has_rounded_it():
    rows = np.float32([[-999.9] * 4, [-999.89] * 4]).tolist()
    assert convert(tracker(placeholders=[[-999.9] * 4]), rows)[1].tolist() == [IGNORED, OFF_NORM]


@pytest.mark.parametrize("status", [[1, 0, 2], ["1", "0", "TRACK"]])
def test_a_sample_that_is_not_valid_is_ignored_even_if_it_is_junk(status):
    sensor = tracker(valid={"field": "s", "values": [1, 2, "TRACK"]})
    _, verdict = convert(sensor, [[0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 0, 1]], s=np.array(status))
    assert verdict.tolist() == [GOOD, IGNORED, GOOD]


def test_spacecraft_that_differ_only_in_filter_settings_share_a_converter():
    shared = converter_for(tracker(), 0, 4)
    assert converter_for(tracker(mounting=[1, 0, 0, 0]), 0, 4) is shared
    assert converter_for(tracker(order="wxyz"), 0, 4) is not shared


def test_rates_are_scaled_in_double_precision():
    gyro = Gyro(name="g", kind="gyro", fields=list("abc"), time=TIME, unit="deg/s", angle_random_walk=1e-5)
    samples, _ = convert(gyro, np.array([[180, -90, 0]], np.float32))
    assert values_of(samples).tolist() == [[np.pi, -np.pi / 2, 0, 0]]


@pytest.mark.parametrize(("reference", "verdict"), [("sun", IGNORED), ("magnetic", ZERO)])
def test_only_a_sun_sensor_may_read_zero(reference, verdict):
    sensor = Vector(name="v", kind="vector", fields=list("abc"), time=TIME, sigma=0.01, reference=reference)
    assert convert(sensor, [[0, 0, 0], [0, 0, 3e-5]]).verdict.tolist() == [verdict, GOOD]
