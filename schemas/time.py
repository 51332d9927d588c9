"""Time scales. `tai_ns` is int64 nanoseconds since 1958-01-01 TAI."""

from functools import cache

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

SECOND = 1_000_000_000
DAY = 86_400 * SECOND
UNIX_EPOCH = 4383 * DAY  # 1970-01-01, counted from 1958-01-01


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


def unix_from_tai(tai_ns: ArrayLike) -> NDArray[np.int64]:
    """Convert to UTC, counted from 1970. That count has no 23:59:60: a leap second repeats 23:59:59."""
    since_1970 = np.asarray(tai_ns, dtype=np.int64) - UNIX_EPOCH
    changes, offsets = _leaps()
    return since_1970 - offsets[np.searchsorted(changes + offsets[:-1], since_1970, side="right")]


def utc_text(tai_ns: int) -> str:
    """An instant for people to read, to the millisecond."""
    return f"{np.datetime64(int(unix_from_tai(tai_ns)), 'ns').astype('datetime64[ms]')}Z"
