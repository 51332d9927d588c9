"""The least attitude error that any filter can have on a flight, by linear covariance analysis.

It runs the Riccati equation along the true motion, with the true statistics of the errors, so there is no noise to draw
and nothing to linearise wrongly. It shares no code with the estimators. It knows white noise, the gyro's bias, slow
errors of trackers, and a magnetometer's offset and scale; every other error is taken as known, which can only lower it.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools import simulator as sim

_UPPER_TRIANGLE = np.triu_indices(3)


def _cross_matrix(v: np.ndarray) -> np.ndarray:
    return np.cross(np.eye(3), v)


def _own_sigmas(sensor) -> list[float]:
    """Of the states that a sensor adds."""
    if isinstance(sensor, sim.Tracker):
        return list(sensor.correlated_sigma)
    scale = np.where(np.eye(3), sensor.scale_error, sensor.axis_error)[_UPPER_TRIANGLE]
    return [sensor.offset_error] * 3 + list(scale)


def _linearised(sensor, attitude: Rotation, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A reading's derivatives by the attitude's error and by the sensor's own states, and its noise."""
    to_sensor = Rotation.from_quat(sensor.mounting).as_matrix().T
    if isinstance(sensor, sim.Tracker):
        return to_sensor, np.eye(3), np.diag(np.square(sensor.sigma))
    seen = to_sensor @ attitude.apply(values[3:] if sensor.sends_reference else sensor.reference, inverse=True)
    by_scale = np.zeros((3, 6))
    for state, (i, j) in enumerate(zip(*_UPPER_TRIANGLE, strict=True)):
        by_scale[i, state], by_scale[j, state] = seen[j], seen[i]
    noise = sensor.sigma**2 * (seen @ seen) * np.eye(3)
    return _cross_matrix(seen) @ to_sensor, np.hstack([np.eye(3), by_scale]), noise


def least_error(flight: sim.Flight, settled: float) -> float:
    """The rms total angle from `settled` s on, in arcsec. The first sensor is the gyro, and the others read at 1 Hz."""
    gyro, *sensors = flight.instruments
    own = [_own_sigmas(sensor) for sensor in sensors]
    edges = np.cumsum([6, *map(len, own)])
    prior = np.square(np.concatenate([[0.1] * 3, [gyro.bias_sigma] * 3, *own]))
    transition, noise = np.eye(len(prior)), np.zeros(len(prior))
    noise[:3], noise[3:6] = gyro.angle_random_walk**2, gyro.rate_random_walk**2
    for sensor, at in zip(sensors, edges, strict=False):
        if isinstance(sensor, sim.Tracker):
            kept = math.exp(-1 / sensor.correlated_time)
            transition[at : at + 3, at : at + 3] *= kept
            noise[at : at + 3] = prior[at : at + 3] * (1 - kept**2)

    attitudes = flight.attitude(np.arange(flight.duration))
    readings = [dict(zip(each.number, each.values, strict=True)) for each in flight.readings()[1:]]
    steps = (attitudes[1:].inv() * attitudes[:-1]).as_matrix()
    covariance, variances = np.diag(prior), []
    for second, step in enumerate(steps):
        for sensor, heard, at, end in zip(sensors, readings, edges, edges[1:], strict=False):
            if second in heard:
                by_angles, by_own, white = _linearised(sensor, attitudes[second], heard[second])
                sensitivity = np.zeros((3, len(prior)))
                sensitivity[:, :3], sensitivity[:, at:end] = by_angles, by_own
                gain = np.linalg.solve(sensitivity @ covariance @ sensitivity.T + white, sensitivity @ covariance).T
                left = np.eye(len(prior)) - gain @ sensitivity
                covariance = left @ covariance @ left.T + gain @ white @ gain.T
        updated = np.trace(covariance[:3, :3])
        transition[:3, :3], transition[:3, 3:6] = step, -(np.eye(3) + step) / 2
        covariance = transition @ covariance @ transition.T + np.diag(noise)
        variances.append(0.55 * updated + 0.45 * np.trace(covariance[:3, :3]))  # the mean over ten gyro rows
    return math.sqrt(np.mean(variances[round(settled) :])) / sim.ARCSEC
