"""What a filter's state holds, and under which settings, as plain JSON. It is stored with the state.

It holds only values that the user gave, and none that were computed, so it is the same on every processor.
"""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from boresight.estimators.engine.definition import Model
from boresight.estimators.engine.kalman import saved_size
from boresight.estimators.engine.records import DISPUTE, GYRO_TRACK, SENSOR_TRACK, STATUS
from boresight.estimators.jit.records import Floats, Layout, fields
from boresight.estimators.sensors import Sensor

VERSION = 2

Field = tuple[str, str, str, int]  # its section, its owner or "", its name, and its size in words


class Description(TypedDict):
    version: int
    estimator: str
    form: int
    options: dict[str, Any]
    inertia: Any
    sensors: list[dict[str, Any]]  # each with its "kind"
    blocks: list[tuple[str, str, int, Any]]  # name, owner, size and meaning, in the order of the covariance
    own_blocks: int  # how many of those are the estimator's
    fields: list[Field]  # in the order of the state


def _plain(value: Any) -> Any:
    """As it will read back from storage."""
    return json.loads(json.dumps(value, default=lambda other: np.asarray(other).tolist()))


def describe(
    estimator: str,
    model: Model,
    sensors: Sequence[Sensor],
    inertia: Floats | None,
    options: Mapping[str, Any],
    conditioner_sections: Mapping[str, int],
) -> Description:
    records: list[tuple[str, str, Layout[Any]]] = [
        ("status", "", STATUS),
        ("gyro", "", GYRO_TRACK),
        ("dispute", "", DISPUTE),
    ]
    records += [("sensor", sensor.name, SENSOR_TRACK) for sensor in sensors]
    stored = [(section, owner, *field) for section, owner, layout in records for field in fields(layout)]
    stored += [("moments", "", "", saved_size(model.size)), ("memory", "", "process_noise", 1)]
    stored += [("memory", "", *field) for field in (fields(model.memory) if model.memory else ())]
    stored += [("conditioner", "", *section) for section in conditioner_sections.items()]
    return _plain(
        Description(
            version=VERSION,
            estimator=estimator,
            form=model.form,
            options=dict(options),
            inertia=inertia,
            sensors=[{"kind": type(sensor).__name__, **dataclasses.asdict(sensor)} for sensor in sensors],
            blocks=[(block.name, block.owner, block.size, block.meaning) for block in model.all_blocks],
            own_blocks=len(model.blocks),
            fields=stored,
        )
    )


def signature_of(description: Any) -> bytes:
    return hashlib.blake2b(json.dumps(description).encode(), digest_size=8).digest()


def split(description: Description, state: Floats) -> dict[tuple[str, str, str], Floats]:
    """A view of each field, by its section, owner and name. Whole numbers are there as bit patterns."""
    sizes = [size for *_, size in description["fields"]]
    if len(state) < sum(sizes):
        raise ValueError(f"it has {len(state)} numbers where {sum(sizes)} are expected")
    parts = np.split(state[: sum(sizes)], np.cumsum(sizes)[:-1])
    return {
        (section, owner, name): part
        for (section, owner, name, _), part in zip(description["fields"], parts, strict=True)
    }


def split_moments(description: Description, moments: Floats) -> tuple[Floats, Floats, Floats]:
    """Views of q, x and P."""
    size = sum(size for _, _, size, _ in description["blocks"])
    return moments[:4], moments[4 : 4 + size], moments[4 + size :].reshape(size, size)


def rows_of(description: Description) -> dict[tuple[str, str], range]:
    """Where each block is, by its name and owner."""
    rows, at = {}, 0
    for name, owner, size, _ in description["blocks"]:
        rows[name, owner], at = range(at, at + size), at + size
    return rows
