"""Rows, sorted into their folders."""

from collections.abc import Callable, Mapping

import numpy as np

from boresight.pipeline.storage.changes import Changes
from boresight.pipeline.storage.compactor import FileCompactor
from boresight.pipeline.storage.gathered import Gathered, Pass, current, passes_of, replaced_by
from boresight.pipeline.storage.layout import Place, day_name, day_runs, days_of, folder_name, names_in
from boresight.schemas import records
from boresight.schemas.products import STORED

GiveWay = Callable[[], None]


def write_rows(changes: Changes, gathered: Mapping[str, Gathered], give_way: GiveWay = lambda: None) -> None:
    passes, topic = passes_of(gathered.get("spans")), changes.owner.topic
    for name, product in STORED.items():
        rows = gathered.get(name)
        if topic in product.replaced_from:
            _store(changes, name, rows, passes, give_way)
        elif rows is not None and topic in product.appended_from:
            if product.key:
                _store(changes, name, rows, {}, give_way)
            else:
                FileCompactor(changes, Place(name), changes.owner.writers[1]).append(rows.table)


def _store(
    changes: Changes, product: str, rows: Gathered | None, passes: dict[str, list[Pass]], give_way: GiveWay
) -> None:
    key = STORED[product].key or ""
    rows_of, writer = rows.by(key) if rows else {}, changes.owner.writers[key != "spacecraft"]
    none = Gathered(records.plain(STORED[product].schema).empty_table(), np.empty(0, np.int64))
    for name in rows_of.keys() | {name for name, own in passes.items() if replaced_by(own)}:
        give_way()
        folder, own = folder_name(name), passes.get(name, [])
        table, tai_ns = current(rows_of.get(name, none), own)
        by_day = {day: table[part] for day, part in day_runs(tai_ns)}
        if replaced := replaced_by(own):
            first, last = map(day_name, days_of([min(replaced)[0], max(end for _, end in replaced)]).tolist())
            days = names_in(f"{changes.root}/{product}/{folder}")
            by_day = {day: none.table for day in days if first <= day <= last} | by_day
        for day, of_day in by_day.items():
            FileCompactor(changes, Place(product, folder, day), writer).update(of_day, replaced)
