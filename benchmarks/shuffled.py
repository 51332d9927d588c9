"""Time and peak memory at ten times the data, for one spacecraft's packets in order and wholly shuffled."""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import BORESIGHT, fleet, measured, print_table
from boresight.pipeline.tools.simulator import packets_of, write_mission


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs="+", default=[24, 240])
    rows = []
    for hours in [0.01, *parser.parse_args().hours]:  # the first only warms the cache
        flights = fleet(1, 60 * hours)
        packets = packets_of(flights).tolist()
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            mission = write_mission(flights, folder, {"path": "all.bin"})
            for name, order in [
                ("sorted", range(len(packets))),
                ("shuffled", np.random.default_rng(1).permutation(len(packets))),
            ]:
                with (folder / "all.bin").open("wb") as file:
                    file.writelines(packets[index] for index in order)
                cost = measured(*BORESIGHT, "run", mission, "--out", folder / "out")
                rows.append([name, f"{hours:g}", len(packets), cost.wall_s, cost.cpu_s, cost.peak_mib])
                shutil.rmtree(folder / "out")
    print_table(
        ["Order", "Hours", "Packets", "Wall (s)", "CPU (s)", "Peak (MiB)"],
        sorted(rows[2:], key=lambda row: row[0], reverse=True),
    )


if __name__ == "__main__":
    main()
