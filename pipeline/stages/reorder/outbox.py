"""What one step of reorder sends on."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators import Event, Samples, sensors_of
from boresight.pipeline.core.partitions import PartitionIndex
from boresight.pipeline.core.product_records import Rows, event_batch
from boresight.pipeline.core.sample_records import sample_batch, sample_columns
from boresight.pipeline.runtime.checkpoints import Span
from boresight.schemas import records

log = structlog.get_logger()

NOT_IN_MISSION = "its spacecraft or sensor is not in the mission"


class Outbox:
    def __init__(self, partition_index: PartitionIndex, logs: bool) -> None:
        self._partition_index, self._logs = partition_index, logs
        self._clear()

    def settle(self, span: Span, samples: Samples) -> None:
        self._spans.append(span)
        self._settled.add(span.spacecraft, span.revision, samples)

    def report(self, spacecraft: int, event: Event) -> None:
        self._events.append((spacecraft, 0, event))
        if self._logs:
            say = log.info if event.severity == "info" else log.warning
            say(event.detail, spacecraft=self._partition_index.spacecraft[spacecraft].name, kind=event.kind)

    def set_aside(self, spacecraft: str, sensors: Sequence[str], samples: Samples, reason: str) -> None:
        names = _repeated(spacecraft, len(samples)), _names(sensors_of(samples), sensors)
        self._keep([*names, *sample_columns(samples)], reason)

    def set_aside_unknown(self, arrivals: pa.RecordBatch) -> None:
        self._keep(arrivals.columns[:-1], NOT_IN_MISSION)

    def empty(self) -> list[pa.RecordBatch]:
        batches = [pa.concat_batches(self._set_aside)] if self._set_aside else []
        if self._events:
            batches.append(event_batch(self._partition_index, self._events))
        if self._settled:
            spacecraft, _, samples = self._settled.joined()
            batches.append(sample_batch(records.MEASUREMENTS, self._partition_index, spacecraft, samples))
        if self._spans:
            indices, *columns = zip(*self._spans, strict=True)
            batches.append(
                pa.record_batch([self._partition_index.name_column(np.array(indices)), *columns], schema=records.SPANS)
            )
        self._clear()
        return batches

    def _keep(self, columns: list[pa.Array], reason: str) -> None:
        self._set_aside.append(
            pa.record_batch([*columns, _repeated(reason, len(columns[0]))], schema=records.SET_ASIDE)
        )

    def _clear(self) -> None:
        self._settled = Rows()
        self._spans: list[Span] = []
        self._events: list[tuple[int, int, Event]] = []
        self._set_aside: list[pa.RecordBatch] = []


def _names(indices: np.ndarray, names: Sequence[str]) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(indices.astype(np.int32), pa.array(names, pa.string()))


def _repeated(name: str, count: int) -> pa.DictionaryArray:
    return _names(np.zeros(count), [name])
