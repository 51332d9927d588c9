"""A stage's view of its keyed state: what is on the bus, under the writes since the last save."""

import bisect
from collections.abc import Callable

from boresight.pipeline.bus.interface import Member, SetAside

# Between the parts of a key. No name holds it, and it sorts before everything that a name can hold.
SEPARATOR = "\t"
Writes = dict[str, bytes | None]  # None deletes a key


def key_range(*parts: str) -> tuple[str, str]:
    """The bounds of all keys that begin with these parts."""
    prefix = SEPARATOR.join(parts)
    return prefix + SEPARATOR, prefix + chr(ord(SEPARATOR) + 1)


class BufferedStore:
    def __init__(self, member: Member, partition: int, on_damage: Callable[[SetAside, str], None]) -> None:
        self._member, self._partition, self._on_damage = member, partition, on_damage
        self.unsaved: Writes = {}
        self.saving: Writes = {}  # older than those, and on their way to the bus
        self.unsaved_bytes = 0
        self._unsaved_keys: list[str] = []  # sorted
        self._saving_keys: list[str] = []

    def get(self, key: str) -> bytes | None:
        for writes in (self.unsaved, self.saving):
            if key in writes:
                return writes[key]
        try:
            return self._member.get(self._partition, key)
        except SetAside as damage:
            self._on_damage(damage, key)
            self.delete(key)
            return None

    def put(self, key: str, value: bytes) -> None:
        self._write(key, value)

    def delete(self, key: str) -> None:
        self._write(key, None)

    def keys(self, start: str, stop: str) -> list[str]:
        saved = self._member.keys(self._partition, start, stop)
        written = {
            key: writes[key] is not None
            for keys, writes in ((self._saving_keys, self.saving), (self._unsaved_keys, self.unsaved))
            for key in keys[bisect.bisect_left(keys, start) : bisect.bisect_left(keys, stop)]
            if key in writes
        }
        if not written:
            return saved
        return sorted([key for key in saved if key not in written] + [key for key in written if written[key]])

    def start_saving(self) -> Writes:
        """The unsaved writes. They are read from here until the caller takes them out."""
        self.saving, self._saving_keys = self.unsaved, self._unsaved_keys
        self.unsaved, self.unsaved_bytes, self._unsaved_keys = {}, 0, []
        return self.saving

    def finish_saving(self) -> None:
        self.saving, self._saving_keys = {}, []

    def mark_saved(self) -> None:
        self.start_saving()
        self.finish_saving()

    def _write(self, key: str, value: bytes | None) -> None:
        if key not in self.unsaved:
            bisect.insort(self._unsaved_keys, key)
        self.unsaved[key] = value
        self.unsaved_bytes += len(key) + len(value or b"")
