"""Drafting a sensor's `time`."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from boresight.pipeline.tools.setup import epochs
from boresight.pipeline.tools.setup.drafting.document import Open
from boresight.pipeline.tools.setup.drafting.fields import Column, Group
from boresight.pipeline.tools.setup.wording import listed
from boresight.schemas import units
from boresight.schemas.mission.spelling import toml

_FRACTION = "fraction"
# From the smallest, as "milliseconds of day" is in milliseconds.
_UNITS = {
    _FRACTION: r"sub ?sec\w*|\w*fine|frac\w*",
    "ns": r"ns|nsecs?|nano\w*",
    "us": r"us|u ?sec(ond)?s?|micro\w*",
    "ms": r"ms|msecs?|milli\w*",
    "s": r"s|secs?|seconds?|\w*coarse|sow|tow",
    "d": r"d|days?|doy|mjd",
    "week": r"weeks?|wn",
}
_TIME = r"t|\w*time\w*|epoch|utc|tai|tdb|gps|unix|obt|met|sclk|scet|date|\w*coarse|seconds?|secs?|days?|doy|mjd|weeks?"
_SPAN = r"latency|delay|lag|duration|period|interval|age|dt|exposure|elapsed|uptime"
_ARRIVAL = r"receiv\w*|arriv\w*|ert|rx|ground"
_SINCE = {"1958": "1958-01-01", "1970|unix|posix": "1970-01-01", "1980": "1980-01-06", "mjd": "1858-11-17"}
_SCALES = {"utc|unix|posix": "utc", "tai": "tai", "tt": "tt", "tdb": "tdb", "gps (time|seconds?|week)": "gps"}


def draft_clock(columns: Sequence[Column], group: Group, groups: Sequence[Group]) -> tuple[Any, list[str]]:
    """The value of `time`, and its comments."""
    time, notes = _draft_tag(columns, group, groups)
    if any(column.is_local_time and column.name in time["fields"] for column in columns):
        time["zone"] = Open("UTC")
        notes = ['CHOOSE the zone, such as "Europe/Berlin": the times jump by an hour just as summer time does.']
    if group.names[0].endswith("[*]") and group.columns[0].filled is not None:
        time["step"] = Open("1 us")
        notes.append('CHOOSE the step between elements, such as "100 ms". It is negative if the newest comes first.')
    return time, notes


def _share_filled(clock: list[Column], group: Group) -> float:
    """Of the rows that have the group's first field."""
    rows, filled = group.columns[0].filled, clock[0].filled
    return 1.0 if rows is None or filled is None or not rows.any() else float(filled[rows].mean())


def _draft_tag(columns: Sequence[Column], group: Group, groups: Sequence[Group]) -> tuple[Any, list[str]]:
    used = {column for other in groups if other.kind != "unknown" for column in other.columns}
    clocks = list(_clocks([column for column in columns if column not in used]))
    fullest = max((_share_filled(clock, group) for clock in clocks), default=0.0)
    clocks = [clock for clock in clocks if _share_filled(clock, group) > max(0.9 * fullest, 0.5)]
    clocks = [clock for clock in clocks if not clock[0].says(f"{_ARRIVAL}|{_SPAN}")] or clocks
    if not clocks:
        keys = {"fields": [Open()], "units": [Open()], "epoch": Open(), "scale": Open()}
        return keys, ["CHOOSE the time: no field looks like one. See docs/time.md."]
    before = [clock for clock in clocks if columns.index(clock[0]) < columns.index(group.columns[0])]
    # A count of several fields or a date is more surely a time tag than one field with a likely name.
    clock = max(reversed(before or clocks[:1]), key=lambda clock: len(clock) > 1 or bool(clock[0].form))
    others = [toml([column.name for column in other]) for other in clocks if other is not clock][:4]
    notes = [f"This is the nearest time before the fields. There is also {listed(others)}."] if others else []
    if not clock[0].form:
        return _count(clock, notes), notes
    named = _said(clock[0], _SCALES)
    if named in (None, "utc"):
        return {"fields": [column.name for column in clock]}, [
            *notes,
            'Dates are UTC, unless they or a "scale" say not.',
        ]
    return {"fields": [column.name for column in clock], "scale": named}, notes


