"""Another output folder's stored measurements as the source, for reprocessing."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from boresight.estimators import TIME
from boresight.pipeline.core.partitions import UNKNOWN, PartitionIndex
from boresight.pipeline.core.sample_records import read_samples
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Arrivals, Chunk
from boresight.pipeline.storage.archive import Archive
from boresight.schemas import records
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.time import now_ns


def reading_from(archive: Archive, mission: Mission) -> Mission:
    """The mission with every source pointed at the archive, which makes them all finite."""
    path = str(archive.path.absolute())
    place = {"path": path, "url": None, "watch": False, "connect": False, "received": None}
    fleet = (
        craft.model_copy(update={"sources": tuple(s.model_copy(update=place) for s in craft.sources)})
        for craft in mission.spacecraft
    )
    return mission.with_spacecraft(tuple(fleet))


class StoredReader:
    """Each stored sample counts as one row: decoded, or ignored if the mission no longer has its sensor or it
    is from the future."""

    def __init__(self, archive: Archive, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self._archive, self._mission = archive, mission
        # A spacecraft with several sources is in several feeds, and is read by that of its first.
        self._taps = [tap for tap in feed.taps if tap.source is tap.spacecraft.sources[0]]
        self._rows: int = position["rows"] if position else 0
        self._chunks = self._read_from(self._rows)

    def read(self) -> Chunk | None:
        chunk = next(self._chunks, None)
        self._rows += chunk.decoded + chunk.ignored if chunk else 0
        return chunk

    def position(self) -> dict[str, Any]:
        return {"rows": self._rows}

    def progress(self) -> tuple[int, int]:
        return 0, 0

    def close(self) -> None:
        self._chunks = iter(())

    def _read_from(self, skip: int) -> Iterator[Chunk]:
        for tap in self._taps:
            partition_index = PartitionIndex(self._mission.with_spacecraft((tap.spacecraft,)))
            partition_index.width = self._mission.width
            for product in ("set_aside", "measurements"):
                for batch in self._archive.batches(product, tap.spacecraft.name):
                    batch, skip = batch[skip:], max(0, skip - len(batch))
                    if len(batch):
                        yield _chunk(batch, partition_index, tap.index)


def _chunk(batch: pa.RecordBatch, partition_index: PartitionIndex, index: int) -> Chunk:
    known, samples = read_samples(batch.select(records.MEASUREMENTS.names).cast(records.MEASUREMENTS), partition_index)
    wanted = known != UNKNOWN
    if "reason" in batch.schema.names:
        wanted &= (batch.column("reason").to_numpy(zero_copy_only=False) != records.FUTURE) | (
            samples[:, TIME] <= now_ns()
        )
    samples = samples[wanted]
    arrivals = Arrivals(np.full(len(samples), index, np.int32), samples, np.full(len(samples), NOT_RECEIVED))
    return Chunk(arrivals, decoded=len(samples), ignored=len(batch) - len(samples))
