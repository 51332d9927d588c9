"""Warnings about time tags that can be read, and are likely to be wrong."""

import numpy as np
import structlog

from boresight.estimators import TIME, VALUES, Samples
from boresight.pipeline.stages.ingest.tables.columns import Columns
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.time import SECOND

log = structlog.get_logger()

_SHARED_TAGS = 10  # in one file. A few may be corrections


def warn_of_a_clock_change(columns: Columns) -> None:
    if columns.change_of_clocks:
        line, name, hours = columns.change_of_clocks
        log.warning(
            f'{columns.path}:{line}: column "{name}" steps {"back" if hours < 0 else "forward"} an hour just as summer '
            "time does. If it is local time, the rows on one side are an hour off: give the time its zone, such as "
            'zone = "Europe/Berlin", in place of any offset for it.'
        )


def warn_of_whole_seconds(columns: Columns, sensor: AnySensor, owners: np.ndarray, samples: Samples) -> None:
    """Count the samples that differ from the one before and have its tag, which is a whole second."""
    if not len(samples):
        return
    count, *last = columns.memory.shared_tags.get(sensor.name, [0])
    columns.memory.shared_tags[sensor.name] = [count, int(owners[-1]), *samples[-1].tolist()]
    if count >= _SHARED_TAGS:
        return
    after = np.flatnonzero(samples[1:, TIME] == samples[:-1, TIME]) + 1
    ours, theirs = (np.column_stack([owners[rows], samples[rows]]) for rows in (after, after - 1))
    if len(last) == ours.shape[1]:
        ours, theirs = np.vstack([[owners[0], *samples[0]], ours]), np.vstack([last, theirs])
    same = ours == theirs
    is_whole = (ours[:, 1 + TIME] - round(sensor.time.offset * SECOND)) % SECOND == 0
    count += int((same[:, : 1 + VALUES].all(axis=1) & ~same.all(axis=1) & is_whole).sum())
    columns.memory.shared_tags[sensor.name][0] = min(count, _SHARED_TAGS)
    if count >= _SHARED_TAGS:
        log.warning(
            f'{columns.path}: sensor "{sensor.name}": its times are whole seconds, and several samples share each. '
            "Only one of them is used, up to a second off, so the filter may diverge. Export the times with their "
            "fractions."
        )
