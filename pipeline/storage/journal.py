"""Changes to many archive files as one transaction.

New files are first written to a hidden folder. Then one small file, the journal, is replaced: it lists the files to
delete and to move into place, and says how far the writer has read. That is the commit. Whoever next finds its
hidden folder still there, writer or reader, finishes the job.
"""

import contextlib
import json
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from boresight.pipeline.bus.interface import PartitionLost
from boresight.pipeline.core.files import flush_all_to_disk, flush_to_disk, locked, write_atomically
from boresight.schemas.records import VERSION, check_version

JOURNALS = ".journals"
_FLUSH_FILES = 64


class Journal:
    def __init__(self, root: Path, name: str) -> None:
        self.root, self._name = root, name
        self._path = root / JOURNALS / f"{name}.json"
        self._path.parent.mkdir(exist_ok=True)
        with settled(root):
            for abandoned in self._path.parent.glob(f"{name}.*.files"):
                shutil.rmtree(abandoned, ignore_errors=True)
            entry = _read(self._path)
        self.offset: int = entry["offset"]  # of the last message whose rows are stored
        self.rows = Counter[str](entry["rows"])

    @contextlib.contextmanager
    def transaction(self, offset: int, give_way: Callable[[], None] = lambda: None) -> Iterator["Changes"]:
        changes = Changes(
            self.root, self._path.with_name(f"{self._name}.{os.urandom(4).hex()}.files"), self.rows.copy()
        )
        changes.folder.mkdir()
        try:
            yield changes
            if not changes.added and not changes.deleted:
                return
            paths = [*changes.folder.iterdir(), changes.folder]
            for start in range(0, len(paths), _FLUSH_FILES):
                give_way()
                flush_all_to_disk(paths[start : start + _FLUSH_FILES])
            give_way()
            entry = {"version": VERSION, "offset": offset, "rows": changes.rows, "folder": changes.folder.name}
            with settled(self.root):
                self._check_sole_writer(changes)
                write_atomically(
                    self._path, json.dumps(entry | {"delete": changes.deleted, "move": changes.added}).encode()
                )
                _finish(self.root, _read(self._path))
        except FileNotFoundError:
            self._check_sole_writer(changes)
            raise
        finally:
            if _read(self._path).get("folder") != changes.folder.name:
                shutil.rmtree(changes.folder, ignore_errors=True)
        self.offset, self.rows = offset, changes.rows

    def _check_sole_writer(self, changes: "Changes") -> None:
        if _read(self._path)["offset"] != self.offset or not changes.folder.exists():
            raise PartitionLost("another worker has written this partition's files")


class Changes:
    def __init__(self, root: Path, folder: Path, rows: Counter[str]) -> None:
        self.root, self.folder, self.rows = root, folder, rows
        self.added: list[str] = []
        self.deleted: list[str] = []
        self.merged_rows = 0

    def add(self, path: str, rows: int) -> str:
        """Returns where to write the file that will become `path`, which is relative to the archive."""
        self.rows[path.partition("/")[0]] += rows
        self.added.append(path)
        return f"{self.folder}/{len(self.added) - 1}"

    def delete(self, path: str, rows: int) -> None:
        self.rows[path.partition("/")[0]] -= rows
        self.deleted.append(path)


@contextlib.contextmanager
def settled(root: Path) -> Iterator[None]:
    """While this is held, the files are those of whole transactions."""
    if not (root / JOURNALS).exists():
        yield
        return
    with locked(root / JOURNALS / "lock"):
        for folder in (root / JOURNALS).glob("*.files"):
            entry = _read(folder.with_name(folder.name.rsplit(".", 2)[0] + ".json"))
            if entry.get("folder") == folder.name:
                _finish(root, entry)
        yield


def _read(path: Path) -> dict[str, Any]:
    try:
        entry = json.loads(path.read_bytes())
    except FileNotFoundError:
        return {"offset": -1, "rows": {}}
    check_version(entry["version"], VERSION, str(path))
    return entry


def _finish(root: Path, entry: dict[str, Any]) -> None:
    # Deleting first means that a program which reads the files directly never sees a row twice.
    for path in entry["delete"]:
        (root / path).unlink(missing_ok=True)
    staged = root / JOURNALS / entry["folder"]
    for number in os.listdir(staged):
        target = root / entry["move"][int(number)]
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(staged / number, target)
    flush_to_disk(staged)
    staged.rmdir()
