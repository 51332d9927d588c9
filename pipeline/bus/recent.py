"""Messages that this process has committed, kept until its own stages have taken them, so none need be read back.

It is only a copy. A reader that has fallen too far behind, or is in another process, reads the bus itself.
"""

import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile

from boresight.pipeline.bus.interface import Message

Place = tuple[str, int]  # a topic and a partition
Reader = threading.Event  # set whenever a message comes for it


@dataclass
class _Log:
    start: float = math.inf  # every committed message from this offset on is here
    messages: deque[Message] = field(default_factory=deque)
    size: int = 0
    sender: object = None
    added_at: float = 0.0
    readers: dict[Reader, float] = field(default_factory=dict)  # each with the offset that it last asked for


class RecentMessages:
    def __init__(self, most_bytes: int, trusted_s: float = math.inf) -> None:
        """After `trusted_s` without a message, readers are sent to see for themselves that there is none."""
        self._most_bytes, self._trusted_s = most_bytes, trusted_s
        self._logs = defaultdict[Place, _Log](_Log)
        self._size, self._lock = 0, threading.Lock()

    def add(self, messages: Iterable[Message], sender: object = None) -> None:
        """Each must be the next on the bus after the last one that was added there with this same `sender`."""
        with self._lock:
            for message in messages:
                log = self._logs[message[:2]]
                if log.sender is not sender or log.start == math.inf:
                    self._drop_before(log, math.inf)
                    log.start, log.sender = message.offset, sender
                log.messages.append(message)
                log.size, self._size = log.size + len(message.body), self._size + len(message.body)
                log.added_at = time.monotonic()
                self._drop_taken(log)
                for reader in log.readers:
                    reader.set()
            while self._size > self._most_bytes:
                largest = max(self._logs.values(), key=lambda log: log.size)
                self._drop_before(largest, largest.messages[0].offset + 1)

    def forget(self, places: Iterable[Place]) -> None:
        """Where messages may have been committed that are not here."""
        with self._lock:
            for log in map(self._logs.__getitem__, places):
                self._drop_before(log, math.inf)
                log.start = math.inf

    def read(self, reader: Reader, place: Place, offset: int, max_bytes: int) -> list[Message] | None:
        """As a member's `read`, or None if only the bus can tell."""
        with self._lock:
            log = self._logs[place]
            log.readers[reader] = offset
            if offset < log.start:
                return None
            unread = list(takewhile(lambda each: each.offset >= offset, reversed(log.messages)))
            taken: list[Message] = []
            while unread and (max_bytes > 0 or not taken):
                taken.append(unread.pop())
                max_bytes -= len(taken[-1].body)
                log.readers[reader] = taken[-1].offset + 1
            self._drop_taken(log)
            return taken if taken or time.monotonic() < log.added_at + self._trusted_s else None

    def follow(self, reader: Reader, places: Iterable[Place]) -> None:
        """Only to be woken."""
        with self._lock:
            for place in places:
                self._logs[place].readers[reader] = math.inf

    def leave(self, reader: Reader, place: Place) -> None:
        with self._lock:
            self._logs[place].readers.pop(reader, None)
            self._drop_taken(self._logs[place])

    def _drop_taken(self, log: _Log) -> None:
        self._drop_before(log, min(log.readers.values(), default=math.inf))

    def _drop_before(self, log: _Log, offset: float) -> None:
        while log.messages and log.messages[0].offset < offset:
            oldest = log.messages.popleft()
            log.start = oldest.offset + 1
            log.size, self._size = log.size - len(oldest.body), self._size - len(oldest.body)
