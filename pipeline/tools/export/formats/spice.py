"""The SPICE C-kernel, of type 3: a constant rate between records, and nothing between its intervals."""

import shutil
import tempfile
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.core.files import write_atomically
from boresight.pipeline.formats.tables.aem import LIKE_GCRF
from boresight.pipeline.tools.export.formats import Options
from boresight.pipeline.tools.export.formats import spice_kernels as kernels
from boresight.pipeline.tools.export.formats.attitude import FileSummary, SegmentSummary, check_attitudes
from boresight.pipeline.tools.export.formats.text import in_ascii
from boresight.pipeline.tools.export.frames import ASSUMED
from boresight.pipeline.tools.export.segments import QUATERNION, RATE, matrix, segments
from boresight.pipeline.tools.export.selection import Selection
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.time import utc_text

try:
    import spiceypy as spice
except ImportError:
    raise UsageError('a SPICE CK needs the package spiceypy: pip install "boresight[spice]"') from None

Records = NDArray[np.float64]  # each row: whether it begins an interval, its tick, SPICE's quaternion, and the rate
_BEGINS, _TICK, _QUATERNION, _RATE = 0, 1, slice(2, 6), slice(6, 9)
_WHAT, _MOST_RECORDS, _LONGEST_PATH = "a SPICE CK", 100_000, 255
# SPICE holds a time to a quarter of a microsecond, and would miss an interval's first and last instants by that much.
_PADDING_TICKS = 2


def check(options: Options, frame: str | None, relative_to: str | None) -> None:
    if relative_to:
        raise UsageError(f"{_WHAT} is written against an inertial frame, from which SPICE gives the others")
    if options.naif_id is not None and not -2_000_000 < options.naif_id < 0:
        raise UsageError(f"a spacecraft's NAIF code is from -1 to -1999999, not {options.naif_id}")
    _inertial_frame(frame or ASSUMED)


def write(file: BinaryIO, selection: Selection, options: Options) -> int:
    named, whole = check_attitudes(selection, options, _WHAT), FileSummary(_WHAT)
    frames = {name: _inertial_frame(frame or ASSUMED) for name, frame in named.items()}
    bodies, comments = _bodies(list(frames), options.naif_id), list(options.comments)
    # SPICE opens files by name, refuses one that exists, and cuts a long path short without a word.
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/ck.bc"
        if len(path.encode()) > _LONGEST_PATH or not path.isascii():
            raise UsageError(f"{tempfile.gettempdir()}: SPICE needs a short TMPDIR, in ASCII")
        try:
            handle = spice.ckopn(path, "Boresight", 0)
            try:
                for body in bodies:
                    for records in _in_segments(_records(selection, body, whole, comments)):
                        _write_segment(handle, body, frames[body.name], records)
                count = whole.close(selection.product)
                lines = [line for comment in comments for line in textwrap.wrap(in_ascii(comment), 120)]
                spice.dafac(handle, lines)
            finally:
                spice.dafcls(handle)
        except spice.SpiceyError as error:
            raise BoresightError(f"{options.path}: SPICE could not write it: {error.short} {error.long}") from None
        with Path(path).open("rb") as written:
            shutil.copyfileobj(written, file)
    write_atomically(options.path.with_suffix(".tls"), kernels.leap_second_kernel())
    write_atomically(options.path.with_suffix(".tsc"), kernels.clock_kernel(bodies))
    write_atomically(options.path.with_suffix(".tf"), kernels.frame_kernel(bodies))
    return count


def _inertial_frame(frame: str) -> str:
    name = "J2000" if LIKE_GCRF.match(frame.upper()) else frame.upper()
    if not name.isascii() or not spice.irfnum(name):
        raise UsageError(f"{_WHAT} cannot be in {frame}: SPICE has no inertial frame of that name")
    return name


def _bodies(names: list[str], naif_id: int | None) -> list[kernels.Body]:
    bodies = [kernels.Body.of(name, naif_id) for name in names]
    taken = Counter(key for body in bodies for key in (body.frame_name, body.clock_id))
    if alike := [body.name for body in bodies if taken[body.frame_name] > 1 or taken[body.clock_id] > 1]:
        raise UsageError(f"SPICE could not tell {' from '.join(alike)}: put {{name}} in --to, and load them apart")
    return bodies


def _records(selection: Selection, body: kernels.Body, whole: FileSummary, comments: list[str]) -> Iterator[Records]:
    for segment in segments(selection.pieces(body.name)):
        summary = SegmentSummary()
        for rows, _ in segment:
            records = _as_records(rows)
            if not summary.health:
                yield _held(records[:1], -_PADDING_TICKS)
            yield records
            summary.add(rows)
        yield _held(records[-1:], _PADDING_TICKS)
        span = f"{utc_text(summary.first_ns)} to {utc_text(summary.last_ns)}"
        comments.append(f"Boresight {selection.product} of {body.frame_name}, {span}: {summary}")
        whole.health += summary.health


def _as_records(rows: pa.RecordBatch) -> Records:
    """SPICE's quaternion turns the other way, and its rate is in the inertial frame."""
    whole, rest = np.divmod(rows["tai_ns"].to_numpy(), kernels.TICK_NS)
    if whole[0] < _PADDING_TICKS:
        raise UsageError(f"{_WHAT} cannot hold times before 1958")
    q, rate = matrix(rows, QUATERNION), matrix(rows, RATE)
    vector, scalar = q[:, :3], q[:, 3:]
    inertial_rate = rate + 2 * np.cross(vector, np.cross(vector, rate) + scalar * rate)
    return np.column_stack([np.zeros(len(rows)), whole + rest / kernels.TICK_NS, scalar, -vector, inertial_rate])


def _held(record: Records, ticks: int) -> Records:
    record = record.copy()
    record[:, _BEGINS] = ticks < 0
    record[:, _TICK] += ticks
    return record


def _in_segments(parts: Iterable[Records]) -> Iterator[Records]:
    """A segment is written from memory. An interval that goes on in the next has a record in both."""
    held, count = list[Records](), 0
    for part in parts:
        if count >= _MOST_RECORDS:
            yield np.concatenate(held)
            held, count = [] if part[0, _BEGINS] else [held[-1][-1:]], 0
        held.append(part)
        count += len(part)
    if held:
        yield np.concatenate(held)


def _write_segment(handle: int, body: kernels.Body, frame: str, records: Records) -> None:
    # Rows too close for the clock to tell apart count once.
    records = records[np.diff(np.maximum.accumulate(records[:, _TICK]), prepend=-1) > 0]
    records[0, _BEGINS] = True
    ticks, q, rates = (np.ascontiguousarray(records[:, columns]) for columns in (_TICK, _QUATERNION, _RATE))
    starts, has_rates = ticks[records[:, _BEGINS] > 0], bool(np.isfinite(rates).all())
    described = ticks[0], ticks[-1], body.frame_id, frame, has_rates, body.frame_name
    spice.ckw03(handle, *described, len(ticks), ticks, q, np.nan_to_num(rates), len(starts), starts)
