"""Which process works on which line, and how it takes their rounds in turn."""

import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

import structlog

from boresight.pipeline.bus.interface import PartitionLost
from boresight.pipeline.runtime.line import Line, Plant

log = structlog.get_logger()
_IDLE_S = 0.02
_STORED_AT_ONCE = 2  # so that one is encoded while the other waits for the disk


class Held(NamedTuple):
    """What a process says of one of its lines."""

    number: int
    is_finished: bool
    bytes_read: tuple[int, int]


Ask = Callable[[list[Held]], list[int] | None]  # gives the lines to work on, or None to end


class Dispatcher:
    """Shares the unfinished lines evenly. Each round commits everything, so a line can move between any two."""

    def __init__(self, line_count: int) -> None:
        self.unfinished, self.halt = set(range(line_count)), threading.Event()
        self.bytes_read = [(0, 0)] * line_count
        self._held: dict[Hashable, set[int]] = {}
        self._lock = threading.Lock()

    def ask(self, asker: Hashable, held: list[Held]) -> list[int] | None:
        """A line that is left out stays the asker's for as long as it says that it holds it."""
        with self._lock:
            for number, is_finished, self.bytes_read[number] in held:
                self.unfinished -= {number} if is_finished else set()
            if self.halt.is_set() or not self.unfinished:
                return None
            own = self._held[asker] = {each.number for each in held} & self.unfinished
            rank = sorted(self._held, key=lambda each: -len(self._held[each])).index(asker)
            share, odd = divmod(len(self.unfinished), len(self._held))
            wanted = [*sorted(own), *sorted(self.unfinished.difference(*self._held.values()))][: share + (rank < odd)]
            own.update(wanted)
            return wanted

    def leave(self, asker: Hashable) -> None:
        with self._lock:
            self._held.pop(asker, None)


class Rounds:
    """One process's work. While rounds are being stored, mostly without the GIL, the next one is made."""

    def __init__(self, plant: Plant, partitions: Sequence[Sequence[int]], halt: threading.Event) -> None:
        """`partitions` has those of each line. `halt` cuts a round short."""
        self._plant, self._partitions, self._halt = plant, partitions, halt
        self._lines: dict[int, Line] = {}  # the next to take its turn is first
        self._storing: dict[int, Future[None]] = {}  # oldest first

    def run(self, ask: Ask) -> None:
        try:
            with ThreadPoolExecutor(_STORED_AT_ONCE, "store") as storer:
                while (wanted := ask(self._held())) is not None:
                    for number in self._lines.keys() - {*wanted, *self._storing}:
                        self._lines.pop(number).close()
                    for number in [number for number in wanted if number not in self._lines][:1]:
                        self._lines = {number: Line(self._plant, self._partitions[number])} | self._lines
                    if not any(self._take_turn(number, storer) for number in list(self._lines) if number in wanted):
                        self._wait()
                for number in list(self._storing):
                    self._finish_storing(number)
        finally:
            while self._lines:
                self._lines.popitem()[1].close()

    def _take_turn(self, number: int, storer: Executor) -> bool:
        """Says whether the line had anything to do."""
        line = self._lines[number] = self._lines.pop(number)
        if not line.advance(self._halt.is_set) and (number in self._storing or not line.has_round):
            return False
        while number in self._storing or len(self._storing) >= _STORED_AT_ONCE:
            self._finish_storing(next(iter(self._storing)))
        if number in self._lines:
            self._storing[number] = storer.submit(line.store, line.seal())
        return True

    def _wait(self) -> None:
        if self._storing:
            wait(self._storing.values(), _IDLE_S, FIRST_COMPLETED)
        else:
            self._halt.wait(_IDLE_S)

    def _finish_storing(self, number: int) -> None:
        try:
            self._storing.pop(number).result()
        except PartitionLost as cause:
            log.warning("restoring a partition", partition=self._partitions[number][0], cause=str(cause))
            self._lines.pop(number).close()
        else:
            self._lines[number].note_stored()

    def _held(self) -> list[Held]:
        for number in [number for number, storing in self._storing.items() if storing.done()]:
            self._finish_storing(number)
        return [
            Held(number, number not in self._storing and line.is_finished, line.bytes_read())
            for number, line in self._lines.items()
        ]
