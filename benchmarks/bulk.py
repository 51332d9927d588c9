"""Packet files to stored products on one core, beside space_packet_parser feeding AHRS's EKF."""

import argparse
import itertools
import json
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.measure import BORESIGHT, fleet, measured, on_one_core, print_table
from boresight.pipeline.app.run import run
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.tools.simulator import simulate
from boresight.schemas.mission import load_mission

CHAIN_PACKETS = 33_000


def chain_rate(mission):
    """Packets a second through the usual libraries. It stores nothing, and its start-up is not counted."""
    import space_packet_parser as spp
    from ahrs.filters import EKF

    craft = mission.spacecraft[0]
    gyro, tracker = craft.sensors
    definition, ekf = spp.load_xtce(craft.sources[0].xtce), EKF(frequency=10)
    q, down = np.array([1.0, 0, 0, 0]), np.array([0.0, 0, 1])
    with open(craft.sources[0].path, "rb") as file:
        began, count = time.perf_counter(), 0
        for data in itertools.islice(spp.ccsds_generator(file), CHAIN_PACKETS):
            packet, count = definition.parse_bytes(data), count + 1
            if gyro.fields[0] in packet:
                q = ekf.update(q, np.array([packet[field] for field in gyro.fields]), down)
            else:  # AHRS takes a direction, not a quaternion
                x, y, z, w = (packet[field] for field in tracker.fields)
                down = np.array([2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)])
    return count / (time.perf_counter() - began)


def stage_seconds(mission, out):
    """Each stage's CPU time, its reads from the bus and its commits included."""
    spent, turn = Counter(), Worker.turn

    def timed(worker, *args):
        began = time.thread_time()
        worked = turn(worker, *args)
        spent[worker.group.partition(".")[0]] += time.thread_time() - began
        return worked

    with mock.patch.object(Worker, "turn", timed):
        run(mission, out)
    return spent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacecraft", type=int, default=100)
    parser.add_argument("--hours", type=float, nargs="+", default=[1, 10])
    args = parser.parse_args()
    on_one_core()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        small = simulate(fleet(1, 1), folder / "warm", truth_step=None)
        measured(*BORESIGHT, "run", small, "--out", folder / "warm" / "out")
        start_up = measured(*BORESIGHT, "run", small, "--out", folder / "warm" / "again")
        run(load_mission(small), folder / "warm" / "here")
        for hours in args.hours:
            path = simulate(fleet(args.spacecraft, 60 * hours), folder / "run", truth_step=None)
            chain = chain_rate(load_mission(path))
            cost = measured(*BORESIGHT, "run", path, "--out", folder / "run" / "out", "--json")
            packets = json.loads(cost.stdout)["decoded"]
            rate = packets / cost.wall_s
            rows.append([f"{hours:g}", packets, cost.wall_s, cost.cpu_s, cost.peak_mib, rate, chain, rate / chain])
            if hours == args.hours[0]:
                stages = {"start-up": start_up.cpu_s, **stage_seconds(load_mission(path), folder / "run" / "staged")}
            shutil.rmtree(folder / "run")
    print_table(
        ["Hours", "Packets", "Wall (s)", "CPU (s)", "Peak (MiB)", "Packets/s", "Chain packets/s", "Ratio"], rows
    )
    print_table(list(stages), [list(stages.values())])


if __name__ == "__main__":
    main()
