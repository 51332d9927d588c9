"""The embedded bus: SQLite in WAL mode, with one worker for each group."""

import fcntl
import json
import sqlite3
import threading
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from boresight.pipeline.bus import rows
from boresight.pipeline.bus.bodies import BODIES, Bodies, Body, size_in_name
from boresight.pipeline.bus.database import DATABASE, Database
from boresight.pipeline.bus.interface import GROUPS, TOPICS, WRITES, Message, Transaction
from boresight.pipeline.bus.recent import RecentMessages
from boresight.pipeline.core.checksums import MISMATCH, Damaged
from boresight.schemas.errors import BoresightError

# SQLite cannot wake a reader, so it looks often while messages flow, and seldom once they have stopped.
_POLL_S, _QUIET_POLL_S, _QUIET_AFTER_S = 0.02, 0.25, 1.0
# The least body that is given a file. One that must be flushed before its commit costs more, above all in a hurry.
_UNFLUSHED_FILE_BYTES, _FILE_BYTES, _HURRIED_FILE_BYTES = 48 << 10, 1 << 20, 8 << 20
_RECENT_BYTES = 48 << 20
_TRIM_ROWS, _TRIM_LATER_EVERY_S, _TRIM_PAUSE_S = 16, 1.0, 0.01
_is_sound_cursor = lru_cache(maxsize=256)(rows.is_sound)  # most have not changed since they were last looked at
_FILE_NAME = "CASE typeof(body) WHEN 'text' THEN body END"
_COPY = " (copy)"  # after the group, in a cursor's second row
_READERS = {topic: {group for group, read in GROUPS.items() if read == topic} for topic in TOPICS}


class EmbeddedBus:
    max_message_bytes = 64 << 20
    poll_s = 0.04
    refresh_s = 0.02

    # Partitions bring no parallelism here. A few of them keep each step and each save of a large fleet short.
    def __init__(
        self,
        folder: Path,
        partition_count: int = 4,
        create: bool = True,
        is_guest: bool = False,
        has_all_stages: bool = False,
    ) -> None:
        """A guest works for a run in another process, which holds the groups' locks and sees to SQLite's log.

        A run with all stages is the only sender, and sees to it that each replays its steps before the next reads.
        """
        self._is_guest = is_guest
        path = folder / DATABASE
        if not create and not path.exists():
            raise BoresightError(f"{folder}: there is no bus here")
        folder.mkdir(parents=True, exist_ok=True)
        self._database = Database(path, partition_count, checkpoints=not is_guest)
        self._bodies = Bodies(folder / BODIES)
        self._recent = RecentMessages(_RECENT_BYTES) if has_all_stages else None
        [(self.identity, self.partition_count)] = self._database.rows("SELECT * FROM settings")

    def join(self, group: str, topic: str) -> "EmbeddedMember":
        member = EmbeddedMember(self._database, self._bodies, group, topic, self.partition_count, self._recent)
        if not self._is_guest:
            member.take_over()
        return member

    def cursors(self) -> dict[tuple[str, int], bytes]:
        return _cursors(self._database)

    def post(self, key: str, value: bytes) -> None:
        self._database.upgrade()
        self._database.rows("REPLACE INTO board VALUES (?, ?, ?)", key, value, rows.seal(value, key))

    def board(self) -> dict[str, bytes]:
        """A damaged notice is left out, since whoever posted it posts again."""
        found = self._database.rows(f"SELECT {self._database.checksum}, value, key FROM board")
        return {key: value for checksum, value, key in found if rows.is_sound(checksum, value, key)}

    def tail(self, topics: Sequence[str]) -> "EmbeddedTail":
        return EmbeddedTail(self._database, self._bodies, topics)

    def missing_copies(self) -> int:
        return 0

    def sync(self) -> None:
        self._database.sync()

    def close(self) -> None:
        self._database.close()


