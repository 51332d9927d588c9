"""The rows that a user asks for: a product, some spacecraft, a time range, and perhaps other times or another frame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import structlog

from boresight.estimators import HEALTH
from boresight.pipeline.core.gaps import LONGEST_STEP_NS
from boresight.pipeline.formats.timetags import Ints
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.daily.days import Day, dates_to_read, extent
from boresight.pipeline.tools.daily.store import daily
from boresight.pipeline.tools.export import measurements
from boresight.pipeline.tools.export.comparison import comparison
from boresight.pipeline.tools.export.frames import RELATIVE_FRAMES
from boresight.pipeline.tools.export.hindsight import hindsight
from boresight.pipeline.tools.export.products import ATTITUDES, PRODUCTS
from boresight.pipeline.tools.export.resample import Times, at_times, every, resample
from boresight.pipeline.tools.export.segments import BREAKING_EVENTS, Piece, Signs, has_health, pieces
from boresight.schemas import records
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.time import EARLIEST, LATEST

_WORKED_OUT = {"measurements": measurements.measurements, "comparison": comparison, "daily": daily}


@dataclass(frozen=True)
class Selection:
    archive: Archive
    product: str = "estimates"
    spacecraft: tuple[str, ...] = ()  # all, if empty
    start_ns: int | None = None
    end_ns: int | None = None  # included
    step_ns: int | None = None
    at_ns: Ints | None = None  # sorted, each once
    max_gap_ns: int | None = None
    skip: tuple[str, ...] = ()  # health states
    relative_to: str | None = None
    instruments: tuple[str, ...] = ()
    origin_ns: int | None = None  # of the steps, if not the start

    def __post_init__(self) -> None:
        if self.product not in PRODUCTS:
            raise UsageError(f'there is no product "{self.product}".{did_you_mean(self.product, PRODUCTS)}')
        if self.product == "dead_letters" and (self.spacecraft or (self.start_ns, self.end_ns) != (None, None)):
            raise UsageError("dead letters have no spacecraft and no time to select them by")
        if self.step_ns is not None and self.at_ns is not None:
            raise UsageError("give either a step or time tags, not both")
        if self.is_resampled and self.product not in (*ATTITUDES, "orbit"):
            raise UsageError(f"only {', '.join(ATTITUDES)} and orbit can be resampled, not {self.product}")
        if self.skip and self.product not in ATTITUDES:
            raise UsageError(f"{self.product} have no health to skip by")
        for state in set(self.skip) - set(HEALTH):
            raise UsageError(f'there is no health "{state}".{did_you_mean(state, HEALTH)}')
        if self.relative_to not in (None, *RELATIVE_FRAMES):
            raise UsageError(f'rows can be relative to {" or ".join(RELATIVE_FRAMES)}, not "{self.relative_to}"')
        is_fixed_orbit = (self.product, self.relative_to, self.instruments) == ("orbit", "itrf", ())
        if self._is_viewed and self.product not in ATTITUDES and not is_fixed_orbit:
            raise UsageError(f"only {', '.join(ATTITUDES)} take that frame or an instrument, not {self.product}")
        if self._range[0] > self._range[1]:
            raise UsageError("the start is after the end")
        if self.spacecraft:
            known = {*self.archive.mission.by_name, *self._stored_names()}
            for name in set(self.spacecraft) - known:
                raise UsageError(f'there is no spacecraft "{name}".{did_you_mean(name, known)}')

    @cached_property
    def schema(self) -> pa.Schema:
        if self.product in ATTITUDES and self._is_viewed:
            from boresight.pipeline.tools.export.views import view_schema  # which loads scipy and the estimators

            return view_schema(self._own_schema, self.relative_to, self.instruments)
        return self._own_schema

    @property
    def is_resampled(self) -> bool:
        return self.step_ns is not None or self.at_ns is not None

    def names(self) -> list[str]:
        """The chosen spacecraft that have rows."""
        return sorted(name for name in self._stored_names() if name in self.spacecraft or not self.spacecraft)

    def days(self) -> dict[str, "Selection"]:
        """The same rows, for each UTC day on which there may be any."""
        (start, end), found = self._range, {}
        stored = {self.product, PRODUCTS[self.product][1]}
        dates = {
            date for name in self.names() for each in stored for date in dates_to_read(self.archive.path, each, name)
        }
        for day in map(Day.named, sorted(dates)):
            first, last = max(start, day.start_ns), min(end, day.end_ns)
            at = None if self.at_ns is None else self.at_ns[(self.at_ns >= first) & (self.at_ns <= last)]
            if first <= last and (at is None or len(at)):
                found[day.date] = replace(self, start_ns=first, end_ns=last, at_ns=at, origin_ns=self.start_ns)
        return found

    def batches(self, with_hindsight: bool = False) -> Iterator[pa.RecordBatch]:
        """`with_hindsight`, attitudes are `diverged` from each fault's onset. Resampled ones never have those rows."""
        if self.product == "dead_letters":
            yield from self.archive.batches(self.product)
            return
        for name in self.names():
            if self.product == "orbit":
                yield from self._orbit(name)
            elif self.is_resampled:
                yield from (piece.rows for piece in self.pieces(name))
            elif self.product in ATTITUDES:
                stored = self._stored(name, *self._range)
                if with_hindsight:
                    stored = map(hindsight(self.archive, self.product, name, *self._range).marked, stored)
                kept = (rows.filter(~has_health(rows, self.skip)) for rows in stored) if self.skip else stored
                yield from (rows for rows, _ in self._finished(name, (Piece(rows, True) for rows in kept if len(rows))))
            else:
                yield from self._stored(name, *self._range)

    def pieces(self, name: str) -> Iterator[Piece]:
        """One spacecraft's attitude in segments, without its lost rows."""
        start, end = self._range
        if self.at_ns is not None and len(self.at_ns):
            start, end = max(start, int(self.at_ns[0])), min(end, int(self.at_ns[-1]))
        # The first and last wanted times lie between rows that may be outside the range.
        margin = (self.max_gap_ns or LONGEST_STEP_NS) if self.is_resampled else 0
        wider = max(start - margin, EARLIEST), min(end + margin, LATEST)
        known = hindsight(self.archive, self.product, name, *wider, self.max_gap_ns)
        breaks = np.union1d(self._breaks(name, *wider), known.uncounted)
        found = pieces(map(known.marked, self._stored(name, *wider)), breaks, self.max_gap_ns, self.skip)
        if self.is_resampled:
            times = self._times()
            found = resample(found, lambda first, last: times(max(first, start), min(last, end)))
        count = 0
        for piece in self._finished(name, found):
            count += len(piece.rows)
            yield piece
        if self.at_ns is not None and count < len(self.at_ns):
            message = "time tags outside the data, in a gap or while the attitude is lost have no row"
            structlog.get_logger().warning(message, spacecraft=name, left_out=len(self.at_ns) - count)
        if uncounted := np.count_nonzero((known.uncounted > start) & (known.uncounted <= end)):
            message = "the body may have made whole turns between some rows, so nothing is interpolated there"
            structlog.get_logger().warning(message, spacecraft=name, steps=int(uncounted))

    @property
    def _range(self) -> tuple[int, int]:
        return EARLIEST if self.start_ns is None else self.start_ns, LATEST if self.end_ns is None else self.end_ns

    @property
    def _is_viewed(self) -> bool:
        return bool(self.relative_to or self.instruments)

    @cached_property
    def _own_schema(self) -> pa.Schema:
        if self.product == "measurements":
            return measurements.schema_for(self.archive.mission)
        return records.plain(PRODUCTS[self.product][0])

    def _finished(self, name: str, found: Iterable[Piece]) -> Iterator[Piece]:
        if self._is_viewed:
            from boresight.pipeline.tools.export.views import viewed

            found = viewed(found, self.archive, name, self.relative_to, self.instruments, self.schema)
        signs = Signs(start_positive=bool(self.relative_to))
        return (Piece(signs(rows), begins) for rows, begins in found)

    def _times(self) -> Times:
        origin = self.start_ns if self.origin_ns is None else self.origin_ns
        return every(self.step_ns or 1, origin) if self.at_ns is None else at_times(self.at_ns)

    def _orbit(self, name: str) -> Iterator[pa.RecordBatch]:
        """At the times of the estimates; or at others, which a step counts out from the first estimate to the last."""
        from boresight.pipeline.tools.export.orbit import orbit

        times = (rows["tai_ns"].to_numpy() for rows in self.archive.batches("estimates", name, *self._range))
        if self.is_resampled:
            first, last = self._range if self.step_ns is None else extent(self.archive.path, "estimates", name)
            wanted = self._times()(max(first, self._range[0]), min(last, self._range[1]))
        return orbit(self.archive, name, wanted if self.is_resampled else times, self.relative_to == "itrf")

    def _stored_names(self) -> list[str]:
        names = self.archive.spacecraft(PRODUCTS[self.product][1])
        return sorted({*names, *self.archive.spacecraft("daily")}) if self.product == "daily" else names

    def _stored(self, name: str, start: int, end: int) -> Iterator[pa.RecordBatch]:
        if self.product == "smoothed":
            from boresight.pipeline.tools.export.smoothed import smoothed

            batches = smoothed(self.archive, name, start, end)
        elif self.product in _WORKED_OUT:
            batches = _WORKED_OUT[self.product](self.archive, name, start, end)
        else:
            batches = self.archive.batches(self.product, name, start, end)
        return (batch.cast(self._own_schema) for batch in batches if len(batch))

    def _breaks(self, name: str, start: int, end: int) -> Ints:
        kinds, times = pa.array(BREAKING_EVENTS), [np.empty(0, np.int64)]
        for events in self.archive.batches("events", name, start, end):
            times.append(events["tai_ns"].filter(pc.is_in(events["kind"], kinds)).to_numpy())
        return np.concatenate(times)
