"""Which of a worker's messages are given files, and when those are flushed.

A stage can make its output again by replaying its unsaved steps. So their files need not be flushed until it saves its
state, and most are gone by then. After a power cut the replay writes them again, before any other stage reads them.
"""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future

from boresight.pipeline.bus import rows
from boresight.pipeline.bus.bodies import Bodies, Body
from boresight.pipeline.bus.database import Database
from boresight.pipeline.bus.interface import WRITES, Message, Transaction

# The least body that is given a file. One that must be flushed before its commit costs more, above all in a hurry.
_UNFLUSHED_FILE_BYTES, _FILE_BYTES, _HURRIED_FILE_BYTES = 48 << 10, 1 << 20, 8 << 20
_FLUSHED_TOGETHER = 8


class OutputFiles:
    def __init__(self, database: Database, bodies: Bodies, group: str, defers_flush: bool) -> None:
        self._database, self._bodies, self._group, self._defers_flush = database, bodies, group, defers_flush
        self._unflushed = defaultdict[int, list[str]](list)  # by partition
        self._flushing: dict[int, Future[None]] = {}

    def stow(self, transaction: Transaction) -> list[Body | str]:
        """What to store in the database for each message: its body, or the name of its file."""
        may_wait = transaction.is_replayable and self._defers_flush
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
        elif transaction.is_hurried and len(unflushed) >= _FLUSHED_TOGETHER:
            self._trickle(transaction.partition)
        return stowed

    def begin_flush(self, partition: int) -> Future[None] | None:
        """Of what replayable commits have sent so far. It must be done before such a commit saves their steps."""
        if names := self._unflushed.pop(partition, None):
            self._flushing[partition] = self._bodies.flush_in_background(names)
        return self._flushing.get(partition)

    def _trickle(self, partition: int) -> None:
        """A large fleet's files last so long that the system writes them anyway, but in bursts that stall commits."""
        begun = self._flushing.get(partition)
        if begun is None or (begun.done() and not begun.exception()):  # a failure is kept for the next save to meet
            self.begin_flush(partition)

    def restore(self, partition: int, replayed: Iterator[Message]) -> None:
        """Write again those that are still on the bus. Each is known by its checksum, so none gets other content.

        `replayed` is read only while a file is still wanted, since making its messages is dear.
        """
        query = "SELECT checksum, body FROM messages WHERE topic = ? AND part = ? AND typeof(body) = 'text'"
        names_of = defaultdict[str, list[str]](list)
        for checksum, name in self._database.rows(query, WRITES[self._group], partition):
            if name.startswith(self._group) and name.replace("-", "").replace(".", "").isalnum():  # or it is damaged
                names_of[checksum].append(name)
        while names_of and (message := next(replayed, None)):
            for name in names_of.pop(rows.seal_message(message), ()):
                self._bodies.write_as(name, message.body)
                self._unflushed[partition].append(name)
