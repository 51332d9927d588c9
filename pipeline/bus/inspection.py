"""Checking and copying the embedded bus as a whole, also while a run uses it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from boresight.pipeline.bus import rows
from boresight.pipeline.bus.bodies import BODIES, Bodies
from boresight.pipeline.bus.database import DATABASE, Database
from boresight.pipeline.core.checksums import MISMATCH, Damaged


def damage_in(folder: Path) -> Iterator[Damaged]:
    """Rows are read a few at a time, so that a run is never held up."""
    with closing(Database(folder / DATABASE, 0)) as database:
        for (finding,) in database.rows("PRAGMA integrity_check(5)"):
            if finding != "ok":
                yield Damaged(database.path, " ".join(finding.split()))
        bodies = Bodies(folder / BODIES)
        for table, (labels, column) in rows.TABLES.items():
            query = f"SELECT rowid, {database.checksum}, {column}, {labels} FROM {table} WHERE rowid > ? AND rowid <= ?"
            [(last,)], rowid = database.rows(f"SELECT coalesce(max(rowid), 0) FROM {table}"), 0
            while found := database.rows(f"{query} ORDER BY rowid LIMIT 16", rowid, last):
                for rowid, stored, value, *label in found:
                    try:
                        if not rows.is_sound(stored, bodies.fetch(value) if table == "messages" else value, *label):
                            yield Damaged(database.path, rows.describe(table, tuple(label), MISMATCH))
                    except Damaged as damage:
                        if database.rows("SELECT 1 FROM messages WHERE id = ?", rowid):  # or it was just trimmed
                            yield damage


class Snapshot:
    """A copy in two parts: `fix` chooses its moment and is quick, and `finish` copies the database as it was then."""

    def __init__(self, folder: Path, target: Path) -> None:
        self._bodies, self._target = Bodies(folder / BODIES), target
        (target / BODIES).mkdir(parents=True)
        self._connection = sqlite3.connect(folder / DATABASE, timeout=120, isolation_level=None)

    def fix(self) -> None:
        """Called again, it moves the moment on, and copies only the bodies that have come since."""
        names = self._begin()
        while missing := [name for name in names if not self._copy_body(name)]:
            names = self._begin()
            if set(missing) <= names:  # not trimmed meanwhile, but lost, which checking the copy will tell
                break
        for path in (self._target / BODIES).iterdir():
            if path.name not in names:
                path.unlink()

    def finish(self) -> None:
        with closing(sqlite3.connect(self._target / DATABASE)) as copy:
            self._connection.backup(copy)

    def close(self) -> None:
        self._connection.close()

    def _begin(self) -> set[str]:
        self._connection.rollback()
        self._connection.execute("BEGIN")
        return {name for (name,) in self._connection.execute("SELECT body FROM messages WHERE typeof(body) = 'text'")}

    def _copy_body(self, name: str) -> bool:
        target = self._target / BODIES / name
        with suppress(Damaged):
            if not target.exists():
                target.write_bytes(self._bodies.fetch(name))  # which keeps it from being written over meanwhile
        return target.exists()
