"""Samples that the old folder set aside, and that contradict its measurements.

Of two passes for the same times the first to come is kept. Reprocessing reads them in another order, so the old
folder must say which that was.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pyarrow as pa

from boresight.estimators import TIME, VALUES, Samples
from boresight.pipeline.core.ordering import count_until
from boresight.pipeline.core.partitions import UNKNOWN, PartitionIndex
from boresight.pipeline.core.sample_records import read_samples
from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.contradictions import BACK_NS, FEWEST_SAMPLES, GAP_NS, Mask, are_among, contradicted
from boresight.schemas import records
from boresight.schemas.mission import Mission
from boresight.schemas.time import DAY


class OldOverlaps:
    def __init__(self, archive: Archive, mission: Mission) -> None:
        self._archive, self._mission = archive, mission
        names = set(archive.spacecraft("set_aside"))
        fleet = {index: craft for index, craft in enumerate(mission.spacecraft) if craft.name in names}
        self._checked = {index for index, craft in fleet.items() if craft.check_clock}
        tables = {craft.name: craft.correlation for craft in archive.mission.spacecraft}
        # Other correlation tables may have moved the pass that came first, and then the two no longer meet.
        self._timed_alike = {index for index, craft in fleet.items() if craft.correlation == tables.get(craft.name)}
        self._of_day = lru_cache(max(2 * len(fleet), 16))(self._find)

    def screen(self, chunk: Chunk, is_decoded_again: bool) -> None:
        """Set them aside, if the chunk has any."""
        spacecraft, samples, _ = chunk.arrivals
        wrong, checked = np.zeros(len(samples), bool), self._checked
        for index in (checked & self._timed_alike if is_decoded_again else checked) & set(
            np.unique(spacecraft).tolist()
        ):
            own = np.flatnonzero(spacecraft == index)
            for day in np.unique(samples[own, TIME] // DAY).tolist():
                if len(known := self._of_day(index, day)):
                    wrong[own] |= are_among(samples[own], known)
        chunk.move_aside({records.OVERLAPPING: np.flatnonzero(wrong)})

    def outlasted(self, index: int, samples: Samples) -> Mask:
        """Which stored samples have the very time and sensor of one that was set aside for contradicting them."""
        days = np.unique(samples[:, TIME] // DAY).tolist() if index in self._checked else []
        wrong = np.concatenate([samples[:0], *(self._of_day(index, day) for day in days)])
        return are_among(samples[:, :VALUES], wrong[:, :VALUES]) if len(wrong) else np.zeros(len(samples), bool)

    def _find(self, index: int, day: int) -> Samples:
        craft = self._mission.spacecraft[index]
        batches = self._archive.batches("set_aside", craft.name, day * DAY - GAP_NS, (day + 1) * DAY + GAP_NS)
        found, others = list[pa.RecordBatch](), list[pa.RecordBatch]()
        for batch in batches:
            is_found = batch.column("reason").to_numpy(zero_copy_only=False) == records.OVERLAPPING
            found.append(batch.filter(is_found))
            others.append(batch.filter(~is_found))
        wrong, aside = self._samples(index, found), self._samples(index, others)
        if not len(wrong) and len(aside) < FEWEST_SAMPLES:
            return wrong
        times = np.concatenate((wrong[:, TIME], aside[:, TIME]))
        first, last = int(times.min()) - BACK_NS, int(times.max()) + BACK_NS
        stored = self._samples(index, self._archive.batches("measurements", craft.name, first, last))
        wrong, aside = (each[~are_among(each, stored)] for each in (wrong, aside))  # repeats are set aside too
        return np.concatenate([wrong, *_contradicting(aside, stored)])

    def _samples(self, index: int, batches: Iterable[pa.RecordBatch]) -> Samples:
        partition_index = PartitionIndex(self._mission.with_spacecraft((self._mission.spacecraft[index],)))
        partition_index.width = self._mission.width
        parts = [np.empty((0, VALUES + self._mission.width), np.int64)]
        for batch in filter(len, batches):
            columns = batch.select(records.MEASUREMENTS.names).cast(records.MEASUREMENTS)
            known, samples = read_samples(columns, partition_index)
            parts.append(samples[known != UNKNOWN])
        return np.concatenate(parts)


def _contradicting(aside: Samples, stored: Samples) -> Iterable[Samples]:
    for stretch in filter(len, np.split(aside, np.flatnonzero(np.diff(aside[:, TIME]) > GAP_NS) + 1)):
        start, stop = count_until(stored, stretch[0, TIME] - BACK_NS), count_until(stored, stretch[-1, TIME] + BACK_NS)
        yield stretch[contradicted(stretch, stored[start:stop])]
