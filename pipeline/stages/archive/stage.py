"""The archive stage. Its backlog waits on the bus, so that it holds nothing between steps and writes few files."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.bus.interface import Bus, BusUnavailable, PartitionLost
from boresight.pipeline.core.partitions import runs
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.runtime.stage import Context, InputBatch, OutputBatch, Stage, Step
from boresight.pipeline.stages.archive.moments import ARCHIVED_OFFSET, DifferentMoments, is_behind
from boresight.pipeline.storage.changes import Changes
from boresight.pipeline.storage.compactor import FileCompactor, outside
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.layout import Place, Range, day_name, days_of, folder_name, names_in
from boresight.pipeline.storage.retention import EXPIRED, expire
from boresight.pipeline.storage.survey import Owner
from boresight.schemas import records
from boresight.schemas.products import STORED

_EXPIRE_EVERY_S = 3600.0
# Names are written faster from a dictionary in long runs of one spacecraft, and from strings in short ones.
_LONG_RUN_ROWS = 8192
_GIVE_WAY_S = 30.0  # from one step to the next at most, so that it gets on even if the other stages never rest

Numbers = NDArray[np.int64]


class _Pass(NamedTuple):
    """Spans of one spacecraft that follow on from each other."""

    input_batch: int  # where the first of them came
    replaced: Range
    is_revision: bool  # if not, nothing is stored in that range yet


class Archiver(Stage):
    replayable = False

    def __init__(self, context: Context, root: Path, topic: str, bus: Bus, idle_gate: IdleGate) -> None:
        super().__init__(context)
        self._topic, self._bus, self._idle_gate = topic, bus, idle_gate
        self._patience_s = 0.0
        owner = Owner(topic, context.partition_index.partition, context.partition_index.partition_count)
        self._journal = Journal(root, owner, context.mission.backfill)
        if is_behind(self._journal.entry, context.totals):  # the partition has come from a worker on another disk
            raise DifferentMoments(root, owner, "archive", "bus")
        self._journal.at_least = Counter({key: n for key, n in context.totals.items() if key.startswith(EXPIRED)})
        self._expire_at = 0.0 if context.mission.retention else math.inf
        # Each step writes a file or more for each spacecraft, so a larger fleet takes fewer steps.
        self.linger_s = min(2 + 0.1 * len(context.mission.spacecraft), 120)
        self.max_bytes = (96 if context.mission.is_live else 32) << 20
        # Steps of one size come more often and cost more as a fleet grows, so a large one would never catch up.
        self.catch_up = min(1 + len(context.partition_index.spacecraft) // 300, 4) if context.mission.is_live else 1

    def step(self, step: Step) -> Iterator[OutputBatch]:
        # The files commit before the bus does, so after a crash they may be ahead of it.
        inputs = [input_batch for input_batch in step.inputs if input_batch.offset > self._journal.offset]
        self._patience_s = _GIVE_WAY_S * (self.context.mission.is_live and not step.urgent)
        passes, has_new_day = _passes(inputs), False
        kinds = {kind for input_batch in inputs for kind in input_batch.batches}
        if passes or kinds & STORED.keys():
            with self._journal.transaction(inputs[-1].offset, self._sync_bus(), self.give_way) as changes:
                for name, product in STORED.items():
                    if self._topic in product.replaced_from:
                        self._store(changes, name, inputs, passes)
                    elif self._topic in product.appended_from and name in kinds:
                        self._append(changes, name, inputs)
            has_new_day = changes.has_new_day
            if changes.has_new_rows:
                self.context.totals[ARCHIVED_OFFSET] = inputs[-1].offset
        if self.context.mission.retention and (has_new_day or step.now >= self._expire_at):
            expire(self._journal, self.context.mission.retention)
            self._expire_at = step.now + _EXPIRE_EVERY_S
            self.context.store.put("expired_at", str(step.now).encode())  # so that the totals commit without input
        counts = self._journal.rows | self._journal.at_least
        # These are the current rows of each product, so they are not added up.
        dict.update(self.context.totals, dict.fromkeys(self.context.totals.keys() & STORED.keys(), 0) | counts)
        return iter(())

    def due(self, drained: bool) -> float | None:
        """Retention applies at the start, even if no data comes."""
        return None if self._expire_at else 0.0

    def give_way(self) -> None:
        began = time.monotonic()
        self._idle_gate.wait(self._patience_s)
        self._patience_s -= time.monotonic() - began

    def _sync_bus(self) -> int:
        """Make the bus outlast a power cut as far as the files will. Returns how far that is, as `moments` counts."""
        try:
            progress = read_progress(self._bus).groups[f"archive.{self._topic}"]
        except BusUnavailable as error:
            raise PartitionLost(str(error)) from None
        self._bus.sync()
        return progress.sent_bytes[self._journal.owner.partition]

    def _append(self, changes: Changes, product: str, inputs: list[InputBatch]) -> None:
        if STORED[product].key:
            self._store(changes, product, inputs, {})
        else:
            rows = pa.Table.from_batches(each.batches[product] for each in inputs if product in each.batches)
            FileCompactor(changes, Place(product), changes.owner.writers[1]).append(rows)

    def _store(self, changes: Changes, product: str, inputs: list[InputBatch], passes: dict[str, list[_Pass]]) -> None:
        table, input_batch, rows_of = _by_spacecraft(inputs, STORED[product].schema)
        tai_ns = table.column("tai_ns").to_numpy()
        writer = changes.owner.writers[STORED[product].key != "spacecraft"]
        for name in rows_of.keys() | passes.keys():
            self.give_way()
            folder, own, rows = folder_name(name), passes.get(name, []), rows_of.get(name, slice(0, 0))
            current, current_ns = _current(table[rows], tai_ns[rows], input_batch[rows], own)
            by_day = {day_name(day): current[part] for day, part in runs(days_of(current_ns))}
            if replaced := [each.replaced for each in own if each.is_revision]:
                first, last = map(day_name, days_of([min(replaced)[0], max(end for _, end in replaced)]).tolist())
                days = names_in(f"{changes.root}/{product}/{folder}")
                by_day = {day: table[:0] for day in days if first <= day <= last} | by_day
            for day, of_day in by_day.items():
                FileCompactor(changes, Place(product, folder, day), writer).update(of_day, replaced)


def _passes(inputs: Sequence[InputBatch]) -> dict[str, list[_Pass]]:
    spans, input_batch, rows_of = _by_spacecraft(inputs, records.SPANS)
    changed, end, rewind, revision = (
        spans.column(n).to_numpy() for n in ("changed_ns", "end_ns", "rewind", "revision")
    )
    passes = {}
    for name, rows in rows_of.items():
        starts = sorted({rows.start, *(rows.start + np.flatnonzero(rewind[rows])).tolist()})
        passes[name] = [
            _Pass(int(input_batch[start]), (int(changed[start]), int(end[stop - 1])), bool(revision[start]))
            for start, stop in zip(starts, [*starts[1:], rows.stop], strict=True)
        ]
    return passes


def _by_spacecraft(inputs: Sequence[InputBatch], schema: pa.Schema) -> tuple[pa.Table, Numbers, dict[str, slice]]:
    """All rows of one kind; the number of the input batch that each came in; and where each spacecraft's rows are."""
    kind = schema.metadata[records.KIND_KEY].decode()
    batches = {
        number: input_batch.batches[kind] for number, input_batch in enumerate(inputs) if kind in input_batch.batches
    }
    table = pa.Table.from_batches(batches.values(), schema)
    input_batch = np.repeat(np.array(list(batches), np.int64), [len(batch) for batch in batches.values()])
    spacecraft = table.column(STORED[kind].key if kind in STORED else "spacecraft").combine_chunks()
    codes = spacecraft.indices.to_numpy()
    if len(codes) and np.count_nonzero(np.diff(codes)) >= np.count_nonzero(np.bincount(codes)):  # not yet grouped
        order = codes.argsort(kind="stable")
        table, input_batch, codes = table.take(order), input_batch[order], codes[order]
    names = spacecraft.dictionary.to_pylist()
    rows_of = {names[code]: rows for code, rows in runs(codes)}
    if len(table) <= _LONG_RUN_ROWS * len(rows_of):
        table = table.cast(records.plain(schema))
    return table, input_batch, rows_of


def _current(rows: pa.Table, tai_ns: Numbers, input_batch: Numbers, passes: list[_Pass]) -> tuple[pa.Table, Numbers]:
    """In time order, without the rows that a later pass replaced or that a re-run only went over again."""
    keep = np.ones(len(rows), bool)
    bounds = [*input_batch.searchsorted([own.input_batch for own in passes]).tolist(), len(rows)]
    for own, start, stop in zip(passes, bounds, bounds[1:], strict=False):
        keep[:start] &= outside(tai_ns[:start], [own.replaced])
        keep[start:stop] = tai_ns[start:stop] >= own.replaced[0]
    if keep.all() and (np.diff(tai_ns) >= 0).all():
        return rows, tai_ns
    order = np.flatnonzero(keep)[tai_ns[keep].argsort(kind="stable")]
    return rows.take(order), tai_ns[order]
