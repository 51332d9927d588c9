"""A wheel-driven slew of a spacecraft of RXTE's size, in place of the flight data of Azor et al."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from benchmarks.papers.trial import Array, Stream, Truth
from boresight.estimators.sensors import Momentum, Quaternion

INERTIA = np.array([[3000.0, -40, 60], [-40, 6000, 30], [60, 30, 6500]])
FILTER_INERTIA = 1.02 * INERTIA
TRACKER_SIGMA = (8.2e-5, 2.7e-5, 2.7e-5)  # gives the paper's error of the raw differenced rate
CORRELATION_TIME = 20.0
T = np.arange(2001.0)

_AXIS, _SLEW_RATE, _RAMP = np.array([1, 2, 2]) / 3, 1.745e-3, 60.0
_INITIAL_MOMENTUM, _MOMENTUM_SIGMA = np.array([5.0, -3, 8]), 0.005


def _ramp(start: float) -> Array:
    """The angle and the rate that follow a raised-cosine step to unit rate."""
    phase = np.pi * np.clip((T - start) / _RAMP, 0, 1)
    angle = _RAMP * (phase - np.sin(phase)) / (2 * np.pi) + np.maximum(T - start - _RAMP, 0)
    return np.array([angle, (1 - np.cos(phase)) / 2])


def _motion() -> tuple[Truth, Array]:
    angle, speed = _SLEW_RATE * (_ramp(400) - _ramp(1300))
    attitude = Rotation.from_quat([0.5] * 4) * Rotation.from_rotvec(np.outer(angle, _AXIS))
    rate = np.outer(speed, _AXIS)
    unmodelled = 2e-3 * np.sin(2 * np.pi * T[:, None] / 2880 + np.arange(3))
    total = attitude[0].apply(_INITIAL_MOMENTUM) + cumulative_trapezoid(
        attitude.apply(unmodelled), T, axis=0, initial=0
    )
    return Truth(T, attitude, rate), attitude.apply(total, inverse=True) - rate @ INERTIA


def flights(runs: int, tracker_step: int, coloured: bool = False) -> list[tuple[Truth, list[Stream]]]:
    """With `coloured`, the tracker has a Gauss-Markov error as large as its white one, and on top of it."""
    truth, momentum = _motion()

    def streams(seed: int) -> list[Stream]:
        white, drive, wheels = np.random.default_rng([1998, seed]).standard_normal((3, len(T), 3))
        kept = np.exp(-1 / CORRELATION_TIME)
        drive[1:] *= np.sqrt(1 - kept**2)
        error = (white + coloured * lfilter([1], [1, -kept], drive, axis=0)) * TRACKER_SIGMA
        measured = (truth.attitude * Rotation.from_rotvec(error)).as_quat()
        return [
            Stream(Quaternion(name="tracker", sigma=TRACKER_SIGMA), measured, tracker_step),
            Stream(Momentum(name="wheels"), momentum + _MOMENTUM_SIGMA * wheels),
        ]

    return [(truth, streams(seed)) for seed in range(runs)]
