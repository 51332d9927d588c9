"""Local time. When clocks go back an hour comes twice, and only the rows around can tell which of the two is meant."""

import datetime
from collections.abc import Iterator
from functools import cache
from itertools import chain
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.formats.tables.cells import mask
from boresight.pipeline.formats.timetags import NO_TIME, Ints, Mask
from boresight.schemas.time import HOUR, SECOND, tai_from_unix, unix_from_tai

_MINUTE = 60 * SECOND
_NEAR = 5 * _MINUTE  # rows this close together are of one stretch of data
_OWN_ZONE = r"(?i)(z|utc|gmt|tai|gps|tt|tdb|:\d\d[\d.,]*\s*(am|pm|utc|gmt)?\s*[-+]\d\d?:?(\d\d)?)[)\s\"']*$"
_UNIX = datetime.datetime(1970, 1, 1)


class Candidates(NamedTuple):
    """What each row's time can be, as `tai_ns`. The two differ only in the hour that comes twice."""

    early: Ints
    late: Ints


def states_its_zone(cells: pa.Array) -> Mask:
    if pa.types.is_timestamp(cells.type):
        return np.full(len(cells), cells.type.tz is not None)
    return mask(pc.match_substring_regex(cells.cast(pa.string()), _OWN_ZONE))


def candidates(as_if_utc: Ints, is_local: Mask, zone: str) -> Candidates:
    """A time that the clocks skipped has none."""
    rows = np.flatnonzero(is_local & (as_if_utc != NO_TIME))
    wall = unix_from_tai(as_if_utc[rows])
    minutes, which = np.unique(wall // _MINUTE, return_inverse=True)
    offsets = np.array([_offsets(zone, minute) for minute in minutes.tolist()], np.int64).reshape(-1, 2)[which]
    both = Candidates(as_if_utc.copy(), as_if_utc.copy())
    for times, offset in zip(both, offsets.T, strict=True):
        times[rows] = np.where(offsets[:, 0] < offsets[:, 1], NO_TIME, tai_from_unix(wall - offset))
    return both


def _offsets(zone: str, minute: int) -> list[int]:
    """From UTC, before and after any change of the clocks at this local minute."""
    wall = (_UNIX + datetime.timedelta(minutes=minute)).replace(tzinfo=ZoneInfo(zone))
    return [
        round((wall.replace(fold=fold).utcoffset() or datetime.timedelta()).total_seconds()) * SECOND for fold in (0, 1)
    ]


def choose(block: Candidates, later: Iterator[Candidates], before: list[int] | None) -> tuple[Ints, list[int] | None]:
    """Each row's time, or NO_TIME where nothing tells. `before` is what the last row could be, and is handed on."""
    known = np.flatnonzero(block.early != NO_TIME)
    if not len(known):
        return block.early, before
    if np.array_equal(*block):
        return block.early, [int(block.early[known[-1]])] * 2
    times, pairs, blocks = block.early.copy(), _pairs(block), _Kept(later)
    for at, (row, pair) in enumerate(zip(known.tolist(), pairs, strict=True)):
        if pair[0] != pair[1]:
            near = [time for time in pair if before and any(abs(time - last) <= _NEAR for last in before)]
            pair = [near[0], near[-1]] if near else _by_what_follows(pair, chain(pairs[at + 1 :], blocks.pairs()))
        times[row], before = pair[0] if pair[0] == pair[1] else NO_TIME, pair
    return times, before


def _pairs(block: Candidates) -> list[list[int]]:
    return np.column_stack(block)[block.early != NO_TIME].tolist()


class _Kept:
    """The blocks that follow, read once however often they are looked through."""

    def __init__(self, blocks: Iterator[Candidates]) -> None:
        self._blocks, self._read = blocks, list[Candidates]()

    def pairs(self) -> Iterator[list[int]]:
        for block in self._read:
            yield from _pairs(block)
        for block in self._blocks:
            self._read.append(block)
            yield from _pairs(block)


def _by_what_follows(pair: list[int], following: Iterator[list[int]]) -> list[int]:
    """The reading from which the rows go on without a jump, or both if that does not tell."""
    ends = pair
    for options in following:
        steps = [next((time for time in options if abs(time - end) <= _NEAR), None) for end in ends]
        ends = [step for step in steps if step is not None]
        if len(ends) < 2:
            return [pair[steps.index(ends[0])]] * 2 if ends else pair
    return pair


def clock_change(as_if_utc: Ints) -> tuple[int, int] | None:
    """The first row at which the time jumps by an hour just when some zone's clocks do, and the jump in hours."""
    steps = np.diff(as_if_utc)
    for row in np.flatnonzero(np.abs(np.abs(steps) - HOUR) <= _MINUTE).tolist():
        hours = 1 if steps[row] > 0 else -1
        before, after = unix_from_tai(as_if_utc[row : row + 2]).tolist()
        on_the_hour = (after - hours * HOUR) // HOUR
        if on_the_hour == before // HOUR + 1 and hours in _changes_at(on_the_hour):
            return row + 1, hours
    return None


@cache
def _changes_at(hour: int) -> set[int]:
    """By how many hours the clocks of any zone are moved when they reach this hour."""
    moves = set()
    for zone in available_timezones():
        (first, second), (third, fourth) = _offsets(zone, hour * 60 - 1), _offsets(zone, hour * 60)
        moves |= {-1} if first - second == HOUR and third == fourth else {1} if fourth - third == HOUR else set()
    return moves
