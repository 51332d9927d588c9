"""One step's rows, sorted into their folders as one transaction."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.core.partitions import runs
from boresight.pipeline.runtime.stage import InputBatch
from boresight.pipeline.storage.changes import Changes
from boresight.pipeline.storage.compactor import FileCompactor, outside
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.layout import Place, Range, day_name, days_of, folder_name, names_in
from boresight.schemas import records
from boresight.schemas.products import STORED

# Names are written faster from a dictionary in long runs of one spacecraft, and from strings in short ones.
_LONG_RUN_ROWS = 8192

GiveWay = Callable[[], None]
Numbers = NDArray[np.int64]


class _Pass(NamedTuple):
    """Spans of one spacecraft that follow on from each other."""

    input_batch: int  # where the first of them came
    replaced: Range
    is_revision: bool  # if not, nothing is stored in that range yet


class Written(NamedTuple):
    has_new_rows: bool = False
    has_new_day: bool = False


def write_step(
    journal: Journal, inputs: list[InputBatch], sent_bytes: int, give_way: GiveWay = lambda: None
) -> Written:
    passes, topic = _passes(inputs), journal.owner.topic
    kinds = {kind for input_batch in inputs for kind in input_batch.batches}
    with journal.transaction(inputs[-1].offset, sent_bytes, give_way) as changes:
        for name, product in STORED.items():
            if topic in product.replaced_from:
                _store(changes, name, inputs, passes, give_way)
            elif topic in product.appended_from and name in kinds:
                _append(changes, name, inputs, give_way)
    return Written(changes.has_new_rows, changes.has_new_day)


def _append(changes: Changes, product: str, inputs: list[InputBatch], give_way: GiveWay) -> None:
    if STORED[product].key:
        _store(changes, product, inputs, {}, give_way)
    else:
        rows = pa.Table.from_batches(each.batches[product] for each in inputs if product in each.batches)
        FileCompactor(changes, Place(product), changes.owner.writers[1]).append(rows)


def _store(
    changes: Changes, product: str, inputs: list[InputBatch], passes: dict[str, list[_Pass]], give_way: GiveWay
) -> None:
    table, input_batch, rows_of = _by_spacecraft(inputs, STORED[product].schema)
    tai_ns = table.column("tai_ns").to_numpy()
    writer = changes.owner.writers[STORED[product].key != "spacecraft"]
    for name in rows_of.keys() | passes.keys():
        give_way()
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
    starts = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    if len(starts) * _LONG_RUN_ROWS < len(codes):  # long runs can be put in order without copying their rows
        pieces = [rows for _, rows in sorted(runs(codes), key=itemgetter(0))]
        table = pa.concat_tables(table[rows] for rows in pieces)
        input_batch, codes = (np.concatenate([each[rows] for rows in pieces]) for each in (input_batch, codes))
    elif len(starts) and len(starts) >= np.count_nonzero(np.bincount(codes)):  # not yet grouped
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
