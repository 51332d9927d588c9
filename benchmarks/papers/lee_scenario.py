"""The spacecraft and sensors of Lee et al. (Table 1, eq. 94), under PD control."""

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.papers.trial import Array, Stream, Truth
from boresight.estimators.sensors import Gyro, Quaternion, Torque

INERTIA = np.array([[16.3, 0.0868, 0.60167], [0.0868, 36.6, 0.13571], [0.60167, 0.13571, 38.6]])
FILTER_INERTIA = 1.1 * np.diag(np.diag(INERTIA))
TORQUE_NOISE = 5e-5  # N m s^0.5
STEP, SLEW_AT = 0.25, 600.0
T = np.arange(0, 1800, STEP)
CASES = ("pointing", "disturbed", "slewing")

_TRACKER = Quaternion(name="attitude", sigma=tuple(np.radians([0.045, 0.045, 0.86])))
_GYRO = Gyro(
    name="gyro",
    angle_random_walk=np.radians(0.025),
    rate_random_walk=np.radians(0.0011),
    bias_sigma=np.radians(2),
    sample="mean",
)
_INITIAL_BIAS = -np.radians([1.66, -1.66, 1.099])  # the paper subtracts its bias from the rate
_DISTURBANCE = np.array([1e-4, -1e-4, 0.5e-4])
_SLEW = np.radians(30) * np.ones(3) / np.sqrt(3)
_BANDWIDTH, _DAMPING = 0.05, 0.9


def flights(runs: int) -> dict[str, list[tuple[Truth, list[Stream]]]]:
    random = np.random.default_rng(2008)
    case = np.repeat(CASES, runs)
    motion = _controlled(np.outer(case == "disturbed", _DISTURBANCE), np.outer(case == "slewing", _SLEW), random)
    observed = [_observed(*(part[:, run] for part in motion), random) for run in range(len(case))]
    return {name: observed[n * runs : (n + 1) * runs] for n, name in enumerate(CASES)}


def _controlled(disturbance: Array, slew: Array, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """Quaternion, rate and commanded torque, as [time, run, axis]. A command holds until the next."""
    inverse = np.linalg.inv(INERTIA)
    attitude, rate = Rotation.identity(len(slew)), np.zeros_like(slew)
    from_target = Rotation.from_rotvec(-slew)
    history = []
    for t in T:
        offset = (from_target * attitude if t >= SLEW_AT else attitude).as_rotvec()
        command = -(_BANDWIDTH**2 * offset + 2 * _DAMPING * _BANDWIDTH * rate) @ INERTIA
        history.append((attitude.as_quat(), rate, command))
        torque = command + disturbance + TORQUE_NOISE / np.sqrt(STEP) * random.standard_normal(rate.shape)
        midway = rate + STEP / 2 * (torque - np.cross(rate, rate @ INERTIA)) @ inverse
        rate = rate + STEP * (torque - np.cross(midway, midway @ INERTIA)) @ inverse
        attitude = attitude * Rotation.from_rotvec(STEP * midway)
    quaternions, rates, commands = map(np.array, zip(*history, strict=True))
    return quaternions, rates, commands


def _observed(q: Array, rate: Array, command: Array, random: np.random.Generator) -> tuple[Truth, list[Stream]]:
    walk, gyro_noise, tracker_noise = random.standard_normal((3, len(T), 3))
    bias = _INITIAL_BIAS + _GYRO.rate_random_walk * np.sqrt(STEP) * np.cumsum(walk, axis=0)
    reading = rate + bias
    reading[1:] = (reading[1:] + reading[:-1]) / 2
    attitude = Rotation.from_quat(q)
    return Truth(T, attitude, rate, bias), [
        Stream(_GYRO, reading + _GYRO.angle_random_walk / np.sqrt(STEP) * gyro_noise),
        Stream(_TRACKER, (attitude * Rotation.from_rotvec(tracker_noise * _TRACKER.sigma)).as_quat()),
        Stream(Torque(name="command"), command),
    ]
