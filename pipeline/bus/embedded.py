"""The embedded bus: SQLite in WAL mode, with one worker for each group."""

import fcntl
import json
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from operator import attrgetter
from pathlib import Path
from typing import IO, Any, NamedTuple

from boresight.pipeline.bus import rows
from boresight.pipeline.bus.bodies import BODIES, Bodies, Body, size_in_name
from boresight.pipeline.bus.database import DATABASE, Database
from boresight.pipeline.bus.interface import EMBEDDED_PARTITIONS, GROUPS, WRITES, Message, Transaction
from boresight.pipeline.bus.output_files import OutputFiles
from boresight.pipeline.bus.recent import Place, RecentMessages
from boresight.pipeline.bus.trimming import ROWS_AT_ONCE, Trimming
from boresight.pipeline.core.checksums import MISMATCH, Damaged
from boresight.schemas.errors import BoresightError

# SQLite cannot wake a reader, so it looks often while messages flow, and seldom once they have stopped.
_POLL_S, _QUIET_POLL_S, _QUIET_AFTER_S = 0.02, 0.25, 1.0
_RECENT_BYTES = 48 << 20
_GATHERED_BYTES = 128 << 10  # a larger step does not wait for others to commit with
_is_sound_cursor = lru_cache(maxsize=256)(rows.is_sound)  # most have not changed since they were last looked at
_NO_KIND = 0  # equal to no value of that column
_COPY = " (copy)"  # after the group, in a cursor's second row


