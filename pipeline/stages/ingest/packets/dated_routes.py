"""Which packets each route is to decode, where a sensor has several dated versions."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from boresight.pipeline.formats.packets.framing import Packets
from boresight.pipeline.formats.packets.layout import Mask
from boresight.pipeline.stages.ingest.dated import ALWAYS, Claim, award
from boresight.pipeline.stages.ingest.packets.routes import Route


def share_out(routes: Sequence[Route], packets: Packets) -> dict[Route, Mask]:
    """A mask of all the packets, for each dated route that any of them match."""
    count = len(packets.starts)
    by_sensor: dict[int, dict[Route, Claim]] = defaultdict(dict)
    for route in routes:
        if route.dates != ALWAYS and len(rows := route.accepts.take(packets.apids).nonzero()[0]):
            with np.errstate(all="ignore"):
                raw, owners, matches = route.match(packets, rows)
                tai_ns, timed = route.times(raw)
            timed &= packets.ends[rows] - packets.starts[rows] >= route.layout.min_bytes
            # Spacecraft that take the same packet each choose for themselves.
            numbers = owners.astype(np.int64) * count + rows
            by_sensor[route.place][route] = Claim(route.dates, numbers[matches], tai_ns[matches], timed[matches])
    shares = {}
    for claims in by_sensor.values():
        for (route, claim), won in zip(claims.items(), award(list(claims.values())), strict=True):
            shares[route] = np.zeros(count, np.bool_)
            shares[route][claim.rows[won] % count] = True
    return shares
