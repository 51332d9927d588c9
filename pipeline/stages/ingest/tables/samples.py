"""From rows of cells to a chunk: samples in row order, a dead letter for each bad row, and the totals."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.estimators import TIME, VALUES, Samples
from boresight.pipeline.formats.tables.cells import label, map_distinct, mask, tidy
from boresight.pipeline.formats.timetags import Decimals, Mask, TimeTags
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Arrivals, Chunk, DeadLetter
from boresight.pipeline.stages.ingest.convert import (
    ABSURD,
    BAD_SATELLITE,
    BAD_TIME,
    GOOD,
    IGNORED,
    NOT_FINITE,
    Converter,
)
from boresight.pipeline.stages.ingest.dated import ALWAYS, Claim, award
from boresight.pipeline.stages.ingest.tables.columns import Columns
from boresight.pipeline.stages.ingest.tables.joining import Joined, join
from boresight.pipeline.stages.ingest.tables.part_index import PartIndex
from boresight.pipeline.stages.ingest.tables.parts import PART, STARTS, Parts
from boresight.pipeline.stages.ingest.tables.plan import NOBODY, Design
from boresight.pipeline.stages.ingest.tables.readings import Outcome, Readings, readings_of
from boresight.pipeline.stages.ingest.tables.tag_warnings import warn_of_whole_seconds


def decode(columns: Columns, designs: list[Design], index: PartIndex, width: int) -> Chunk:
    """A row is rejected if any sensor rejects it. The samples of its other sensors are still kept."""
    rows = columns.rows
    used, reasons = outcome = Outcome(np.zeros(len(columns), bool), dict(rows.faults))
    found: list[tuple[NDArray[Any], ...]] = []
    for number, design in enumerate(designs if len(columns) else ()):
        found += _samples(design, number, columns, index, outcome)
    nothing = (
        np.empty(0, np.intp),
        np.empty(0, np.int32),
        np.empty((0, VALUES + width), np.int64),
        np.empty(0, np.int64),
    )
    row, *arrivals = map(np.concatenate, zip(nothing, *found, strict=True))
    if len(found) > 1:
        order = np.argsort(row, kind="stable")
        arrivals = [column.take(order, axis=0) for column in arrivals]
    used[row] = True
    used[list(reasons)] = False
    letters = [DeadLetter(columns.path, int(rows.numbers[at]), reasons[at], rows.raw(at)) for at in sorted(reasons)]
    count = int(used.sum())
    return Chunk(Arrivals(*arrivals), count, len(used) - count - len(letters), len(letters), letters)


def _samples(
    design: Design, number: int, columns: Columns, index: PartIndex, outcome: Outcome
) -> Iterator[tuple[NDArray[Any], ...]]:
    """For each sensor, its good rows with their spacecraft, samples and arrival times."""
    owner = _owners(design, columns, outcome.reasons)
    received = _received(design, columns, owner, outcome.reasons)
    shares = _share_out(design, columns)
    for sensor, converter in enumerate(design.converters):
        own = np.where(shares[sensor], owner, np.int32(NOBODY)) if sensor in shares else owner
        joiner = partial(_join, index, columns, design, number, sensor)
        for readings in readings_of(converter, columns, own, joiner, outcome):
            if len(readings.rows):
                good, samples = _convert(converter, columns, readings, outcome)
                warn_of_whole_seconds(columns, converter.sensor, owner[good], samples)
                yield good, owner[good], samples, received[good]


def _share_out(design: Design, columns: Columns) -> dict[int, Mask]:
    """The rows of each converter that is one of a sensor's dated versions."""
    by_sensor: dict[str, dict[int, Claim]] = defaultdict(dict)
    for number, (converter, dates) in enumerate(zip(design.converters, design.dates, strict=True)):
        if dates != ALWAYS:
            tai_ns, timed = converter.time_tags(columns.time(converter.sensor.time))
            by_sensor[converter.sensor.name][number] = Claim(dates, np.arange(len(columns)), tai_ns, timed)
    return {n: won for own in by_sensor.values() for n, won in zip(own, award(list(own.values())), strict=True)}


