"""The rows that a user asks for: a product, some spacecraft, a time range, and perhaps other times."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import structlog

from boresight.estimators import HEALTH
from boresight.pipeline.core.gaps import LONGEST_STEP_NS
from boresight.pipeline.formats.timetags import Ints
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.export.resample import Times, every, listed, resample
from boresight.pipeline.tools.export.segments import BREAKING_EVENTS, Piece, Signs, has_health, pieces
from boresight.schemas import records
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.time import EARLIEST, LATEST

PRODUCTS = {
    "estimates": records.ESTIMATES,
    "live": records.LIVE,
    "smoothed": records.SMOOTHED,
    "innovations": records.INNOVATIONS,
    "calibration": records.CALIBRATION,
    "events": records.EVENTS,
    "dead_letters": records.DEAD_LETTERS,
}
ATTITUDES = ("estimates", "live", "smoothed")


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

    def __post_init__(self) -> None:
        if self.product not in PRODUCTS:
            raise UsageError(f'there is no product "{self.product}".{did_you_mean(self.product, PRODUCTS)}')
        if self.product == "dead_letters" and (self.spacecraft or (self.start_ns, self.end_ns) != (None, None)):
            raise UsageError("dead letters have no spacecraft and no time to select them by")
        if self.step_ns is not None and self.at_ns is not None:
            raise UsageError("give either a step or time tags, not both")
        if self.is_resampled and self.product not in ATTITUDES:
            raise UsageError(f"only {', '.join(ATTITUDES)} can be resampled, not {self.product}")
        if self.skip and self.product not in ATTITUDES:
            raise UsageError(f"{self.product} have no health to skip by")
        for state in set(self.skip) - set(HEALTH):
            raise UsageError(f'there is no health "{state}".{did_you_mean(state, HEALTH)}')
        if self._range[0] > self._range[1]:
            raise UsageError("the start is after the end")
        if self.spacecraft:
            known = {craft.name for craft in self.archive.mission.spacecraft}.union(self._stored_names())
            for name in set(self.spacecraft) - known:
                raise UsageError(f'there is no spacecraft "{name}".{did_you_mean(name, known)}')

    @property
    def schema(self) -> pa.Schema:
        return records.plain(PRODUCTS[self.product])

    @property
    def is_resampled(self) -> bool:
        return self.step_ns is not None or self.at_ns is not None

    def names(self) -> list[str]:
        """The chosen spacecraft that have rows."""
        return sorted(name for name in self._stored_names() if name in self.spacecraft or not self.spacecraft)

    def batches(self) -> Iterator[pa.RecordBatch]:
        if self.product == "dead_letters":
            yield from self.archive.batches(self.product)
            return
        for name in self.names():
            if self.is_resampled:
                yield from (piece.rows for piece in self.pieces(name))
            elif self.product in ATTITUDES:
                stored = self._stored(name, *self._range)
                kept = (rows.filter(~has_health(rows, self.skip)) for rows in stored) if self.skip else stored
                yield from map(Signs(), filter(len, kept))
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
        found = pieces(self._stored(name, *wider), self._breaks(name, *wider), self.max_gap_ns, self.skip)
        if self.is_resampled:
            times = self._times()
            found = resample(found, lambda first, last: times(max(first, start), min(last, end)))
        signs, count = Signs(), 0
        for rows, begins in found:
            count += len(rows)
            yield Piece(signs(rows), begins)
        if self.at_ns is not None and count < len(self.at_ns):
            message = "time tags outside the data, in a gap or while the attitude is lost have no row"
            structlog.get_logger().warning(message, spacecraft=name, left_out=len(self.at_ns) - count)

    @property
    def _range(self) -> tuple[int, int]:
        return EARLIEST if self.start_ns is None else self.start_ns, LATEST if self.end_ns is None else self.end_ns

    def _times(self) -> Times:
        return every(self.step_ns or 1, self.start_ns) if self.at_ns is None else listed(self.at_ns)

    def _stored_names(self) -> list[str]:
        return self.archive.spacecraft("estimates" if self.product == "smoothed" else self.product)

    def _stored(self, name: str, start: int, end: int) -> Iterator[pa.RecordBatch]:
        if self.product == "smoothed":
            from boresight.pipeline.tools.export.smoothed import smoothed

            batches = smoothed(self.archive, name, start, end)
        else:
            batches = self.archive.batches(self.product, name, start, end)
        return (batch.cast(self.schema) for batch in batches if len(batch))

    def _breaks(self, name: str, start: int, end: int) -> Ints:
        kinds, times = pa.array(BREAKING_EVENTS), [np.empty(0, np.int64)]
        for events in self.archive.batches("events", name, start, end):
            times.append(events["tai_ns"].filter(pc.is_in(events["kind"], kinds)).to_numpy())
        return np.concatenate(times)
