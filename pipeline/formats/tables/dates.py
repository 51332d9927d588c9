"""Dates in text and timestamp columns, as `tai_ns`."""

import datetime
import re
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.formats.tables.cells import Spelling, UnclearError, map_distinct, mask, tidy, try_cast
from boresight.pipeline.formats.timetags import NO_TIME, Ints
from boresight.schemas.time import (
    DAY,
    EARLIEST,
    LATEST,
    SCALES,
    SECOND,
    UNIX_EPOCH,
    Scale,
    in_leap_second,
    tai_from_count,
)

_PARTS = (
    r"^(?P<date>.*?)"
    r"(?:[Tt _,:/-]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?(?P<tail>.*))?$"
)
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[T_](\d\d):?(\d\d):?(\d\d)"
_TAIL = re.compile(r"\s*(am|pm)?\s*\(?(z|utc|gmt|tai|gps|tt|tdb)?\)?\s*(?:([-+])(\d\d?):?([0-5]\d)?)?")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_SLASHED = re.compile(r"(\d\d?)[-/](\d\d?)[-/]\d{4}")  # with dots between them, the day is first
_NANOSECONDS = {"s": SECOND, "ms": 1_000_000, "us": 1000, "ns": 1}
_NEEDS_UNITS = 'is a number, so the time needs "units", "epoch" and "scale", such as ["s"], "1970-01-01" and "utc".'


def read_dates(columns: list[pa.Array], scale: Scale | None, spelling: Spelling) -> Ints:
    """One column of dates, or a date and a time of day. NO_TIME marks a cell that is neither."""
    cells = columns[0]
    if len(columns) == 2:
        cells = pc.binary_join_element_wise(*(tidy(column.cast(pa.string())) for column in columns), " ")
    if pa.types.is_timestamp(cells.type):
        return _from_timestamps(cells, scale)
    if cells.null_count == len(cells):
        return np.full(len(cells), NO_TIME)
    if not pa.types.is_string(cells.type):
        raise UnclearError(int(mask(cells.is_valid()).argmax()), _NEEDS_UNITS)
    tai_ns = _from_text(cells, scale, spelling)
    if spelling.proven:
        return tai_ns
    first = int((tai_ns != NO_TIME).argmax())
    if tai_ns[first] == NO_TIME:
        if (numeric := mask(pc.match_substring_regex(cells, r"^\s*[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?\s*$"))).any():
            raise UnclearError(int(numeric.argmax()), _NEEDS_UNITS)
    elif _lacks_seconds(cells, first):
        raise UnclearError(
            first, "has no seconds, and the times repeat. A spreadsheet may have cut them: export again."
        )
    return tai_ns


def _lacks_seconds(cells: pa.Array, first: int) -> bool:
    with_seconds = r"\d:\d\d:\d\d|\d[T_]\d{6}"
    if re.search(with_seconds, cells[first].as_py()) or mask(pc.match_substring_regex(cells, with_seconds)).any():
        return False
    return 2 * len(cells.drop_null().unique()) < len(cells) - cells.null_count


