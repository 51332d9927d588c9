"""Rows as they came over the bus, and which of them are current once their spans have been applied."""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.core.partitions import runs
from boresight.pipeline.storage.compactor import outside
from boresight.pipeline.storage.layout import Range
from boresight.schemas import records

Numbers = NDArray[np.int64]
# Names are written faster from a dictionary in long runs of one spacecraft, and from strings in short ones.
_LONG_RUN_ROWS = 8192


class Gathered(NamedTuple):
    """Rows of one kind, each spacecraft's in the order in which they came."""

    table: pa.Table
    offsets: Numbers  # on the bus, of the input batch that each row came in

    @classmethod
    def joined(cls, pieces: Sequence[tuple[pa.RecordBatch, Numbers]]) -> "Gathered":
        batches, offsets = zip(*pieces, strict=True)
        return cls(pa.Table.from_batches(batches), np.concatenate(offsets))

    def by(self, key: str) -> dict[str, "Gathered"]:
        """The rows of each spacecraft or source."""
        table, offsets = self
        owners = table.column(key).combine_chunks()
        codes = owners.indices.to_numpy()
        starts = np.flatnonzero(codes[1:] != codes[:-1]) + 1
        if len(starts) * _LONG_RUN_ROWS < len(codes):  # long runs can be put in order without copying their rows
            pieces = [rows for _, rows in sorted(runs(codes), key=itemgetter(0))]
            table = pa.concat_tables(table[rows] for rows in pieces)
            offsets, codes = (np.concatenate([each[rows] for rows in pieces]) for each in (offsets, codes))
        elif len(starts) and len(starts) >= np.count_nonzero(np.bincount(codes)):  # not yet grouped
            order = codes.argsort(kind="stable")
            table, offsets, codes = table.take(order), offsets[order], codes[order]
        names, own = owners.dictionary.to_pylist(), list(runs(codes))
        if len(table) <= _LONG_RUN_ROWS * len(own):
            table = table.cast(records.plain(table.schema))
        return {names[code]: Gathered(table[rows], offsets[rows]) for code, rows in own}


class Pass(NamedTuple):
    """Spans of one spacecraft that follow on from each other."""

    offset: int  # where the first of them came
    replaced: Range
    is_revision: bool  # if not, nothing is stored in that range yet


def gather(inputs: Iterable[tuple[Mapping[str, pa.RecordBatch], int]]) -> dict[str, Gathered]:
    """From input batches, each with its offset."""
    pieces: dict[str, list[tuple[pa.RecordBatch, Numbers]]] = {}
    for batches, offset in inputs:
        for kind, batch in batches.items():
            pieces.setdefault(kind, []).append((batch, np.broadcast_to(np.int64(offset), len(batch))))
    return {kind: Gathered.joined(own) for kind, own in pieces.items()}


def passes_of(spans: Gathered | None) -> dict[str, list[Pass]]:
    if spans is None:
        return {}
    owners = spans.table.column("spacecraft").combine_chunks()
    names, passes = owners.dictionary.to_pylist(), dict[str, list[Pass]]()
    columns = (spans.table.column(name).to_pylist() for name in ("changed_ns", "end_ns", "rewind", "revision"))
    rows = zip(owners.indices.to_pylist(), spans.offsets.tolist(), *columns, strict=True)
    for code, offset, changed, end, rewind, revision in rows:
        own = passes.setdefault(names[code], [])
        # Spans leave a hole only where a staged file was lost. No pass may claim to replace what was in it.
        if rewind or not own or changed > max(own[-1].replaced) + 1:
            own.append(Pass(offset, (changed, end), bool(revision)))
        else:
            own[-1] = Pass(own[-1].offset, (own[-1].replaced[0], end), own[-1].is_revision)
    return passes


def replaced_by(passes: Sequence[Pass]) -> list[Range]:
    """The ranges in which the rows that were stored earlier must go."""
    return [each.replaced for each in passes if each.is_revision]


def current(own: Gathered, passes: Sequence[Pass]) -> tuple[pa.Table, Numbers]:
    """A spacecraft's rows and their times, in order, less those that a later pass replaced or only went over again."""
    rows, tai_ns = own.table, own.table.column("tai_ns").to_numpy()
    keep = np.ones(len(rows), bool)
    bounds = [*own.offsets.searchsorted([each.offset for each in passes]).tolist(), len(rows)]
    for each, start, stop in zip(passes, bounds, bounds[1:], strict=False):
        keep[:start] &= outside(tai_ns[:start], [each.replaced])
        keep[start:stop] = tai_ns[start:stop] >= each.replaced[0]
    if keep.all() and (np.diff(tai_ns) >= 0).all():
        return rows, tai_ns
    order = np.flatnonzero(keep)[tai_ns[keep].argsort(kind="stable")]
    return rows.take(order), tai_ns[order]