def _clocks(columns: Sequence[Column]) -> Iterator[list[Column]]:
    """Dates, and runs of fields in ever smaller units."""
    at = 0
    while at < len(columns):
        clock = [columns[at]]
        for column in columns[at + 1 : at + 4]:
            if not _refines(clock[-1], column):
                break
            clock.append(column)
        first = clock[0]
        is_count = not first.form and not 0 < first.bits < 8 and (_is_named_time(first) or _is_rising(first))
        is_clock = is_count or first.form == "instant" or (first.form == "date" and len(clock) == 2)
        if is_clock:
            yield clock
        at += len(clock) if is_clock else 1


def _refines(coarse: Column, fine: Column) -> bool:
    """Whether the second counts parts of the first one's unit, and is not some other time."""
    if coarse.form or fine.form:
        return (coarse.form, fine.form) == ("date", "time of day")
    sizes, large, small = list(_UNITS), _unit_of(coarse) or "s", _unit_of(fine)
    if small is None or sizes.index(small) >= sizes.index(large) or fine.says(_SPAN):
        return False
    seconds = partial(units.quantity, dimension=units.DURATION)
    return small == _FRACTION or (_usual(fine) or 0) * seconds(small) <= seconds(large)


def _unit_of(column: Column) -> str | None:
    if re.search("/|\\^", column.unit):
        return None
    parts = (Column(column.unit), Column(column.name), Column(column.description))
    return next((unit for part in parts for unit, pattern in _UNITS.items() if part.says(pattern)), None)


def _is_named_time(column: Column) -> bool:
    return Column(column.name, column.unit).says(_TIME) or column.says("time ?(tag|stamp)|(packet|valid) time")


def _is_rising(column: Column) -> bool:
    if column.values is None or len(column.values) < 2:
        return False
    return (_usual(column) or 0) > 1e8 and bool(np.mean(np.diff(column.values) > 0) > 0.8)


def _usual(column: Column) -> float | None:
    known = np.empty(0) if column.values is None else column.values[np.isfinite(column.values)]
    return float(np.median(known)) if len(known) else None


def _count(clock: list[Column], notes: list[str]) -> dict[str, Any]:
    sizes = [_size(column, notes) for column in clock]
    epoch = _said(clock[0], _SINCE) or (
        "1980-01-06" if sizes[0] == "week" and _said(clock[0], _SCALES) == "gps" else None
    )
    dates = {}
    if (first := _usual(clock[0])) is not None and not isinstance(sizes[0], Open):
        dates = epochs.plausible_dates(int(first * units.quantity(sizes[0], units.DURATION)) * 10**9)
    if epoch:
        notes.append("The epoch is from the field's name or description.")
    elif dates:
        notes.append("CHOOSE the epoch. These give a believable date for the data:")
        notes += [
            f'  "{own}" gives {date} {epochs.EPOCHS[own] and f"({epochs.EPOCHS[own]})"}' for own, date in dates.items()
        ]
    else:
        usual = [f'"{own}"{name and f" ({name})"}' for own, name in epochs.EPOCHS.items()]
        notes.append(f"CHOOSE the epoch: the date at which the count was zero, such as {listed(usual, 'or')}.")
    if not (scale := _said(clock[0], _SCALES)):
        notes.append(
            'CHOOSE the scale: "utc" (as for Unix time), "tai", "gps", "tt" or "tdb". They differ by up to 69 s.'
        )
    names = [column.name for column in clock]
    return {"fields": names, "units": sizes, "epoch": epoch or Open("1958-01-01"), "scale": scale or Open("tai")}


def _size(column: Column, notes: list[str]) -> Any:
    unit, usual = _unit_of(column), _usual(column)
    if unit == _FRACTION:
        binary = 2.0 ** -(column.bits or 16)
        seen = "" if column.values is None else f" Its largest value here is {np.nanmax(column.values):.0f}."
        notes.append(
            f'CHOOSE the unit of {toml(column.name)}: "ms", "us", "ns", or {binary} for a binary fraction.{seen}'
        )
        return Open(binary)
    if unit:
        return unit
    for name, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if usual and 4e8 < usual / per_second < 3e9 and column.values is not None:
            step = np.nanmedian(np.diff(np.unique(column.values), append=np.inf)) / per_second
            notes.append(f'The unit "{name}" is from the size of the count. It gives a time every {step:.3g} s.')
            return name
    notes.append(f'CHOOSE the unit of {toml(column.name)}: "s", "ms", "us", "ns", "d", or a number of seconds.')
    return Open("s")


def _said(column: Column, meanings: dict[str, str]) -> str | None:
    found = {meaning for pattern, meaning in meanings.items() if column.says(pattern)}
    return found.pop() if len(found) == 1 else None
