"""The `orbit` product: the position and velocity that Boresight used."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators import references
from boresight.pipeline.formats.timetags import Ints
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.orbit import StoredOrbit
from boresight.pipeline.tools.export.products import ORBIT
from boresight.pipeline.tools.export.views import check_orbit, described
from boresight.schemas.time import unix_from_tai


def orbit(archive: Archive, name: str, times: Iterable[Ints], is_earth_fixed: bool) -> Iterator[pa.RecordBatch]:
    check_orbit(craft := described(archive, name))
    stored, left_out = StoredOrbit(archive, craft), 0
    for tai_ns in filter(len, times):
        position, velocity = stored.at(tai_ns)
        gcrf_from_itrf = references.gcrf_from_itrf(tai_ns)
        over_ground = velocity - np.cross(references.earth_rate(gcrf_from_itrf), position)
        fixed = [np.einsum("nji,nj->ni", gcrf_from_itrf, vectors) for vectors in (position, over_ground)]
        numbers = [*np.hstack(fixed if is_earth_fixed else [position, velocity]).T, *references.geodetic(fixed[0])]
        columns = [pa.repeat(name, len(tai_ns)), tai_ns, unix_from_tai(tai_ns)]
        rows = pa.record_batch([*columns, *(pa.array(each, from_pandas=True) for each in numbers)], schema=ORBIT)
        left_out += rows["x"].null_count
        yield rows.filter(rows["x"].is_valid())
    if left_out:
        structlog.get_logger().warning("times with no orbit have no row", spacecraft=name, left_out=left_out)
