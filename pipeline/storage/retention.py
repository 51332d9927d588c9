"""Deleting what is older than the mission's `[retention]`."""

import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.journal import Journal, settled
from boresight.pipeline.storage.layout import Place, parts_in
from boresight.pipeline.storage.survey import days_under, first_day_within
from boresight.schemas.products import STORED

EXPIRED = "expired_"  # before a product's name, it counts the rows that retention has deleted
_ALL_TIMES = [(-(2**63), 2**63)]


def expire(journal: Journal, retention: Mapping[str, float]) -> None:
    """Delete a journal's old files in one transaction, which moves their rows from one count to the other."""
    root, emptied = journal.root, []
    with journal.transaction() as changes:
        for product, age_s in retention.items():
            for place in _old_folders(journal, product, age_s):
                for part in parts_in(root / str(place)):
                    path = root / str(place) / part.name
                    if part.writer in journal.owner.writers and _has_expired(product, path, age_s):
                        parquet.refuse_newer(str(path))
                        changes.delete(place, part)
                        changes.rows[EXPIRED + product] += part.rows
                for writer in journal.owner.writers if STORED[product].has_true_times else ():
                    changes.supersede(place, writer, _ALL_TIMES)
                emptied.append(root / str(place))
    with settled(root):
        for folder in emptied:
            with suppress(OSError):  # it still holds something
                folder.rmdir()


def _old_folders(journal: Journal, product: str, age_s: float) -> list[Place]:
    places = []
    for home in journal.owner.homes(journal.root, product):
        days = days_under(journal.root, home)
        if STORED[product].has_true_times:
            first_kept = first_day_within(journal.root, home, age_s)
            days = [place for place in days if place.day < first_kept]
        places += days
    return places


def _has_expired(product: str, path: Path, age_s: float) -> bool:
    return STORED[product].has_true_times or path.stat().st_mtime < time.time() - age_s
