"""The archive stage. Its backlog waits on the bus, so that it holds nothing between steps and writes few files."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from boresight.pipeline.archive.journal import Changes, Journal
from boresight.pipeline.archive.layout import SCHEMAS, day_name, days_of, folder_name, names_in
from boresight.pipeline.archive.shelf import Range, Shelf, outside
from boresight.pipeline.bus.interface import ARRIVALS, FINDINGS, ORDERED, PRODUCTS
from boresight.pipeline.roster import runs
from boresight.pipeline.stage import Context, Parcel, Sending, Stage, Step
from boresight.schemas import records

# The products of each topic. Spans replace the first kind; the second only grows.
_REPLACED = {
    ARRIVALS: (),
    ORDERED: ("measurements",),
    PRODUCTS: ("estimates", "innovations", "events"),
    FINDINGS: ("events",),
}
_APPENDED = {ARRIVALS: (), ORDERED: ("events", "set_aside"), PRODUCTS: ("live",), FINDINGS: ()}


class _Pass(NamedTuple):
    """Spans of one spacecraft that follow on from each other."""

    parcel: int  # where the first of them came
    replaced: Range


class Archiver(Stage):
    replayable = False
    max_bytes = 32 << 20

    def __init__(self, context: Context, root: Path, topic: str, sync_bus: Callable[[], None]) -> None:
        super().__init__(context)
        self._topic, self._sync_bus = topic, sync_bus
        self._journal = Journal(root, f"{topic}-{context.roster.partition}")
        # Each step writes a file or more for each spacecraft, so a larger fleet takes fewer steps.
        self.linger_s = min(2 + 0.06 * len(context.mission.spacecraft), 120)

    def step(self, step: Step) -> Iterator[Sending]:
        # The files commit before the bus does, so after a crash they may be ahead of it.
        parcels = [parcel for parcel in step.parcels if parcel.offset > self._journal.offset]
        passes = _passes(parcels)
        kinds = {kind for parcel in parcels for kind in parcel.batches}
        if passes or kinds & SCHEMAS.keys():
            self._sync_bus()
            with self._journal.transaction(parcels[-1].offset) as changes:
                for product in _REPLACED[self._topic]:
                    self._store(changes, product, parcels, passes)
                for product in _APPENDED[self._topic]:
                    self._store(changes, product, parcels, {})
                if letters := [
                    parcel.batches["dead_letters"] for parcel in parcels if "dead_letters" in parcel.batches
                ]:
                    writer = f"{self._topic}{self.context.roster.partition}"
                    Shelf(changes, "dead_letters", writer, parcels[-1].offset).append(pa.Table.from_batches(letters))
        dict.update(self.context.totals, self._journal.rows)  # the current rows of each product, so not added up
        return iter(())

    def _store(self, changes: Changes, product: str, parcels: list[Parcel], passes: dict[str, list[_Pass]]) -> None:
        schema = records.plain(SCHEMAS[product])
        arrived = dict(_by_spacecraft(parcels, product))
        for name in arrived.keys() | passes.keys():
            folder, own = f"{product}/{folder_name(name)}", passes.get(name, [])
            rows = _current(*arrived[name], own).cast(schema) if name in arrived else schema.empty_table()
            replaced = [own_pass.replaced for own_pass in own]
            by_day = {day_name(day): rows[part] for day, part in runs(days_of(rows.column("tai_ns").to_numpy()))}
            if replaced:
                first, last = map(
                    day_name, days_of([min(r[0] for r in replaced), max(r[1] for r in replaced)]).tolist()
                )
                by_day = {
                    day: rows[:0] for day in names_in(f"{changes.root}/{folder}") if first <= day <= last
                } | by_day
            for day, of_day in by_day.items():
                Shelf(changes, f"{folder}/{day}", self._topic, parcels[-1].offset * 1000).update(of_day, replaced)


def _passes(parcels: Sequence[Parcel]) -> dict[str, list[_Pass]]:
    passes: dict[str, list[_Pass]] = defaultdict(list)
    for name, (spans, parcel) in _by_spacecraft(parcels, "spans"):
        changed, end = spans.column("changed_ns").to_numpy(), spans.column("end_ns").to_numpy()
        starts = sorted({0, *np.flatnonzero(spans.column("rewind").to_numpy()).tolist()})
        for start, stop in zip(starts, [*starts[1:], len(spans)], strict=True):
            passes[name].append(_Pass(int(parcel[start]), (int(changed[start]), int(end[stop - 1]))))
    return passes


def _by_spacecraft(parcels: Sequence[Parcel], kind: str) -> Iterator[tuple[str, tuple[pa.Table, np.ndarray]]]:
    """Each spacecraft's rows of one kind, and for each row the number of the parcel that it came in."""
    batches = {number: parcel.batches[kind] for number, parcel in enumerate(parcels) if kind in parcel.batches}
    if not batches:
        return
    table = pa.Table.from_batches(batches.values())
    parcel = np.repeat(np.array(list(batches), np.int32), [len(batch) for batch in batches.values()])
    spacecraft = table.column("spacecraft").combine_chunks()
    codes = spacecraft.indices.to_numpy()
    if np.count_nonzero(codes[1:] != codes[:-1]) >= np.count_nonzero(np.bincount(codes)):
        order = codes.argsort(kind="stable")
        table, parcel, codes = table.take(order), parcel[order], codes[order]
    names = spacecraft.dictionary.to_pylist()
    for code, rows in runs(codes):
        yield names[code], (table[rows], parcel[rows])


def _current(rows: pa.Table, parcel: np.ndarray, passes: list[_Pass]) -> pa.Table:
    """In time order, without the rows that a later pass replaced or that a re-run only went over again."""
    tai_ns = rows.column("tai_ns").to_numpy()
    keep = np.ones(len(rows), bool)
    bounds = [*parcel.searchsorted([own.parcel for own in passes]), len(rows)]
    for own, start, stop in zip(passes, bounds, bounds[1:], strict=False):
        keep[:start] &= outside(tai_ns[:start], [own.replaced])
        keep[start:stop] = tai_ns[start:stop] >= own.replaced[0]
    if not keep.all():
        rows, tai_ns = rows.filter(keep), tai_ns[keep]
    return rows.sort_by("tai_ns") if (tai_ns[1:] < tai_ns[:-1]).any() else rows
