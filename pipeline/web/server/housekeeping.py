"""Metrics of what a long run needs looked after: its mission file, bus, disk, sources and leap seconds."""

import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from prometheus_client import Metric

from boresight.pipeline.bus.interface import Bus, BusUnavailable
from boresight.pipeline.core.leap_seconds import table_expiry
from boresight.pipeline.runtime.damage import count_losses
from boresight.pipeline.runtime.notices import read_notices
from boresight.pipeline.runtime.run_state import RunState
from boresight.pipeline.storage.losses import losses, lost_unrecorded
from boresight.pipeline.web.server.families import family


def housekeeping(state: RunState, bus: Bus, folder: Path) -> Iterator[Metric]:
    reloads = [({"result": "applied"}, state.reloads), ({"result": "refused"}, state.refused_reloads)]
    yield family("reloads_total", "Reloads of the mission or its TLE files.", reloads)
    yield family("last_reload_successful", "0 while a refused file waits to be mended.", [({}, state.is_current)])
    yield family("last_delivery_successful", "0 while a day's files cannot be made.", [({}, state.is_delivering)])
    faults: Counter[str] = Counter()
    with suppress(BusUnavailable):
        faults.update(trouble["source"] for notice in read_notices(bus, "ingest") for trouble in notice["troubles"])
    by_source = [({"source": source}, count) for source, count in faults.items()]
    yield family("source_faults", "Files or folders of a source that are missing, unreadable or hung.", by_source)
    with suppress(BusUnavailable):
        missing = bus.missing_copies()
        yield family("bus_missing_copies", "In-sync copies that the least safe Kafka partition lacks.", [({}, missing)])
    with suppress(BusUnavailable):
        damaged = count_losses(bus.board())
        yield family("bus_damaged_total", "Messages and values of the embedded bus set aside.", [({}, damaged)])
    with suppress(OSError):
        still_open = len(losses(folder)) + len(lost_unrecorded(folder))
        yield family("archive_open_losses", "Damaged files whose rows are still missing.", [({}, still_open)])
    with suppress(OSError):
        disk = shutil.disk_usage(folder)
        yield family("disk_free_bytes", "Room left on the output folder's disk.", [({}, disk.free)])
        yield family("disk_size_bytes", "The size of that disk.", [({}, disk.total)])
    yield family(
        "leap_seconds_expiry_timestamp_seconds",
        "Until when the table of leap seconds is known to be complete.",
        [({}, table_expiry())],
    )
