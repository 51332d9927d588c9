"""Sends each spacecraft's samples, and what ingest has to say of them, to its partition."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from boresight.estimators import Event
from boresight.pipeline.core.partitions import PartitionIndex, partition_of, runs
from boresight.pipeline.core.product_records import event_batch
from boresight.pipeline.core.sample_records import sample_batch
from boresight.pipeline.runtime.stage import OutputBatch
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Arrivals
from boresight.schemas import records
from boresight.schemas.mission import Mission, Tap


class Router:
    def __init__(self, mission: Mission, partition_count: int) -> None:
        self._indexes = [PartitionIndex(mission, partition, partition_count) for partition in range(partition_count)]
        self.fleet = PartitionIndex(mission)
        places = [(partition_of(craft.name, partition_count), craft.name) for craft in mission.spacecraft]
        self._partition = np.array([partition for partition, _ in places], np.int16)
        self._index = np.array([self._indexes[partition].index[name] for partition, name in places], np.int32)

    def route(self, arrivals: Arrivals, reason: str | None = None) -> Iterator[OutputBatch]:
        """With a reason, they are to be set aside."""
        spacecraft, samples, received = arrivals
        partitions = self._partition[spacecraft]
        if (partitions[1:] < partitions[:-1]).any():
            order = partitions.argsort(kind="stable")
            partitions, (spacecraft, samples, received) = partitions[order], arrivals.take(order)
        for partition, rows in runs(partitions):
            if reason:
                codes = np.zeros(rows.stop - rows.start, np.int32)
                schema, last = records.SET_ASIDE, pa.DictionaryArray.from_arrays(codes, pa.array([reason]))
            else:
                untimed = received[rows] == NOT_RECEIVED
                schema, last = records.ARRIVALS, pa.array(received[rows], mask=untimed if untimed.any() else None)
            batch = sample_batch(schema, self._indexes[partition], self._index[spacecraft[rows]], samples[rows], last)
            yield OutputBatch([batch], partition)

    def event(self, spacecraft: int, event: Event) -> OutputBatch:
        return OutputBatch([event_batch(self.fleet, [(spacecraft, 0, event)])], int(self._partition[spacecraft]))

    def backlogs(self, taps: Sequence[Tap], behind: bool) -> Iterator[OutputBatch]:
        for partition in sorted({int(self._partition[tap.index]) for tap in taps}):
            own = [tap for tap in taps if self._partition[tap.index] == partition]
            names = self.fleet.name_column(np.array([tap.index for tap in own]))
            columns = [names, [tap.source.location for tap in own], [behind] * len(own)]
            yield OutputBatch([pa.record_batch(columns, schema=records.BACKLOG)], partition)
