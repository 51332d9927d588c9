"""What the tests need to know of the mission file, as a flat array for the kernel."""

import math
from collections.abc import Sequence

import numpy as np

from boresight.estimators import Gyro, Momentum, Quaternion, Sensor, Torque, Vector, table
from boresight.pipeline.stages.monitor.thresholds import Floats
from boresight.schemas.mission.monitor import Limits

# The spacecraft's part. LIMITS has those of sigma, rate and bias.
ANGLE_WALK, RATE_WALK, BIAS_SIGMA, RESOLUTION, KNOWS_TORQUE, PERSISTENCE, LIMITS = range(7)
CRAFT_SIZE = LIMITS + 3
# Then each sensor's. OWN_SIGMA has three axes.
IS_COMPARED, LIMIT, MOUNTING_LEEWAY, IS_GYRO, HAS_UNIT, OWN_SIGMA = range(6)
SENSOR_SIZE = OWN_SIGMA + 3


def pack_settings(estimator: str, sensors: Sequence[Sensor], limits: Limits) -> Floats:
    settings = np.zeros(CRAFT_SIZE + len(sensors) * SENSOR_SIZE)
    # Any of several gyros may be the one in use, so the worst of each figure counts.
    gyros = [s for s in sensors if isinstance(s, Gyro)]
    figures = [(g.angle_random_walk, g.rate_random_walk, g.bias_sigma, g.resolution or 0.0) for g in gyros]
    settings[:KNOWS_TORQUE] = np.max(np.reshape(figures, (-1, 4)), axis=0, initial=0.0)
    # To any other filter, every slew is a torque that it was not told of.
    is_told = any(isinstance(sensor, Momentum | Torque) for sensor in sensors)
    settings[KNOWS_TORQUE] = is_told and table.find(estimator).needs_inertia
    settings[PERSISTENCE] = limits.persistence
    settings[LIMITS:CRAFT_SIZE] = [limit or math.inf for limit in (limits.sigma, limits.rate, limits.bias)]
    for own, sensor in zip(settings[CRAFT_SIZE:].reshape(-1, SENSOR_SIZE), sensors, strict=True):
        own[LIMIT], own[IS_GYRO] = math.inf, isinstance(sensor, Gyro)
        if isinstance(sensor, Quaternion | Vector):
            own[IS_COMPARED], own[LIMIT] = sensor.use == "compare", sensor.limit or math.inf
            own[HAS_UNIT], own[OWN_SIGMA:] = isinstance(sensor, Vector) and sensor.unit is not None, sensor.sigma
            # In a quaternion's components, which move by half the angle. A turn within the noise needs no warning.
            own[MOUNTING_LEEWAY] = np.max(sensor.correlated_sigma) + np.min(sensor.sigma) / 2
    return settings
