"""Samples to Arrow records and back."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.estimators import CHANNEL_MASK, KEY, TIME, Samples, pack, sensors_of, values_of
from boresight.pipeline.core.partitions import UNKNOWN, Indices, PartitionIndex


def sample_batch(
    schema: pa.Schema,
    partition_index: PartitionIndex,
    spacecraft: NDArray[np.integer],
    samples: Samples,
    *more: pa.Array,
) -> pa.RecordBatch:
    """A batch of one of the sample schemas; `more` is whatever columns it has after the values."""
    names = partition_index.name_column(spacecraft), partition_index.sensor_column(spacecraft, sensors_of(samples))
    return pa.RecordBatch.from_arrays([*names, *sample_columns(samples), *more], schema=schema)


def sample_columns(samples: Samples) -> tuple[pa.Array, pa.Array, pa.Array]:
    """The channel, time and values."""
    values = values_of(samples)
    offsets = np.arange(len(samples) + 1, dtype=np.int32) * values.shape[1]
    return (
        pa.array((samples[:, KEY] & CHANNEL_MASK).astype(np.uint16)),
        pa.array(np.ascontiguousarray(samples[:, TIME])),
        pa.ListArray.from_arrays(offsets, pa.array(_packed(values))),
    )


def read_samples(batch: pa.RecordBatch, partition_index: PartitionIndex) -> tuple[Indices, Samples]:
    """Each row's spacecraft and sample. The spacecraft is UNKNOWN where the partition index lacks it or the sensor."""
    spacecraft = partition_index.spacecraft_of(batch)
    sensors = partition_index.sensors_of(batch, spacecraft)
    values = _matrix(batch.column("values"))[:, : partition_index.width]
    samples = pack(
        batch.column("tai_ns").to_numpy(), sensors, values, partition_index.width, batch.column("channel").to_numpy()
    )
    return np.where(sensors == UNKNOWN, np.int32(UNKNOWN), spacecraft), samples


def _packed(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Row after row. numpy copies a short row much faster as one item than as several."""
    if not values.size:
        return values.ravel()
    return np.ascontiguousarray(values.view(f"V{values.itemsize * values.shape[1]}")).view(np.float64).ravel()


def _matrix(lists: pa.ListArray) -> NDArray[np.float64]:
    offsets = lists.offsets.to_numpy()
    widths, flat = offsets[1:] - offsets[:-1], lists.values.to_numpy()[offsets[0] : offsets[-1]]
    widest = int(widths.max(initial=0))
    if len(flat) == len(widths) * widest:
        return flat.reshape(len(widths), widest)
    # Rows from before and after a mission gained a wider sensor.
    matrix = np.zeros((len(widths), widest))
    matrix[np.arange(widest) < widths[:, None]] = flat
    return matrix
