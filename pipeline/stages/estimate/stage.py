"""The estimate stage."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators import FAILURES, TIME, VALUES, Event, Output, Samples
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.core.ordering import distinct
from boresight.pipeline.core.partitions import UNKNOWN, runs
from boresight.pipeline.core.product_records import Rows, attitude_batch, event_batch, innovation_batch
from boresight.pipeline.core.sample_records import read_samples
from boresight.pipeline.runtime.checkpoints import Checkpointed, Span, spans_of
from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.runtime.store import SEPARATOR
from boresight.pipeline.stages.estimate.live import Live
from boresight.schemas import records

log = structlog.get_logger()


class Estimate(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        fleet = context.partition_index.spacecraft
        self._filters = [build_filter(context.mission, craft) for craft in fleet]
        self._settled = [
            Checkpointed(context.store, craft.name, filter.signature, filter.start)
            for craft, filter in zip(fleet, self._filters, strict=True)
        ]
        self._estimators = pa.array([filter.name for filter in self._filters], pa.string()).dictionary_encode()
        self._live = Live(context.mission, self._filters, self._settled, context.partition_index.width)
        self._live_keys = [SEPARATOR.join(("live", craft.name)) for craft in fleet]
        self._live.restore({i: data for i, key in enumerate(self._live_keys) if (data := context.store.get(key))})

    def step(self, step: Step) -> Iterator[OutputBatch]:
        for input_batch in step.inputs:
            if "arrivals" in input_batch.batches:
                yield OutputBatch(self._estimate_live(input_batch.batches["arrivals"]))
            if "spans" in input_batch.batches:
                yield OutputBatch(self._settle(input_batch.batches["spans"], input_batch.batches.get("measurements")))

    def save(self) -> None:
        for settled in self._settled:
            settled.save()
        for index, data in self._live.changes():
            self.context.store.put(self._live_keys[index], data)

    def _estimate_live(self, batch: pa.RecordBatch) -> list[pa.RecordBatch]:
        spacecraft, samples = read_samples(batch, self.context.partition_index)
        received = batch.column("received_ns").to_numpy()
        known = spacecraft != UNKNOWN
        rows = self._live.arrive(spacecraft[known], samples[known], received[known])
        if not len(rows[0]):
            return []
        return self._counted([attitude_batch(records.LIVE, self.context.partition_index, self._estimators, rows)])

    def _settle(self, spans: pa.RecordBatch, measurements: pa.RecordBatch | None) -> list[pa.RecordBatch]:
        partition_index = self.context.partition_index
        samples_of = self._by_spacecraft(measurements) if measurements else {}
        nothing = np.empty((0, VALUES + partition_index.width), np.int64)
        estimates, innovations, events = Rows(), Rows(), list[tuple[int, int, Event]]()
        for span in spans_of(spans, partition_index):
            index = span.spacecraft
            for output in self._run_settled(span, samples_of.get(index, nothing), events):
                estimates.add(index, span.revision, output.tai_ns, output.estimates, output.health)
                innovations.add(index, span.revision, output.innovation_ns, output.innovations)
                events += ((index, span.revision, event) for event in output.events)
            if span.end_ns < span.start_ns:  # the newest samples were taken back
                self._live.restart(index)
            self._live.follow(index, span.revision)
        batches = [
            *(
                [attitude_batch(records.ESTIMATES, partition_index, self._estimators, estimates.joined())]
                if estimates
                else []
            ),
            *([innovation_batch(partition_index, innovations)] if innovations else []),
            *([event_batch(partition_index, events)] if events else []),
        ]
        heard = (
            [pa.record_batch(measurements.select(records.HEARD.names).columns, schema=records.HEARD)]
            if measurements
            else []
        )
        return [*self._counted(batches), *heard, spans]

    def _run_settled(self, span: Span, samples: Samples, events: list[tuple[int, int, Event]]) -> Iterator[Output]:
        filter, settled = self._filters[span.spacecraft], self._settled[span.spacecraft]
        for rows in settled.advance(span, samples[:, TIME]):
            event = None
            if settled.was_replaced:
                settled.was_replaced = False
                detail = (
                    "The filter starts afresh here, since its settings changed. Earlier rows keep the old settings."
                )
                event = Event(
                    max(int(samples[rows.start, TIME]), span.changed_ns), "reconfigured", "info", None, detail
                )
            try:
                yield filter.run(settled.state, samples[rows])
            except FAILURES as error:
                settled.state = filter.start()
                detail = (
                    f"The filter failed and starts afresh; {rows.stop - rows.start} samples have no estimate: {error}"
                )
                event = Event(int(samples[rows.start, TIME]), "failed", "critical", None, detail)
                log.error(detail, spacecraft=self.context.partition_index.spacecraft[span.spacecraft].name)
            if event:
                events.append((span.spacecraft, span.revision, event))

    def _by_spacecraft(self, measurements: pa.RecordBatch) -> dict[int, Samples]:
        spacecraft, samples = read_samples(measurements, self.context.partition_index)
        if (known := spacecraft != UNKNOWN).all():
            return {index: samples[rows] for index, rows in runs(spacecraft)}
        # Reorder had another mission file, in which the sensors may also have had another order.
        spacecraft, samples = spacecraft[known], samples[known]
        return {index: distinct(samples[rows]) for index, rows in runs(spacecraft)}

    def _counted(self, batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
        self.context.totals.update({records.kind_of(batch): len(batch) for batch in batches})
        return batches
