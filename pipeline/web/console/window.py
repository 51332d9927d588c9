"""A stretch of one spacecraft's history: the archive's rows, then newer ones from the bus, then live estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.web.console.history import EVENT_FIELDS, History
from boresight.pipeline.web.console.recent import Watched
from boresight.pipeline.web.console.thinning import unix_seconds
from boresight.schemas.mission.model import Spacecraft
from boresight.schemas.time import SECOND

BUCKETS, EVENTS = 800, 100
_CALIBRATION_LEAD_NS = 120 * SECOND  # it has a row a minute, so a short stretch needs the rows before it


class Window:
    def __init__(self, archive: Archive, craft: Spacecraft, watched: Watched, start_ns: int, end_ns: int) -> None:
        self._archive, self._craft, self._watched = archive, craft, watched
        self._start_ns, self._end_ns = start_ns, end_ns
        self._archived_until: dict[str, float] = {}

    def to_json(self) -> dict[str, Any]:
        history = History(self._archive, self._craft, self._end_ns - self._start_ns, BUCKETS, EVENTS)
        live_from = self._start_ns
        for batch in self._batches("estimates", self._start_ns):
            history.add_estimates(batch)
            live_from = _last_ns(batch) + 1
        settled = history.health.total()
        for batch in self._batches("live", live_from):
            history.add_estimates(batch)
        for batch in self._batches("innovations", self._start_ns):
            history.add_innovations(batch)
        for batch in self._batches("calibration", self._start_ns - _CALIBRATION_LEAD_NS):
            history.add_calibration(batch)
        for batch in self._events().to_batches():
            history.add_events(batch)
        return {
            "start": unix_seconds(self._start_ns),
            "end": unix_seconds(self._end_ns),
            "live_from": unix_seconds(live_from) if history.health.total() > settled else None,
            "archived_until": self._archived_until.get("estimates"),
            **history.to_json(),
        }

    def _batches(self, product: str, start_ns: int) -> Iterator[pa.RecordBatch]:
        """Where both have rows the archive's count: the bus drops what is archived, perhaps before it was seen."""
        for batch in self._archive.batches(product, self._craft.name, start_ns, self._end_ns):
            yield batch
            self._archived_until[product] = unix_seconds(_last_ns(batch))
            start_ns = _last_ns(batch) + 1
        yield from filter(len, self._recent(product, start_ns).combine_chunks().to_batches())

    def _events(self) -> pa.Table:
        """Several stages write them, and each is archived at its own pace, so no one time divides the two."""
        stored = self._archive.table("events", self._craft.name, self._start_ns, self._end_ns)
        both = pa.concat_tables([stored, self._recent("events", self._start_ns)])
        numbered = both.append_column("row", pa.array(np.arange(len(both))))
        distinct = numbered.group_by(EVENT_FIELDS, use_threads=False).aggregate([("row", "min")])
        return distinct.sort_by([("tai_ns", "ascending"), ("row_min", "ascending")])

    def _recent(self, product: str, start_ns: int) -> pa.Table:
        rows = self._watched.table(product)
        times = rows["tai_ns"].to_numpy()
        return rows[times.searchsorted(start_ns) : times.searchsorted(self._end_ns, side="right")]


def _last_ns(batch: pa.RecordBatch) -> int:
    return batch["tai_ns"][-1].as_py()
