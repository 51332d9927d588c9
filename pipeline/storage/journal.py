"""Changes to many archive files as one transaction.

New files are first written to a hidden folder. Then one small file, the journal, is replaced: it lists the files to
delete and to move into place, and says how far the writer has read. That is the commit. Whoever next finds its
hidden folder still there, writer or reader, finishes the job.

A round's rows were never on the bus, so its journals commit together with the bus: they are first written to one file
as *prepared*, and the bus's commit decides. Whoever finds that file asks the bus, and finishes the job or drops it.
"""

import contextlib
import math
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import structlog

from boresight.pipeline.bus import open_bus
from boresight.pipeline.bus.interface import Bus, PartitionLost
from boresight.pipeline.core.checksums import Damaged, checksum
from boresight.pipeline.core.files import flush_all_to_disk, flush_to_disk, locked, write_atomically
from boresight.pipeline.storage.changes import Changes
from boresight.pipeline.storage.documents import read_document, to_document
from boresight.pipeline.storage.layout import JOURNALS, SERIALS_PER_OFFSET, parts_in
from boresight.pipeline.storage.staged_file import all_staged, offset_of
from boresight.pipeline.storage.survey import Owner, days_under
from boresight.schemas.errors import BoresightError
from boresight.schemas.products import STORED

log = structlog.get_logger()
_FLUSH_FILES = 64
_KEPT_BY_UPKEEP = {"offset", "sent_bytes", "was_damaged"}
_PREPARED = "prepared"
Entry = dict[str, Any]


class Prepared(NamedTuple):
    """A transaction whose files are on the disk, and whose journal is still to be written."""

    owner: str
    follows: str | None  # the hidden folder of the journal's last transaction
    entry: Entry

    def is_possible(self, root: Path) -> bool:
        """Unless the journal was changed from elsewhere."""
        stored = _stored(journal_path(root, self.owner))
        return stored.get("folder") == self.follows and (root / JOURNALS / self.entry["folder"]).exists()

    def check(self, root: Path) -> None:
        if not self.is_possible(root):
            raise PartitionLost("this partition's journal was changed from elsewhere")

    def commit(self, root: Path) -> None:
        write_atomically(journal_path(root, self.owner), to_document(self.entry))
        _finish(root, self.entry)

    def drop(self, root: Path) -> None:
        """Its files, unless it has been committed or the bus is still to say."""
        is_committed = _stored(journal_path(root, self.owner)).get("folder") == self.entry["folder"]
        is_undecided = self.entry["folder"] in (each[2]["folder"] for each in _undecided(root).get("journals", ()))
        if not is_committed and not is_undecided:
            shutil.rmtree(root / JOURNALS / self.entry["folder"], ignore_errors=True)


class Journal:
    """Making one fences whoever is in the middle of a transaction on the same journal."""

    def __init__(self, root: Path, owner: Owner, backfill_s: float = math.inf) -> None:
        self.root, self.owner, self.backfill_s = root, owner, backfill_s
        self._path = journal_path(root, str(owner))
        self._path.parent.mkdir(exist_ok=True)
        with settled(root):
            for abandoned in list(self._path.parent.glob(f"{owner}.*.files")):
                # Renamed first: a writer that added a file while it was being emptied would keep it, and commit half.
                with contextlib.suppress(FileNotFoundError):
                    shutil.rmtree(abandoned.rename(self._new_drafts()), ignore_errors=True)
            self.entry = read_entry(root, owner)
            if "version" not in self.entry and (self.entry["rows"] or self._path.exists()):
                log.warning("a journal was damaged or missing, and is made again from its files", path=str(self._path))
                write_atomically(self._path, to_document(self.entry))
        self.offset: int = self.entry["offset"]  # of the last message whose rows are stored
        self.rows = Counter[str](self.entry["rows"])
        self.at_least = Counter[str]()  # counts that file names do not tell, for a journal that was made from them

    @contextlib.contextmanager
    def transaction(
        self,
        offset: int | None = None,
        sent_bytes: int | None = None,
        give_way: Callable[[], None] = lambda: None,
        put_off: list[Prepared] | None = None,
    ) -> Iterator[Changes]:
        """`sent_bytes` is how much the bus has ever had for this partition. Upkeep gives neither it nor an offset.

        With `put_off` it is only prepared, and added there. The caller must commit it before the next one begins.
        """
        self._follow_upkeep()
        entry: Entry = {key: value for key, value in self.entry.items() if key in _KEPT_BY_UPKEEP}
        if offset is not None:
            entry = {"offset": offset, "sent_bytes": sent_bytes or 0}
        drafts = self._new_drafts()
        serial = max(entry["offset"], 0) * SERIALS_PER_OFFSET
        changes = Changes(self.root, self.owner, drafts, self.rows | self.at_least, serial, self.backfill_s)
        prepared = Prepared(str(self.owner), self.entry.get("folder"), {"folder": drafts.name})
        drafts.mkdir()
        try:
            yield changes
            changes.seal()
            if not changes.added and not changes.deleted:
                return
            paths = [*drafts.iterdir(), drafts]
            for start in range(0, len(paths), _FLUSH_FILES):
                give_way()
                flush_all_to_disk(paths[start : start + _FLUSH_FILES])
            give_way()
            entry |= {"rows": changes.rows, "folder": drafts.name}
            prepared.entry.update(entry, delete=changes.deleted, move=changes.added)
            if put_off is not None:
                put_off.append(prepared)
            else:
                with settled(self.root):
                    prepared.check(self.root)
                    prepared.commit(self.root)
        except FileNotFoundError:
            prepared.check(self.root)
            raise
        finally:
            if drafts.exists() and prepared not in (put_off or ()):
                prepared.drop(self.root)
        self.entry, self.offset, self.rows = entry, entry["offset"], changes.rows
        for path, cause, held in changes.lost:
            log.error("an archive file was set aside", path=f"{self.root}/{path}", cause=cause, held=held)

    def _new_drafts(self) -> Path:
        return self._path.with_name(f"{self.owner}.{os.urandom(4).hex()}.files")

    def _follow_upkeep(self) -> None:
        """A repair changes files and counts, but leaves the offset."""
        with settled(self.root):
            stored = _stored(self._path)
        if stored.get("offset") == self.offset and stored.get("folder") != self.entry.get("folder"):
            self.entry, self.rows = stored, Counter(stored["rows"])


