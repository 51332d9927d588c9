"""The products that can be exported: those that are stored, and those that are worked out from them."""

import pyarrow as pa

from boresight.schemas import records


def _schema(leading: dict[str, pa.DataType], floats: str) -> pa.Schema:
    return pa.schema(
        [("spacecraft", pa.string()), *leading.items(), *((name, pa.float64()) for name in floats.split())]
    )


_TIMES = {"tai_ns": pa.int64(), "time": records.UTC}
ORBIT = _schema(_TIMES, "x y z vx vy vz latitude longitude height")
# The time is that of the largest difference.
COMPARISON = _schema(
    {"sensor": pa.string(), "samples": pa.int64()} | _TIMES,
    "largest rms mean_x mean_y mean_z std_x std_y std_z sigma_x sigma_y sigma_z limit beyond_limit",
)
MEASUREMENTS = _schema({"sensor": pa.string(), "channel": pa.uint16()} | _TIMES, "")  # and then the values

# Each one's columns, and the stored product that says which spacecraft and days have it.
PRODUCTS = {
    "estimates": (records.ESTIMATES, "estimates"),
    "live": (records.LIVE, "live"),
    "smoothed": (records.SMOOTHED, "estimates"),
    "innovations": (records.INNOVATIONS, "innovations"),
    "calibration": (records.CALIBRATION, "calibration"),
    "events": (records.EVENTS, "events"),
    "dead_letters": (records.DEAD_LETTERS, "dead_letters"),
    "measurements": (MEASUREMENTS, "measurements"),
    "orbit": (ORBIT, "estimates"),
    "comparison": (COMPARISON, "innovations"),
    "daily": (records.DAILY, "estimates"),
}
ATTITUDES = ("estimates", "live", "smoothed")
