"""Samples to Arrow records and back."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.estimators import CHANNEL_BITS, CHANNEL_MASK, KEY, TIME, VALUES, Samples, lean_kernel, sensors_of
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
    count, width = len(samples), samples.shape[1] - VALUES
    channel, tai_ns, values = np.empty(count, np.uint16), np.empty(count, np.int64), np.empty(count * width, np.int64)
    _split(np.require(samples, requirements=["C", "W"]), channel, tai_ns, values)
    offsets = np.arange(count + 1, dtype=np.int32) * width
    return pa.array(channel), pa.array(tai_ns), pa.ListArray.from_arrays(offsets, pa.array(values.view(np.float64)))


def read_samples(batch: pa.RecordBatch, partition_index: PartitionIndex) -> tuple[Indices, Samples]:
    """Each row's spacecraft and sample. The spacecraft is UNKNOWN where the partition index lacks it or the sensor."""
    spacecraft = partition_index.spacecraft_of(batch)
    sensors, lists = partition_index.sensors_of(batch, spacecraft), batch.column("values")
    tai_ns, channel = batch.column("tai_ns").to_numpy(), batch.column("channel").to_numpy()
    samples = np.empty((len(batch), VALUES + partition_index.width), np.int64)
    _join(
        sensors, tai_ns, channel, lists.offsets.to_numpy(), lists.values.to_numpy(), samples, samples.view(np.float64)
    )
    return np.where(sensors == UNKNOWN, np.int32(UNKNOWN), spacecraft), samples


@lean_kernel
def _split(samples: Samples, channel: NDArray[np.uint16], tai_ns: NDArray[np.int64], values: NDArray[np.int64]) -> None:
    width = samples.shape[1] - VALUES
    for row in range(len(samples)):
        channel[row], tai_ns[row] = samples[row, KEY] & CHANNEL_MASK, samples[row, TIME]
        for column in range(width):
            values[row * width + column] = samples[row, VALUES + column]


@lean_kernel
def _join(
    sensors: Indices,
    tai_ns: NDArray[np.int64],
    channel: NDArray[np.uint16],
    offsets: NDArray[np.int32],
    values: NDArray[np.float64],
    samples: Samples,
    as_floats: NDArray[np.float64],
) -> None:
    """As `pack`. Lists may be of any length, since a mission can gain or lose its widest sensor."""
    for row in range(len(samples)):
        samples[row, TIME], samples[row, KEY] = tai_ns[row], np.int64(sensors[row]) << CHANNEL_BITS | channel[row]
        start, stop = max(offsets[row], 0), min(offsets[row + 1], len(values))
        for column in range(samples.shape[1] - VALUES):
            as_floats[row, VALUES + column] = values[start + column] + 0.0 if start + column < stop else 0.0
