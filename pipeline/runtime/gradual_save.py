"""A large save, made a piece at a time, since live estimates wait for each commit.

The values are first written to one side, packed in pieces. The commit of the last piece is the save: it marks them as
whole, and moves the cursor's saved offset. Then each piece's values go to their own keys. A restart finishes that if
it finds the mark, and otherwise drops the pieces.
"""

import json
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

from boresight.pipeline.bus.interface import Member, SetAside
from boresight.pipeline.bus.rows import ADVICE
from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.runtime.store import SEPARATOR, BufferedStore, Writes, key_range
from boresight.schemas.records import check_version

VERSION = 1
PIECE_BYTES = 512 << 10
_PIECE, _WHOLE = "save piece", "save is whole"


class GradualSave:
    def __init__(self, values: Writes, offset: int, step_bytes: int, flushing: Future[None] | None) -> None:
        """The state as of an input offset, and of so much of the cursor's steps. Each value is taken as it is saved.

        `flushing` is of those steps' output, which nothing could make again once they have been saved.
        """
        self.offset, self.step_bytes, self._flushing = offset, step_bytes, flushing
        self._values, self._pieces = values, list(_cut(values))
        self._to_write, self._written = deque(range(len(self._pieces))), deque[int]()

    @property
    def is_done(self) -> bool:
        return not self._to_write and not self._written

    @property
    def next_keys(self) -> list[str]:
        """Those of the piece that is to be written to one side next, if any is."""
        return self._pieces[self._to_write[0]] if self._to_write else []

    def must_wait(self) -> bool:
        """Only the piece that makes the save waits for the flush."""
        if self._flushing is None:
            return False
        if not self._flushing.done():
            return len(self._to_write) == 1
        self._flushing.result()  # which raises what it met
        return False

    def next_writes(self) -> tuple[Writes, bool]:
        """Those of the next commit, and whether that is the one which makes the save."""
        if self._to_write:
            self._written.append(number := self._to_write.popleft())
            writes: Writes = {_piece_key(number): _packed({key: self._values[key] for key in self._pieces[number]})}
            return writes | ({} if self._to_write else {_WHOLE: b"1"}), not self._to_write
        number = self._written.popleft()
        writes = {key: self._values.pop(key) for key in self._pieces[number]} | {_piece_key(number): None}
        return writes | ({} if self._written else {_WHOLE: None}), False

    def undoing(self) -> Writes:
        """What a save in one commit must add, to take this one's place."""
        return dict.fromkeys((*map(_piece_key, self._written), _WHOLE))


def recover(member: Member, partition: int, store: BufferedStore) -> None:
    """Put what a crash left of a gradual save among the store's unsaved writes."""
    is_whole = bool(member.keys(partition, _WHOLE, _WHOLE + SEPARATOR))
    for piece in member.keys(partition, *key_range(_PIECE)):
        try:
            values = _unpacked(member.get(partition, piece) or b"") if is_whole else {}
        except SetAside as damage:  # going on would mix the state of two moments
            raise Damaged(damage.path, f"part of an interrupted save: {damage.cause}", ADVICE) from None
        for key, value in values.items():
            store.delete(key) if value is None else store.put(key, value)
        store.delete(piece)
    if is_whole:
        store.delete(_WHOLE)


def _piece_key(number: int) -> str:
    return SEPARATOR.join((_PIECE, str(number)))


def _cut(values: Writes) -> Iterator[list[str]]:
    keys, size = list[str](), 0
    for key, value in values.items():
        if size >= PIECE_BYTES:
            yield keys
            keys, size = [], 0
        keys.append(key)
        size += len(key) + len(value or b"")
    yield keys


def _packed(values: Writes) -> bytes:
    sizes = {key: None if value is None else len(value) for key, value in values.items()}
    return b"".join((json.dumps({"version": VERSION, "sizes": sizes}).encode(), b"\n", *filter(None, values.values())))


def _unpacked(data: bytes) -> Writes:
    at = data.index(b"\n") + 1
    header, values = json.loads(data[:at]), {}
    check_version(header["version"], VERSION, "A save on the bus")
    for key, size in header["sizes"].items():
        values[key] = None if size is None else data[at : at + size]
        at += size or 0
    return values
