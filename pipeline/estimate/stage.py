"""The estimate stage."""

import struct
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators.output import Event, Output
from boresight.estimators.samples import TIME, VALUES, Samples
from boresight.pipeline.checkpoints import Checkpointed, Span, spans_of
from boresight.pipeline.estimate.live import Live
from boresight.pipeline.filters import build_filter
from boresight.pipeline.product_records import Rows, attitude_batch, event_batch, innovation_batch
from boresight.pipeline.reorder.ordering import distinct
from boresight.pipeline.roster import UNKNOWN, runs
from boresight.pipeline.sample_records import read_samples
from boresight.pipeline.stage import Context, Sending, Stage, Step
from boresight.pipeline.store import SEPARATOR
from boresight.schemas import records
from boresight.schemas.time import SECOND

log = structlog.get_logger()

_LIVE_VERSION = 1
_LIVE_HEADER = struct.Struct("<q8sqqq")  # version, the filter's signature, and the sizes of marks, state and a sample
# What a filter's Python side may raise on data that nobody foresaw.
_FAILURES = (ArithmeticError, ValueError)


class Estimate(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        fleet = context.roster.spacecraft
        self._filters = [build_filter(context.mission, craft) for craft in fleet]
        self._settled = [
            Checkpointed(context.store, craft.name, filter.signature, filter.start)
            for craft, filter in zip(fleet, self._filters, strict=True)
        ]
        self._estimators = pa.array([filter.name for filter in self._filters], pa.string()).dictionary_encode()
        self._live: dict[int, Live] = {}
        self._unsaved_live: set[int] = set()
        for index in range(len(fleet)):
            self._load_live(index)

    def step(self, step: Step) -> Iterator[Sending]:
        for parcel in step.parcels:
            if "arrivals" in parcel.batches:
                yield Sending(self._estimate_live(parcel.batches["arrivals"]))
            if "spans" in parcel.batches:
                yield Sending(self._settle(parcel.batches["spans"], parcel.batches.get("measurements")))

    def save(self) -> None:
        for settled in self._settled:
            settled.save()
        for index in self._unsaved_live:
            marks, state, samples = self._live[index].to_arrays()
            header = _LIVE_HEADER.pack(
                _LIVE_VERSION, self._filters[index].signature, len(marks), len(state), samples.shape[1]
            )
            self.context.store.put(self._live_key(index), b"".join((header, marks.data, state.data, samples.tobytes())))
        self._unsaved_live.clear()

    def _estimate_live(self, batch: pa.RecordBatch) -> list[pa.RecordBatch]:
        spacecraft, samples = read_samples(batch, self.context.roster)
        received, published = batch.column("received_ns").to_numpy(), Rows()
        for index, rows in runs(spacecraft):
            if index != UNKNOWN:
                self._unsaved_live.add(index)
                try:
                    (self._live.get(index) or self._start_live(index)).arrive(samples[rows], received[rows], published)
                except _FAILURES:  # the settled filter meets the same samples, and reports it
                    self._start_live(index)
        return self._counted(
            [attitude_batch(records.LIVE, self.context.roster, self._estimators, published)] if published else []
        )

    def _settle(self, spans: pa.RecordBatch, measurements: pa.RecordBatch | None) -> list[pa.RecordBatch]:
        roster = self.context.roster
        samples_of = self._by_spacecraft(measurements) if measurements else {}
        nothing = np.empty((0, VALUES + roster.width), np.int64)
        estimates, innovations, events = Rows(), Rows(), list[tuple[int, int, Event]]()
        for span in spans_of(spans, roster):
            index, settled = span.spacecraft, self._settled[span.spacecraft]
            for output in self._run_settled(span, samples_of.get(index, nothing), events):
                estimates.add(index, span.revision, output.tai_ns, output.estimates, output.health)
                innovations.add(index, span.revision, output.innovation_ns, output.innovations)
                events += ((index, span.revision, event) for event in output.events)
            if live := self._live.get(index):
                live.follow(settled.state, settled.end_ns, span.revision)
                self._unsaved_live.add(index)
        batches = [
            *([attitude_batch(records.ESTIMATES, roster, self._estimators, estimates)] if estimates else []),
            *([innovation_batch(roster, innovations)] if innovations else []),
            *([event_batch(roster, events)] if events else []),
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
            except _FAILURES as error:
                settled.state = filter.start()
                detail = (
                    f"The filter failed and starts afresh; {rows.stop - rows.start} samples have no estimate: {error}"
                )
                event = Event(int(samples[rows.start, TIME]), "failed", "critical", None, detail)
                log.error(detail, spacecraft=self.context.roster.spacecraft[span.spacecraft].name)
            if event:
                events.append((span.spacecraft, span.revision, event))

    def _by_spacecraft(self, measurements: pa.RecordBatch) -> dict[int, Samples]:
        spacecraft, samples = read_samples(measurements, self.context.roster)
        if (known := spacecraft != UNKNOWN).all():
            return {index: samples[rows] for index, rows in runs(spacecraft)}
        # Reorder had another mission file, in which the sensors may also have had another order.
        spacecraft, samples = spacecraft[known], samples[known]
        return {index: distinct(samples[rows]) for index, rows in runs(spacecraft)}

    def _counted(self, batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
        self.context.totals.update({records.kind_of(batch): len(batch) for batch in batches})
        return batches

    def _start_live(self, index: int) -> Live:
        mission, settled = self.context.mission, self._settled[index]
        max_delay_ns, columns = round(mission.max_delay * SECOND), VALUES + self.context.roster.width
        live = Live(
            index, self._filters[index], settled.state, settled.end_ns, max_delay_ns, mission.late == "project", columns
        )
        self._live[index] = live
        return live

    def _load_live(self, index: int) -> None:
        """One that was stored under other settings is dropped: the next arrival starts from the settled filter."""
        if stored := self.context.store.get(self._live_key(index)):
            version, signature, marks, state, columns = _LIVE_HEADER.unpack_from(stored)
            if (version, signature, columns) == (
                _LIVE_VERSION,
                self._filters[index].signature,
                VALUES + self.context.roster.width,
            ):
                numbers = np.frombuffer(stored, np.int64, offset=_LIVE_HEADER.size)
                samples = numbers[marks + state :].reshape(-1, columns).copy()
                self._start_live(index).restore(
                    numbers[:marks], numbers[marks : marks + state].view(np.float64), samples
                )

    def _live_key(self, index: int) -> str:
        return SEPARATOR.join(("live", self.context.roster.spacecraft[index].name))