def commit_with_bus(
    root: Path, journals: Sequence[Prepared], bus: Bus, cursor: bytes, commit: Callable[[], None]
) -> None:
    """`commit` makes the bus's transaction. `cursor` is one of the archive's that is new in that."""
    with settled(root):
        if (root / JOURNALS / _PREPARED).exists():
            _decide(root)  # which raises what kept that from being done
        for each in journals:
            each.check(root)
        write_atomically(root / JOURNALS / _PREPARED, to_document({"cursor": checksum(cursor), "journals": journals}))
        commit()
        bus.sync()
        for each in journals:
            each.commit(root)
        (root / JOURNALS / _PREPARED).unlink()


@contextlib.contextmanager
def settled(root: Path) -> Iterator[None]:
    """While this is held, the files are those of whole transactions."""
    if not (root / JOURNALS).exists():
        yield
        return
    with locked(root / JOURNALS / "lock"):
        for folder in (root / JOURNALS).glob("*.files"):
            entry = _stored(journal_path(root, folder.name.rsplit(".", 2)[0]))
            if entry.get("folder") == folder.name:
                _finish(root, entry)
        if (root / JOURNALS / _PREPARED).exists():
            with contextlib.suppress(BoresightError):  # the archive stays readable without its bus
                _decide(root)
        yield


def journal_path(root: Path, name: str) -> Path:
    return root / JOURNALS / f"{name}.json"


def read_entry(root: Path, owner: Owner) -> Entry:
    """The journal; or without a sound one, the same facts from the names of its files, and no "version"."""
    path = journal_path(root, str(owner))
    if entry := _stored(path):
        return entry
    offset, rows = max(map(offset_of, all_staged(root, owner)), default=-1), Counter[str]()
    for product in STORED:
        for place in (place for home in owner.homes(root, product) for place in days_under(root, home)):
            for part in (part for part in parts_in(root / str(place)) if part.writer in owner.writers):
                is_bare_offset = product == "dead_letters" and not part.checksum
                offset = max(offset, part.serial if is_bare_offset else part.serial // SERIALS_PER_OFFSET)
                rows[product] += part.rows
    return {"offset": offset, "rows": rows, "was_damaged": path.exists()}


def _undecided(root: Path) -> Entry:
    return _stored(root / JOURNALS / _PREPARED)


def _decide(root: Path) -> None:
    undecided = _undecided(root)
    journals = [Prepared(*each) for each in undecided.get("journals", ())]
    with contextlib.closing(open_bus(None, root, create=False)) as bus:
        is_committed = undecided.get("cursor") in {checksum(cursor) for cursor in bus.cursors().values()}
        bus.sync()
    for each in journals:
        if is_committed and each.is_possible(root):
            each.commit(root)
    (root / JOURNALS / _PREPARED).unlink()
    for each in journals:
        each.drop(root)


def _stored(path: Path) -> Entry:
    try:
        return read_document(path)
    except (FileNotFoundError, Damaged):
        return {}


def _finish(root: Path, entry: Entry) -> None:
    # Deleting first means that a program which reads the files directly never sees a row twice.
    for path in entry["delete"]:
        (root / path).unlink(missing_ok=True)
    drafts = root / JOURNALS / entry["folder"]
    for number in os.listdir(drafts):
        target = root / entry["move"][int(number)]
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(drafts / number, target)
    flush_to_disk(drafts)
    shutil.rmtree(drafts)
