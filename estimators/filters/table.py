"""The estimators by name. Each is imported, and compiled, only when it is used."""

from collections.abc import Sequence
from importlib import import_module

from boresight.estimators.engine.definition import Estimator, nearest
from boresight.estimators.sensors import Gps, Gyro, Quaternion, Sensor, Vector

# The module, in this folder, and the name of the `Estimator` in it.
ESTIMATORS = {
    "mekf": "mekf:MEKF",
    "qkf": "qkf:QKF",
    "aekf": "aekf:AEKF",
    "quest": "quest:QUEST",
    "dynamics": "rigid_body.dynamics:DYNAMICS",
    "pselika": "rigid_body.pselika:PSELIKA",
    "sdare": "rigid_body.sdare:SDARE",
    "augmented": "rigid_body.augmented:AUGMENTED",
    "markov": "rigid_body.markov:MARKOV",
    "rare": "gps.rare:RARE",
    "allegro": "gps.allegro:ALLEGRO",
    "gps_ekf": "gps.ekf:GPS_EKF",
}


def find(name: str) -> Estimator:
    if not isinstance(name, str) or name not in ESTIMATORS:
        raise ValueError(f'unknown estimator "{name}". Did you mean "{nearest(name, ESTIMATORS)}"?')
    module, attribute = ESTIMATORS[name].split(":")
    return getattr(import_module(f"boresight.estimators.filters.{module}"), attribute)


def choose(sensors: Sequence[Sensor]) -> str:
    """The estimator for these sensors when none is named."""
    kinds = {kind for sensor in sensors if not sensor.is_compared for kind in type(sensor).__mro__}
    if kinds & {Quaternion, Vector}:
        return "mekf" if Gyro in kinds else "markov" if Quaternion in kinds else "quest"
    if Gps in kinds:
        return "gps_ekf"
    raise ValueError('no sensor measures attitude: add one of kind "quaternion", "vector" or "gps"')
