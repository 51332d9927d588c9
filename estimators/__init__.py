"""The mathematics: arrays in, arrays out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from boresight.estimators.sensors import Gps, Gyro, Momentum, Position, Quaternion, Torque, Vector

if TYPE_CHECKING:
    from boresight.estimators.arrays import Estimates, estimate
    from boresight.estimators.filter import Filter

__all__ = ["Estimates", "Filter", "Gps", "Gyro", "Momentum", "Position", "Quaternion", "Torque", "Vector", "estimate"]

# These bring in numba, which the users of `samples` and `output` should not have to wait for.
_ON_DEMAND = {"Estimates": "arrays", "Filter": "filter", "estimate": "arrays"}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)