class EmbeddedMember:
    """Files that a replay would make again are not flushed until their stage saves its state. Most are gone by then."""

    def __init__(
        self,
        database: Database,
        bodies: Bodies,
        group: str,
        topic: str,
        partition_count: int,
        recent: RecentMessages | None,
    ) -> None:
        """`recent` is given only in a run with all stages."""
        self._database, self._bodies, self._group, self._topic = database, bodies, group, topic
        self._partitions = dict.fromkeys(range(partition_count), 0)
        self._recent, self._news = recent, threading.Event()
        self._unflushed: dict[int, list[str]] = {partition: [] for partition in self._partitions}
        self._flushing: dict[int, Future[None]] = {}
        self._read_at = 0.0
        self._trim_at: dict[int, float] = {}
        self._is_owner = False  # a guest leaves trimming to the run, which would wait for it
        self._lock = (database.path.parent / f"{group}.lock").open("w")

    def take_over(self) -> None:
        """Lock the group, which the system frees however the process ends, and clear up after its last worker."""
        database, bodies, group = self._database, self._bodies, self._group
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise BoresightError(
                f"{database.path.parent.parent}: another run is already using this folder for {group}. "
                "Stop it, or choose another --out."
            ) from None
        self._is_owner = True
        database.upgrade()
        bodies.sweep(
            group, {name for (name,) in database.rows("SELECT body FROM messages WHERE typeof(body) = 'text'")}
        )

    def partitions(self) -> Mapping[int, int]:
        return self._partitions

    def cursor(self, partition: int) -> bytes | None:
        return _cursors(self._database).get((self._group, partition))

    def get(self, partition: int, key: str) -> bytes | None:
        query = "SELECT checksum, value FROM state WHERE grp = ? AND part = ? AND key = ?"
        place = (self._group, partition, key)
        for stored, value in self._database.rows(query, *place):
            if not rows.is_sound(stored, value, *place):
                name = f"{self._group}-{partition}-{rows.seal(repr(value).encode(), key)}"
                raise rows.set_aside(self._database.path.parent, name, value)
            return value
        return None

    def keys(self, partition: int, start: str, stop: str) -> list[str]:
        query = "SELECT key FROM state WHERE grp = ? AND part = ? AND key >= ? AND key < ? ORDER BY key"
        return [key for (key,) in self._database.rows(query, self._group, partition, start, stop)]

    def read(self, partition: int, offset: int, max_bytes: int) -> list[Message]:
        messages = self._recent.read(self._news, (self._topic, partition), offset, max_bytes) if self._recent else None
        if messages is not None:
            self._read_at = time.monotonic() if messages else self._read_at
            return messages
        # Sizes first, since every commit waits while a body is read.
        place = "FROM messages WHERE topic = ? AND part = ? AND id"
        sizes = f"SELECT id, length(body), {_FILE_NAME} {place} >= ? ORDER BY id LIMIT 32"
        wanted = f"SELECT id, kind, last, body, checksum {place} BETWEEN ? AND ? ORDER BY id"
        messages = []
        while max_bytes > 0 and (found := self._database.rows(sizes, self._topic, partition, offset)):
            self._read_at = time.monotonic()
            for number, size, name in found:
                until, max_bytes = number, max_bytes - (size_in_name(name) if name else size or 0)
                if max_bytes <= 0:
                    break
            for row in self._database.rows(wanted, self._topic, partition, offset, until):
                messages.append(self._message(partition, *row))
            offset = until + 1
        return messages

    def commit(self, transaction: Transaction) -> None:
        place, messages = (self._group, transaction.partition), transaction.messages
        bodies = self._stow(transaction)
        added = [(*each[:3], each.last, body, _seal(each)) for each, body in zip(messages, bodies, strict=True)]
        cursors = [
            (*own, transaction.keep_from, transaction.cursor, rows.seal(transaction.cursor, *own))
            for own in (place, (self._group + _COPY, transaction.partition))
        ]
        logs = {(self._topic, transaction.partition), *(m[:2] for m in messages)} if self._is_owner else set()
        with (
            self._database.lock
        ):  # so that `recent` has messages in their order, and as soon as any cursor tells of them
            with self._database.transaction() as connection:
                connection.execute(
                    "REPLACE INTO cursors VALUES (?, ?, ?, ?, ?), (?, ?, ?, ?, ?)", (*cursors[0], *cursors[1])
                )
                # A little with each commit, since a long delete would hold up every stage; but more than is added.
                most, now = _TRIM_ROWS + len(messages), () if transaction.is_hurried else logs
                unneeded = [name for log in now for name in self._trim(connection, *log, most)]
                insert = "INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?)"
                offsets = [connection.execute(insert, row).lastrowid or 0 for row in added]
                _write_state(connection, place, transaction.state)
            if self._recent:
                self._recent.add(message._replace(offset=at) for message, at in zip(messages, offsets, strict=True))
        self._release_files(unneeded)
        if logs and transaction.is_hurried and time.monotonic() > self._trim_at.get(transaction.partition, 0.0):
            self._trim_at[transaction.partition] = time.monotonic() + _TRIM_LATER_EVERY_S
            self._database.read_ahead.submit(partial(self._trim_all, logs))
        if transaction.next_to_change:
            self._database.read_ahead.submit(partial(_read_values, place, transaction.next_to_change))

    def flush_output(self, partition: int) -> Future[None] | None:
        """Begin on what replayable commits have sent so far. It must be done before one of them moves `keep_from`."""
        names, self._unflushed[partition] = self._unflushed[partition], []
        if names:
            self._flushing[partition] = self._bodies.flush_in_background(names)
        return self._flushing.get(partition)

    def restore_output(self, partition: int, messages: Iterable[Message]) -> None:
        """From all that a replay gives, write again the files that are still named, in case of a power cut."""
        query = "SELECT checksum, body FROM messages WHERE topic = ? AND part = ? AND typeof(body) = 'text'"
        files = self._database.rows(query, WRITES[self._group], partition)
        names_of: dict[str, list[str]] = {}
        for checksum, name in files:
            if name.startswith(self._group) and "/" not in name:  # or the row is damaged, which its reader will say
                names_of.setdefault(checksum, []).append(name)
        for message in messages:
            for name in names_of.pop(_seal(message), ()) if names_of else ():
                self._bodies.write_as(name, message.body)
                self._unflushed[partition].append(name)

    def commit_together(self) -> AbstractContextManager[None]:
        return nullcontext()

    def wait(self, seconds: float) -> None:
        is_flowing = time.monotonic() < self._read_at + _QUIET_AFTER_S
        self._news.wait(min(seconds, _POLL_S if is_flowing else _QUIET_POLL_S))
        self._news.clear()

    def close(self) -> None:
        self._database.read_ahead.finish()
        with self._lock, suppress(BoresightError):  # on a full disk, the next run trims
            with self._database.transaction() as connection:
                unneeded = [name for part in self._partitions for name in self._trim(connection, self._topic, part, -1)]
            self._release_files(unneeded)
        self._bodies.delete_spares()

    def _stow(self, transaction: Transaction) -> list[Body | str]:
        """What to store in the database for each message: its body, or the name of its file."""
        may_wait = transaction.is_replayable and self._recent is not None
        least = _UNFLUSHED_FILE_BYTES if may_wait else _HURRIED_FILE_BYTES if transaction.is_hurried else _FILE_BYTES
        bodies = (message.body for message in transaction.messages)
        stowed = [self._bodies.write(self._group, body) if len(body) >= least else body for body in bodies]
        unflushed = self._unflushed[transaction.partition]
        unflushed += (name for name in stowed if isinstance(name, str))
        if not may_wait:
            if begun := self._flushing.pop(transaction.partition, None):
                begun.result()
            self._bodies.flush(unflushed)
            unflushed.clear()
        return stowed

    def _message(self, partition: int, offset: int, kind: str, last: int, stowed: Any, checksum: str) -> Message:
        try:
            body, cause = self._bodies.fetch(stowed), MISMATCH
        except Damaged as error:
            body, cause = b"", error.cause
        # With the wrong `last` its batch might never end.
        for is_last in (bool(last), not last):
            if rows.is_sound(checksum, body, self._topic, partition, kind, int(is_last)):
                return Message(self._topic, partition, kind, body, is_last, offset)
        damage = rows.set_aside(self._database.path.parent, f"message-{offset}", body, cause)
        size = size_in_name(stowed) if isinstance(stowed, str) else len(stowed) if isinstance(stowed, bytes) else 0
        return Message(self._topic, partition, kind, bytes(size), bool(last), offset, damage)

    def _trim(self, connection: sqlite3.Connection, topic: str, partition: int, most: int) -> list[str]:
        """Delete messages that no reader of the topic can need again. Returns the names of their files."""
        needed_from = self._needed_from(connection, topic, partition)
        query = f"SELECT id, {_FILE_NAME} FROM messages WHERE topic = ? AND part = ? AND id < ? ORDER BY id LIMIT ?"
        unneeded = connection.execute(query, (topic, partition, needed_from, most)).fetchall()
        connection.executemany("DELETE FROM messages WHERE id = ?", (row[:1] for row in unneeded))
        return [name for _, name in unneeded if name]

    def _trim_all(self, logs: Collection[tuple[str, int]], reader: sqlite3.Connection) -> None:
        """A few at a time, each read first. The checksum is stored after the body, and so takes all its pages."""
        oldest = "SELECT checksum FROM messages WHERE topic = ? AND part = ? AND id < ? ORDER BY id LIMIT ?"
        query = f"SELECT count(*), max(checksum) FROM ({oldest})"
        for log in logs:
            needed_from = self._needed_from(reader, *log)
            while count := reader.execute(query, (*log, needed_from, _TRIM_ROWS)).fetchall()[0][0]:
                with self._database.transaction() as connection:
                    unneeded = self._trim(connection, *log, count)
                self._release_files(unneeded)
                time.sleep(_TRIM_PAUSE_S)

    def _needed_from(self, connection: sqlite3.Connection, topic: str, partition: int) -> int:
        readers = _READERS.get(topic, set()) | ({self._group} if topic == self._topic else set())
        kept = dict(connection.execute("SELECT grp, keep_from FROM cursors WHERE part = ?", (partition,)))
        return min((kept.get(reader, 0) for reader in readers), default=0)

    def _release_files(self, names: list[str]) -> None:
        if names:
            self._database.sync()
            self._bodies.release(self._group, names)


