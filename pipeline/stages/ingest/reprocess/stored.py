"""A spacecraft's stored samples, less those whose bytes are decoded again."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators import TIME
from boresight.pipeline.core.partitions import UNKNOWN, PartitionIndex
from boresight.pipeline.core.sample_records import read_samples
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Arrivals, Chunk
from boresight.pipeline.stages.ingest.convert import converter_for
from boresight.pipeline.stages.ingest.reprocess.index import KeptIndex
from boresight.pipeline.stages.ingest.reprocess.overlaps import OldOverlaps
from boresight.pipeline.stages.ingest.reprocess.progress import DayLedger
from boresight.pipeline.storage.archive import Archive
from boresight.schemas import records
from boresight.schemas.mission import Mission, Spacecraft, Tap
from boresight.schemas.time import EARLIEST, LATEST, now_ns, utc_text

log = structlog.get_logger()
_KNOWN_WRONG = (records.LEAPT, records.STEPPED, records.ROLLED_OVER, records.OVERLAPPING)


def stored_samples(
    archive: Archive, mission: Mission, tap: Tap, ledger: DayLedger, kept: KeptIndex, overlaps: OldOverlaps
) -> Iterator[Chunk]:
    """Each counts as one row: decoded, or ignored if the mission no longer has its sensor."""
    craft, count, first, last = tap.spacecraft, 0, LATEST, EARLIEST
    partition_index = PartitionIndex(mission.with_spacecraft((craft,)))
    partition_index.width = mission.width
    old = next((old for old in archive.mission.spacecraft if old.name == craft.name), craft)
    is_alike = _decodes_alike(old, craft) and old.changes == craft.changes
    for product in ("measurements", "set_aside"):
        for batch in (batch for batch, is_new in ledger.batches(product, craft.name) if is_new):
            columns = batch.select(records.MEASUREMENTS.names).cast(records.MEASUREMENTS)
            known, samples = read_samples(columns, partition_index)
            wanted = (known != UNKNOWN) & ~kept.replaces(tap.index, samples)
            if len(times := samples[wanted, TIME]):
                count, first, last = count + len(times), min(first, times[0]), max(last, times[-1])
            if product == "measurements" and is_alike:  # the bytes that stand for such a one may be the other pass's
                wanted |= (known != UNKNOWN) & overlaps.outlasted(tap.index, samples)
            samples = samples[wanted]
            arrivals = Arrivals(
                np.full(len(samples), tap.index, np.int32), samples, np.full(len(samples), NOT_RECEIVED)
            )
            chunk = Chunk(arrivals, decoded=len(samples), ignored=int(np.count_nonzero(known == UNKNOWN)))
            if product == "set_aside":
                _keep_aside(chunk, batch.column("reason").filter(wanted), craft)
                overlaps.screen(chunk, is_decoded_again=False)
            ledger.enter(product, craft.name, batch)
            yield chunk
    if count:
        _say_not_decoded(old, craft, f"{count} samples from {utc_text(first)} to {utc_text(last)}")


def _keep_aside(chunk: Chunk, reasons: pa.Array, craft: Spacecraft) -> None:
    """Tags that were known to be wrong still are."""
    coded, wrong = reasons.dictionary_encode(), {}
    for code, reason in enumerate(coded.dictionary.to_pylist()):
        own = coded.indices.to_numpy() == code
        if reason == records.FUTURE:
            wrong[reason] = np.flatnonzero(own & (chunk.arrivals.samples[:, TIME] > now_ns()))
        elif craft.check_clock and reason.startswith(_KNOWN_WRONG):
            wrong[reason] = np.flatnonzero(own)
    chunk.move_aside(wrong)


def _say_not_decoded(old: Spacecraft, craft: Spacecraft, which: str) -> None:
    is_live = any(source.is_live for source in (*old.sources, *craft.sources))
    say = log.warning if is_live or not _decodes_alike(old, craft) else log.info
    advice = "" if is_live else " To decode files again, run them with a new --out and without --reprocess."
    say(
        f"No bytes were kept of {which}, so they are taken as they were stored: a change of fields, units, order, "
        f"time or correlation does not reach them.{advice}",
        spacecraft=craft.name,
    )


def _decodes_alike(old: Spacecraft, new: Spacecraft) -> bool:
    sensors = {sensor.name: sensor for sensor in old.sensors}
    pairs = [(sensors[sensor.name], sensor) for sensor in new.sensors if sensor.name in sensors]
    layouts = [[source.packets for source in craft.sources] for craft in (old, new)]
    # Sensors that are spelled alike share a converter.
    are_alike = all(converter_for(one, 0, 0) is converter_for(other, 0, 0) for one, other in pairs)
    return are_alike and layouts[0] == layouts[1] and old.correlation == new.correlation
