"""The `smoothed` product, which is computed from the archive's measurements when it is asked for."""

import tempfile
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.estimators import check_smoothable, smooth
from boresight.pipeline.core.filters import build_timeline
from boresight.pipeline.core.partitions import PartitionIndex
from boresight.pipeline.core.product_records import Rows, attitude_batch
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.daily.days import RUN_IN_NS, RUN_OUT_NS
from boresight.schemas import records
from boresight.schemas.errors import BoresightError, UsageError, did_you_mean

_SCHEMA = records.plain(records.SMOOTHED)


class _Revisions:
    """The revisions of stored estimates, for times that are asked for in order."""

    def __init__(self, estimates: Iterator[pa.RecordBatch]) -> None:
        self._estimates = estimates
        self._times, self._revisions = np.empty(0, np.int64), np.empty(0, np.int32)

    def at(self, tai_ns: NDArray[np.int64]) -> NDArray[np.int32]:
        """Each time's own; or, where the archive lacks that estimate, the one before."""
        found = np.zeros(len(tai_ns), np.int32)
        while True:
            before = self._times.searchsorted(tai_ns, side="right") - 1
            found[before >= 0] = self._revisions[before[before >= 0]]
            if len(self._times) and self._times[-1] >= tai_ns[-1]:
                return found
            if (batch := next(self._estimates, None)) is None:
                return found
            self._times, self._revisions = batch["tai_ns"].to_numpy(), batch["revision"].to_numpy()


def smoothed(
    archive: Archive, spacecraft: str, start_ns: int | None = None, end_ns: int | None = None
) -> Iterator[pa.RecordBatch]:
    """Rows in time order, from `start_ns` to `end_ns` inclusive. Some hours around that range improve them too."""
    mission = archive.mission
    if not (craft := mission.by_name.get(spacecraft)):
        hint = did_you_mean(spacecraft, mission.by_name)
        raise UsageError(f'{archive.path}: the mission as last run has no spacecraft "{spacecraft}" to smooth.{hint}')
    chosen, partition_index = build_timeline(mission, craft), PartitionIndex(mission.with_spacecraft((craft,)))
    try:
        check_smoothable(chosen)
    except ValueError as error:
        raise UsageError(f'spacecraft "{spacecraft}": {error}') from None
    estimator = pa.array([chosen.name]).dictionary_encode()
    revisions = _Revisions(archive.batches("estimates", spacecraft, start_ns, end_ns))
    samples = archive.samples(
        spacecraft, None if start_ns is None else start_ns - RUN_IN_NS, None if end_ns is None else end_ns + RUN_OUT_NS
    )
    try:
        with tempfile.TemporaryFile() as spill:
            for block in smooth(chosen, samples, start_ns=start_ns, end_ns=end_ns, spill=spill):
                rows = Rows()
                rows.add(0, 0, *block)
                batch = attitude_batch(records.SMOOTHED, partition_index, estimator, rows.joined()).drop_columns(
                    "revision"
                )
                yield batch.append_column("revision", pa.array(revisions.at(block.tai_ns))).cast(_SCHEMA)
    except OSError as error:
        place = error.filename or f"a temporary file in {tempfile.gettempdir()} (TMPDIR)"
        raise BoresightError(f'cannot smooth "{spacecraft}": {place}: {error.strerror or error}') from None
