"""What filters and monitors return, gathered over many spacecraft into one Arrow batch for each product."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.estimators import ESTIMATE_COLUMNS, HEALTH, INNOVATION_COLUMNS, Event
from boresight.pipeline.core.partitions import PartitionIndex
from boresight.schemas import records
from boresight.schemas.time import unix_from_tai

_HEALTH = pa.array(HEALTH)
_FIRST_OPTIONAL = ESTIMATE_COLUMNS.index("bias_x")


class Rows:
    """Runs of rows, each of one spacecraft and revision."""

    def __init__(self) -> None:
        self._runs: list[tuple[int, int, int]] = []
        self._arrays: list[tuple[np.ndarray, ...]] = []

    def add(self, spacecraft: int, revision: int, *arrays: np.ndarray) -> None:
        if count := len(arrays[0]):
            self._runs.append((spacecraft, revision, count))
            self._arrays.append(arrays)

    def __bool__(self) -> bool:
        return bool(self._runs)

    def joined(self) -> list[np.ndarray]:
        """The spacecraft and revision of each row, then each array."""
        spacecraft, revision, counts = np.array(self._runs, np.int32).T
        arrays = [_concatenated(pieces) for pieces in zip(*self._arrays, strict=True)]
        return [spacecraft.repeat(counts), revision.repeat(counts), *arrays]


def _concatenated(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """A matrix of floats comes out column by column, as Arrow will want it, which saves copying it again."""
    first = pieces[0]
    if first.ndim != 2 or first.dtype != np.float64:
        return np.concatenate(pieces)
    return np.concatenate(pieces, out=np.empty((sum(map(len, pieces)), first.shape[1]), order="F"))


def attitude_batch(
    schema: pa.Schema, partition_index: PartitionIndex, estimators: pa.DictionaryArray, rows: Sequence[np.ndarray]
) -> pa.RecordBatch:
    """`estimators` has a name for each spacecraft of the partition index."""
    spacecraft, revision, tai_ns, estimates, health = rows
    columns = np.ascontiguousarray(estimates.T)
    arrays = [
        partition_index.name_column(spacecraft),
        estimators.take(pa.array(spacecraft)),
        *_times(tai_ns),
        *map(pa.array, columns[:_FIRST_OPTIONAL]),
        *map(_nan_as_null, columns[_FIRST_OPTIONAL:]),
        pa.DictionaryArray.from_arrays(health.astype(np.int32), _HEALTH, safe=False),
        pa.array(revision),
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def innovation_batch(partition_index: PartitionIndex, rows: Rows) -> pa.RecordBatch:
    """From rows of times and innovations."""
    spacecraft, revision, tai_ns, innovations = rows.joined()
    columns = dict(zip(INNOVATION_COLUMNS, np.ascontiguousarray(innovations.T), strict=True))
    arrays = [
        partition_index.name_column(spacecraft),
        partition_index.sensor_column(spacecraft, columns["sensor"].astype(np.int32)),
        pa.array(columns["channel"].astype(np.uint16)),
        *_times(tai_ns),
        *(_nan_as_null(columns[name]) for name in INNOVATION_COLUMNS[2:-2]),
        pa.array(columns["dof"].astype(np.int8)),
        pa.array(columns["accepted"] != 0),
        pa.array(revision),
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=records.INNOVATIONS)


def calibration_batch(partition_index: PartitionIndex, rows: Rows) -> pa.RecordBatch:
    """From rows of the arrays of a `Calibration`."""
    spacecraft, revision, tai_ns, sensor, parameter, value, sigma = rows.joined()
    arrays = [
        partition_index.name_column(spacecraft),
        partition_index.sensor_column(spacecraft, sensor.astype(np.int32)),
        *_times(tai_ns),
        pa.array(parameter, pa.string()).dictionary_encode(),
        *map(pa.array, (value, sigma, revision)),
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=records.CALIBRATION)


def event_batch(partition_index: PartitionIndex, events: Sequence[tuple[int, int, Event]]) -> pa.RecordBatch:
    """From each event's spacecraft and revision, and the event."""
    spacecraft, revision, found = zip(*events, strict=True)
    tai_ns, *texts = zip(*found, strict=True)
    arrays = [
        partition_index.name_column(np.array(spacecraft)),
        *_times(np.array(tai_ns, np.int64)),
        *(pa.array(text, pa.string()) for text in texts),
        pa.array(revision, pa.int32()),
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=records.EVENTS)


def _times(tai_ns: NDArray[np.int64]) -> tuple[pa.Array, pa.Array]:
    return pa.array(tai_ns), pa.array(unix_from_tai(tai_ns)).view(records.UTC)


def _nan_as_null(values: NDArray[np.float64]) -> pa.Array:
    missing = np.isnan(values)
    if not missing.any():
        return pa.array(values)
    present = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(pa.float64(), len(values), [present, pa.py_buffer(values)])
