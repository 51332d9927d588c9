"""The `comparison` product: how far each sensor with `use = "compare"` was from the estimate, in one row."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import structlog

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.export.hindsight import hindsight
from boresight.pipeline.tools.export.products import COMPARISON
from boresight.pipeline.tools.export.segments import matrix
from boresight.schemas.time import unix_from_tai

_RESIDUAL, _SIGMA = (tuple(f"{name}_{axis}" for axis in "xyz") for name in ("residual", "sigma"))


def comparison(archive: Archive, name: str, start_ns: int, end_ns: int) -> Iterator[pa.RecordBatch]:
    """Times at which the estimate itself turned out to be wrong say nothing of the sensor, and are left out."""
    sensors = archive.mission.sensors_of(name)
    sums = {s.name: _Sums(getattr(s, "limit", None)) for s in sensors if s.is_compared}
    if not sums:
        structlog.get_logger().info('no sensor has use = "compare"', spacecraft=name)
        return
    known = hindsight(archive, "estimates", name, start_ns, end_ns)
    for rows in archive.batches("innovations", name, start_ns, end_ns):
        sound = rows.filter(~known.is_faulty(rows["tai_ns"].to_numpy()))
        for sensor, own in sums.items():
            own.add(sound.filter(pc.equal(sound["sensor"], sensor)))
    summaries = [{"spacecraft": name, "sensor": sensor} | own.summary() for sensor, own in sums.items() if own.count]
    for sensor in (sensor for sensor, own in sums.items() if not own.count):
        structlog.get_logger().warning("this sensor has nothing to compare", spacecraft=name, sensor=sensor)
    yield pa.RecordBatch.from_pylist(summaries, COMPARISON)


class _Sums:
    def __init__(self, limit: float | None) -> None:
        self.count, self._limit, self._beyond = 0, limit, 0
        self._sums = np.zeros((3, 3))  # for each axis: of the residual, of its square, and of its predicted variance
        self._largest = -1.0, 0

    def add(self, rows: pa.RecordBatch) -> None:
        if not len(rows):
            return
        residuals = matrix(rows, _RESIDUAL)
        angles = np.sqrt(np.nansum(residuals**2, axis=1))
        self.count += len(rows)
        self._beyond += int(np.count_nonzero(angles > (self._limit or np.inf)))
        self._sums += np.sum([residuals, residuals**2, matrix(rows, _SIGMA) ** 2], axis=1)
        self._largest = max(self._largest, (float(angles.max()), rows["tai_ns"][int(angles.argmax())].as_py()))

    def summary(self) -> dict[str, Any]:
        mean, mean_square, variance = self._sums / self.count
        by_axis = {"mean": mean, "std": np.sqrt(np.maximum(mean_square - mean**2, 0)), "sigma": np.sqrt(variance)}
        largest, tai_ns = self._largest
        return {
            "samples": self.count,
            "tai_ns": tai_ns,
            "time": int(unix_from_tai(tai_ns)),
            "largest": largest,
            "rms": np.sqrt(np.nansum(mean_square)),
            **{
                f"{key}_{axis}": value
                for key, values in by_axis.items()
                for axis, value in zip("xyz", values, strict=True)
                if np.isfinite(value)
            },
            "limit": self._limit,
            "beyond_limit": self._limit and self._beyond / self.count,
        }
