"""Which of the jumps in one sensor's tags are steps of the clock, and which may be."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import TIME, Event, Samples
from boresight.pipeline.core.epochs import unset_ranges
from boresight.pipeline.core.leaps import LEAST_LEAP_NS
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Chunk
from boresight.pipeline.stages.ingest.clocks.continuity import FEWEST_SAMPLES, MOST_SAMPLES, is_unbroken
from boresight.pipeline.stages.ingest.clocks.counts import COUNT, NO_COUNT, judge_counts
from boresight.pipeline.stages.ingest.clocks.series import Jump, Series
from boresight.schemas.time import DAY, SECOND, now_ns, utc_text

Ints = NDArray[np.int64]
ROLLOVER_TOLERANCE = 0.02
_FITTING_GAPS = 3  # show that packets are made between passes too


class Part(NamedTuple):
    """A series' share of one chunk."""

    spacecraft: int
    series: Series
    rows: NDArray[np.intp]
    tags: Ints
    steps: Ints  # from the tag before
    jumps: NDArray[np.intp]  # the steps that are far longer than usual, or go far back
    tolerance: int


class Step(NamedTuple):
    jump: Jump
    is_past: bool = False  # it was in an earlier chunk, which had too few samples after it to tell


class Doubt(NamedTuple):
    """Nothing is set aside for it, since sound data can look the same."""

    row: int  # of the chunk: the first after the jump
    event: Event


def examine(part: Part, chunk: Chunk, file: str) -> Iterator[Step | Doubt]:
    """Also brings the series' tail up to date."""
    series, rows, jumps = part.series, part.rows, part.jumps
    tail = series.tail_like(chunk.arrivals.samples)

    def between(start: int, stop: int) -> Samples:
        own = rows[max(start, 0) : stop]
        samples = chunk.arrivals.samples.take(own, axis=0)
        samples[:, COUNT] = NO_COUNT if chunk.counts is None else chunk.counts.take(own)
        return np.concatenate((tail[len(tail) + start :], samples)) if start < 0 else samples

    bounds = [-len(tail), *jumps.tolist(), len(rows)]
    if series.unjudged is not None and bounds[1] + len(tail) >= FEWEST_SAMPLES:
        before, after, series.unjudged = series.unjudged, between(bounds[0], min(bounds[1], MOST_SAMPLES)), None
        for found in _judge(part, before, after, None, chunk, 0, file):
            yield found._replace(is_past=True) if isinstance(found, Step) else found
    if len(jumps):
        lengths, returns = np.diff(bounds), set[int]()
        for number in np.flatnonzero(np.minimum(lengths[:-1], lengths[1:]) >= FEWEST_SAMPLES).tolist():
            start, at, stop = bounds[number : number + 3]
            before, after = between(max(start, at - MOST_SAMPLES), at), between(at, min(stop, at + MOST_SAMPLES))
            last = None if number - 1 in returns else _jump_at(part, start) if number else series.jump
            undone = last if last and abs(last.size + int(part.steps[at])) <= part.tolerance else None
            returns |= {number} if undone else set()
            yield from _judge(part, before, after, undone, chunk, at, file)
        start, at = bounds[-3:-1]
        series.jump = None if len(jumps) - 1 in returns else _jump_at(part, at)
        is_open = lengths[-2] >= FEWEST_SAMPLES > lengths[-1] and not series.error
        series.unjudged = between(max(start, at - MOST_SAMPLES), at) if is_open else None
        yield from _possible_rollover(part, file)
    series.tail = between(max(bounds[-2], len(rows) - MOST_SAMPLES), len(rows))


def _jump_at(part: Part, at: int) -> Jump:
    return Jump(int(part.tags[at] - part.steps[at]), int(part.steps[at]))


def _judge(
    part: Part, before: Samples, after: Samples, undone: Jump | None, chunk: Chunk, at: int, file: str
) -> Iterator[Step | Doubt]:
    """`undone` is the jump before this one, if this takes the tags back to where they would have been without it."""
    series, row = part.series, int(part.rows[at])
    last, first, interval = int(before[-1, TIME]), int(after[0, TIME]), int(before[-1, TIME] - before[-2, TIME])
    counts = judge_counts(before, after)
    # A packet cannot be made before the one that it follows. It can be made long after, if none is made in between.
    is_step = (counts.carries_on and first < last) or (
        series.shows_attitude
        and (counts.carries_on or not counts.fits)
        and is_unbroken(before, after, series.sensor.kind == "quaternion")
    )
    fitted = series.fitting_gaps
    if counts.fits is not None and not is_step:
        series.fitting_gaps = fitted + 1 if counts.fits else 0
    jump = Jump(undone.at, undone.size - interval) if undone else Jump(last, first - last - interval)
    if jump.size > 365 * DAY and any(a <= jump.at < b for a, b in unset_ranges(series.craft)):
        return  # the clock was set
    if is_step and (not undone or at != part.jumps[0]):
        yield Step(jump)
    elif is_step and undone and not series.error:
        which = f"from {utc_text(undone.at + undone.size)} to {utc_text(last)}"
        cause = f"That undoes an earlier step: the samples {which} are dated {jump.size / SECOND:+.0f} s wrong, and "
        yield _doubt(part, row, file, last, first, cause + "have given rows. They need")
    elif first > (now := now_ns()) + LEAST_LEAP_NS and last <= now and chunk.arrivals.received_ns[row] == NOT_RECEIVED:
        yield _doubt(part, row, file, last, first, "That is in the future. If the clock stepped, what follows needs")
    elif counts.fits is False and fitted >= _FITTING_GAPS and not undone:
        cause = "The sequence count does not go as far, unlike in earlier gaps. Either it started anew or paused, or "
        yield _doubt(part, row, file, last, first, cause + "the clock stepped, and what follows needs")


def _possible_rollover(part: Part, file: str) -> Iterator[Doubt]:
    """A rollover between passes looks like files out of order."""
    if not part.series.period or len(part.jumps) > 1 + len(part.rows) // FEWEST_SAMPLES:
        return
    back = -part.steps[part.jumps] / part.series.period
    for at in part.jumps[(back > 0.5) & (back < 1 - ROLLOVER_TOLERANCE)][:1].tolist():
        cause = "That is most of a turn of the counter. If it has rolled over again, what follows needs"
        yield _doubt(part, int(part.rows[at]), file, _jump_at(part, at).at, int(part.tags[at]), cause)


def _doubt(part: Part, row: int, file: str, last: int, first: int, cause: str) -> Doubt:
    detail = f"In {file} the tags go from {utc_text(last)} to {utc_text(first)}. {cause} a correlation table."
    return Doubt(row, Event(min(last, first), "clock_step", "warning", part.series.sensor.name, detail))
