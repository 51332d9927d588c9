"""Which spacecraft are in a partition, and the way between their names in Arrow and their indices in arrays."""

import zlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.schemas.mission import Mission

UNKNOWN = -1
_LARGE_BATCH, _FEW_RUNS = 16_384, 16
Indices = NDArray[np.int32]


def partition_of(name: str, partition_count: int) -> int:
    return zlib.crc32(name.encode()) % partition_count


def runs(keys: NDArray[np.integer]) -> Iterator[tuple[int, slice]]:
    """Each run of equal keys, with its rows."""
    if len(keys):
        starts = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist()]
        yield from zip(keys[starts].tolist(), map(slice, starts, [*starts[1:], len(keys)]), strict=True)


class PartitionIndex:
    """Indices are the partition index's own: `spacecraft[i]`, and `spacecraft[i].sensors[j]`."""

    def __init__(self, mission: Mission, partition: int = 0, partition_count: int = 1) -> None:
        self.partition, self.partition_count = partition, partition_count
        self.spacecraft = [c for c in mission.spacecraft if partition_of(c.name, partition_count) == partition]
        self.width = max((sensor.width for c in self.spacecraft for sensor in c.sensors), default=0)
        self.index = {craft.name: index for index, craft in enumerate(self.spacecraft)}
        self._sensor_names = sorted({sensor.name for craft in self.spacecraft for sensor in craft.sensors})
        self.names = pa.array(list(self.index), pa.string())
        self._sensors = pa.array(self._sensor_names, pa.string())

    def name_column(self, spacecraft: NDArray[np.integer]) -> pa.DictionaryArray:
        return pa.DictionaryArray.from_arrays(spacecraft.astype(np.int32, copy=False), self.names, safe=False)

    def sensor_column(self, spacecraft: NDArray[np.integer], sensor: NDArray[np.integer]) -> pa.DictionaryArray:
        codes = _look_up(self._sensor_tables[0], spacecraft, sensor)
        return pa.DictionaryArray.from_arrays(codes, self._sensors, safe=False)

    def spacecraft_of(self, batch: pa.RecordBatch) -> Indices:
        """The index of each row's spacecraft, or UNKNOWN."""
        return _recode(batch.column("spacecraft"), self.names)

    def sensors_of(self, batch: pa.RecordBatch, spacecraft: Indices) -> Indices:
        """The index of each row's sensor within its spacecraft, or UNKNOWN."""
        return _look_up(self._sensor_tables[1], spacecraft, _recode(batch.column("sensor"), self._sensors))

    @cached_property
    def _sensor_tables(self) -> tuple[Indices, Indices]:
        """From index to name code and back. A spare last row and column make UNKNOWN map to UNKNOWN."""
        code_of = {name: code for code, name in enumerate(self._sensor_names)}
        most = max((len(craft.sensors) for craft in self.spacecraft), default=0)
        codes = np.zeros((len(self.spacecraft), most), np.int32)
        indices = np.full((len(self.spacecraft) + 1, len(code_of) + 1), UNKNOWN, np.int32)
        for row, craft in enumerate(self.spacecraft):
            for index, sensor in enumerate(craft.sensors):
                codes[row, index] = code_of[sensor.name]
                indices[row, code_of[sensor.name]] = index
        return codes, indices


def _look_up(table: Indices, rows: NDArray[np.integer], columns: NDArray[np.integer]) -> Indices:
    """`table[rows, columns]`, which is several times faster for each run of a large batch than for each row."""
    if len(rows) < _LARGE_BATCH or np.count_nonzero(rows[1:] != rows[:-1]) > _FEW_RUNS:
        return table[rows, columns]
    return np.concatenate([table[row].take(columns[own]) for row, own in runs(rows)])


def _recode(column: pa.DictionaryArray, names: pa.StringArray) -> Indices:
    codes = column.indices.to_numpy()
    if column.dictionary.equals(names):
        return codes
    index = {name: place for place, name in enumerate(names.to_pylist())}
    return np.array([index.get(name, UNKNOWN) for name in column.dictionary.to_pylist()], np.int32)[codes]
