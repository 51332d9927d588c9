"""A fleet in real time over UDP, trackers 5 s late: latency from a packet's sending to its `live` row on the bus.

The sender and the measuring reader run in this process, on the same cores as the pipeline.
"""

import argparse
import contextlib
import json
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measure import BORESIGHT, fleet, print_table
from boresight.pipeline.bus import open_bus
from boresight.pipeline.bus.interface import PRODUCTS
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.simulator import Player
from boresight.schemas import records
from boresight.schemas.errors import BoresightError
from boresight.schemas.time import tai_from_unix
from tests.support import free_port

WARM_UP_S, IDLE_S = 20, 10


def bus_once_running(url, out):
    while True:
        time.sleep(1)
        with contextlib.suppress(BoresightError):
            bus = open_bus(url, out, create=False)
            if sum(group == "ingest" for group, _ in bus.cursors()) == bus.partition_count and all(
                read_progress(bus).groups[group].updated_at for group in ("reorder", "estimate", "monitor")
            ):
                return bus
            bus.close()


def cpu_s(process):
    return sum(process.cpu_times()[:2])


def watch(tail, process, seconds):
    """Latencies in ms, the share of a core used, and the most memory in MiB."""
    began, used, memory, latencies = time.monotonic(), cpu_s(process), 0, [np.empty(0, np.float32)]
    while time.monotonic() < began + seconds:
        for message in tail.poll(0.004):
            if message.kind == "live":
                tags = records.from_bytes(message.body).column("tai_ns").to_numpy()
                latencies.append(((tai_from_unix(time.time_ns()) - tags) / 1e6).astype(np.float32))
        memory = max(memory, process.memory_info().rss)
    return np.concatenate(latencies), (cpu_s(process) - used) / (time.monotonic() - began), memory / 2**20


def soak(count, minutes, bus_url, folder):
    player = Player(
        fleet(count, minutes + 1, tracker_delay=5), folder, f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    )
    command = [
        *BORESIGHT,
        "run",
        player.mission,
        "--out",
        folder / "out",
        "--json",
        *(["--bus", bus_url] if bus_url else []),
    ]
    command += ["--listen", f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"]
    stop, rows = threading.Event(), []
    with subprocess.Popen(command, stdout=subprocess.PIPE) as pipeline:
        try:
            bus, process = bus_once_running(bus_url, folder / "out"), psutil.Process(pipeline.pid)
            tail = bus.tail([PRODUCTS])
            time.sleep(3)
            idle = watch(tail, process, IDLE_S)[1]
            sender = threading.Thread(target=player.play, kwargs={"stop": stop})
            sender.start()
            watch(tail, process, WARM_UP_S)
            parts = 4 if minutes >= 4 else 1
            for part in range(parts):
                latency, cpu, memory = watch(tail, process, minutes * 60 / parts)
                figures = np.percentile(latency, [50, 99, 100]).tolist() if len(latency) else ["none"] * 3
                rows.append(
                    [
                        count,
                        f"{minutes * (part + 1) / parts:g}",
                        len(latency) * parts / minutes / 60,
                        *figures,
                        100 * cpu,
                        memory,
                    ]
                )
            stop.set()
            sender.join()
            time.sleep(2)
            bus.close()
        finally:
            stop.set()
            pipeline.terminate()
        received = json.loads(pipeline.communicate()[0])["received"]
    print(f"{count} spacecraft: sent {player.packets:,}, received {received:,}; idle, {idle:.1%} of a core\n")
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacecraft", type=int, nargs="+", default=[1000])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--bus", help="kafka://HOST:PORT; each fleet size gets a topic prefix of its own")
    args = parser.parse_args()
    rows = []
    for count in args.spacecraft:
        bus_url = args.bus and f"{args.bus}{'&' if '?' in args.bus else '?'}prefix=live{time.time_ns()}"
        with tempfile.TemporaryDirectory() as scratch:
            rows += soak(count, args.minutes, bus_url, Path(scratch))
    print_table(
        [
            "Spacecraft",
            "Until minute",
            "Rows/s",
            "Median (ms)",
            "99% (ms)",
            "Worst (ms)",
            "CPU (% of a core)",
            "Peak (MiB)",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
