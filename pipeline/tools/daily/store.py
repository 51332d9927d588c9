"""The `daily` product. A finished day is stored; one that is not, or has changed since, is worked out when read."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.compactor import FileCompactor
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.layout import Place, folder_name
from boresight.pipeline.storage.retention import expire
from boresight.pipeline.storage.survey import Owner
from boresight.pipeline.tools.daily.days import Day, Stamp, dates_with
from boresight.pipeline.tools.daily.ledger import CLOSED, Ledger
from boresight.pipeline.tools.daily.statistics import INPUTS, SCHEMA, statistics
from boresight.schemas.time import EARLIEST, LATEST

PRODUCT = "daily"
_OWNER = Owner(PRODUCT)


def stamp_of(root: Path, name: str, day: Day) -> Stamp:
    return Stamp.of(root, INPUTS, name, day.start_ns, day.end_ns)


def daily(archive: Archive, name: str, start_ns: int = EARLIEST, end_ns: int = LATEST) -> Iterator[pa.RecordBatch]:
    """The statistics of each day that has estimates, or once had, and that the range touches."""
    ledger = Ledger(archive.path, name)
    stored, estimated = (set(dates_with(archive.path, product, name)) for product in (PRODUCT, "estimates"))
    for day in map(Day.named, sorted(stored | estimated)):
        if day.start_ns > end_ns or day.end_ns < start_ns:
            continue
        made_from = ledger.get(PRODUCT, day.date).get("stamp")
        is_current = day.date not in estimated or made_from in (CLOSED, stamp_of(archive.path, name, day).names)
        rows = archive.table(PRODUCT, name, day.start_ns, day.end_ns) if is_current else SCHEMA.empty_table()
        yield from (rows if rows or day.date not in estimated else statistics(archive, name, day)).to_batches()


def store_day(archive: Archive, name: str, day: Day) -> None:
    rows, journal = statistics(archive, name, day), Journal(archive.path, _OWNER, archive.mission.backfill)
    with journal.transaction() as changes:
        compactor = FileCompactor(changes, Place(PRODUCT, folder_name(name), day.date), _OWNER.writers[1])
        compactor.update(rows, [(day.start_ns, day.end_ns)])


def expire_days(archive: Archive) -> None:
    if (age_s := archive.mission.retention.get(PRODUCT)) and (archive.path / PRODUCT).exists():
        expire(Journal(archive.path, _OWNER, archive.mission.backfill), {PRODUCT: age_s})
