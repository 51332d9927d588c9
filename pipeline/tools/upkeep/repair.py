"""Setting damaged files aside and putting their rows back, through the same journals as a run, which may go on."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

import pyarrow as pa
import structlog

from boresight.pipeline.bus.interface import PartitionLost
from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.core.files import locked
from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.changes import Changes
from boresight.pipeline.storage.compactor import FileCompactor, outside
from boresight.pipeline.storage.folder import MANIFEST, MANIFEST_COPY, Folder, write_manifest
from boresight.pipeline.storage.index import INDEX
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.layout import JOURNALS, Part, Place
from boresight.pipeline.storage.losses import DAMAGED, Loss, losses
from boresight.pipeline.storage.survey import Owner, name_within
from boresight.pipeline.tools.upkeep.files import Finding, check_file
from boresight.schemas import records
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.products import STORED

log = structlog.get_logger()
_TRIES = 20


def repair(root: Path, findings: Iterable[Finding]) -> None:
    """Mend what `verify` found, as far as can be."""
    repairer, folder = Repairer(root), Folder(root)
    repairer.mend(findings)
    repairer.restore()
    if totals := folder.totals:
        folder.store_totals(totals)


class Repairer:
    def __init__(self, root: Path) -> None:
        self._folder, self._root = Folder(root), root
        if "partition_count" not in self._folder.manifest:
            raise UsageError(f"{root}: an earlier release wrote this folder. Run its mission once, then repair it.")
        self._partition_count: int = self._folder.manifest["partition_count"]

    def mend(self, findings: Iterable[Finding]) -> None:
        """Set aside what is damaged, and write records and indexes again."""
        files = defaultdict[Owner, list[Finding]](list)
        for finding in findings:
            path = Path(finding.path)
            if finding.place and finding.part:
                if owner := Owner.of(self._root, finding.place, finding.part.writer, self._partition_count):
                    files[owner].append(finding)
            elif finding.path in (MANIFEST, MANIFEST_COPY):
                with locked(self._root / ".lock"):
                    write_manifest(self._root, Folder(self._root).manifest)
            elif path.parent == Path(JOURNALS):
                self._commit(self._owner(path.stem), lambda _: None)
            elif path.is_relative_to(INDEX):
                self._commit(self._owner(path.parent.name), partial(Changes.relist, day=path.stem))
        for owner, own in files.items():
            self._commit(owner, partial(self._set_aside, own))

    def restore(self) -> None:
        """Put back the rows of each open loss, from a sound copy of its file or else from the measurements."""
        if not losses(self._root):
            return
        with locked(self._root / DAMAGED / ".lock"):
            to_rebuild = defaultdict[str, list[Loss]](list)
            for loss in losses(self._root):
                try:
                    schema = records.plain(STORED[loss.place.product].schema)
                    check_file(self._root / DAMAGED, loss.place, loss.part)
                    rows = parquet.read(str(self._root / loss.kept_as), schema, keep_unknown=True)
                    self._put_back(loss, rows, "restored from a sound copy")
                except Damaged:
                    if name := name_within(self._root, loss.place.product, loss.place.name):
                        to_rebuild[name].append(loss)
            for name, own in to_rebuild.items():
                for loss, rows in self._rebuilt(name, own):
                    self._put_back(loss, rows, "rebuilt from the measurements")

    def _rebuilt(self, name: str, own: list[Loss]) -> list[tuple[Loss, pa.Table]]:
        from boresight.pipeline.tools.upkeep.rebuild import rebuild  # which loads the estimators

        for _ in range(_TRIES):
            try:
                return rebuild(self._root, name, own)
            except Damaged as damage:  # one of the files that it reads
                path = damage.path.relative_to(self._root)
                self.mend([Finding(str(path), damage.cause, 0, Place(*path.parent.parts), Part.parse(path.name))])
        return []

    def _put_back(self, loss: Loss, rows: pa.Table, how: str) -> None:
        def change(changes: Changes) -> None:
            # Backfill may have written some of these times since.
            for now in (now for now in losses(self._root, str(loss.place)) if now.note == loss.note):
                compactor = FileCompactor(changes, now.place, now.part.writer)
                if now.place.name:
                    # The times of a staged re-run may have rows of an earlier revision.
                    stale = now.ranges if now.part.writer in STORED[now.place.product].replaced_from else ()
                    compactor.update(rows.filter(~outside(rows.column("tai_ns").to_numpy(), now.ranges)), stale)
                else:
                    compactor.append(rows)
                changes.close(now)
                changes.report(now, "archive_restored", "info", f"The file of {now.what} was {how}.")

        if owner := Owner.of(self._root, loss.place, loss.part.writer, self._partition_count):
            self._commit(owner, change)
            log.info(f"{loss.what} were {how}", folder=str(self._root / str(loss.place)))

    def _set_aside(self, findings: list[Finding], changes: Changes) -> None:
        """Each file is looked at again, since a run may have replaced it."""
        suspects = defaultdict[tuple[Place, str], set[Part]](set)
        for _, _, _, place, part in findings:
            assert place and part
            suspects[place, part.writer].add(part)
        for (place, writer), parts in suspects.items():
            for part in parts.intersection(changes.parts(place, writer)):
                try:
                    check_file(self._root, place, part)
                except Damaged as damage:
                    changes.lose(place, part, damage.cause)

    def _owner(self, journal: str) -> Owner:
        topic, _, partition = journal.rpartition("-")
        return Owner(topic, int(partition), self._partition_count)

    def _commit(self, owner: Owner, change: Callable[[Changes], None]) -> None:
        backfill_s = self._folder.manifest["mission"]["backfill"]
        for _ in range(_TRIES):
            with suppress(PartitionLost):
                with Journal(self._root, owner, backfill_s).transaction() as changes:
                    change(changes)
                return
        raise BoresightError(f"{self._root}: a run kept changing {owner}'s files during the repair. Try again.")
