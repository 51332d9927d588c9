"""Putting the parts of a sample together. The last of its rows gives the sample.

Tags differ where a ground system stamps each parameter as it decodes it, so the earliest is nearest to the truth. That
may be the tag of another sensor, decoded just before from the same packet.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.pipeline.formats.timetags import Ints, Mask
from boresight.pipeline.stages.ingest.tables.parts import PART, Parts

Lookup = Callable[[str, int, int], NDArray[np.void]]  # a field's parts between two times, in order
Starts = Callable[[int, int], NDArray[np.void]]  # likewise, where other sensors' samples start


class Joined(NamedTuple):
    """For each part."""

    values: dict[str, NDArray[np.float64]]  # of its whole sample
    shift_ns: Ints  # from its own time to the sample's
    gives: Mask  # it is the one that gives the sample
    is_used: Mask  # its sample is whole, or may yet be
    faults: dict[int, str]


def join(parts: Parts, lookup: Lookup, others_start: Starts, within_ns: int, is_growing: bool) -> Joined:
    count, reach = len(parts.rows), 2 * within_ns
    near = {name: lookup(name, parts.times.min() - reach, parts.times.max() + reach) for name in parts.fields}
    own = np.argmin([numbers.empty for numbers in parts.fields.values()], axis=0)
    repeat, is_crowded = np.zeros(count, np.intp), np.zeros(count, bool)
    for number, name in enumerate(parts.fields):
        for rows, others in _by_owner(parts, near[name], own == number):
            repeat[rows], is_crowded[rows] = _standing(parts.times[rows], parts.lines[rows], others, reach)
    # Samples that follow each other so closely could be mixed, unless their parts have the very same tag.
    within = np.where(is_crowded, 0, within_ns)
    whole, is_last, may_come = np.ones((3, count), bool)
    values, faults = {}, dict[int, str]()
    earliest = latest = parts.times
    for name, numbers in parts.fields.items():
        partner, found, has_passed = np.zeros(count, PART), ~numbers.empty, np.zeros(count, bool)
        partner["value"], partner["time"] = numbers.values, parts.times
        for rows, others in _by_owner(parts, near[name], numbers.empty):
            partner[rows], found[rows] = _nearest(parts.times[rows], repeat[rows], within[rows], others)
            has_passed[rows] = others["time"][-1] > parts.times[rows] + within[rows]
        earliest, latest = np.minimum(earliest, partner["time"]), np.maximum(latest, partner["time"])
        values[name] = partner["value"]
        whole &= found
        # Watched files grow in any order, so each gives the sample. The copies are dropped as duplicates.
        is_last &= np.where(partner["file"] == 0, partner["line"] < parts.lines, (partner["file"] < 0) | is_growing)
        is_lost = ~found & (has_passed | (not is_growing))
        may_come &= ~is_lost
        for at in np.flatnonzero(is_lost & (repeat == 0)).tolist():
            faults.setdefault(at, _lacks(name, within_ns, bool(is_crowded[at])))
    times = earliest.copy()
    if (staggered := whole & is_last & (latest > earliest)).any():
        since = earliest - (latest - earliest)
        for rows, others in _by_owner(parts, others_start(since[staggered].min(), latest[staggered].max()), staggered):
            first = others[np.searchsorted(others["time"], since[rows]).clip(max=len(others) - 1)]
            leads = (
                (first["time"] >= since[rows]) & (first["time"] < earliest[rows]) & (first["line"] < parts.lines[rows])
            )
            times[rows[leads]] = first["time"][leads]
    return Joined(values, times - parts.times, whole & is_last, may_come, faults)


def _by_owner(parts: Parts, others: NDArray[np.void], chosen: Mask) -> list[tuple[NDArray[np.intp], NDArray[np.void]]]:
    rows = np.flatnonzero(chosen)
    rows = rows[parts.owners[rows].argsort(kind="stable")]
    owners, starts = np.unique(parts.owners[rows], return_index=True)
    firsts, lasts = (np.searchsorted(others["owner"], owners, side) for side in ("left", "right"))
    groups = zip(np.split(rows, starts[1:]), firsts, lasts, strict=False)
    return [(own, others[first:last]) for own, first, last in groups if first < last]


def _standing(times: Ints, lines: Ints, same_field: NDArray[np.void], reach: int) -> tuple[NDArray[np.intp], Mask]:
    """How many earlier rows have each row's very time, and whether another is shortly before it."""
    first = np.searchsorted(same_field["time"], times)
    is_crowded = (first > 0) & (times - same_field["time"][first - 1] <= reach)
    by_line = same_field["line"].argsort()
    place = by_line[np.searchsorted(same_field["line"], lines, sorter=by_line).clip(max=len(by_line) - 1)]
    return (place - first).clip(min=0), is_crowded


def _nearest(
    times: Ints, repeat: NDArray[np.intp], within: Ints, others: NDArray[np.void]
) -> tuple[NDArray[np.void], Mask]:
    """Where rows repeat a time, the second goes with the second."""
    tags = np.ascontiguousarray(others["time"])
    after = np.searchsorted(tags, times)
    earlier, later = tags[(after - 1).clip(min=0)], tags[after.clip(max=len(tags) - 1)]
    nearest = np.where(np.abs(times - earlier) <= np.abs(later - times), earlier, later)
    place = np.searchsorted(tags, nearest) + repeat
    partner = others[place.clip(max=len(tags) - 1)]
    return partner, (place < len(tags)) & (partner["time"] == nearest) & (np.abs(nearest - times) <= within)


def _lacks(name: str, within_ns: int, is_crowded: bool) -> str:
    if is_crowded:
        return f'no row has "{name}" at this very time, and the samples are too close for the source key "join_within"'
    return f'a value is missing: no row has "{name}" within {within_ns / 1e6:g} ms (the source key "join_within")'
