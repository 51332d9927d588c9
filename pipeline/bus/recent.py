"""The newest messages of the embedded bus, kept in memory so that the next stage need not read them back."""

import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile

from boresight.pipeline.bus.interface import Message

_MOST_BYTES, _MOST_MESSAGES = 3 << 20, 64  # for each partition of a topic


@dataclass
class _Log:
    start: int  # every message from this offset on is here
    messages: deque[Message] = field(default_factory=deque)
    size: int = 0


class RecentMessages:
    """It must be given all that is committed from its making on, in order."""

    def __init__(self) -> None:
        self._logs: dict[tuple[str, int], _Log] = {}
        self._lock = threading.Lock()

    def add(self, messages: Iterable[Message]) -> None:
        with self._lock:
            for message in messages:
                log = self._logs.get(message[:2]) or self._logs.setdefault(message[:2], _Log(message.offset))
                log.messages.append(message)
                log.size += len(message.body)
                while log.size > _MOST_BYTES or len(log.messages) > _MOST_MESSAGES:
                    oldest = log.messages.popleft()
                    log.start, log.size = oldest.offset + 1, log.size - len(oldest.body)

    def read(self, topic: str, partition: int, offset: int, max_bytes: int) -> list[Message] | None:
        """As a member's `read`, or None if there may be earlier ones that are not here."""
        with self._lock:
            if (log := self._logs.get((topic, partition))) is None or offset < log.start:
                return None
            unread = list(takewhile(lambda message: message.offset >= offset, reversed(log.messages)))
        taken = []
        while unread and max_bytes > 0:
            taken.append(unread.pop())
            max_bytes -= len(taken[-1].body)
        return taken
