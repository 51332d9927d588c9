"""Where one spacecraft's attitude history may be interpolated, and where it breaks."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from boresight.pipeline.core.gaps import NEIGHBOURS, are_gaps
from boresight.pipeline.formats.timetags import Ints, Mask
from boresight.schemas.time import SECOND

BREAKING_EVENTS = ("initialized", "gap", "reset", "reconfigured", "failed")
QUATERNION, RATE = ("qx", "qy", "qz", "qw"), ("wx", "wy", "wz")
SIGMA = ("sigma_ax", "sigma_ay", "sigma_az")
_LOST_SIGMA = np.pi / 2
LARGEST_TURN = 0.75 * np.pi  # near half a turn, nobody can tell which way round the body went


class Piece(NamedTuple):
    """Rows of one segment, which may go on in the next piece."""

    rows: pa.RecordBatch
    begins: bool


def matrix(rows: pa.RecordBatch | pa.Table, names: Iterable[str]) -> NDArray[np.float64]:
    return np.stack([rows[name].to_numpy(zero_copy_only=False) for name in names], axis=1)


def has_health(rows: pa.RecordBatch | pa.Table, states: Sequence[str]) -> Mask:
    return pc.is_in(rows["health"], pa.array(states, pa.string())).to_numpy(zero_copy_only=False)


def is_lost(rows: pa.RecordBatch | pa.Table) -> Mask:
    """Whether a row is diverged, or so uncertain that its quaternion means nothing."""
    return has_health(rows, ["diverged"]) | (matrix(rows, SIGMA) > _LOST_SIGMA).any(axis=1)


def pieces(
    batches: Iterable[pa.RecordBatch], breaks: Ints, max_gap_ns: int | None, skip: Sequence[str] = ()
) -> Iterator[Piece]:
    """Cut at gaps, and before the first row at or after each of `breaks`.

    Rows that are lost, or whose health is in `skip`, are left out as a gap.
    """
    for window, own in _windows(batches):
        tai_ns, left_out = window["tai_ns"].to_numpy(), is_lost(window) | has_health(window, skip)
        cut = _gaps(window, max_gap_ns) | (np.diff(np.searchsorted(breaks, tai_ns, side="right")) > 0)
        begins = np.concatenate([[True], cut | (left_out[1:] != left_out[:-1])])
        starts = [own.start, *(np.flatnonzero(begins[own][1:]) + own.start + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], own.stop], strict=True):
            if not left_out[start]:
                yield Piece(window[start:stop], bool(begins[start]))


def only(piece: Piece, keep: Mask, after_break: bool) -> Iterator[Piece]:
    """The runs of rows that are kept. Those left out break the segment."""
    edges = np.flatnonzero(np.diff(keep, prepend=False, append=False)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield Piece(piece.rows[start:stop], piece.begins or after_break or start > 0)


def segments(pieces: Iterable[Piece]) -> Iterator[Iterator[Piece]]:
    count = 0

    def number(piece: Piece) -> int:
        nonlocal count
        count += piece.begins
        return count

    return (segment for _, segment in groupby(pieces, number))


def _windows(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.RecordBatch, slice]]:
    """Each row once within a slice, with enough neighbours either side that batch sizes do not matter."""
    margin, held, start = NEIGHBOURS + 1, None, 0
    for batch in batches:
        held = batch if held is None else pa.concat_batches([held, batch])
        if (stop := len(held) - margin) > max(start, margin):
            yield held, slice(start, stop)
            held, start = held[stop - margin :], margin
    if held is not None and len(held) > start:
        yield held, slice(start, len(held))


def _gaps(rows: pa.RecordBatch, max_gap_ns: int | None) -> Mask:
    steps = np.diff(rows["tai_ns"].to_numpy())
    speed = np.linalg.norm(matrix(rows, RATE), axis=1)
    turned_too_far = np.fmax(speed[1:], speed[:-1]) * (steps / SECOND) > LARGEST_TURN
    return turned_too_far | (are_gaps(steps) if max_gap_ns is None else steps > max_gap_ns)


class Signs:
    """Keeps successive quaternions on one side of the sphere."""

    def __init__(self, start_positive: bool = False) -> None:
        self._last = np.array([[0.0, 0.0, 0.0, start_positive]])

    def __call__(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        q = matrix(rows, QUATERNION)
        flipped = np.logical_xor.accumulate(np.einsum("ij,ij->i", q, np.concatenate([self._last, q])[:-1]) < 0)
        if flipped.any():
            q[flipped] *= -1
            rows = with_columns(rows, dict(zip(QUATERNION, q.T, strict=True)))
        self._last = np.concatenate([self._last, q[-1:]])[-1:]
        return rows


def with_columns(
    rows: pa.RecordBatch, columns: dict[str, np.ndarray], schema: pa.Schema | None = None
) -> pa.RecordBatch:
    """The rows with some columns replaced, or added to make up another schema. NaN becomes null."""
    schema = schema or rows.schema
    arrays = [
        pa.array(columns[field.name], field.type, from_pandas=True) if field.name in columns else rows[field.name]
        for field in schema
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)
