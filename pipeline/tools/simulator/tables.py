"""Telemetry as a table: a row for each sample in arrival order, with the other sensors' cells empty."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from boresight.pipeline.tools.simulator.telemetry import (
    APID,
    CHANNEL,
    RECEIVED,
    SPACECRAFT,
    TAG,
    VALUES,
    PacketType,
    Rows,
)


def write_table(path: Path, arrivals: Iterable[Rows], types: Sequence[PacketType], start_ns: int) -> None:
    widest = max(len(packet.fields) for packet in types)
    schema = _table(np.empty((0, VALUES + widest), np.int64), types, start_ns).schema
    writer_type = pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with path.open("wb") as file, writer_type(file, schema) as writer:
        for rows in arrivals:
            if len(rows):
                writer.write_table(_table(rows, types, start_ns))


def _table(rows: Rows, types: Sequence[PacketType], start_ns: int) -> pa.Table:
    columns = {"received": start_ns + rows[:, RECEIVED], "tai_ns": start_ns + rows[:, TAG], "SCID": rows[:, SPACECRAFT]}
    for packet in types:
        absent = rows[:, APID] != packet.apid
        if packet.has_satellite:
            columns[f"{packet.name}_SATELLITE"] = pa.array(rows[:, CHANNEL], mask=absent)
        for place, field in enumerate(packet.fields, VALUES):
            columns[f"{packet.name}_{field}"] = pa.array(rows.view(np.float64)[:, place], mask=absent)
    return pa.table(columns)
