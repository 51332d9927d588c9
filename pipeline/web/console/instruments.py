"""Where a spacecraft's instruments point. That costs too much to work out for every row, so rows are sampled."""

from typing import Any

import numpy as np
import pyarrow as pa

from boresight.pipeline.core.pointing import POINTING, pointing
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.orbit import StoredOrbit
from boresight.pipeline.web.console.thinning import Series
from boresight.schemas.mission.model import Spacecraft
from boresight.schemas.time import SECOND

_ROWS_IN_A_BUCKET = 3
_LONGEST_STEP_NS = 60 * SECOND  # 4 deg of a low orbit


class PointingSeries:
    def __init__(self, archive: Archive, craft: Spacecraft, buckets: int, span_ns: int) -> None:
        self._orbit = StoredOrbit(archive, craft)
        self._series = [(instrument, Series(POINTING, buckets)) for instrument in craft.instruments]
        self._step_ns = min(max(span_ns // (_ROWS_IN_A_BUCKET * buckets), 1), _LONGEST_STEP_NS)
        self._last_slot = np.iinfo(np.int64).min

    def add(self, estimates: pa.RecordBatch) -> None:
        slots = estimates["tai_ns"].to_numpy() // self._step_ns
        rows = estimates.filter(slots != np.append(self._last_slot, slots[:-1]))
        self._last_slot = slots[-1]
        if len(rows):
            orbit = self._orbit.at(tai_ns := rows["tai_ns"].to_numpy())
            for instrument, series in self._series:
                columns = pointing(rows, instrument, orbit)
                series.add(tai_ns, np.vstack([columns[name] for name in POINTING]))

    def to_json(self) -> list[dict[str, Any]]:
        return [
            {"instrument": instrument.name, "step": self._step_ns / SECOND, **found}
            for instrument, series in self._series
            if (found := series.to_json())
        ]