def _seal(message: Message) -> str:
    return rows.seal(message.body, *message[:3], int(message.last))


def _write_state(connection: sqlite3.Connection, place: tuple[str, int], state: Mapping[str, bytes | None]) -> None:
    for key, value in state.items():
        if value is None:
            connection.execute("DELETE FROM state WHERE grp = ? AND part = ? AND key = ?", (*place, key))
        else:
            row = (*place, key, value, rows.seal(value, *place, key))
            connection.execute("REPLACE INTO state VALUES (?, ?, ?, ?, ?)", row)


def _read_values(place: tuple[str, int], keys: Sequence[str], reader: sqlite3.Connection) -> None:
    query = "SELECT max(checksum) FROM state WHERE grp = ? AND part = ? AND key IN (SELECT atom FROM json_each(?))"
    reader.execute(query, (*place, json.dumps(keys))).fetchall()


def _cursors(database: Database) -> dict[tuple[str, int], bytes]:
    """Nothing could make a cursor again, so each is stored twice. The next commit writes over a damaged one."""
    found = database.rows(f"SELECT {database.checksum}, body, grp, part FROM cursors")
    sound = {(row[2].removesuffix(_COPY), row[3]): row[1] for row in found if _is_sound_cursor(*row)}
    for _, _, group, part in found if len(found) != 2 * len(sound) else ():
        if group in GROUPS and (group, part) not in sound:
            raise Damaged(database.path, rows.describe("cursors", (group, part), MISMATCH), rows.ADVICE)
    return sound