def _join(index: PartIndex, columns: Columns, design: Design, number: int, sensor: int, parts: Parts) -> Joined:
    own = design.converters[sensor].sensor
    alike = [at for at, other in enumerate(design.converters) if other.sensor.time == own.time and at != sensor]

    def lookup(name: str, start: int, end: int) -> NDArray[np.void]:
        return index.near((number, sensor, name), columns, start, end)

    def others_start(start: int, end: int) -> NDArray[np.void]:
        found = [index.near((number, other, STARTS), columns, start, end) for other in alike]
        return np.sort(np.concatenate([np.zeros(0, PART), *found]), order=["owner", "time", "line"])

    return join(parts, lookup, others_start, index.within_ns, index.is_growing)


def _owners(design: Design, columns: Columns, reasons: dict[int, str]) -> NDArray[np.int32]:
    if design.select_field is not None:
        cells = columns.rows.cells[design.select_field]
        for row in np.flatnonzero(map_distinct(cells, lambda cell: "\N{REPLACEMENT CHARACTER}" in str(cell), bool)):
            reasons.setdefault(int(row), f'column "{design.select_field}" is not UTF-8: set the source key "encoding"')
    return columns.owners(design)


def _received(design: Design, columns: Columns, owner: NDArray[np.int32], reasons: dict[int, str]) -> NDArray[np.int64]:
    """A row whose arrival time cannot be read loses its owner."""
    received = np.full(len(owner), NOT_RECEIVED)
    if design.received:
        tai_ns, possible = TimeTags(design.received)(columns.time(design.received))
        received[possible] = tai_ns[possible]
        if not possible.all():
            name = design.received.fields[0]
            bad = mask(tidy(columns.rows.cells[name].cast(pa.string())).is_valid()) & ~possible
            for row in np.flatnonzero(bad & (owner != NOBODY)).tolist():
                reason = "the arrival time is not a date between 1950 and 2100"
                reasons.setdefault(row, f"{reason}: {columns.quoted(name, row)}")
            owner[bad] = NOBODY
    return received


def _convert(
    converter: Converter, columns: Columns, readings: Readings, outcome: Outcome
) -> tuple[NDArray[np.intp], Samples]:
    """The good readings' rows and samples."""
    sensor, rows = converter.sensor, readings.rows
    tags = columns.time(sensor.time)
    if sensor.kind == "gps":
        tags[sensor.satellite_field] = map_distinct(columns.rows.cells[sensor.satellite_field], _satellite, np.float64)
    samples, verdict = converter(
        {name: _take(own, rows) for name, own in tags.items()} | readings.values, readings.valid
    )
    for at in np.flatnonzero(verdict > IGNORED).tolist():
        if (row := int(rows[at])) not in outcome.reasons:
            outcome.reasons[row] = _reason(converter, columns, readings, at, int(verdict[at]))
    if readings.shift_ns is not None:
        samples[:, TIME] += readings.shift_ns[verdict == GOOD]
    return rows[verdict == GOOD], samples


def _reason(converter: Converter, columns: Columns, readings: Readings, at: int, verdict: int) -> str:
    """With the cell that is to blame, where one is."""
    sensor, row, reason = converter.sensor, int(readings.rows[at]), converter.reason(verdict)
    values = {name: float(own[at]) for name, own in readings.values.items()}
    if columns.rows.tai_ns is not None:
        return reason
    if verdict == BAD_TIME:
        if sensor.time.zone:
            reason += f", or the clocks of {sensor.time.zone} skip it, or repeat it and no row nearby tells which it is"
        blamed = list(sensor.time.fields)
    elif verdict == NOT_FINITE:
        blamed = [name for name, value in values.items() if not np.isfinite(value)][:1]
    elif verdict == ABSURD and readings.shift_ns is None:
        blamed = [max(values, key=lambda name: abs(values[name]))]
    else:
        blamed = [sensor.satellite_field] if sensor.kind == "gps" and verdict == BAD_SATELLITE else []
    return ": ".join([reason, ", ".join(columns.quoted(name, row) for name in blamed)]) if blamed else reason


def _take(column: Any, rows: NDArray[np.intp]) -> Any:
    return Decimals(column.whole[rows], column.fraction[rows]) if isinstance(column, Decimals) else column[rows]


def _satellite(cell: object) -> float:
    """A number, or a RINEX id: "G05" is 5, and each other constellation's letter has its own thousand."""
    value = label(cell)
    if isinstance(value, str) and (match := re.fullmatch(r"([a-z]) ?(\d{1,3})", value)):
        return (ord(match[1]) - ord("g")) % 26 * 1000 + int(match[2])
    return value if isinstance(value, int | float) and abs(value) < 1e9 else np.nan
