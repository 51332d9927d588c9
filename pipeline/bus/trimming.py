"""Deleting the embedded bus's messages once no reader of their topic can need them again."""

import sqlite3
import time
from collections.abc import Collection
from functools import partial

from boresight.pipeline.bus.bodies import Bodies
from boresight.pipeline.bus.database import Database
from boresight.pipeline.bus.interface import GROUPS, TOPICS
from boresight.pipeline.bus.recent import Place
from boresight.pipeline.bus.rows import FILE_NAME

ROWS_AT_ONCE = 16  # since a long delete would hold up every stage
_SENDER_EVERY_S, _READER_EVERY_S, _PAUSE_S = 1.0, 30.0, 0.01
_READERS = {topic: {group for group, read in GROUPS.items() if read == topic} for topic in TOPICS}


class Trimming:
    """For one group, which reads one topic."""

    def __init__(self, database: Database, bodies: Bodies, group: str, topic: str) -> None:
        self._database, self._bodies, self._group, self._topic = database, bodies, group, topic
        self._later_at: dict[Place, float] = {}

    def delete(self, connection: sqlite3.Connection, place: Place, most: int) -> list[str]:
        """Returns the names of their files, to be released once the transaction has committed."""
        query = f"SELECT id, {FILE_NAME} FROM messages WHERE topic = ? AND part = ? AND id < ? ORDER BY id LIMIT ?"
        unneeded = connection.execute(query, (*place, self._needed_from(connection, *place), most)).fetchall()
        connection.executemany("DELETE FROM messages WHERE id = ?", (row[:1] for row in unneeded))
        return [name for _, name in unneeded if name]

    def release(self, names: list[str]) -> None:
        if names:
            self._database.sync()
            self._bodies.release(self._group, names)

    def later(self, places: Collection[Place]) -> None:
        """On another thread, and only now and then. It is mostly left to the sender, which has use for the files."""
        now = time.monotonic()
        if due := [place for place in places if now > self._later_at.get(place, 0.0)]:
            for place in due:
                self._later_at[place] = now + (_READER_EVERY_S if place[0] == self._topic else _SENDER_EVERY_S)
            self._database.read_ahead.submit(partial(self._delete_all, due))

    def _delete_all(self, places: Collection[Place], reader: sqlite3.Connection) -> None:
        """A few at a time, each read first. The checksum is stored after the body, and so takes all its pages."""
        oldest = "SELECT checksum FROM messages WHERE topic = ? AND part = ? AND id < ? ORDER BY id LIMIT ?"
        query = f"SELECT count(*), max(checksum) FROM ({oldest})"
        for place in places:
            needed_from, unneeded = self._needed_from(reader, *place), []
            while count := reader.execute(query, (*place, needed_from, ROWS_AT_ONCE)).fetchall()[0][0]:
                with self._database.transaction() as connection:
                    unneeded += self.delete(connection, place, count)
                time.sleep(_PAUSE_S)
            self.release(unneeded)

    def _needed_from(self, connection: sqlite3.Connection, topic: str, partition: int) -> int:
        readers = _READERS.get(topic, set()) | ({self._group} if topic == self._topic else set())
        kept = dict(connection.execute("SELECT grp, keep_from FROM cursors WHERE part = ?", (partition,)))
        return min((kept.get(reader, 0) for reader in readers), default=0)