def _from_timestamps(stamps: pa.Array, scale: Scale | None) -> Ints:
    unit, ticks = _NANOSECONDS[stamps.type.unit], stamps.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
    possible = (ticks >= (EARLIEST - UNIX_EPOCH) // unit) & (ticks < (LATEST - UNIX_EPOCH) // unit)
    return np.where(possible, tai_from_count(ticks * unit + UNIX_EPOCH, scale or "utc"), NO_TIME)


def _from_text(cells: pa.Array, scale: Scale | None, spelling: Spelling) -> Ints:
    for zone in (None, "UTC"):
        if (stamps := try_cast(cells, pa.timestamp("ns", zone))) is not None:
            return _from_timestamps(stamps, scale)
    cells = pc.replace_substring_regex(tidy(cells).fill_null(""), _COMPACT, r"\1-\2-\3T\4:\5:\6")
    parts = pc.extract_regex(pc.replace_substring(cells, "\n", " "), _PARTS)
    _learn_date_order(parts.field("date"), spelling)
    day = map_distinct(parts.field("date"), partial(_day, order=spelling.date_order), np.int64)
    half_day, own_scale, zone_s = map_distinct(parts.field("tail"), partial(_tail, scale=scale), np.int64).T
    hour, minute, second = (_digits(pc.utf8_lpad(parts.field(name), 1, "0")) for name in ("hour", "minute", "second"))
    nanosecond = _digits(pc.utf8_rpad(pc.utf8_slice_codeunits(parts.field("fraction"), 0, 9), 9, "0"))
    possible = (day != NO_TIME) & (own_scale >= 0) & (hour <= np.where(half_day < 0, 23, 12)) & (minute < 60)
    hour = np.where(half_day < 0, hour, hour % 12 + half_day)
    count = day * DAY + (hour * 3600 + minute * 60 + second - zone_s) * SECOND + nanosecond
    tai_ns = np.full(len(cells), NO_TIME)
    for index, name in enumerate(SCALES):
        if (rows := possible & (own_scale == index)).any():
            on_scale = tai_from_count(count[rows], name, second[rows] == 60)
            real = (second[rows] < 60) | ((second[rows] == 60) & (name == "utc") & in_leap_second(on_scale))
            tai_ns[rows] = np.where(real, on_scale, NO_TIME)
    return tai_ns


def _digits(cells: pa.Array) -> Ints:
    return cells.cast(pa.int64()).to_numpy()


def _learn_date_order(dates: pa.Array, spelling: Spelling) -> None:
    if spelling.date_order:
        return
    found = [match for date in dates.unique().to_pylist() if (match := _SLASHED.fullmatch(date))]
    pairs = [(int(match[1]), int(match[2])) for match in found]
    orders = {"dmy" for a, b in pairs if b <= 12 < a <= 31} | {"mdy" for a, b in pairs if a <= 12 < b <= 31}
    if len(orders) == 1:
        spelling.date_order = orders.pop()
    elif unclear := [match[0] for match, (a, b) in zip(found, pairs, strict=True) if a != b]:
        problem = 'may have the day or the month first. Set the source key date_order = "dmy" or "mdy".'
        raise UnclearError(pc.index(dates, unclear[0]).as_py(), problem)


def _day(text: str, order: str | None) -> int:
    """Days from 1958-01-01."""
    words = re.findall(r"\d+|[a-z]+", text.lower().removesuffix("z"), re.ASCII)
    try:
        if not re.fullmatch(r"[\w ,./:-]*", text):
            raise ValueError
        date = _date(words, month_first=order == "mdy")
    except (ValueError, OverflowError):
        return NO_TIME
    return (date - datetime.date(1958, 1, 1)).days if 1950 <= date.year < 2100 else NO_TIME


def _date(words: list[str], month_first: bool) -> datetime.date:
    named = [n for word in words for n, month in enumerate(_MONTHS, 1) if len(word) > 2 and month.startswith(word)]
    numbers = [int(word) for word in words if word.isdigit()]
    match [len(word) if word.isdigit() else 0 for word in words]:
        case [4, 1 | 2, 1 | 2]:
            return datetime.date(numbers[0], numbers[1], numbers[2])
        case [4, 3] if 1 <= numbers[1] <= datetime.date(numbers[0], 12, 31).timetuple().tm_yday:
            return datetime.date(numbers[0], 1, 1) + datetime.timedelta(numbers[1] - 1)
        case [1 | 2, 1 | 2, 4]:
            return datetime.date(numbers[2], numbers[0 if month_first else 1], numbers[1 if month_first else 0])
        case [1 | 2, 0, 4] | [0, 1 | 2, 4] | [4, 0, 1 | 2] if named:
            return datetime.date(max(numbers), named[0], min(numbers))
    raise ValueError


def _tail(text: str, scale: Scale | None) -> tuple[int, int, int]:
    """What follows the time of day: the hours of AM or PM (or -1), the scale's index (or -1), and the zone."""
    if not (match := _TAIL.fullmatch(text.lower())):
        return -1, -1, 0
    half_day, word, sign, hours, minutes = match.groups()
    own = {None: scale, "z": scale, "gmt": "utc"}.get(word, word) or "utc"
    zone_s = int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60) if sign else 0
    agrees = scale in (None, own) and abs(zone_s) < 86_400
    return {"am": 0, "pm": 12}.get(half_day, -1), SCALES.index(own) if agrees else -1, zone_s
