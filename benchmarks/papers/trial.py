"""One run of an estimator on simulated arrays, beside the truth: shared by the studies of Azor and of Lee."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from boresight.estimators import Filter
from boresight.estimators.output import ESTIMATE_COLUMNS
from boresight.estimators.samples import KEY, TIME, pack
from boresight.estimators.sensors import Sensor

Array = NDArray[np.float64]


class Stream(NamedTuple):
    """A sensor's values at every time of the truth, of which the filter gets one in `every`."""

    sensor: Sensor
    values: Array
    every: int = 1


class Truth(NamedTuple):
    t: Array
    attitude: Rotation
    rate: Array
    bias: Array | float = np.nan


class Errors(NamedTuple):
    """Each as [run, time, axis]."""

    attitude: Array
    rate: Array
    bias: Array
    attitude_sigma: Array
    rate_sigma: Array

    def since(self, row: int) -> "Errors":
        return Errors(*(part[:, row:] for part in self))


def errors_of(estimator: str, options: dict[str, Any], inertia: ArrayLike, runs: Sequence[tuple[Truth, Any]]) -> Errors:
    """`runs` pairs each truth with its streams."""
    return Errors(*np.stack([_one_run(estimator, options, inertia, *run) for run in runs], axis=1))


def rms(errors: Array) -> Array:
    """Over runs and times, for each axis."""
    return np.sqrt(np.mean(errors**2, axis=(0, 1)))


def share_within_3_sigma(errors: Array, sigmas: Array) -> str:
    return f"{np.mean(np.abs(errors) <= 3 * sigmas):.1%}"


def _one_run(estimator: str, options: dict[str, Any], inertia: ArrayLike, truth: Truth, streams: list[Stream]) -> Array:
    tai_ns = np.rint(truth.t * 1e9).astype(np.int64)
    samples = np.concatenate([pack(tai_ns[::n], index, values[::n], 4) for index, (_, values, n) in enumerate(streams)])
    chosen = Filter(estimator, [stream.sensor for stream in streams], inertia=inertia, options=options)
    estimates = chosen.run(chosen.start(), samples[np.lexsort((samples[:, KEY], samples[:, TIME]))]).estimates

    def triple(first: str) -> Array:
        return estimates[:, ESTIMATE_COLUMNS.index(first) :][:, :3]

    attitude = (truth.attitude.inv() * Rotation.from_quat(estimates[:, :4])).as_rotvec()
    rate, bias = triple("wx") - truth.rate, triple("bias_x") - truth.bias
    return np.stack([attitude, rate, bias, triple("sigma_ax"), triple("sigma_wx")])