class EmbeddedBus:
    max_message_bytes = 64 << 20
    poll_s = 0.04
    refresh_s = 0.02

    def __init__(
        self,
        folder: Path,
        partition_count: int = EMBEDDED_PARTITIONS,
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

    def join(self, group: str, topic: str, partitions: Iterable[int] | None = None) -> "EmbeddedMember":
        own = range(self.partition_count) if partitions is None else partitions
        member = EmbeddedMember(self._database, self._bodies, group, topic, own, self._recent)
        member.visit() if self._is_guest else member.take_over()
        return member

    def join_to_lend(self, group: str, topic: str, partitions: Iterable[int]) -> "EmbeddedMember":
        """For more partitions of a group that this process has joined, on which a guest will do most of the work."""
        member = EmbeddedMember(self._database, self._bodies, group, topic, partitions, self._recent)
        member.lend()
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

    def last_offset(self) -> int:
        """That has been given out."""
        return int(self._database.rows("SELECT coalesce(max(seq), 0) FROM sqlite_sequence")[0][0])

    def commit_round(self, saves: Sequence[tuple[str, Transaction]], last_offset: int) -> None:
        """Several groups' state and cursors at once. What they sent was never stored, but has used up offsets."""
        with self._database.transaction() as connection:
            for group, transaction in saves:
                _write_cursor(connection, group, transaction)
                _write_state(connection, (group, transaction.partition), transaction.state)
            last_offset = max(last_offset, self.last_offset())
            connection.execute("DELETE FROM sqlite_sequence")
            connection.execute("INSERT INTO sqlite_sequence VALUES ('messages', ?)", (last_offset,))

    def missing_copies(self) -> int:
        return 0

    def sync(self) -> None:
        self._database.sync()

    def close(self) -> None:
        self._database.close()


class _Step(NamedTuple):
    transaction: Transaction
    bodies: list[Body | str]  # what the database is to hold for each of its messages
    checksums: list[str]


class EmbeddedMember:
    def __init__(
        self,
        database: Database,
        bodies: Bodies,
        group: str,
        topic: str,
        partitions: Iterable[int],
        recent: RecentMessages | None,
    ) -> None:
        """`recent` is given only in a run with all stages."""
        self._database, self._bodies, self._group, self._topic = database, bodies, group, topic
        self._partitions = dict.fromkeys(partitions, 0)
        self._recent, self._news = recent, threading.Event()
        self.files = OutputFiles(database, bodies, group, defers_flush=recent is not None)
        self._trimming = Trimming(database, bodies, group, topic)
        self._held: list[_Step] | None = None  # while commits are gathered
        self._read_at = 0.0
        self._trims = True
        self.passed_over: str | None = None  # a kind of message whose bodies need not be read, and may come as zeros
        self._locks = ExitStack()

    def take_over(self) -> None:
        """Lock the group, which the system frees however the process ends, and clear up after its last worker."""
        database, bodies, group = self._database, self._bodies, self._group
        try:
            fcntl.flock(self._lock_file("lock"), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._locks.close()
            raise BoresightError(
                f"{database.path.parent.parent}: another run is already using this folder for {group}. "
                "Stop it, or choose another --out."
            ) from None
        with self._lock_file("guests.lock") as guests:  # those of a killed run end by themselves, a moment after it
            fcntl.flock(guests, fcntl.LOCK_EX)
        database.upgrade()
        bodies.sweep(
            group, {name for (name,) in database.rows("SELECT body FROM messages WHERE typeof(body) = 'text'")}
        )

    def visit(self) -> None:
        """As a guest. The archive's has a low priority, so it leaves trimming to the run, which would wait for it."""
        fcntl.flock(self._lock_file("guests.lock"), fcntl.LOCK_SH)
        self._trims = self._group in WRITES

    def lend(self) -> None:
        """`recent` would lack what the guest sends, so it is used only to wake this member."""
        if self._recent:
            self._recent.follow(self._news, ((self._topic, partition) for partition in self._partitions))
        self._recent = None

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
        sizes = f"SELECT id, kind, last, length(body), {rows.FILE_NAME} {place} >= ? ORDER BY id LIMIT 32"
        wanted = f"SELECT id, kind, last, body, checksum {place} BETWEEN ? AND ? AND kind IS NOT ? ORDER BY id"
        messages, is_archive = [], self._group not in WRITES
        while max_bytes > 0 and (found := self._database.rows(sizes, self._topic, partition, offset)):
            self._read_at, taken, names = time.monotonic(), [], []
            # The files of format 1 do not tell their size by their names.
            has_sizes = all(size_in_name(name) for *_, name in found if name)
            passed_over = self.passed_over if self.passed_over and has_sizes else _NO_KIND
            for number, kind, last, length, name in found:
                until, size = number, size_in_name(name) if name else length or 0
                if kind == passed_over:  # its reader counts it by its length alone
                    taken.append(Message(self._topic, partition, kind, bytes(size), bool(last), number))
                elif name and is_archive:  # which comes late, when files may have left the cache
                    names.append(name)
                if (max_bytes := max_bytes - size) <= 0:
                    break
            self._bodies.read_ahead(names)
            for row in self._database.rows(wanted, self._topic, partition, offset, until, passed_over):
                taken.append(self._message(partition, *row))
            messages += sorted(taken, key=attrgetter("offset"))
            offset = until + 1
        return messages

    def commit(self, transaction: Transaction) -> None:
        messages = transaction.messages
        step = _Step(transaction, self.files.stow(transaction), list(map(rows.seal_message, messages)))
        is_small = not transaction.state and sum(len(message.body) for message in messages) < _GATHERED_BYTES
        if self._held is None:
            self._commit([step])
        elif is_small and transaction.is_replayable:
            self._held.append(step)
        else:
            steps, self._held = [*self._held, step], []
            self._commit(steps)

    @contextmanager
    def commit_together(self) -> Iterator[None]:
        """Small steps of several partitions change mostly the same pages, and each commit writes those whole."""
        self._held = []
        try:
            yield
        finally:
            steps, self._held = self._held, None
            if steps:
                self._commit(steps)

    def wait(self, seconds: float) -> None:
        is_flowing = time.monotonic() < self._read_at + _QUIET_AFTER_S
        self._news.wait(min(seconds, _POLL_S if is_flowing else _QUIET_POLL_S))
        self._news.clear()

    def close(self) -> None:
        self._database.read_ahead.finish()
        with self._locks, suppress(BoresightError):  # on a full disk, the next run trims
            with self._database.transaction() as connection:
                places = ((self._topic, partition) for partition in self._partitions)
                unneeded = [name for place in places for name in self._trimming.delete(connection, place, -1)]
            self._trimming.release(unneeded)
        self._bodies.delete_spares()

    def _lock_file(self, suffix: str) -> IO[str]:
        return self._locks.enter_context((self._database.path.parent / f"{self._group}.{suffix}").open("w"))

    def _commit(self, steps: list[_Step]) -> None:
        sent, unneeded = list[Message](), list[str]()
        with self._database.lock:  # so that `recent` has messages in order, and as soon as any cursor tells of them
            with self._database.transaction() as connection:
                for step in steps:
                    _write_cursor(connection, self._group, step.transaction)
                    if not step.transaction.is_hurried:  # a little with each commit, but more than is added
                        for place in self._places_to_trim(step.transaction):
                            unneeded += self._trimming.delete(connection, place, ROWS_AT_ONCE + len(step.bodies))
                    sent += _write_messages(connection, step)
                    _write_state(connection, (self._group, step.transaction.partition), step.transaction.state)
            if self._recent:
                self._recent.add(sent)
        self._trimming.release(unneeded)
        for transaction, *_ in steps:
            if transaction.is_hurried and self._trims:
                self._trimming.later(self._places_to_trim(transaction))
            if keys := transaction.next_to_change:
                self._database.read_ahead.submit(partial(_read_values, (self._group, transaction.partition), keys))

    def _places_to_trim(self, transaction: Transaction) -> set[Place]:
        places = {(self._topic, transaction.partition), *(message[:2] for message in transaction.messages)}
        return places if self._trims else set()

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


def _write_cursor(connection: sqlite3.Connection, group: str, transaction: Transaction) -> None:
    for place in ((group + suffix, transaction.partition) for suffix in ("", _COPY)):
        row = (*place, transaction.keep_from, transaction.cursor, rows.seal(transaction.cursor, *place))
        connection.execute("REPLACE INTO cursors VALUES (?, ?, ?, ?, ?)", row)


def _write_messages(connection: sqlite3.Connection, step: _Step) -> Iterator[Message]:
    """Gives each with its offset."""
    for message, body, checksum in zip(step.transaction.messages, step.bodies, step.checksums, strict=True):
        row = (*message[:3], message.last, body, checksum)
        added = connection.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
        yield message._replace(offset=added.lastrowid or 0)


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
