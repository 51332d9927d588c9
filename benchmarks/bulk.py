"""Packet files to stored products, on one core and on all, beside a plain script of CCSDSPy, VQF and Parquet."""

import argparse
import json
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import pyarrow as pa
import xxhash

from benchmarks.measure import BORESIGHT, fleet, measured, print_table
from boresight.pipeline.app.run import run
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import simulate
from boresight.schemas.mission import load_mission

SCRIPT = [sys.executable, Path(__file__).with_name("plain_script.py")]


def fingerprint(out):
    """Of every bit of the estimates' numbers, however the rows are shared out among files."""
    digests = {}
    for batch in Archive(out).batches("estimates"):
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            if not pa.types.is_string(column.type):
                digests.setdefault(name, xxhash.xxh3_64()).update(column.to_numpy(zero_copy_only=False).tobytes())
    return {name: digest.digest() for name, digest in digests.items()}


def stage_seconds(mission, out):
    """Each stage's CPU time, its reads from the bus and its commits included."""
    spent, turn = Counter(), Worker.turn

    def timed(worker, *args):
        began = time.thread_time()
        worked = turn(worker, *args)
        spent[worker.group] += time.thread_time() - began
        return worked

    with mock.patch.object(Worker, "turn", timed):
        run(mission, out)
    return spent


def compare(mission, out):
    """A row of the table for each of the three runs."""

    def cost_of(*command, one_core=True):
        shutil.rmtree(out, ignore_errors=True)
        os.sync()  # so that no run waits for the disk on behalf of the one before
        return measured(*command, one_core=one_core)

    script = cost_of(*SCRIPT, mission.parent / "telemetry", out)
    packets, fingerprints = int(script.stdout.split()[-1]), []
    costs = {"The script, 1 core": script}
    for cores in sorted({1, len(os.sched_getaffinity(0))}):
        cost = cost_of(*BORESIGHT, "run", mission, "--out", out, "--json", one_core=cores == 1)
        costs[f"Boresight, {cores} core{'s' * (cores > 1)}"] = cost
        fingerprints.append(fingerprint(out))
        if json.loads(cost.stdout)["decoded"] != packets:
            raise SystemExit("Boresight and the script did not decode the same packets")
    if not fingerprints[0] or fingerprints[0] != fingerprints[-1]:
        raise SystemExit("The estimates depend on the number of cores")
    return [
        [name, packets, cost.wall_s, cost.cpu_s, cost.peak_mib, packets / cost.wall_s, script.wall_s / cost.wall_s]
        for name, cost in costs.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacecraft", type=int, default=100)
    parser.add_argument("--hours", type=float, nargs="+", default=[3])
    parser.add_argument("--stages", action="store_true", help="also give each stage's CPU seconds")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        warm, folder = Path(scratch, "warm"), Path(scratch, "run")
        small = simulate(fleet(1, 60), warm, truth_step=None)
        measured(*BORESIGHT, "run", small, "--out", warm / "out")
        measured(*SCRIPT, warm / "telemetry", warm / "script")
        for hours in args.hours:
            mission = simulate(fleet(args.spacecraft, 60 * hours), folder, truth_step=None)
            header = [f"{hours:g} hours", "Packets", "Time (s)", "CPU (s)", "Peak (MiB)", "Packets/s", "Ratio"]
            print_table(header, compare(mission, folder / "out"))
            if args.stages:
                spent = stage_seconds(load_mission(mission), folder / "staged")
                print_table(list(spent), [list(spent.values())])
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
