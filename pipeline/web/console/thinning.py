"""A series of any length as a bounded number of buckets, each with the least and greatest value in it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.pipeline.core.gaps import NEIGHBOURS, are_gaps
from boresight.schemas.time import unix_from_tai

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
IsGap = Callable[[Ints], Mask]  # which of these steps, in ns, are gaps


class Buckets(NamedTuple):
    start: Ints
    end: Ints
    gap: Mask  # whether a gap comes before any of its rows
    low: Floats  # [column, bucket]
    high: Floats

    def merged(self, width: int) -> "Buckets":
        slots = self.start // width
        first = np.flatnonzero(np.append(True, slots[1:] != slots[:-1]))
        return Buckets(
            self.start[first],
            np.maximum.reduceat(self.end, first),
            np.logical_or.reduceat(self.gap, first),
            np.fmin.reduceat(self.low, first, axis=1),
            np.fmax.reduceat(self.high, first, axis=1),
        )


class Series:
    """Buckets double in width when too many are in use, so time without data costs nothing."""

    def __init__(self, columns: Sequence[str], most: int, is_gap: IsGap | None = None) -> None:
        self._columns, self._most, self._is_gap = columns, most, is_gap or are_gaps
        self._width = 1
        self._buckets: Buckets | None = None
        self._latest: Ints = np.empty(0, np.int64)  # distinct times, by which the next steps are judged

    def add(self, tai_ns: Ints, values: Floats) -> tuple[Ints, Ints]:
        """Take values [column, row], sorted and no earlier than the last. Returns where gaps start and end."""
        times = np.concatenate([self._latest, tai_ns])
        distinct = times[np.append(True, times[1:] != times[:-1])]
        after = np.flatnonzero(self._is_gap(np.diff(distinct))) + 1
        after = after[after >= len(self._latest)]
        self._latest = distinct[-2 * NEIGHBOURS :]
        gap = np.zeros(len(tai_ns), bool)
        gap[tai_ns.searchsorted(distinct[after])] = True

        self._widen_for(distinct)
        buckets = Buckets(tai_ns, tai_ns, gap, values, values).merged(self._width)
        if self._buckets:
            buckets = Buckets(*(np.concatenate(pair, axis=-1) for pair in zip(self._buckets, buckets, strict=True)))
        self._widen_for(buckets.start)
        self._buckets = buckets.merged(self._width)
        return distinct[after - 1], distinct[after]

    def to_json(self) -> dict[str, Any] | None:
        """Without the columns that never had a value."""
        if not (buckets := self._buckets):
            return None
        columns = zip(self._columns, buckets.low, buckets.high, strict=True)
        return {
            "start": unix_seconds(buckets.start),
            "end": unix_seconds(buckets.end),
            "gaps": np.flatnonzero(buckets.gap).tolist(),
            "columns": {
                name: {"min": rounded(low), "max": rounded(high)}
                for name, low, high in columns
                if np.isfinite(high).any()
            },
        }

    def _widen_for(self, tai_ns: Ints) -> None:
        if len(tai_ns) > self._most:
            # Narrower buckets than the steps that are too many to keep apart would merge too little.
            shortest_kept = int(np.partition(np.diff(tai_ns), -self._most)[-self._most])
            self._width = max(self._width, 1 << max(shortest_kept.bit_length() - 1, 0))
            while np.count_nonzero(np.diff(tai_ns // self._width)) >= self._most:
                self._width *= 2


def unix_seconds(tai_ns: Any) -> Any:
    """UTC to the millisecond, as a number or a list of them."""
    return (unix_from_tai(tai_ns) // 1_000_000 / 1000).tolist()


def rounded(values: Floats, digits: int = 6) -> list[Any]:
    """As short JSON numbers, with None for those that are not finite."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.round(values * scale) / scale
    return np.where(np.isfinite(short), short.astype(object), np.array(None)).tolist()
