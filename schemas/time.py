"""Time scales. `tai_ns` is int64 nanoseconds since 1958-01-01 TAI."""

import re
import time
from functools import cache
from typing import Literal

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

SECOND = 1_000_000_000
HOUR = 3600 * SECOND
DAY = 86_400 * SECOND
UNIX_EPOCH = 4383 * DAY  # 1970-01-01, counted from 1958-01-01
# Times outside 1950 to 2100 are damage. The difference of any two inside fits an int64.
EARLIEST, LATEST = -2922 * DAY, 51_865 * DAY

Scale = Literal["utc", "tai", "gps", "tt", "tdb"]
SCALES: tuple[Scale, ...] = ("utc", "tai", "gps", "tt", "tdb")
_TAI_AHEAD_OF = {"tai": 0, "gps": 19 * SECOND, "tt": -32_184_000_000}
_JULIAN_DATE_OF_1958 = 2_436_204.5
_ISO = re.compile(
    r"(-?\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(?:\.(\d+))?)? ?(?:Z|([-+])(\d\d):?(\d\d))?", re.ASCII
)


@cache
def _leaps() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The Unix times at which TAI - UTC changed, and its value before the first and after each.

    Before 1972 UTC had no whole-second offset; such dates are unset clocks, and get 1972's.
    """
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    months = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("datetime64[M]")
    return months.astype("datetime64[ns]").astype(np.int64)[1:], table["tai_utc"].astype(np.int64) * SECOND


def tai_from_unix(unix_ns: ArrayLike) -> NDArray[np.int64]:
    """Convert UTC, counted from 1970 with 86,400 s in every day."""
    unix_ns = np.asarray(unix_ns, dtype=np.int64)
    changes, offsets = _leaps()
    return unix_ns + UNIX_EPOCH + offsets[np.searchsorted(changes, unix_ns, side="right")]


def now_ns() -> int:
    """The wall clock, as `tai_ns`."""
    return int(tai_from_unix(time.time_ns()))


def unix_from_tai(tai_ns: ArrayLike) -> NDArray[np.int64]:
    """Convert to UTC, counted from 1970. That count has no 23:59:60: a leap second repeats 23:59:59."""
    since_1970 = np.asarray(tai_ns, dtype=np.int64) - UNIX_EPOCH
    changes, offsets = _leaps()
    starts = changes + offsets[:-1]
    if since_1970.size > 1024:  # then it pays to see whether one offset serves all
        first, last = np.searchsorted(starts, [since_1970.min(), since_1970.max()], side="right")
        if first == last:
            return since_1970 - offsets[first]
    return since_1970 - offsets[np.searchsorted(starts, since_1970, side="right")]


def tai_from_count(count_ns: ArrayLike, scale: Scale, leaping: NDArray[np.bool_] | None = None) -> NDArray[np.int64]:
    """Convert a count from 1958-01-01 on `scale`, with 86,400 s in every day.

    `leaping` marks counts that were spelled as second 86,400 of the day before, as a leap second is.
    """
    count_ns = np.asarray(count_ns, dtype=np.int64)
    if scale == "tdb":
        return count_ns - _tdb_minus_tt(count_ns) + _TAI_AHEAD_OF["tt"]
    if scale != "utc":
        return count_ns + _TAI_AHEAD_OF[scale]
    if leaping is None:
        return tai_from_unix(count_ns - UNIX_EPOCH)
    return tai_from_unix(count_ns - UNIX_EPOCH - leaping * SECOND) + leaping * SECOND


def _tdb_minus_tt(count_ns: NDArray[np.int64]) -> NDArray[np.int64]:
    """At the geocentre. ERFA's series is long, so it is summed on the hour: a line between is good to 1 ns."""
    hour, within = np.divmod(np.clip(count_ns, EARLIEST, LATEST), HOUR)
    hours, which = np.unique(hour, return_inverse=True)
    start, end = (erfa.dtdb(_JULIAN_DATE_OF_1958, (hours + step) / 24, 0, 0, 0, 0)[which] for step in (0, 1))
    return np.rint((start + (end - start) * (within / HOUR)) * SECOND).astype(np.int64)


def in_leap_second(tai_ns: ArrayLike) -> NDArray[np.bool_]:
    """Whether UTC reads 23:59:60."""
    return tai_from_unix(unix_from_tai(tai_ns)) != tai_ns


def count_from_iso(text: str) -> int:
    """Read an ISO 8601 date as a count from 1958-01-01, of any size, with 86,400 s in every day."""
    try:
        if not (match := _ISO.fullmatch(text)):
            raise ValueError
        date, clock, fraction, sign, hours, minutes = match.groups("")
        seconds = int(np.datetime64(f"{date}T{clock or '00'}", "s").astype(np.int64))
    except ValueError:
        raise ValueError(f'"{text}" is not a date such as "2000-01-01" or "2000-01-01T12:00:00"') from None
    zone = int(f"{sign}1") * (int(hours) * 3600 + int(minutes) * 60) if sign else 0
    return (seconds - zone) * SECOND + int(fraction[:9].ljust(9, "0")) + UNIX_EPOCH


def utc_text(tai_ns: int) -> str:
    """An instant for people to read, to the millisecond."""
    text = f"{np.datetime64(int(unix_from_tai(tai_ns)), 'ns').astype('datetime64[ms]')}Z"
    return text.replace(":59.", ":60.") if in_leap_second(tai_ns) else text
