"""The offset between the gyro's clock and an attitude sensor's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from boresight.pipeline.tools.setup.checking.edits import time_edit
from boresight.pipeline.tools.setup.checking.findings import Edit
from boresight.pipeline.tools.setup.checking.search import Hypothesis, Search
from boresight.schemas.mission.sensors import Gyro, Quaternion, Vector
from boresight.schemas.time import SCALES, tai_from_count

_LEAST_OFFSET = 0.002  # s


@dataclass(frozen=True)
class Timing:
    search: Search
    gyro: Gyro
    sensor: Quaternion | Vector
    tai_ns: int  # a time in the data, for the leap seconds

    def offset(self, hypothesis: Hypothesis) -> float:
        """The offset that the data insists on, or else zero. Of several, as periodic motion gives, the smallest."""
        search, misfits = self.search, self.search.offset_misfits(hypothesis)
        starts = (hypothesis.offset, *sorted(misfits, key=misfits.__getitem__)[:3])
        found = {
            t: search.offset_misfit(hypothesis, t) for t in (search.best_offset(hypothesis, near) for near in starts)
        }
        best = min(found, key=found.__getitem__)
        gain = search.decisive_gain(replace(hypothesis, offset=best), best)
        nearest = min((t for t in found if found[t] <= found[best] + gain / 2), key=abs)
        offset = best if abs(best - nearest) < abs(best) / 2 else nearest
        is_real = misfits[0.0] - found[best] > gain and abs(offset) > max(_LEAST_OFFSET, search.integral.period / 10)
        return offset if is_real else 0.0

    def bound(self, hypothesis: Hypothesis) -> float:
        """The smallest offset that the data rules out both ways."""
        misfits = self.search.offset_misfits(hypothesis)
        best = min(misfits, key=misfits.__getitem__)
        gains = {t: self.search.decisive_gain(hypothesis, t - best) for t in misfits if abs(t) > abs(best)}
        ruled_out = [t for t, gain in gains.items() if misfits[t] > misfits[best] + gain]
        early, late = (min((abs(t) for t in ruled_out if t * side > 0), default=math.inf) for side in (1, -1))
        return max(early, late, self.search.integral.period / 10)

    def causes(self, offset: float) -> Iterator[Edit]:
        """Other keys that would shift the times by this much."""
        for sensor, shift in ((self.sensor, offset), (self.gyro, -offset)):
            written = tai_from_count(self.tai_ns, sensor.time.scale or "utc")
            for scale in (scale for scale in SCALES if scale != "tdb"):  # which is within 2 ms of "tt"
                if abs(shift) > 1 and abs((tai_from_count(self.tai_ns, scale) - written) * 1e-9 - shift) < 0.3:
                    yield time_edit(sensor, scale=scale)
