"""Photodiodes in orbit, under earthshine that is summed over patches of ground of changing brightness."""

from functools import cache

import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import Gyro, Photodiode, Vector, estimate, for_sensors
from boresight.estimators.sensors.photodiode import view_factor
from boresight.schemas.errors import UsageError
from tests.conditioning import test_missions
from tests.references import truth
from tests.references.truth import after, tai_ns, tle

CUBE = np.vstack([np.eye(3), -np.eye(3)])
PYRAMIDS = np.array([[x, y, z] for x in (1, -1) for y in (1, -1) for z in (1, -1)]) / 3**0.5
T = np.arange(0, 5700, 2.0)
RATE = np.array([0.01, -0.02, 0.015])
ATTITUDE = Rotation.from_rotvec([1.0, -2.0, 0.5]) * Rotation.from_rotvec(np.outer(T, RATE))


def sphere(count):
    """Directions spread evenly, on a golden spiral."""
    return erfa.s2c(np.arange(count) * np.pi * (3 - 5**0.5), np.arcsin((2 * np.arange(count) + 1) / count - 1))


@pytest.mark.parametrize("sine", [0.15, 0.93])
def test_the_view_factor_is_the_integral_over_the_earths_disc(sine):
    rays = sphere(200_000)
    rays = rays[rays[:, 2] > np.sqrt(1 - sine**2)]
    for angle in np.radians(np.arange(0, 181, 5)):
        summed = np.maximum(rays @ [np.sin(angle), 0, np.cos(angle)], 0).sum() * 4 / 200_000
        assert view_factor(np.cos(angle), sine) == pytest.approx(summed, abs=2e-4)


@cache
def sky():
    """The Sun, and rays to the ground, in body axes, each as long as its light is strong; and the magnetic field."""
    position, rays = truth.orbit(tle(), after(T)), sphere(500)
    distance, sun = erfa.pn(truth.sun(after(T), position))
    along = position @ rays.T
    depth = along**2 - (position**2).sum(axis=1)[:, None] + 6378e3**2
    ground = (position[:, None] - (along + np.sqrt(abs(depth)))[..., None] * rays) / 6378e3
    albedo = 0.3 + 0.22 * np.sin(9 * ground[..., 0] + 1) * np.sin(7 * ground[..., 1] + 11 * ground[..., 2])
    shine = albedo * np.maximum((ground * sun[:, None]).sum(axis=2), 0) * ((depth > 0) & (along < 0)) * 4 / len(rays)
    is_lit = (np.linalg.norm(np.cross(position, sun), axis=1) > 6378e3) | (erfa.pdp(position, sun) > 0)
    light = np.concatenate([(sun * is_lit[:, None])[:, None], shine[..., None] * rays], axis=1)
    light *= (erfa.DAU / distance)[:, None, None] ** 2
    return light @ ATTITUDE.as_matrix(), ATTITUDE.inv().apply(truth.field(after(T), position)), is_lit


def fly(normals, seed=0, **keys):
    """The errors in sunlight, over their sigmas and in degrees."""
    rng, (light, field, is_lit) = np.random.default_rng(seed), sky()
    currents = np.maximum(light @ normals.T, 0).sum(axis=1) * rng.normal(1, 0.03, len(normals))
    diodes = Photodiode(name="css", normals=normals, full_scale=500, dark=20, sigma=0.01, **keys)
    data = [
        (diodes, T, rng.normal(20 + 500 * currents, 5)),
        (
            Gyro(name="gyro", angle_random_walk=3e-4, rate_random_walk=1e-7, bias_sigma=1e-3),
            T,
            rng.normal(RATE, 2e-4, (len(T), 3)),
        ),
        (Vector(name="mag", reference="magnetic", sigma=0.05), T, rng.normal(erfa.pn(field)[1], 0.05)),
    ]
    found = estimate(data, tle=tle(), epoch_tai_ns=int(tai_ns(after(0))))
    counts = is_lit & (T > 600)
    error = (found.rotation.inv() * ATTITUDE).as_rotvec()[counts]
    return error / found.attitude_sigma[counts], np.degrees(np.linalg.norm(error, axis=1)), found


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("normals", [CUBE, PYRAMIDS, CUBE[:3]], ids=["cube", "pyramids", "three faces"])
def test_they_improve_on_a_magnetometer_and_the_sigma_is_honest(normals):
    in_sigmas, degrees, found = fly(normals)
    assert rms(degrees) < min(rms(fly(normals, use="compare")[1]), 0.7)
    assert 0.6 < rms(in_sigmas) < 1.5
    assert [event.kind for event in found.events if event.severity != "info"] == []


def test_without_the_allowance_for_albedo_it_is_wrong_and_sure():
    in_sigmas, degrees, _ = fly(CUBE, albedo=0.0)
    assert rms(degrees) > 5 * rms(fly(CUBE)[1])
    assert rms(in_sigmas) > 1.5


def test_albedo_needs_the_orbit():
    with pytest.raises(ValueError, match='sensor "css": "albedo" needs the orbit'):
        for_sensors([Photodiode(name="css", normals=CUBE, full_scale=1, sigma=0.01)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("normals = [[1, 0, 0]]\nfull_scale = 1", 'there are 2 fields, but 1 "normals"'),
        ("normals = [[1, 0, 0], [0, 1, 0]]\nfull_scale = [1, 2, 3]", "one for each of the 2 fields"),
        ('normals = [[1, 0, 0], [0, 1, 0]]\nfull_scale = 1\nfield_of_view = "120 deg"', "from the normal to the edge"),
    ],
)
def test_a_wrong_description_is_refused(keys, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        test_missions.write(
            tmp_path, (f'kind = "photodiode"\nsigma = 0.01\n{keys}', np.ones((len(test_missions.T), 2)))
        )
