"""Time tags as `tai_ns`, exact to the nanosecond: only parts of a unit ever pass through a float."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.schemas.mission.clock import Clock
from boresight.schemas.time import DAY, EARLIEST, LATEST, SECOND, UNIX_EPOCH, count_from_iso, tai_from_count

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
NO_TIME = np.iinfo(np.int64).min
_WORD = 1 << 32
_SAFE_SUM_S = 8e9  # a count this far from 1958 still fits an int64
_SAFE_TERM_S = 1e13  # terms this large still add up accurately enough, as floats, to tell


class Decimals(NamedTuple):
    """A column of numbers with more digits than a float holds. `fraction` is NaN where there is no number."""

    whole: Ints
    fraction: NDArray[np.float64]


class TimeTags:
    """Reads one clock's fields: arrays of numbers or `Decimals`, or, for a clock without units, `tai_ns`."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        units = list(zip(clock.fields, clock.units or (), strict=False))
        self._calendar = {unit: field for field, unit in units if isinstance(unit, str)}
        self._terms = [_Term(field, unit) for field, unit in units if not isinstance(unit, str)]
        self._epoch = count_from_iso(clock.epoch) if clock.epoch else 0
        self._offset = round(Fraction(repr(clock.offset)) * SECOND)
        self._scale = clock.scale or "utc"
        since = count_from_iso(clock.drift_from) if clock.drift_from else self._epoch
        self._drift_from = int(tai_from_count(since, self._scale)) if clock.drift else 0
        self._after = count_from_iso(clock.after) if clock.after else 0

    def __call__(self, columns: Mapping[str, Any]) -> tuple[Ints, Mask]:
        """Each row's `tai_ns`, and whether it has a possible one."""
        clock = self._clock
        tai_ns = self._counted(columns) if clock.is_numeric else columns[clock.fields[0]]
        possible = _is_possible(tai_ns)
        if clock.drift or clock.offset:
            drift = np.rint((tai_ns - self._drift_from) * clock.drift).astype(np.int64)
            tai_ns = tai_ns + drift + self._offset
            possible &= _is_possible(tai_ns)
        return tai_ns, possible

    def _counted(self, columns: Mapping[str, Any]) -> Ints:
        with np.errstate(invalid="ignore", over="ignore"):
            count, leaping = self._count(columns)
        if self._clock.rollover:
            period = round(self._clock.rollover * self._terms[0].unit_ns)
            count = np.where(_is_possible(count), self._after + (count - self._after) % period, NO_TIME)
        return tai_from_count(count, self._scale, leaping)

    def _count(self, columns: Mapping[str, Any]) -> tuple[Ints, Mask | None]:
        """Sums wrap around in int64. That is harmless where the total fits, which `_fits` checks apart."""
        midnight = _midnights(**{unit: columns[f] for unit, f in self._calendar.items()}) if self._calendar else None
        count: Any = _wrapped(self._epoch) if midnight is None else midnight
        rest: Any = None
        reach = abs(self._epoch) / SECOND if midnight is None else np.inf
        for term in self._terms:
            whole_ns, rest_ns, largest_s = term.nanoseconds(columns[term.field])
            count, reach = count + whole_ns, reach + largest_s
            if rest_ns is not None:
                rest = rest_ns if rest is None else rest + rest_ns
            if term.unit_ns == DAY and midnight is None:
                midnight = _wrapped(self._epoch) + whole_ns
        if rest is not None:
            count = count + np.floor(rest + 0.5).astype(np.int64)
        if not reach < _SAFE_SUM_S:
            count = np.where(self._fits(columns, midnight if self._calendar else self._epoch), count, NO_TIME)
        if midnight is None or self._scale != "utc":
            return count, None
        leaping = (count - midnight - DAY).view(np.uint64) < SECOND
        return count, leaping if np.count_nonzero(leaping) else None

    def _fits(self, columns: Mapping[str, Any], start_ns: Any) -> Mask:
        total: Any = start_ns / SECOND
        fits: Any = True
        for term in self._terms:
            value = _floats(columns[term.field])
            fits = fits & (np.abs(value) < min(_SAFE_TERM_S / term.unit_s, 2.0**64))
            total = total + value * term.unit_s
        return fits & (np.abs(total) < _SAFE_SUM_S) & (start_ns != NO_TIME)


