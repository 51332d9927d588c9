"""Attitude rows at other times than their own, never across a break."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from boresight.estimators import ESTIMATE_COLUMNS, HEALTH_BY_CONCERN
from boresight.pipeline.formats.timetags import Ints
from boresight.pipeline.tools.export.segments import QUATERNION, Piece, matrix, with_columns
from boresight.schemas.time import DAY, tai_from_unix, unix_from_tai

_BATCH_ROWS = 65_536
_LINEAR = ESTIMATE_COLUMNS[len(QUATERNION) :]
_WORST_LAST = pa.array(HEALTH_BY_CONCERN)

# The wanted times from one instant to another, both included, in bounded batches.
Times = Callable[[int, int], Iterator[Ints]]


def at_times(tai_ns: Ints) -> Times:
    """`tai_ns` is sorted."""

    def between(first: int, last: int) -> Iterator[Ints]:
        inside = tai_ns[np.searchsorted(tai_ns, first) : np.searchsorted(tai_ns, last, side="right")]
        return (inside[at : at + _BATCH_ROWS] for at in range(0, len(inside), _BATCH_ROWS))

    return between


def every(step_ns: int, origin_ns: int | None) -> Times:
    """Steps from the origin, or else from the UTC midnight before the first row."""

    def between(first: int, last: int) -> Iterator[Ints]:
        nonlocal origin_ns
        if origin_ns is None:
            origin_ns = int(tai_from_unix(unix_from_tai(first) // DAY * DAY))
        for start in range(first + (origin_ns - first) % step_ns, last + 1, step_ns * _BATCH_ROWS):
            yield start + step_ns * np.arange(min((last - start) // step_ns + 1, _BATCH_ROWS))

    return between


def resample(pieces: Iterable[Piece], times: Times) -> Iterator[Piece]:
    last, begins = None, True
    for piece in pieces:
        begins |= piece.begins
        rows = piece.rows if piece.begins else pa.concat_batches([last, piece.rows])
        known = rows["tai_ns"].to_numpy()
        for wanted in times(int(known[0]) + (not piece.begins), int(known[-1])):
            yield Piece(_interpolate(rows, known, wanted), begins)
            begins = False
        last = rows[-1:]


def _interpolate(rows: pa.RecordBatch, known: Ints, wanted: Ints) -> pa.RecordBatch:
    """Each row takes the worse health and the higher revision of the two around it."""
    left, right = np.searchsorted(known, wanted, side="right") - 1, np.searchsorted(known, wanted)
    share = ((wanted - known[left]) / np.maximum(known[right] - known[left], 1))[:, None]
    before, after = rows.take(left), rows.take(right)
    start = matrix(before, _LINEAR)
    linear = start + share * (matrix(after, _LINEAR) - start)
    q = _slerp(matrix(before, QUATERNION), matrix(after, QUATERNION), share)
    health = pc.max_element_wise(*(pc.index_in(side["health"], _WORST_LAST) for side in (before, after)))
    columns = dict(zip(ESTIMATE_COLUMNS, (*q.T, *linear.T), strict=True)) | {
        "tai_ns": wanted,
        "time": unix_from_tai(wanted),
        "health": _WORST_LAST.take(health),
        "revision": pc.max_element_wise(before["revision"], after["revision"]),
    }
    return with_columns(before, columns)


def _slerp(p: NDArray[np.float64], q: NDArray[np.float64], share: NDArray[np.float64]) -> NDArray[np.float64]:
    """A constant rate along the shorter way (Shoemake 1985), in a form that holds at an angle of zero."""
    q = np.where((p * q).sum(axis=1, keepdims=True) < 0, -q, q)
    apart, together = (np.linalg.norm(side, axis=1, keepdims=True) for side in (p - q, p + q))
    angle = 2 * np.arctan2(apart, together) / np.pi
    of_p, of_q = (weight * np.sinc(weight * angle) / np.sinc(angle) for weight in (1 - share, share))
    return of_p * p + of_q * q
