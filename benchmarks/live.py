"""A fleet in real time over UDP, trackers 5 s late: latency from a packet's time tag to its `live` row on the bus.

The sender, the measuring reader and any broker run on the same cores as the pipeline.
"""

import argparse
import contextlib
import socket
import subprocess
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measure import BORESIGHT, fleet, measured, print_table
from boresight.pipeline.bus import open_bus
from boresight.pipeline.bus.interface import PRODUCTS
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.storage.staged_file import all_staged
from boresight.pipeline.tools.simulator import Player, simulate
from boresight.schemas import records
from boresight.schemas.errors import BoresightError
from boresight.schemas.time import tai_from_unix
from tests.bus.broker import Broker
from tests.support import free_port

START_S, IDLE_S = 15, 10
WEIGH_EVERY_S = 0.5
LAST_PACKETS_S = 8  # what is not decoded by then counts as lost
PARTS = 4  # rows for a run, to show whether memory or the backlog grows
WARM_UP_S = 45  # past max_delay and a round of cohorts, so that settled estimates flow too
# What Prometheus and two console pages ask for, and the seconds between.
ROUTES = {
    "metrics": 15,
    "api/v1/fleet": 1,
    "api/v1/nis": 5,
    "api/v1/spacecraft?name=sat0000": 0.3,
    "api/v1/history?name=sat0000&span=600": 1,
}
COLUMNS = ["Spacecraft", "Until minute", "Rows/s", "Median (ms)", "99% (ms)", "Worst (ms)", "CPU (% of a core)"]
COLUMNS += ["Archive (%)", "Peak (MiB)", "Backlog (MiB)", "Staged (MiB)"]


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


def cpu_seconds(process):
    """Of the processes that live estimates wait for; and of those at a low priority, of which the archive's is busy."""
    seconds = np.zeros(2)
    for each in (process, *process.children()):
        with contextlib.suppress(psutil.NoSuchProcess):
            seconds[int(each.nice() > process.nice())] += sum(each.cpu_times()[:2])
    return seconds


def memory_with_children(process):
    """Pages of files, which are mostly the same libraries in each, count once."""
    sizes = [process.memory_info()]
    for child in process.children():
        with contextlib.suppress(psutil.NoSuchProcess):
            sizes.append(child.memory_info())
    return sum(each.rss - each.shared for each in sizes) + max(each.shared for each in sizes)


def staged_bytes(out):
    size = 0
    for path in all_staged(out):
        with contextlib.suppress(FileNotFoundError):
            size += (out / path).stat().st_size
    return size


def watch(bus, tail, process, out, seconds):
    """One row's figures. The backlog is what waits on the bus at the end, which is mostly for the archive."""
    began, used, memory, weighed_at, latencies = time.monotonic(), cpu_seconds(process), 0, 0.0, []
    while time.monotonic() < began + seconds:
        for message in tail.poll(0.004 if bus.poll_s < 0.1 else 0.1):  # the embedded bus cannot wake its reader
            if message.kind == "live":
                tags = records.from_bytes(message.body).column("tai_ns").to_numpy()
                latencies.append(((tai_from_unix(time.time_ns()) - tags) / 1e6).astype(np.float32))
        if time.monotonic() > weighed_at + WEIGH_EVERY_S:
            memory, weighed_at = max(memory, memory_with_children(process)), time.monotonic()
    cpu = 100 * (cpu_seconds(process) - used) / (time.monotonic() - began)
    quantiles = np.percentile(np.concatenate(latencies), [50, 99, 100]).tolist() if latencies else ["none"] * 3
    backlog = sum(group.lag_bytes.total() for group in read_progress(bus).groups.values())
    sizes = [size / 2**20 for size in (memory, backlog, staged_bytes(out))]
    return [sum(map(len, latencies)) / seconds, *quantiles, *cpu.tolist(), *sizes]


def keep_asking(url, every_s, stop):
    while not stop.wait(every_s):
        with urllib.request.urlopen(url) as answer:
            answer.read()


def soak(count, minutes, bus_url, watched, folder):
    target, listen = f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}", f"127.0.0.1:{free_port()}"
    player = Player(fleet(count, minutes + 1, tracker_delay=5), folder, target)
    player.simulate_ahead()
    command = [*BORESIGHT, "run", player.mission, "--out", folder / "out", "--listen", listen]
    stop, rows = threading.Event(), []
    threads = [threading.Thread(target=player.play, kwargs={"stop": stop})]
    if watched:
        threads += [
            threading.Thread(target=keep_asking, args=(f"http://{listen}/{r}", ROUTES[r], stop)) for r in ROUTES
        ]
    with subprocess.Popen([*command, *(["--bus", bus_url] if bus_url else [])], stdout=subprocess.DEVNULL) as pipeline:
        try:
            with contextlib.closing(bus_once_running(bus_url, folder / "out")) as bus:
                views = bus, bus.tail([PRODUCTS]), psutil.Process(pipeline.pid), folder / "out"
                time.sleep(START_S)
                idle = watch(*views, IDLE_S)[4]
                for thread in threads:
                    thread.start()
                watch(*views, WARM_UP_S)
                for part in range(1, PARTS + 1):
                    rows.append([count, f"{minutes * part / PARTS:g}", *watch(*views, minutes * 60 / PARTS)])
                stop.set()
                for thread in threads:
                    thread.join()
                time.sleep(LAST_PACKETS_S)
                decoded = read_progress(bus).groups["ingest"].totals["decoded"]
        finally:
            stop.set()
            pipeline.kill()  # a clean stop would first archive the whole backlog
    print_table(COLUMNS, rows)
    print(f"Sent {player.packets:,} packets and lost {player.packets - decoded:,}. Idle, {idle:.1f}% of a core.\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacecraft", type=int, nargs="+", default=[1000])
    parser.add_argument("--minutes", type=float, default=20, help="to measure for, after the warm-up")
    parser.add_argument("--kafka", type=int, metavar="PARTITIONS", help="start a broker, and use it as the bus")
    parser.add_argument("--watched", action="store_true", help="scrape the metrics and poll the console meanwhile")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        # A replayed table compiles the kernels that a live run would otherwise compile when its first data comes.
        warm = simulate(fleet(1, 1, tracker_delay=5), Path(scratch) / "warm", form="parquet")
        measured(*BORESIGHT, "run", warm, "--out", warm.parent / "out")
        if args.kafka:
            broker = Broker(Path(scratch))
            stack.callback(broker.kill)
            broker.start()
        for count in args.spacecraft:
            bus_url = args.kafka and f"kafka://{broker.address}?prefix=live{count}&partitions={args.kafka}"
            soak(count, args.minutes, bus_url, args.watched, Path(scratch) / str(count))


if __name__ == "__main__":
    main()