class _Term:
    """One field times its unit."""

    def __init__(self, field: str, unit_s: float) -> None:
        self.field, self.unit_s = field, unit_s
        # The float 0.001 stands for 1/1000, and over a long count the difference would show.
        simple = Fraction(unit_s).limit_denominator(1 << 44)
        self.unit_ns = (simple if abs(simple / unit_s - 1) < 1e-15 else Fraction(unit_s)) * SECOND
        # A count is split into two 32-bit words. For one of each: the whole nanoseconds, and the fraction left over.
        self._low, self._high = (
            (_wrapped(int(unit)), float(unit % 1)) for unit in (self.unit_ns, self.unit_ns * _WORD)
        )

    def nanoseconds(self, column: Any) -> tuple[Ints, Any, float]:
        """Whole nanoseconds, the rest as floats or None, and a bound in seconds (infinite or NaN if there is none)."""
        whole, fraction = column if isinstance(column, Decimals) else (column, None)
        if whole.dtype.kind == "f":
            whole = np.floor(column, dtype=np.float64)
            fraction = column - whole
        least, most = (float(whole[whole.argmin()]), float(whole[whole.argmax()])) if len(whole) else (0.0, 0.0)
        if least >= 0 and most < _WORD:
            low = whole.astype(np.int64, copy=False)
            whole_ns, rest_ns = low * self._low[0], low * self._low[1] if self._low[1] else None
        else:
            high, low = (part.astype(np.int64) for part in np.divmod(whole, np.array(_WORD, _widest(whole))))
            whole_ns, rest_ns = low * self._low[0] + high * self._high[0], low * self._low[1] + high * self._high[1]
        largest = max(most, -least) + 1
        if fraction is not None:
            rest_ns = fraction * float(self.unit_ns) + (0.0 if rest_ns is None else rest_ns)
            largest += 0 * float(fraction.sum())  # NaN if any cell holds no number
        return whole_ns, rest_ns, largest * self.unit_s if largest < 2.0**64 else np.inf


def _is_possible(time_ns: Ints) -> Mask:
    return (time_ns >= EARLIEST) & (time_ns < LATEST)


def _widest(column: NDArray[Any]) -> Any:
    return column.dtype if column.dtype.itemsize == 8 else np.int64


def _wrapped(number: int) -> np.int64:
    return np.int64((number + (1 << 63)) % (1 << 64) - (1 << 63))


def _floats(column: Any) -> NDArray[np.float64]:
    return column.whole + column.fraction if isinstance(column, Decimals) else np.asarray(column, dtype=np.float64)


def _midnights(year: Any, month: Any = 1, day_of_month: Any = None, day_of_year: Any = None) -> Ints:
    """The count at which each date begins, or NO_TIME."""
    year, month, day = _floats(year), _floats(month), _floats(day_of_month if day_of_year is None else day_of_year)
    months = 1 if day_of_year is None else 12
    real = (year >= 1950) & (year < 2100) & (month >= 1) & (month <= 12) & (year % 1 == 0) & (month % 1 == 0)
    first = np.where(real, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    start, end = (m.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for m in (first, first + months))
    real &= (day >= 1) & (day < end - start + 1)
    whole, fraction = np.divmod(np.where(real, day - 1, 0), 1)
    count = (start + whole.astype(np.int64)) * DAY + np.rint(fraction * DAY).astype(np.int64) + UNIX_EPOCH
    return np.where(real, count, NO_TIME)
