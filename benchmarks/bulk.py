"""Packet files to stored products, on one core and on all, beside a plain script of CCSDSPy, VQF and Parquet."""

import argparse
import json
import os
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import pyarrow as pa
import xxhash

from benchmarks.measure import BORESIGHT, fleet, measured, print_table
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import simulate

SCRIPT = [sys.executable, Path(__file__).with_name("plain_script.py")]
PEER = "The script, 1 core"


def fingerprint(out):
    """Of every bit of the estimates' numbers, however the rows are shared out among files."""
    digests = {}
    for batch in Archive(out).batches("estimates"):
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            if not pa.types.is_string(column.type):
                digests.setdefault(name, xxhash.xxh3_64()).update(column.to_numpy(zero_copy_only=False).tobytes())
    return {name: digest.digest() for name, digest in digests.items()}


def compare(mission, out, repeats):
    """A row of the table for each of the three runs, with the median of its repeats. They take turns."""

    def cost_of(*command, one_core=True):
        shutil.rmtree(out, ignore_errors=True)
        os.sync()  # so that no run waits for the disk on behalf of the one before
        return measured(*command, one_core=one_core)

    costs, fingerprints = defaultdict(list), []
    for _ in range(repeats):
        costs[PEER].append(script := cost_of(*SCRIPT, mission.parent / "telemetry", out))
        packets = int(script.stdout.split()[-1])
        for cores in sorted({1, len(os.sched_getaffinity(0))}):
            cost = cost_of(*BORESIGHT, "run", mission, "--out", out, "--json", one_core=cores == 1)
            costs[f"Boresight, {cores} core{'s' * (cores > 1)}"].append(cost)
            fingerprints.append(fingerprint(out))
            if json.loads(cost.stdout)["decoded"] != packets:
                raise SystemExit("Boresight and the script did not decode the same packets")
    if not fingerprints[0] or any(each != fingerprints[0] for each in fingerprints):
        raise SystemExit("The estimates differ from one run to another")
    script_s = median(cost.wall_s for cost in costs[PEER])
    for name, own in costs.items():
        walls, cpus, peaks, _ = zip(*own, strict=True)
        each, wall_s = ", ".join(f"{wall:.1f}" for wall in walls), median(walls)
        yield [name, packets, wall_s, each, median(cpus), max(peaks), packets / wall_s, script_s / wall_s]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacecraft", type=int, default=100)
    parser.add_argument("--hours", type=float, nargs="+", default=[3])
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        warm, folder = Path(scratch, "warm"), Path(scratch, "run")
        small = simulate(fleet(1, 60), warm, truth_step=None)
        measured(*BORESIGHT, "run", small, "--out", warm / "out")
        measured(*SCRIPT, warm / "telemetry", warm / "script")
        for hours in args.hours:
            mission = simulate(fleet(args.spacecraft, 60 * hours), folder, truth_step=None)
            header = [f"{hours:g} hours", "Packets", "Time (s)", "Each", "CPU (s)", "Peak (MiB)", "Packets/s", "Ratio"]
            print_table(header, compare(mission, folder / "out", args.repeats))
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
