"""What live sources deliver, as rows of the `raw` product.

Beside the bytes goes a list of the samples that they gave. Reprocessing leaves those out of what it takes from the
stored measurements, even if it decodes the same bytes to other times.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from boresight.estimators import TIME, sensors_of
from boresight.pipeline.core.partitions import PartitionIndex
from boresight.pipeline.stages.ingest.chunk import Delivery, joined
from boresight.schemas import records

# What a delivery's `stream` starts with. Messages have none.
CONNECTION, FILE = "connection ", "file "
_ROW_BYTES, _ROW_SAMPLES = 128 << 10, 2048  # a row must fit a message on the bus
_SAMPLES = records.RAW.field("samples").type


def raw_batch(fleet: PartitionIndex, deliveries: Sequence[tuple[str, Delivery]]) -> pa.RecordBatch:
    """From each delivery with the name of its source. `fleet` is the whole mission's."""
    listing = [(source, each) for source, each in deliveries if len(each.gave.samples)]
    return pa.concat_batches([_bytes_rows(deliveries), *([_sample_rows(fleet, listing)] if listing else [])])


def _bytes_rows(deliveries: Sequence[tuple[str, Delivery]]) -> pa.RecordBatch:
    sizes, times, offsets = [], [], []
    for _, each in deliveries:
        own = _pieces(len(each.data), _ROW_BYTES) if each.stops is None else np.diff(each.stops, prepend=0)
        sizes.append(own)
        times.append(np.full(len(own), each.received_ns))
        offsets.append(each.offset if isinstance(each.offset, np.ndarray) else each.offset + own.cumsum() - own)
    bounds, data = _bounds(sizes), b"".join(each.data for _, each in deliveries)
    pieces = pa.Array.from_buffers(pa.binary(), len(bounds) - 1, [None, pa.py_buffer(bounds), pa.py_buffer(data)])
    return _rows(deliveries, times, np.concatenate(offsets), pieces, pa.nulls(len(pieces), _SAMPLES))


def _sample_rows(fleet: PartitionIndex, deliveries: Sequence[tuple[str, Delivery]]) -> pa.RecordBatch:
    spacecraft, samples, _ = joined([each.gave for _, each in deliveries])
    names = fleet.name_column(spacecraft), fleet.sensor_column(spacecraft, sensors_of(samples))
    columns = [*(each.dictionary_decode() for each in names), pa.array(np.ascontiguousarray(samples[:, TIME]))]
    sizes = [_pieces(len(each.gave.samples), _ROW_SAMPLES) for _, each in deliveries]
    times = [np.full(len(own), np.max(each.received_ns)) for own, (_, each) in zip(sizes, deliveries, strict=True)]
    listed = pa.StructArray.from_arrays(columns, fields=list(_SAMPLES.value_type))
    lists = pa.ListArray.from_arrays(_bounds(sizes), listed, _SAMPLES)
    return _rows(deliveries, times, np.zeros(len(lists), np.int64), pa.nulls(len(lists), pa.binary()), lists)


def _pieces(length: int, most: int) -> np.ndarray:
    return np.array([min(most, length - start) for start in range(0, length, most)], np.int64)


def _bounds(sizes: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([[0], *sizes]).cumsum().astype(np.int32)


def _rows(
    deliveries: Sequence[tuple[str, Delivery]], times: list[np.ndarray], offsets: np.ndarray, *content: pa.Array
) -> pa.RecordBatch:
    """`times` has an array for each delivery, as long as it has rows."""
    owners = pa.array(np.repeat(np.arange(len(deliveries)), list(map(len, times))))
    sources = pa.array([source for source, _ in deliveries], pa.string()).dictionary_encode().take(owners)
    streams = pa.array([each.stream for _, each in deliveries], pa.string()).take(owners)
    return pa.record_batch([sources, np.concatenate(times), streams, offsets, *content], schema=records.RAW)
