"""Whether a bus and an archive are from the same moment. If one was put back from a copy, going on would lose rows.

Each keeps a mark of the other. The cursor has the offset of the last rows that were stored, and the journal has how
much the bus had been sent by then. After any crash, neither mark is ahead of what it stands for.
"""

from collections import Counter
from pathlib import Path

from boresight.pipeline.bus.interface import GROUPS, Bus
from boresight.pipeline.runtime.progress import Cursor, read_progress
from boresight.pipeline.storage.journal import Entry, read_entry, settled
from boresight.pipeline.storage.survey import Owner
from boresight.schemas.errors import BoresightError
from boresight.schemas.products import STORED

ARCHIVED_OFFSET = "archived_offset"  # among the stage's totals


class DifferentMoments(BoresightError):
    def __init__(self, root: Path, owner: Owner, older: str, newer: str) -> None:
        self.cause = f"the {older} is from an earlier moment than the {newer} (at {owner})"
        super().__init__(
            f"{root}: {self.cause}, so going on would lose rows. "
            f"Restore both from one `boresight backup`, or run with a new --out and --reprocess {root}."
        )


def check_moments(root: Path, bus: Bus) -> None:
    """Other workers may be running, so each mark is read before the thing that it stands for."""
    cursors = {place: Cursor.from_bytes(data) for place, data in bus.cursors().items()}
    entries = {}
    for group, topic in GROUPS.items():
        for partition in range(bus.partition_count) if group.startswith("archive") else ():
            owner, cursor = Owner(topic, partition, bus.partition_count), cursors.get((group, partition), Cursor())
            with settled(root):  # a round's journals follow its cursors
                entries[group, owner] = entry = read_entry(root, owner)
            if is_behind(entry, cursor.totals) or _lacks_rows(entry, cursor):
                raise DifferentMoments(root, owner, "archive", "bus")
    groups = read_progress(bus).groups
    for (group, owner), entry in entries.items():
        if entry.get("sent_bytes", 0) > groups[group].sent_bytes[owner.partition]:
            raise DifferentMoments(root, owner, "bus", "archive")


def is_behind(entry: Entry, totals: Counter[str]) -> bool:
    return entry["offset"] < totals.get(ARCHIVED_OFFSET, -1) and not entry.get("was_damaged")


def _lacks_rows(entry: Entry, cursor: Cursor) -> bool:
    """Folder version 1 left no marks, but the cursor has the journal's counts as of its own last step."""
    if ARCHIVED_OFFSET in cursor.totals or entry.get("version", 1) > 1 or entry.get("was_damaged"):
        return False
    return entry["offset"] < cursor.offset and any(entry["rows"].get(name, 0) != cursor.totals[name] for name in STORED)
