"""The estimate stage."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators import FAILURES, TIME, VALUES, Event, Output, Samples
from boresight.pipeline.core.ordering import distinct
from boresight.pipeline.core.partitions import UNKNOWN, runs
from boresight.pipeline.core.product_records import (
    Rows,
    attitude_batch,
    calibration_batch,
    event_batch,
    innovation_batch,
)
from boresight.pipeline.core.sample_records import read_samples
from boresight.pipeline.runtime.checkpoints import Span, spans_of
from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.runtime.store import SEPARATOR
from boresight.pipeline.stages.estimate.live import Live
from boresight.pipeline.stages.estimate.settled import Descriptions, Settled
from boresight.schemas import records

log = structlog.get_logger()


class Estimate(Stage):
    replay_bytes = 96 << 20  # each save flushes the output that is still on the bus, which is thrice the input

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        fleet = context.partition_index.spacecraft
        descriptions = Descriptions(context)
        self._settled = [Settled(context, descriptions, craft) for craft in fleet]
        self._estimators = pa.array([each.timeline.name for each in self._settled], pa.string()).dictionary_encode()
        self._live = Live(context.mission, self._settled, context.partition_index.width)
        self._live_keys = [SEPARATOR.join(("live", craft.name)) for craft in fleet]
        stored = {index: data for index, key in enumerate(self._live_keys) if (data := context.store.get(key))}
        self._live.restore(stored)

    def step(self, step: Step) -> Iterator[OutputBatch]:
        for input_batch in step.inputs:
            if "arrivals" in input_batch.batches:
                yield OutputBatch(self._estimate_live(input_batch.batches["arrivals"]))
            if "spans" in input_batch.batches:
                yield OutputBatch(self._settle(input_batch.batches["spans"], input_batch.batches.get("measurements")))

    def save(self) -> None:
        for settled in self._settled:
            settled.checkpointed.save()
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
        estimates, innovations, calibration, events = Rows(), Rows(), Rows(), list[tuple[int, int, Event]]()
        for span in spans_of(spans, partition_index):
            index = span.spacecraft
            for output in self._run_settled(span, samples_of.get(index, nothing), events):
                estimates.add(index, span.revision, output.tai_ns, output.estimates, output.health)
                innovations.add(index, span.revision, output.innovation_ns, output.innovations)
                calibration.add(index, span.revision, *output.calibration)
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
            *([calibration_batch(partition_index, calibration)] if calibration else []),
            *([event_batch(partition_index, events)] if events else []),
        ]
        heard = (
            [pa.record_batch(measurements.select(records.HEARD.names).columns, schema=records.HEARD)]
            if measurements
            else []
        )
        return [*self._counted(batches), *heard, spans]

    def _run_settled(self, span: Span, samples: Samples, events: list[tuple[int, int, Event]]) -> Iterator[Output]:
        settled = self._settled[span.spacecraft]
        timeline, checkpointed = settled.timeline, settled.checkpointed
        for rows in checkpointed.advance(span, samples[:, TIME]):
            first_ns = int(samples[rows.start, TIME])
            found = settled.take_notice(max(first_ns, span.changed_ns))
            try:
                yield timeline.run(checkpointed.state, samples[rows])
            except FAILURES as error:
                checkpointed.state = timeline.start()
                detail = (
                    f"The filter failed and starts afresh; {rows.stop - rows.start} samples have no estimate: {error}"
                )
                found.append(Event(first_ns, "failed", "critical", None, detail))
                log.error(detail, spacecraft=self.context.partition_index.spacecraft[span.spacecraft].name)
            events += ((span.spacecraft, span.revision, event) for event in found)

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
