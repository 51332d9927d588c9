"""Letting the data settle what a draft leaves open, and give the noise a first value."""

import math
from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.checking.comparison import Comparison, UntestableError
from boresight.pipeline.tools.setup.checking.edits import rate_unit
from boresight.pipeline.tools.setup.drafting.document import Open, Table
from boresight.pipeline.tools.setup.excerpt import Excerpt, read_excerpts
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Mission
from boresight.schemas.mission.load import validate
from boresight.schemas.mission.sensors import Gyro

_SAMPLES = 100_000
_ROUGH = "A first guess from the scatter in the data: boresight tune fits it."
_MEDIAN_TO_SIGMA = 1.4826


def settle(craft: Table, sources: list[Table], sensors: list[Table], path: str) -> None:
    """`path` is where the draft is to stand. A draft that cannot be read even with trial values is left as it is."""
    used = [sensor for sensor in sensors if not sensor.left_out]
    kinds = [sensor.keys["kind"] for sensor in used]
    tables = {"source": [s.for_trial() for s in sources if not s.left_out], "sensor": [s.for_trial() for s in used]}
    try:
        mission = validate(Mission, {"spacecraft": [craft.for_trial() | tables], "_file": path}, path)
        excerpt = read_excerpts(mission, _SAMPLES)[0][0]
    except BoresightError:
        return
    observers = [kinds.index(kind) for kind in ("quaternion", "vector") if kind in kinds]
    if observers and "gyro" in kinds:
        with suppress(UntestableError):
            _settle_pair(excerpt, used, kinds.index("gyro"), observers[0])
    for index, table in enumerate(used):
        _guess_noise(excerpt, index, table)


def _settle_pair(excerpt: Excerpt, tables: list[Table], gyro: int, observer: int) -> None:
    rates, attitude, sensor = tables[gyro], tables[observer], excerpt.spacecraft.sensors[gyro]
    assert isinstance(sensor, Gyro)
    if "euler" in attitude.open_keys or "sample" in rates.keys or any("[*]" in name for name in sensor.fields):
        return  # the trial values of a sequence, an increment or a step would decide
    comparison = Comparison(excerpt, gyro, observer, unknown={*attitude.open_keys} - {"unit"} | {*rates.open_keys})
    if comparison.disagreement(comparison.best) or not comparison.is_explained:
        return
    rivals = comparison.rivals
    conventions = [comparison.search.convention(hypothesis) for hypothesis in rivals]
    choices = (
        (attitude, "order", {order for order, _ in conventions}),
        (attitude, "direction", {direction for _, direction in conventions}),
        (rates, "unit", {rate_unit(sensor.unit * hypothesis.scale * hypothesis.sign) for hypothesis in rivals}),
    )
    pair = f'"{rates.keys["name"]}" and "{attitude.keys["name"]}"'
    for table, key, values in choices:
        if isinstance(table.keys.get(key), Open) and len(values) == 1:
            table.set(key, values.pop(), f"Settled by the data: only with this do {pair} agree.")


def _guess_noise(excerpt: Excerpt, index: int, table: Table) -> None:
    """From second differences, which take out smooth motion and have six times the variance of white noise."""
    times, values = excerpt.series(index)
    if len(times) < 10:
        return
    sensor = excerpt.spacecraft.sensors[index]
    if isinstance(table.keys.get("time", {}).get("step"), Open):
        return
    if sensor.kind == "quaternion" and not ("euler" in table.keys and "unit" in table.open_keys):
        attitude = Rotation.from_quat(values)
        scatter = _scatter(np.diff((attitude[:-1].inv() * attitude[1:]).as_rotvec(), axis=0))
        if scatter > 1e-9:
            table.set("sigma", wording.angle(scatter), _ROUGH)
    elif sensor.kind == "gyro" and "sample" not in table.keys and not isinstance(table.keys["unit"], Open):
        unit = Gyro.model_validate(table.for_trial()).unit / sensor.unit
        if walk := _scatter(np.diff(values * unit, 2, axis=0)) * math.sqrt(np.median(np.diff(times))):
            table.set("angle_random_walk", wording.rounded(walk, 2), _ROUGH)


def _scatter(second_differences: np.ndarray) -> float:
    return float(np.median(np.abs(second_differences), axis=0).max()) * _MEDIAN_TO_SIGMA / math.sqrt(6)
