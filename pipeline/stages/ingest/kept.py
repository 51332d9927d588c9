"""What live sources deliver, as rows of the `raw` product.

Beside the bytes goes a list of the samples that they gave. Reprocessing leaves those out of what it takes from the
stored measurements, even if it decodes the same bytes to other times.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from boresight.estimators import TIME, sensors_of
from boresight.pipeline.core.partitions import PartitionIndex
from boresight.pipeline.stages.ingest.chunk import Delivery
from boresight.schemas import records

# What a delivery's `stream` starts with. Messages have none.
CONNECTION, FILE = "connection ", "file "
_ROW_BYTES, _ROW_SAMPLES = 128 << 10, 2048  # a row must fit a message on the bus
_SAMPLES = records.RAW.field("samples").type


def raw_batch(fleet: PartitionIndex, deliveries: Sequence[tuple[str, Delivery]]) -> pa.RecordBatch:
    """From each delivery with the name of its source. `fleet` is the whole mission's."""
    return pa.concat_batches([batch for source, each in deliveries for batch in _batches(fleet, source, each)])


def _batches(fleet: PartitionIndex, source: str, delivery: Delivery) -> Iterator[pa.RecordBatch]:
    stream, offset, data, received_ns, (spacecraft, samples, _), stops = delivery
    bounds = _cuts(len(data), _ROW_BYTES) if stops is None else np.concatenate(([0], stops)).astype(np.int32)
    count = len(bounds) - 1
    pieces = pa.Array.from_buffers(pa.binary(), count, [None, pa.py_buffer(bounds), pa.py_buffer(data)])
    offsets = offset if isinstance(offset, np.ndarray) else bounds[:-1].astype(np.int64) + offset
    yield _rows(source, stream, np.full(count, received_ns), offsets, pieces, pa.nulls(count, _SAMPLES))
    if len(samples):
        names = fleet.name_column(spacecraft), fleet.sensor_column(spacecraft, sensors_of(samples))
        columns = [*(each.dictionary_decode() for each in names), pa.array(np.ascontiguousarray(samples[:, TIME]))]
        listed = pa.StructArray.from_arrays(columns, fields=list(_SAMPLES.value_type))
        lists = pa.ListArray.from_arrays(_cuts(len(samples), _ROW_SAMPLES), listed, _SAMPLES)
        times = np.full(len(lists), np.max(received_ns))
        yield _rows(source, stream, times, np.zeros(len(lists), np.int64), pa.nulls(len(lists), pa.binary()), lists)


def _cuts(length: int, step: int) -> np.ndarray:
    return np.array([*range(0, length, step), length], np.int32)


def _rows(source: str, stream: str, times: np.ndarray, offsets: np.ndarray, *content: pa.Array) -> pa.RecordBatch:
    sources = pa.DictionaryArray.from_arrays(np.zeros(len(times), np.int32), pa.array([source], pa.string()))
    streams = pa.repeat(pa.scalar(stream, pa.string()), len(times))
    return pa.record_batch([sources, pa.array(times), streams, pa.array(offsets), *content], schema=records.RAW)
