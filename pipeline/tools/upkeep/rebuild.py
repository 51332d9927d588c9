"""Making lost rows again, by putting a spacecraft's stored measurements through the stages that first made them."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators import TIME
from boresight.pipeline.bus.interface import FINDINGS, PRODUCTS
from boresight.pipeline.core.partitions import PartitionIndex
from boresight.pipeline.core.sample_records import sample_batch
from boresight.pipeline.runtime.stage import Context, InputBatch, Stage, Step
from boresight.pipeline.stages.estimate.stage import Estimate
from boresight.pipeline.stages.monitor.stage import Monitor
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.compactor import outside
from boresight.pipeline.storage.layout import parts_in
from boresight.pipeline.storage.losses import Loss, losses
from boresight.pipeline.storage.survey import newest_ns
from boresight.schemas import records
from boresight.schemas.mission import Mission
from boresight.schemas.products import STORED
from boresight.schemas.time import DAY

log = structlog.get_logger()
Batches = dict[str, pa.RecordBatch]
_MOST_SIGMAS = 3.0


def rebuild(root: Path, name: str, lost: list[Loss]) -> list[tuple[Loss, pa.Table]]:
    """The rows of those of one spacecraft's losses that its measurements can give.

    The filter runs from the first stored measurement, so under the same settings it gives the same bits.
    """
    archive = Archive(root)
    mission = archive.mission.with_spacecraft(tuple(c for c in archive.mission.spacecraft if c.name == name))
    lost = [loss for loss in lost if mission.spacecraft and _has_measurements(root, loss)]
    if not lost:
        return []
    witnesses = {loss: _nearest_estimate(archive, name, loss) for loss in lost}
    end_ns = max(max([loss.part.last, *witness["tai_ns"].to_pylist()]) for loss, witness in witnesses.items())
    pieces: dict[Loss, list[pa.RecordBatch]] = {loss: [] for loss in lost}
    confirmed = {loss for loss, witness in witnesses.items() if not len(witness)}
    for made in _replay(archive, mission, end_ns, monitors=any(loss.part.writer == FINDINGS for loss in lost)):
        for loss in lost:
            if rows := made[loss.part.writer].get(loss.place.product):
                pieces[loss].append(rows.filter(~outside(rows.column("tai_ns").to_numpy(), loss.ranges)))
            if loss not in confirmed and _agrees(witnesses[loss], made[PRODUCTS].get("estimates")):
                confirmed.add(loss)
    rebuilt = []
    for loss in lost:
        schema = STORED[loss.place.product].schema
        rows = pa.Table.from_batches(pieces[loss], schema).cast(records.plain(schema)).sort_by("tai_ns")
        is_whole = loss.ranges == ((loss.part.first, loss.part.last),)
        if loss not in confirmed:
            log.warning(f"{loss.what} cannot be rebuilt: the mission as it is gives another attitude", spacecraft=name)
        elif loss.place.product != "events" and is_whole and len(rows) < loss.part.rows:
            log.warning(f"{loss.what} cannot be rebuilt: the measurements give only {len(rows):,}", spacecraft=name)
        else:
            rebuilt.append((loss, _with_revision(rows, max([0, *witnesses[loss]["revision"].to_pylist()]))))
    return rebuilt


def _has_measurements(root: Path, loss: Loss) -> bool:
    product, name, day = loss.place
    return (
        loss.part.writer in {PRODUCTS, FINDINGS}.intersection(STORED[product].replaced_from)
        and bool(parts_in(root / "measurements" / name / day))
        and newest_ns(root, "measurements", name) >= loss.part.last
        and not any(each.overlaps(loss.part.first, loss.part.last) for each in losses(root, f"measurements/{name}"))
    )


def _nearest_estimate(archive: Archive, name: str, loss: Loss) -> pa.Table:
    """The last stored before the loss, or else the first from there on: one row, or none."""
    before = archive.table("estimates", name, loss.part.first - DAY, loss.part.first - 1)
    return before[-1:] if len(before) else archive.table("estimates", name, loss.part.first, loss.part.last + DAY)[:1]


def _agrees(witness: pa.Table, estimates: pa.RecordBatch | None) -> bool:
    """If a mounting has been changed since, the rows would come out wrong and look right."""
    [stored] = witness.drop_columns("time").to_pylist()
    if estimates is None or not (at := np.flatnonzero(estimates["tai_ns"].to_numpy() == stored["tai_ns"])).size:
        return False
    [made] = estimates.slice(at[0], 1).drop_columns("time").to_pylist()
    one, other = (np.array([row[f"q{axis}"] for axis in "xyzw"]) for row in (stored, made))
    angle = 2 * min(np.linalg.norm(one - other), np.linalg.norm(one + other))
    return bool(angle <= _MOST_SIGMAS * np.linalg.norm([stored[f"sigma_a{axis}"] for axis in "xyz"]))


def _with_revision(rows: pa.Table, revision: int) -> pa.Table:
    if "revision" not in rows.schema.names:
        return rows
    column = pa.array(np.full(len(rows), revision, np.int32))
    return rows.set_column(rows.schema.get_field_index("revision"), "revision", column)


def _replay(archive: Archive, mission: Mission, end_ns: int, monitors: bool) -> Iterator[dict[str, Batches]]:
    """For each piece of the measurements, what would be sent on each topic."""
    index, [craft] = PartitionIndex(mission), mission.spacecraft
    estimate = Estimate(Context(mission, index, _NoStore(), Counter(), replaying=True))
    monitor = Monitor(Context(mission, index, _NoStore(), Counter(), replaying=True)) if monitors else None
    for samples in archive.samples(craft.name, None, end_ns):
        first, last = int(samples[0, TIME]), int(samples[-1, TIME])
        times = {"start_ns": first, "changed_ns": first, "end_ns": last, "horizon_ns": first}
        span = {"spacecraft": craft.name, "revision": 0, "rewind": False} | times
        measurements = sample_batch(records.MEASUREMENTS, index, np.zeros(len(samples), np.int32), samples)
        spans = pa.RecordBatch.from_pylist([span], records.SPANS)
        products = _step(estimate, {"measurements": measurements, "spans": spans})
        yield {PRODUCTS: products, FINDINGS: _step(monitor, products) if monitor else {}}


def _step(stage: Stage, batches: Batches) -> Batches:
    outputs = stage.step(Step([InputBatch(batches, 0)], now=0.0, drained=False))
    return {records.kind_of(batch): batch for output in outputs for batch in output.batches}


class _NoStore:
    """Nothing is rewound or resumed, so no checkpoint need be kept."""

    def get(self, key: str) -> bytes | None:
        return None

    def put(self, key: str, value: bytes) -> None:
        pass

    def delete(self, key: str) -> None:
        pass

    def keys(self, start: str, stop: str) -> list[str]:
        return []
