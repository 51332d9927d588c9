"""Reading the archive, also while a run writes to it."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators import TIME, Samples
from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.compactor import outside
from boresight.pipeline.storage.folder import Folder
from boresight.pipeline.storage.journal import settled
from boresight.pipeline.storage.layout import (
    SCHEMAS,
    Range,
    day_name,
    days_of,
    folder_name,
    names_in,
    parts_in,
)
from boresight.pipeline.storage.losses import losses
from boresight.pipeline.storage.staged_rows import StagedRows, days_with, lost_staged, staged_stretches
from boresight.pipeline.storage.survey import name_within
from boresight.schemas import records
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.products import STORED

if TYPE_CHECKING:
    from boresight.schemas.mission import Mission

log = structlog.get_logger()
_ALWAYS = 2**62


class Archive:
    def __init__(self, folder: str | Path) -> None:
        self._folder = Folder(Path(folder))
        self.path = self._folder.path
        self._warned_of: set[str] = set()

    @cached_property
    def mission(self) -> "Mission":
        """As it was last run."""
        return self._folder.mission

    @property
    def totals(self) -> dict[str, int]:
        return self._folder.totals

    def spacecraft(self, product: str = "estimates") -> list[str]:
        """The names that have rows, sorted. For a product that is kept by source, they are the sources'."""
        _schema(product)
        self._settle()
        staged = {each.spacecraft for each in staged_stretches(self.path, product)}
        folders = names_in(self.path / product) if STORED[product].key else []
        return sorted(staged.union(filter(None, (name_within(self.path, product, name) for name in folders))))

    def batches(
        self,
        product: str,
        spacecraft: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
        columns: Collection[str] | None = None,
    ) -> Iterator[pa.RecordBatch]:
        """Rows sorted by spacecraft and time, from `start_ns` to `end_ns` inclusive. `tai_ns` is always a column."""
        schema = _schema(product)
        if columns is not None:
            schema = pa.schema([field for field in schema if field.name in (*columns, "tai_ns")], schema.metadata)
        start, end = -_ALWAYS if start_ns is None else start_ns, _ALWAYS if end_ns is None else end_ns
        if not STORED[product].key:
            self._warn_of_losses(product, -_ALWAYS, _ALWAYS)
            for table in self._tables(self.path / product, schema, -_ALWAYS, _ALWAYS):
                yield from table.to_batches()
            return
        self._settle()
        self._warn_of_lost_staged(product, spacecraft)
        first_day, last_day = map(day_name, days_of(np.clip([start, end], -_ALWAYS, _ALWAYS)).tolist())
        for name in self.spacecraft(product) if spacecraft is None else [spacecraft]:
            folder = self.path / product / folder_name(name)
            self._warn_of_losses(f"{product}/{folder.name}", start, end)
            staged = StagedRows(self.path, product, name)
            for day in (day for day in days_with(self.path, product, name) if first_day <= day <= last_day):
                for table in self._tables(folder / day, schema, start, end, staged):
                    times = table.column("tai_ns").to_numpy()
                    inside = table[times.searchsorted(start) : times.searchsorted(end, side="right")]
                    yield from filter(len, inside.combine_chunks().to_batches())

    def table(
        self,
        product: str = "estimates",
        spacecraft: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
    ) -> pa.Table:
        return pa.Table.from_batches(self.batches(product, spacecraft, start_ns, end_ns), _schema(product))

    def samples(self, spacecraft: str, start_ns: int | None = None, end_ns: int | None = None) -> Iterator[Samples]:
        """What the settled filter saw, in whole epochs, for the sensors that the mission has now."""
        from boresight.pipeline.core.ordering import distinct
        from boresight.pipeline.core.partitions import UNKNOWN, PartitionIndex
        from boresight.pipeline.core.sample_records import read_samples

        own = tuple(craft for craft in self.mission.spacecraft if craft.name == spacecraft)
        partition_index = PartitionIndex(self.mission.with_spacecraft(own))
        held: list[Samples] = []
        for batch in self.batches("measurements", spacecraft, start_ns, end_ns) if own else ():
            known, samples = read_samples(batch.cast(records.MEASUREMENTS), partition_index)
            samples = distinct(*held, samples[known != UNKNOWN])
            whole = int(samples[:, TIME].searchsorted(samples[-1, TIME])) if len(samples) else 0
            held = [samples[whole:]]
            if whole:
                yield samples[:whole]
        yield from filter(len, held)

    def _tables(
        self, folder: Path, schema: pa.Schema, start: int, end: int, staged: StagedRows | None = None
    ) -> Iterator[pa.Table]:
        with ExitStack() as stack:
            with settled(self.path):  # an open file stays readable when a writer replaces it
                parts = [part for part in parts_in(folder) if part.first <= end and part.last >= start]
                files = [stack.enter_context(pa.OSFile(str(folder / part.name))) for part in parts]
                staged_files = staged.open(stack) if staged else None
            added, replaced = staged.of_day(folder.name, staged_files) if staged else ([], {})
            tables = (
                _without(parquet.read(str(folder / part.name), schema, file), replaced.get(part.writer))
                for part, file in zip(parts, files, strict=True)
            )
            added = [rows.select(schema.names) for rows in added]
            comes_early = any(part.last >= rows["tai_ns"][0].as_py() for rows in added for part in parts)
            # The times of two writers interleave.
            if "tai_ns" in schema.names and (len({part.writer for part in parts}) > 1 or len(added) > 1 or comes_early):
                yield pa.concat_tables([*tables, *added]).sort_by("tai_ns")
            else:
                yield from chain(tables, added)

    def _settle(self) -> None:
        """Before folders are listed, since a killed run's last transaction may add some."""
        with settled(self.path):
            pass

    def _warn_of_losses(self, folder: str, start: int, end: int) -> None:
        for loss in losses(self.path, folder):
            if loss.overlaps(start, end):
                log.warning(f"{loss.what} were in a damaged file, and are left out", see=str(self.path / loss.note))

    def _warn_of_lost_staged(self, product: str, spacecraft: str | None) -> None:
        """Once for each file, since nothing tells which periods it concerns."""
        for path in lost_staged(self.path, product, spacecraft):
            if path not in self._warned_of:
                self._warned_of.add(path)
                log.warning(f"a staged file was lost, so rows of {product} may be left out", file=str(self.path / path))


def _without(rows: pa.Table, replaced: list[Range] | None) -> pa.Table:
    return rows.filter(outside(rows.column("tai_ns").to_numpy(), replaced)) if replaced else rows


def _schema(product: str) -> pa.Schema:
    if product not in SCHEMAS:
        raise UsageError(f'there is no stored product "{product}".{did_you_mean(product, SCHEMAS)}')
    return records.plain(SCHEMAS[product])
