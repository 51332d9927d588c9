"""One day of one spacecraft in a few dozen numbers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.estimators import HEALTH
from boresight.pipeline.core.gaps import are_gaps
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.daily.days import Day
from boresight.pipeline.tools.export.segments import RATE, SIGMA, has_health, is_lost, matrix
from boresight.schemas import records
from boresight.schemas.time import unix_from_tai

SCHEMA = records.plain(records.DAILY)
INPUTS = ("estimates", "innovations", "calibration", "events")
_BIAS, _RESIDUAL = (tuple(f"{name}_{axis}" for axis in "xyz") for name in ("bias", "residual"))


class _Row(NamedTuple):
    sensor: str | None
    statistic: str
    value: float
    sigma: float | None = None


def statistics(archive: Archive, name: str, day: Day) -> pa.Table:
    """A statistic that does not apply, such as a bias with no gyro, has no row."""

    def read(product: str, *columns: str) -> pa.Table:
        batches = list(archive.batches(product, name, day.start_ns, day.end_ns, columns))
        return pa.Table.from_batches(batches) if batches else pa.table({})

    rows = [
        *_of_estimates(read("estimates", "tai_ns", "health", *SIGMA, *RATE, *_BIAS), day),
        *_of_events(read("events", "severity")),
        *_of_innovations(read("innovations", "sensor", "nis", "dof", "accepted", *_RESIDUAL)),
        *_of_calibration(read("calibration", "sensor", "parameter", "value", "sigma")),
    ]
    common = {"spacecraft": name, "tai_ns": day.start_ns, "time": int(unix_from_tai(day.start_ns))}
    return pa.Table.from_pylist([common | row._asdict() for row in rows if np.isfinite(row.value)], SCHEMA)


def _of_estimates(rows: pa.Table, day: Day) -> Iterator[_Row]:
    yield _Row(None, "estimates", len(rows))
    if not len(rows):
        yield _Row(None, "coverage", 0.0)
        return
    # A row stands for the time until the next, or until midnight, unless that step is a gap.
    steps = np.diff(rows["tai_ns"].to_numpy(), append=day.end_ns + 1)
    covered, length = np.where(are_gaps(steps), 0, steps), day.end_ns + 1 - day.start_ns
    yield _Row(None, "coverage", covered.sum() / length)
    for health in HEALTH:
        yield _Row(None, health, covered[has_health(rows, [health])].sum() / length)
    is_sound = ~is_lost(rows) & ~has_health(rows, ["initializing"])
    sound = rows if is_sound.all() else rows.filter(is_sound)
    if len(sound):
        sigma = np.max([sound[axis].to_numpy() for axis in SIGMA], axis=0)
        yield _Row(None, "sigma_median", float(np.median(sigma)))
        yield _Row(None, "sigma_max", sigma.max())
        yield _Row(None, "rate_max", np.linalg.norm(matrix(sound, RATE), axis=1).max())
        yield from (_Row(None, axis, pc.mean(sound[axis]).as_py()) for axis in _BIAS if sound[axis].drop_null())


def _of_events(rows: pa.Table) -> Iterator[_Row]:
    severities = rows["severity"].to_pylist() if len(rows) else []
    yield from (_Row(None, f"{severity}_events", severities.count(severity)) for severity in ("warning", "critical"))


def _of_innovations(rows: pa.Table) -> Iterator[_Row]:
    for sensor in sorted(rows["sensor"].unique().to_pylist()) if len(rows) else ():
        own = rows.filter(pc.field("sensor") == sensor)
        accepted = own.filter(own["accepted"])
        squares = np.nansum(matrix(own, _RESIDUAL) ** 2, axis=1)
        yield _Row(sensor, "innovations", len(own))
        yield _Row(sensor, "rejected", 1 - len(accepted) / len(own))
        if (dof := pc.sum(accepted["dof"]).as_py()) and (nis := pc.sum(accepted["nis"]).as_py()) is not None:
            yield _Row(sensor, "nis", nis / dof)
        yield _Row(sensor, "residual_median", np.sqrt(np.median(squares)))
        yield _Row(sensor, "residual_max", np.sqrt(squares.max()))


def _of_calibration(rows: pa.Table) -> Iterator[_Row]:
    if len(rows):
        last = rows.group_by(["sensor", "parameter"], use_threads=False).aggregate(
            [("value", "last"), ("sigma", "last")]
        )
        for row in last.to_pylist():
            yield _Row(row["sensor"], row["parameter"], row["value_last"], row["sigma_last"])
