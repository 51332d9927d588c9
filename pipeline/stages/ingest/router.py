"""Sends each spacecraft's samples to its partition."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from boresight.pipeline.core.partitions import PartitionIndex, partition_of, runs
from boresight.pipeline.core.sample_records import sample_batch
from boresight.pipeline.runtime.stage import OutputBatch
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Arrivals
from boresight.schemas import records
from boresight.schemas.mission import Mission


class Router:
    def __init__(self, mission: Mission, partition_count: int) -> None:
        self._rosters = [PartitionIndex(mission, partition, partition_count) for partition in range(partition_count)]
        places = [(partition_of(craft.name, partition_count), craft.name) for craft in mission.spacecraft]
        self._partition = np.array([partition for partition, _ in places], np.int16)
        self._index = np.array([self._rosters[partition].index[name] for partition, name in places], np.int32)

    def route(self, arrivals: Arrivals) -> Iterator[OutputBatch]:
        spacecraft, samples, received = arrivals
        partitions = self._partition[spacecraft]
        if (partitions[1:] < partitions[:-1]).any():
            order = partitions.argsort(kind="stable")
            partitions, (spacecraft, samples, received) = partitions[order], arrivals.take(order)
        for partition, rows in runs(partitions):
            untimed = received[rows] == NOT_RECEIVED
            times = pa.array(received[rows], mask=untimed if untimed.any() else None)
            batch = sample_batch(
                records.ARRIVALS, self._rosters[partition], self._index[spacecraft[rows]], samples[rows], times
            )
            yield OutputBatch([batch], partition)
