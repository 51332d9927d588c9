"""What a user in a hurry would write in place of Boresight: CCSDSPy, VQF and Parquet, each with its defaults.

    python benchmarks/plain_script.py TELEMETRY OUT

It trusts its input to be whole and in order, and stores one table of attitude, rate and bias for each file. VQF takes
directions, so the tracker's quaternion is given to it as those of gravity and north.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from ccsdspy import FixedLength, PacketField
from ccsdspy.utils import split_by_apid
from vqf import VQF

GYRO, TRACKER, GYRO_PERIOD_S = 100, 101, 0.1
HEADER = [("SECONDS", 32), ("NANOSECONDS", 32), ("SCID", 32), ("SATELLITE", 16)]


def decode(stream, names):
    fields = [PacketField(name, "uint", bits) for name, bits in HEADER]
    columns = FixedLength(fields + [PacketField(name, "float", 64) for name in names]).load(stream)
    time_ns = columns["SECONDS"].astype(np.int64) * 1_000_000_000 + columns["NANOSECONDS"]
    return time_ns, np.column_stack([columns[name] for name in names]).astype(float, copy=False)


def process(path, out):
    streams = split_by_apid(str(path))
    time_ns, rate = decode(streams[GYRO], "XYZ")
    tracker_ns, quaternions = decode(streams[TRACKER], "XYZW")
    x, y, z, w = quaternions.T
    up = np.column_stack([2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)])
    north = np.column_stack([2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)])
    newest = np.maximum(tracker_ns.searchsorted(time_ns, side="right") - 1, 0)
    result = VQF(GYRO_PERIOD_S).updateBatch(rate, 9.81 * up[newest], north[newest])
    columns = {"time_ns": time_ns}
    for prefix, axes, values in (("q", "wxyz", result["quat9D"]), ("w", "xyz", rate), ("bias_", "xyz", result["bias"])):
        columns |= {prefix + axis: column for axis, column in zip(axes, values.T, strict=True)}
    pq.write_table(pa.table(columns), out / f"{path.stem}.parquet")
    return len(time_ns) + len(tracker_ns)


if __name__ == "__main__":
    telemetry, out = map(Path, sys.argv[1:])
    out.mkdir(parents=True)
    print(sum(process(path, out) for path in sorted(telemetry.glob("*.bin"))))
