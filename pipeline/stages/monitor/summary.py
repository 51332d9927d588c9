"""The fleet's present state, as each partition's monitor posts it on the bus's notice board."""

import pyarrow as pa

from boresight.pipeline.bus.interface import Bus
from boresight.schemas import records

BOARD_PREFIX = "monitor/"

ALARM = pa.struct({"test": pa.string(), "sensor": pa.string(), "severity": pa.string()})
SENSOR = pa.struct(
    {"name": pa.string(), **dict.fromkeys(("nis", "mean", "correlation", "rejected", "silence"), pa.float64())}
)
NUMBERS = ("heard_at", "sigma", "nis", "bias_x", "bias_y", "bias_z", "process_noise", "sigma_growth", "noise_trend")
COUNTS = ("divergences", "resets", "warnings")

SUMMARY = pa.schema(
    {
        **dict.fromkeys(("spacecraft", "estimator", "health"), pa.string()),
        "tai_ns": pa.int64(),
        **dict.fromkeys(NUMBERS, pa.float64()),
        **dict.fromkeys(COUNTS, pa.int64()),
        "alarms": pa.list_(ALARM),
        "sensors": pa.list_(SENSOR),
    },
    metadata={records.VERSION_KEY: str(records.VERSION), records.KIND_KEY: "summary"},
)


def read_fleet(bus: Bus) -> pa.Table:
    """A row for each spacecraft, sorted by name. What is not known is null, never NaN."""
    notices = [records.from_bytes(body) for key, body in bus.board().items() if key.startswith(BOARD_PREFIX)]
    return pa.Table.from_batches(notices, SUMMARY).sort_by("spacecraft")
