"""The monitor stage: from settled products to events, and from all products to the fleet's present state."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.estimators import HEALTH, INNOVATION_COLUMNS, Event
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.core.partitions import UNKNOWN, Indices, runs
from boresight.pipeline.core.product_records import event_batch
from boresight.pipeline.runtime.checkpoints import Checkpointed, Span, spans_of
from boresight.pipeline.runtime.stage import Context, OutputBatch, Stage, Step
from boresight.pipeline.stages.monitor import trends
from boresight.pipeline.stages.monitor.fleet import NOTED, FleetStatus
from boresight.pipeline.stages.monitor.watch import Rows, Watch, parameter_codes
from boresight.schemas import records

_FLEET_KEY = "fleet"
_NOTICED_PER_S = 250  # spacecraft
_NO_ROWS = slice(0, 0)
_WATCHED = (records.HEARD, records.INNOVATIONS, records.ESTIMATES, records.CALIBRATION)
_EMPTY = {records.kind_of(batch): batch for batch in (pa.RecordBatch.from_pylist([], schema) for schema in _WATCHED)}

Places = list[dict[int, slice]]  # of each spacecraft's samples, innovations, estimates and calibration


class Monitor(Stage):
    linger_s = 0.5  # nothing that is in a hurry waits for it, and fewer steps leave more time for what is

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        spacecraft = context.partition_index.spacecraft
        self.notice_every_s = max(len(spacecraft) / _NOTICED_PER_S, self.notice_every_s)
        self._watches = [Watch(build_filter(context.mission, craft), craft.limits) for craft in spacecraft]
        self._settled = [
            Checkpointed(context.store, craft.name, watch.format.signature, watch.start, watch.format.carry)
            for craft, watch in zip(spacecraft, self._watches, strict=True)
        ]
        self.fleet = FleetStatus(
            context.partition_index, [w.sensors for w in self._watches], (s.state for s in self._settled)
        )
        if stored := context.store.get(_FLEET_KEY):
            self.fleet.load(stored)

    def step(self, step: Step) -> Iterator[OutputBatch]:
        for batches, _ in step.inputs:
            if "events" in batches:
                self._count(batches["events"])
            if "spans" in batches:
                yield OutputBatch(self._settle(batches))
            if "estimates" in batches:
                self.fleet.note_estimates(batches["estimates"], step.now, is_live=False)
        if live := [batches["live"].select(NOTED) for batches, _ in step.inputs if "live" in batches]:
            self.fleet.note_estimates(pa.concat_batches(live), step.now, is_live=True)

    def save(self) -> None:
        for settled in self._settled:
            settled.save()
        self.context.store.put(_FLEET_KEY, self.fleet.to_bytes())

    def notice(self) -> bytes:
        return bytes(records.to_bytes(self.fleet.summary()))

    def _count(self, events: pa.RecordBatch) -> None:
        listed = map(Event, *(events.column(name).to_pylist() for name in Event._fields))
        for spacecraft, event in zip(self.context.partition_index.spacecraft_of(events).tolist(), listed, strict=True):
            if spacecraft != UNKNOWN:
                self.fleet.count(spacecraft, event)

    def _settle(self, batches: dict[str, pa.RecordBatch]) -> list[pa.RecordBatch]:
        """The spans go on even without events, so that the archive drops those that backfill has undone."""
        rows, places = self._rows(_EMPTY | batches)
        spans = spans_of(batches["spans"], self.context.partition_index)
        found = [(s.spacecraft, s.revision, event) for s in spans for event in self._watch(s, rows, places)]
        for spacecraft, _, event in found:
            self.fleet.count(spacecraft, event)
        self.fleet.note_states((s.spacecraft, s.end_ns, self._settled[s.spacecraft].state) for s in spans)
        return [*([event_batch(self.context.partition_index, found)] if found else []), batches["spans"]]

    def _watch(self, span: Span, rows: Rows, places: Places) -> Iterator[Event]:
        watch, settled = self._watches[span.spacecraft], self._settled[span.spacecraft]
        samples, *products = (each.get(span.spacecraft, _NO_ROWS) for each in places)
        firsts = [product.start for product in products]
        for period in settled.advance(span, rows.sample_ns[samples]):
            first, stop = samples.start + period.start, samples.start + period.stop
            stops = [product.stop for product in products]
            if stop < samples.stop:
                stops = [
                    _first_from(rows.sample_ns[stop], *each) for each in zip(rows.times[1:], products, strict=True)
                ]
            yield from watch.run(settled.state, rows, (first, stop, *chain(*zip(firsts, stops, strict=True))))
            firsts = stops

    def _rows(self, batches: dict[str, pa.RecordBatch]) -> tuple[Rows, Places]:
        heard, heard_by, sample_sensors = self._of_known_sensors(batches["heard"])
        innovations, innovated_by, sensors = self._of_known_sensors(batches["innovations"])
        fitted, fitted_by, fitted_sensors = self._of_known_sensors(batches["calibration"])
        names = fitted.column("parameter")
        parameters = parameter_codes(names.dictionary.to_pylist())[names.indices.to_numpy()]
        estimates, health = batches["estimates"], batches["estimates"].column("health")
        health_codes = np.array([HEALTH.index(name) for name in health.dictionary.to_pylist()], np.int8)
        rows = Rows.from_arrays(
            _column(heard, "tai_ns"),
            sample_sensors,
            _column(innovations, "tai_ns"),
            np.array([sensors, *(_column(innovations, name) for name in INNOVATION_COLUMNS[1:])], np.float64),
            _column(estimates, "tai_ns"),
            np.array([_column(estimates, name) for name in trends.COLUMNS]),
            health_codes[health.indices.to_numpy()],
            _column(fitted, "tai_ns"),
            np.array([fitted_sensors, parameters, _column(fitted, "value"), _column(fitted, "sigma")], np.float64),
        )
        estimated_by = self.context.partition_index.spacecraft_of(estimates)
        return rows, [dict(runs(each)) for each in (heard_by, innovated_by, estimated_by, fitted_by)]

    def _of_known_sensors(self, batch: pa.RecordBatch) -> tuple[pa.RecordBatch, Indices, Indices]:
        """The rows, with their spacecraft and sensors, less any that were made under another mission file."""
        spacecraft = self.context.partition_index.spacecraft_of(batch)
        sensors = self.context.partition_index.sensors_of(batch, spacecraft)
        known = sensors != UNKNOWN
        return (batch, spacecraft, sensors) if known.all() else (batch.filter(known), spacecraft[known], sensors[known])


def _column(batch: pa.RecordBatch, name: str) -> np.ndarray:
    return batch.column(name).to_numpy(zero_copy_only=False)


def _first_from(time: np.int64, tai_ns: NDArray[np.int64], rows: slice) -> int:
    return rows.start + int(np.searchsorted(tai_ns[rows], time))
