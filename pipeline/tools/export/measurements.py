"""The `measurements` product, with a column for each of a sample's values."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.export.products import MEASUREMENTS
from boresight.pipeline.tools.export.segments import with_columns
from boresight.schemas.mission import Mission
from boresight.schemas.time import unix_from_tai

_LEAST_WIDTH = 8  # any sample but that of a gyro with more axes, so also of a sensor that the mission no longer has


def schema_for(mission: Mission) -> pa.Schema:
    places = range(max(mission.width, _LEAST_WIDTH))
    return pa.schema([*MEASUREMENTS, *(pa.field(f"value_{place}", pa.float64()) for place in places)])


def measurements(archive: Archive, name: str, start_ns: int, end_ns: int) -> Iterator[pa.RecordBatch]:
    """Stored samples are padded with zeros to the mission's widest, which here become null."""
    sensors = archive.mission.sensors_of(name)
    names, widths = pa.array([s.name for s in sensors], pa.string()), pa.array([s.width for s in sensors], pa.int64())
    schema = schema_for(archive.mission)
    widest = len(schema) - len(MEASUREMENTS)
    for rows in archive.batches("measurements", name, start_ns, end_ns):
        padded = pc.list_slice(rows["values"], 0, widest, return_fixed_size_list=True)
        values = padded.flatten().to_numpy(zero_copy_only=False).reshape(-1, widest)
        width = widths.take(pc.index_in(rows["sensor"], names)).fill_null(widest).to_numpy()
        columns = {f"value_{place}": np.where(place < width, values[:, place], np.nan) for place in range(widest)}
        yield with_columns(rows, columns | {"time": unix_from_tai(rows["tai_ns"].to_numpy())}, schema)
