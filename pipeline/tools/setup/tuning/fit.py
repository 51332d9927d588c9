"""Fitting one spacecraft's noise."""

from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from boresight.estimators import Output, sensors_of
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.pipeline.tools.setup.trial import SENSOR
from boresight.pipeline.tools.setup.tuning.likelihood import cost
from boresight.pipeline.tools.setup.tuning.parameters import TunableParameter, filter_with, tunable_parameters
from boresight.pipeline.tools.setup.tuning.quantisation import rounding_noise
from boresight.pipeline.tools.setup.tuning.search import NoiseSearch, Point, Status
from boresight.pipeline.tools.setup.tuning.systematic import Systematic, without_systematic_errors
from boresight.pipeline.tools.setup.wording import rounded
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Mission

_FEWEST_INNOVATIONS = 20
_NEXT_TO_NOTHING = 1e-11  # stands in for a rate random walk of zero, which has no logarithm


class NoiseValue(NamedTuple):
    parameter: TunableParameter
    value: float
    status: Status
    error: float  # relative, one sigma


class Tuning(NamedTuple):
    values: list[NoiseValue]
    before: Output
    after: Output
    systematic: Systematic  # its constant part is corrected for `after`


def tune(mission: Mission, excerpt: Excerpt) -> Tuning:
    """Raises BoresightError if the excerpt gives too few innovations."""
    as_written = filter_with(mission, excerpt.spacecraft, [], [])
    before = as_written.run(as_written.start(), excerpt.samples)
    floors = partial(rounding_noise, excerpt)
    excerpt, systematic = without_systematic_errors(excerpt)
    craft, samples = excerpt.spacecraft, excerpt.samples
    heard = np.bincount(sensors_of(samples), minlength=len(craft.sensors))
    for index, signal in excerpt.signals.items():
        heard[index] = len(signal.with_references.times)  # a held value, or the Sun in eclipse, gives no innovation
    parameters = list(tunable_parameters(build_filter(mission, craft), np.flatnonzero(heard).tolist()))

    def run(values: Point | list[float]) -> Output:
        estimator = filter_with(mission, craft, parameters, list(values))
        return estimator.run(estimator.start(), samples)

    # A filter that expects far too little noise may never start.
    innovations = max(before.innovations, run([30 * parameter.given for parameter in parameters]).innovations, key=len)
    if len(innovations) < _FEWEST_INNOVATIONS:
        raise BoresightError(f"{len(samples):,} samples gave {len(innovations)} innovations, too few to fit to")
    counts = {int(sensor): int(heard[int(sensor)]) for sensor in np.unique(innovations[:, SENSOR])}
    counts = {index: count for index, count in counts.items() if not craft.sensors[index].is_compared}
    groups = [
        list(group) for _, group in groupby(range(len(parameters)), lambda i: (parameters[i].sensor, parameters[i].key))
    ]
    with tqdm(desc=craft.name, unit=" runs", disable=None, leave=False, delay=1) as progress:

        def cost_at(point: Point) -> float:
            progress.update()
            return cost(run(np.exp(point)), counts)

        start = np.log([parameter.given or _NEXT_TO_NOTHING for parameter in parameters])
        fitted = NoiseSearch(cost_at, start, groups, ["sigma" not in parameter.key for parameter in parameters]).fit()
    values = [
        NoiseValue(parameter, parameter.given if status == "kept" else rounded(np.exp(at)), status, float(error))
        for parameter, at, status, error in zip(parameters, *fitted, strict=True)
    ]
    values = [value for group in groups for value in _pooled([values[i] for i in group])]
    values = [
        _not_below(v, 0.0 if v.parameter.sensor is None else floors(v.parameter.sensor, v.parameter.key))
        for v in values
    ]
    return Tuning(values, before, run([value.value for value in values]), systematic)


def _not_below(value: NoiseValue, floor: float) -> NoiseValue:
    """A value that stands still between two steps fits any sigma, though it is as far off as ever."""
    if np.isnan(floor):
        return value._replace(value=value.parameter.given, status="kept")
    return value._replace(value=rounded(floor), status="rounding") if value.value < floor else value


def _pooled(axes: list[NoiseValue]) -> list[NoiseValue]:
    """One value for all axes, unless the data shows that they differ."""
    logarithms = np.log([axis.value or _NEXT_TO_NOTHING for axis in axes])
    is_alike = np.ptp(logarithms) < np.clip(4 * max(axis.error for axis in axes), 0.1, 0.25)
    if is_alike and all(axis.status == "fitted" for axis in axes):
        return [axis._replace(value=rounded(np.exp(logarithms.mean()))) for axis in axes]
    return axes