class EmbeddedTail:
    def __init__(self, database: Database, bodies: Bodies, topics: Sequence[str]) -> None:
        self._database, self._bodies, self._topics = database, bodies, tuple(topics)
        [(self._seen,)] = database.rows("SELECT coalesce(max(id), 0) FROM messages")

    def poll(self, seconds: float) -> Iterator[Message]:
        # The unary plus keeps SQLite on the primary key, which is the order wanted.
        query = (
            f"SELECT topic, part, kind, body, last, id, {self._database.checksum} FROM messages "
            f"WHERE id > ? AND +topic IN ({', '.join('?' * len(self._topics))}) ORDER BY id LIMIT 1"
        )
        deadline = time.monotonic() + seconds
        given = 0
        while given < 256:
            if found := self._database.rows(query, self._seen, *self._topics):
                topic, partition, kind, stowed, last, self._seen, checksum = found[0]
                with suppress(Damaged):  # trimmed this instant; or else the stage that reads it will say so
                    if rows.is_sound(checksum, body := self._bodies.fetch(stowed), topic, partition, kind, last):
                        yield Message(topic, partition, kind, body, bool(last), self._seen)
                given += 1
            elif given or time.monotonic() >= deadline:
                return
            else:
                time.sleep(min(seconds, _POLL_S))

    def close(self) -> None:
        """A tail holds nothing."""
