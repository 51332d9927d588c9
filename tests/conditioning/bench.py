"""Gyros on a turntable whose angle is known in closed form, and the conditioner that reads them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.estimators import KEY, TIME, Gyro, Quaternion, for_sensors, pack, sensors_of, values_of

START_NS = 2_000_000_000 * 10**9
ARCSEC = np.radians(1 / 3600)
WALK, PERIOD = 3e-6, 0.1
NOISE = WALK / np.sqrt(PERIOD)
SPIN_AXIS = np.array([0.48, -0.6, 0.64])
PYRAMID = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]])
THREE_AND_A_SKEW = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])
GOLDEN = (1 + 5**0.5) / 2
DODECAHEDRON = np.array([np.roll([0, sign, GOLDEN], shift) for shift in range(3) for sign in (1, -1)])
TRACKER = Quaternion(name="tracker", sigma=10 * ARCSEC, mounting=(0.5, 0.5, 0.5, 0.5))


def gyro(name="imu", **keys):
    return Gyro(**{"name": name, "angle_random_walk": WALK, "rate_random_walk": 1e-8, "bias_sigma": 1e-4} | keys)


def times(seconds, period=PERIOD):
    return np.arange(round(seconds / period)) * period


def swinging(t):
    """The angle and the rate: up to 1 deg/s."""
    return 0.01 * t + 0.05 * np.sin(0.15 * t), 0.01 + 0.0075 * np.cos(0.15 * t)


def slewing(t):
    """At rest for 100 s, then up to 1 deg/s in 10 s."""
    ramp, top = np.clip(t - 100, 0, 10), np.radians(1)
    return top * (ramp**2 / 20 + np.maximum(t - 110, 0)), top * ramp / 10


def directions(axes):
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def rates(t, axes=None, motion=swinging, seed=0, about=SPIN_AXIS):
    along = about if axes is None else directions(axes) @ about
    return np.outer(motion(t)[1], along) + np.random.default_rng(seed).normal(0, NOISE, (len(t), len(along)))


def tracked(t, motion=swinging, about=SPIN_AXIS):
    noise = Rotation.from_rotvec(np.random.default_rng(99).normal(0, TRACKER.sigma, (len(t), 3)))
    body = Rotation.from_rotvec([0.4, -0.9, 0.5]) * Rotation.from_rotvec(np.outer(motion(t)[0], about))
    return TRACKER, t, (body * Rotation.from_quat(TRACKER.mounting) * noise).as_quat()


def stored(*data):
    width = max(values.shape[1] for *_, values in data)
    parts = [pack(START_NS + np.rint(t * 1e9).astype(int), i, values, width) for i, (_, t, values) in enumerate(data)]
    samples = np.concatenate(parts)
    return samples[np.lexsort((samples[:, KEY], samples[:, TIME]))]


class Seen(NamedTuple):
    """The gyro samples that an estimator is given."""

    t: np.ndarray
    values: np.ndarray
    events: list

    @property
    def kinds(self):
        return [event.kind for event in self.events]

    @property
    def event_times(self):
        return [(event.tai_ns - START_NS) / 1e9 for event in self.events]

    def error(self, motion=swinging, about=SPIN_AXIS, after=0, lag=0):
        truth = np.outer(motion(self.t - lag)[1], about)
        return np.linalg.norm(self.values[:, :3] - truth, axis=1)[self.t >= after]


def condition(*data):
    conditioner = for_sensors([sensor for sensor, *_ in data])
    samples, _, events = conditioner.run(conditioner.start(), stored(*data))
    used = samples[(sensors_of(samples) == 0) & ~np.isnan(values_of(samples)[:, 0])]
    return Seen((used[:, TIME] - START_NS) / 1e9, values_of(used), events)
