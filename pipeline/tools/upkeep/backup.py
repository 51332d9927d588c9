"""A copy of an output folder as of one moment, made while it runs.

The bulk is copied with nothing held. Then the archive's writers are held for as long as it takes to copy what has
changed meanwhile and to fix the bus's moment, which so is never earlier than the archive's.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from boresight.pipeline.bus.database import DATABASE
from boresight.pipeline.bus.inspection import Snapshot
from boresight.pipeline.core.files import flush_all_to_disk, flush_to_disk, locked
from boresight.pipeline.storage.folder import DEFINITIONS, MANIFEST, MANIFEST_COPY, ORBITS, TOTALS, Folder
from boresight.pipeline.storage.journal import settled
from boresight.pipeline.storage.layout import JOURNALS, Part
from boresight.pipeline.storage.losses import DAMAGED
from boresight.pipeline.storage.staged_file import STAGED
from boresight.schemas.errors import UsageError
from boresight.schemas.products import STORED


def back_up(root: Path, target: Path, earlier: Path | None = None) -> None:
    """Archive files that an `earlier` backup has are linked to it, not copied. The target appears only when whole."""
    Folder(root)
    if earlier:
        Folder(earlier)
    if os.path.lexists(target):
        raise UsageError(f"{target}: it exists already. Give each backup a new folder.")
    if target.resolve().is_relative_to(root.resolve()):
        raise UsageError(f"{target}: a backup cannot lie inside the folder that it copies")
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.partial")
    draft.mkdir(parents=True)
    try:
        _copy(root, draft, earlier)
        flush_all_to_disk([*draft.rglob("*"), draft])
        draft.rename(target)
        flush_to_disk(target.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _copy(root: Path, draft: Path, earlier: Path | None) -> None:
    mirror = _Mirror(root, draft, earlier)
    with ExitStack() as stack:
        has_bus = (root / "bus" / DATABASE).exists()
        snapshot = stack.enter_context(closing(Snapshot(root / "bus", draft / "bus"))) if has_bus else None
        mirror.update()
        mirror.update()  # the first may have taken hours
        if snapshot:
            snapshot.fix()
        with locked(root / ".lock"), settled(root):  # nor does the mission change
            if snapshot:
                snapshot.fix()
            mirror.update()
        if snapshot:
            snapshot.finish()


class _Mirror:
    def __init__(self, root: Path, draft: Path, earlier: Path | None) -> None:
        self._root, self._draft, self._earlier = root, draft, earlier
        self._copied: dict[str, object] = {}  # for each path, what tells one content from the next

    def update(self) -> None:
        found = set()
        for path in self._paths():
            with suppress(FileNotFoundError):
                self._update_file(path)
                found.add(path)
        for path in self._copied.keys() - found:
            (self._draft / path).unlink(missing_ok=True)
            del self._copied[path]
            with suppress(OSError):  # a day that has expired
                (self._draft / path).parent.rmdir()

    def _update_file(self, path: str) -> None:
        never_changes = bool(Part.parse(os.path.basename(path))) and not path.startswith(DAMAGED)
        if never_changes and path in self._copied:
            return
        source, target = self._root / path, self._draft / path
        status = source.stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns
        if self._copied.get(path) == stamp:
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        if not (never_changes and self._link(path)):
            shutil.copy2(source, target)
        self._copied[path] = stamp

    def _link(self, path: str) -> bool:
        if self._earlier:
            with suppress(OSError):
                os.link(self._earlier / path, self._draft / path)
                return True
        return False

    def _paths(self) -> Iterator[str]:
        yield from (MANIFEST, MANIFEST_COPY, TOTALS)
        for top in (*STORED, STAGED, DAMAGED, ORBITS, DEFINITIONS, JOURNALS):
            for folder, folders, names in os.walk(self._root / top, followlinks=True):
                folders[:] = [name for name in folders if top != JOURNALS or not name.endswith(".files")]
                relative = os.path.relpath(folder, self._root)
                yield from (f"{relative}/{name}" for name in names if not name.startswith("."))
