"""A spacecraft's samples in the store, kept for as long as backfill may need them again.

Settled samples are filed by period. Late ones are filed as they come, in sorted pieces under the period of their
first row, and nothing is rewritten until a re-run passes by. That keeps the cost of shuffled input linear.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from boresight.estimators import CHANNEL_BITS, CHANNEL_MASK, KEY, TIME, VALUES, Samples, sensors_of
from boresight.pipeline.core.ordering import count_until, distinct
from boresight.pipeline.runtime.checkpoints import NEVER, PERIOD_NS, period_key, period_of_key, periods
from boresight.pipeline.runtime.stage import Store
from boresight.pipeline.runtime.store import SEPARATOR, key_range
from boresight.pipeline.stages.reorder.watermarks import WatermarkState
from boresight.schemas.records import check_version
from boresight.schemas.time import LATEST

VERSION = 1
_SETTLED, _LATE = "samples", "late"
_PIECE_ROWS = {_SETTLED: 8192, _LATE: 1024}
_FIRST_PERIOD = NEVER // PERIOD_NS
_LOOK_AHEAD = 144  # periods whose keys are listed at a time
_RUNNING_ON = 4  # pieces

# A spacecraft's stored measurements between two times, inclusive, and as wide as its partition's samples.
ReadArchive = Callable[[str, int, int], Iterable[Samples]]


class Layout:
    """Samples as bytes. The bytes name their sensors, so they keep their meaning when the mission file changes."""

    def __init__(self, sensors: Sequence[str], width: int, orphaned: Callable[[Sequence[str], Samples], None]) -> None:
        self._sensors, self._orphaned = list(sensors), orphaned
        self._header = json.dumps({"version": VERSION, "sensors": self._sensors, "width": width}).encode() + b"\n"
        self.empty: Samples = np.empty((0, VALUES + width), np.int64)

    def to_bytes(self, samples: Samples) -> bytes:
        return b"".join((self._header, np.ascontiguousarray(samples).data))

    def is_current(self, data: bytes) -> bool:
        return data.startswith(self._header)

    def from_bytes(self, data: bytes, for_good: bool = True) -> Samples:
        """Samples of sensors that have gone are left out. They are set aside if the bytes are not to be read again."""
        if self.is_current(data):
            return np.frombuffer(data, np.int64, offset=len(self._header)).reshape(-1, self.empty.shape[1]).copy()
        header, _, body = data.partition(b"\n")
        layout = json.loads(header)
        check_version(layout["version"], VERSION, "The sample history on the bus")
        stored = np.frombuffer(body, np.int64).reshape(-1, VALUES + layout["width"])
        index = np.array([self._sensors.index(name) if name in self._sensors else -1 for name in layout["sensors"]])
        sensors = index[sensors_of(stored)]
        if for_good and (sensors < 0).any():
            self._orphaned(layout["sensors"], stored[sensors < 0])
        samples = np.zeros((len(stored), self.empty.shape[1]), np.int64)
        samples[:, : stored.shape[1]] = stored[:, : samples.shape[1]]
        samples[:, KEY] = sensors << CHANNEL_BITS | stored[:, KEY] & CHANNEL_MASK
        return distinct(samples[sensors >= 0])


class Window(NamedTuple):
    """Every sample of some periods, sorted and distinct."""

    before: Samples  # without the late ones
    after: Samples  # with them
    repeats: int  # late samples that were there already
    stop: int  # the first period after the window


class _Piece(NamedTuple):
    period: int
    rows: int
    key: str


class History:
    def __init__(self, store: Store, name: str, layout: Layout, marks: WatermarkState, archive: ReadArchive) -> None:
        """`archive` is read only in place of what is found damaged."""
        self._store, self._name, self._layout, self._marks, self._archive = store, name, layout, marks, archive

    def file_settled(self, samples: Samples) -> None:
        for _, rows in periods(samples[:, TIME]):
            self._file(_SETTLED, samples[rows])

    def file_late(self, samples: Samples) -> None:
        self._file(_LATE, samples)

    def next_late(self, period: int) -> int | None:
        """The first period, from this one on, in which late samples wait."""
        return next((piece.period for piece in self._ahead(_LATE, period)), None)

    def next_settled(self, period: int) -> int | None:
        return next((piece.period for piece in self._ahead(_SETTLED, period)), None)

    def last_settled(self, stop: int | None = None) -> int | None:
        """The last period with settled samples, before `stop` if that is given."""
        return next((piece.period for piece in reversed(self._pieces(_SETTLED, _FIRST_PERIOD, stop))), None)

    def newest_time(self) -> int | None:
        if (period := self.last_settled()) is None:
            return None
        pieces = map(self._load, self._pieces(_SETTLED, period, None))
        return max((int(samples[-1, TIME]) for samples in pieces if len(samples)), default=period * PERIOD_NS)

    def around(self, start_ns: int, end_ns: int) -> list[Samples]:
        """The pieces that may have samples in a range. A late one may run on from an earlier period."""
        start, stop = start_ns // PERIOD_NS, end_ns // PERIOD_NS + 1
        earlier = self._pieces(_LATE, start - _LOOK_AHEAD, start)[-_RUNNING_ON:]
        return list(map(self._load, earlier + self._pieces(_LATE, start, stop) + self._pieces(_SETTLED, start, stop)))

    def reopen(self, start_ns: int, end_ns: int) -> bool:
        """Make the next re-run pass by the settled samples of a range, as if late ones waited there, if it has any."""
        found = {piece.period for piece in self._pieces(_SETTLED, start_ns // PERIOD_NS, end_ns // PERIOD_NS + 1)}
        for period in sorted(found):
            self.reopen_period(period)
        return bool(found)

    def reopen_period(self, period: int) -> None:
        self._put(_LATE, period, self._layout.empty)

    def first_time(self) -> int | None:
        """The start of the first period with settled samples."""
        return None if (period := self.next_settled(_FIRST_PERIOD)) is None else period * PERIOD_NS

    def recover_marks(self) -> bool:
        """Where there is a history but no marks, they were damaged. Says whether it was so."""
        marks, keys = self._marks, [self._store.keys(*key_range(kind, self._name)) for kind in (_SETTLED, _LATE)]
        marks.filed = max((int(key.split(SEPARATOR)[3]) + 1 for own in keys for key in own), default=0)
        if (first := self.first_time()) is not None and (newest := self.newest_time()) is not None:
            self.file_settled(unfiled := self._archived(newest + 1, LATEST))
            marks.cursor = marks.trusted = int(unfiled[:, TIME].max(initial=newest))
            marks.horizon, marks.extent = first, (first, marks.cursor)
        return bool(marks.filed)

    def absorb(self, start: int, max_rows: int, only_late: bool, screen: Callable[[Samples], Samples]) -> Window:
        """Merge the late samples of the periods from `start` into the settled ones, for about `max_rows` rows.

        Where there are any, only what `screen` returns is kept.
        """
        late, settled = (self._pieces(kind, start, start + _LOOK_AHEAD) for kind in (_LATE, _SETTLED))
        rows: Counter[int] = Counter()
        for piece in late + settled:
            rows[piece.period] += piece.rows
        stop = late[-1].period + 1 if only_late and late else start + _LOOK_AHEAD
        for period in sorted(rows):
            max_rows -= rows[period]
            if max_rows <= 0:
                stop = min(stop, period + 1)
                break
        late, settled = ([piece for piece in pieces if piece.period < stop] for pieces in (late, settled))
        before = distinct(self._layout.empty, *map(self._take, settled))
        if not late:
            return Window(before, before, 0, stop)
        arrived = list(map(self._take, late))
        merged = distinct(before, *arrived)
        inside = count_until(merged, stop * PERIOD_NS - 1)
        for piece in late:
            self._store.delete(piece.key)
        self.file_late(merged[inside:])
        after = screen(merged[:inside])
        if inside > len(before) or len(after) < inside:
            for piece in settled:
                self._store.delete(piece.key)
            self.file_settled(after)
        return Window(before, after, len(before) + sum(map(len, arrived)) - len(merged), stop)

    def forget_before(self, period: int) -> None:
        for key in self._store.keys(key_range(_SETTLED, self._name)[0], self._prefix(_SETTLED, period)):
            self._store.delete(key)

    def _file(self, kind: str, samples: Samples) -> None:
        for start in range(0, len(samples), _PIECE_ROWS[kind]):
            piece = samples[start : start + _PIECE_ROWS[kind]]
            self._put(kind, int(piece[0, TIME]) // PERIOD_NS, piece)

    def _put(self, kind: str, period: int, piece: Samples) -> None:
        key = SEPARATOR.join((self._prefix(kind, period), str(self._marks.filed), str(len(piece))))
        self._store.put(key, self._layout.to_bytes(piece))
        self._marks.filed += 1

    def _take(self, piece: _Piece) -> Samples:
        """For a re-run, which drops the samples of sensors that have gone. They leave the piece for `set_aside`."""
        return self._load(piece, for_good=True)

    def _load(self, piece: _Piece, for_good: bool = False) -> Samples:
        if (data := self._store.get(piece.key)) is not None:
            samples = self._layout.from_bytes(data, for_good)
            if not for_good or self._layout.is_current(data):
                return samples
        elif piece.key.startswith(_SETTLED):
            samples = self._archived(piece.period * PERIOD_NS, (piece.period + 1) * PERIOD_NS - 1)
        else:
            samples = self._layout.empty
        self._store.put(piece.key, self._layout.to_bytes(samples))
        return samples

    def _archived(self, start_ns: int, end_ns: int) -> Samples:
        return distinct(self._layout.empty, *self._archive(self._name, start_ns, end_ns))

    def _prefix(self, kind: str, period: int) -> str:
        return SEPARATOR.join((kind, self._name, period_key(period)))

    def _ahead(self, kind: str, period: int) -> list[_Piece]:
        return self._pieces(kind, period, period + _LOOK_AHEAD) or self._pieces(kind, period + _LOOK_AHEAD, None)

    def _pieces(self, kind: str, start: int, stop: int | None) -> list[_Piece]:
        end = key_range(kind, self._name)[1] if stop is None else self._prefix(kind, stop)
        parts = ((key.split(SEPARATOR), key) for key in self._store.keys(self._prefix(kind, start), end))
        return [_Piece(period_of_key(period), int(rows), key) for (_, _, period, _, rows), key in parts]
