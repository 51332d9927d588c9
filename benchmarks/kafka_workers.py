"""What each stage's worker costs on Kafka: in bulk, from files, and live, from a topic fed in real time.

Each stage is a process of its own, against a real local broker. The figures are CPU time, so they hold for one core.
"""

import argparse
import os
import resource
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
from kafka import KafkaProducer

from boresight.pipeline.bus.interface import STAGES
from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.tools.simulator import Flight, nadir_pointing, packets_of, simulate, write_mission
from tests.bus.broker import Broker
from tests.bus.members import arrivals, commit, join, read
from tests.support import BORESIGHT, eventually

TICK_S = 0.02  # each record on the source topic holds the fleet's packets of one tick
WARM_UP_S = 45.0  # past max_delay, so that settled estimates flow too


def fleet(count: int, seconds: float) -> list[Flight]:
    """A 10 Hz gyro and a 1 Hz star tracker each."""
    return [nadir_pointing(minutes=seconds / 60, seed=n, name=f"sat{n:05}") for n in range(count)]


def command(mission: Path, url: str, stage: str) -> list:
    return [*BORESIGHT, "run", mission, "--out", mission.parent / "out", "--bus", url, "--stage", stage]


def cpu_of_run(arguments: list) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(arguments, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cpu_of(pid: int) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2])


def transactions(broker: Broker) -> None:
    """The bus alone. Random bytes do not compress, which is the worst case."""
    print("| one step | worker CPU, ms | broker CPU, ms | MB per worker CPU second |\n|---|--:|--:|--:|")
    with (
        closing(KafkaBus(f"kafka://{broker.address}?prefix=bare&partitions=1", 3600)) as bus,
        closing(join(bus, "reorder")) as member,
    ):
        offset = 0
        for count, size, steps in ((1, 5000, 300), (8, 1_000_000, 20)):
            messages = arrivals(*(os.urandom(size) for _ in range(count)))
            for _ in range(2):  # the first round warms the broker up
                before = time.process_time(), cpu_of(broker.process.pid)
                for _ in range(steps):
                    commit(member, cursor=bytes(300), offset=offset, messages=messages)
                    offset = read(member, count, offset=offset)[-1].offset + 1
            own, brokers = (time.process_time() - before[0]) / steps, (cpu_of(broker.process.pid) - before[1]) / steps
            figures = f"{1e3 * own:.1f} | {1e3 * brokers:.1f} | {count * size / own / 1e6:.0f}"
            print(f"| read and commit {count * size // 1000:,} kB | {figures} |")


def bulk(broker: Broker, folder: Path, count: int, seconds: float) -> None:
    small = simulate(fleet(count, 10), folder / "small", truth_step=None)
    large = simulate(fleet(count, seconds), folder / "large", truth_step=None)
    url = f"kafka://{broker.address}?prefix="
    for stage in STAGES:  # compiles
        cpu_of_run(command(simulate(fleet(1, 10), folder / "warm", truth_step=None), f"{url}warm", stage))
    start_up = {stage: cpu_of_run(command(small, f"{url}small", stage)) for stage in STAGES}
    broker_before = cpu_of(broker.process.pid)
    cpu = {stage: cpu_of_run(command(large, f"{url}large", stage)) - start_up[stage] for stage in STAGES}
    cpu["broker"] = cpu_of(broker.process.pid) - broker_before
    with closing(KafkaBus(f"{url}large", 0, create=False)) as bus:
        packets = read_progress(bus).groups["ingest"].totals["decoded"]
    print(f"\nBulk: {count} spacecraft, {packets:,} packets, 8 partitions; less the cost of a 10 s run\n")
    print("| process | packets per CPU second |\n|---|--:|")
    for name, spent in cpu.items():
        print(f"| {name} | {packets / spent:,.0f} |")
    print(f"\nBytes on the broker for each packet: {describe_sizes(stored(broker, 'large'), packets)}")


def live(broker: Broker, folder: Path, count: int, partitions: int, seconds: float) -> None:
    prefix, flights = folder.name, fleet(count, WARM_UP_S + seconds)
    url, topic = f"kafka://{broker.address}?prefix={prefix}&partitions={partitions}", f"packets-{prefix}"
    with broker.admin() as admin:
        admin.create_topics({topic: {"num_partitions": 1, "replication_factor": 1}})
    mission = write_mission(flights, folder, {"url": f"kafka://{broker.address}/{topic}"})
    packets = packets_of(flights)
    ticks = np.linspace(0, len(packets.offsets) - 1, round((WARM_UP_S + seconds) / TICK_S) + 1).astype(int)
    edges, warm = packets.offsets[ticks], round(WARM_UP_S / TICK_S)
    with ExitStack() as stack:
        bus = stack.enter_context(closing(KafkaBus(url, 3600)))
        producer = stack.enter_context(KafkaProducer(bootstrap_servers=broker.address, batch_size=900_000))
        pids = {}
        for stage in STAGES:
            process = stack.enter_context(subprocess.Popen(command(mission, url, stage), stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            pids[stage] = process.pid
        pids["broker"] = broker.process.pid
        eventually(lambda: len(bus.cursors()) >= 4 * partitions, 600, pause=0.5)
        started = time.monotonic()
        for tick in range(len(edges) - 1):
            if tick == warm:
                before, sizes = {name: cpu_of(pid) for name, pid in pids.items()}, stored(broker, prefix)
            time.sleep(max(0.0, started + tick * TICK_S - time.monotonic()))
            producer.send(topic, packets.data[edges[tick] : edges[tick + 1]])
        measured, groups = ticks[-1] - ticks[warm], read_progress(bus, is_live=True).groups
        behind_s = (ticks[-1] - groups["reorder"].totals["samples"]) / measured * seconds
        if behind_s > seconds / 10:
            raise SystemExit(f"The live run of {count} fell {behind_s:.0f} s behind, so it measures nothing.")
        print(f"\nLive: {count} spacecraft, {measured / seconds:,.0f} packets a second, {partitions} partitions\n")
        print("| process | cores | packets per CPU second | memory, MB |\n|---|--:|--:|--:|")
        for name, pid in pids.items():
            spent, memory = cpu_of(pid) - before[name], psutil.Process(pid).memory_info().rss
            print(f"| {name} | {spent / seconds:.3f} | {measured / spent:,.0f} | {memory / 1e6:.0f} |")
        print(f"\nBytes on the broker for each packet: {describe_sizes(stored(broker, prefix) - sizes, measured)}")
        print(f"Behind at the end: {behind_s:.1f} s. Load average: {os.getloadavg()[0]:.1f}")


def stored(broker: Broker, prefix: str) -> Counter[str]:
    """Bytes in each topic, with all state topics as one."""
    sizes: Counter[str] = Counter()
    for segment in (broker.folder / "data/logs").glob(f"{prefix}.*/*.log"):
        topic = segment.parent.name.removeprefix(f"{prefix}.").rpartition("-")[0]
        sizes["state" if "." in topic else topic] += segment.stat().st_size
    return sizes


def describe_sizes(sizes: Counter[str], packets: int) -> str:
    return ", ".join(f"{topic} {size / packets:.0f}" for topic, size in sizes.most_common() if size > packets / 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live", nargs="*", type=int, default=[100, 1000], metavar="N", help="sizes of live fleets")
    parser.add_argument("--partitions", type=int, default=2, help="for the live fleets")
    parser.add_argument("--seconds", type=float, default=120, help="to measure each live fleet for")
    parser.add_argument("--bulk", type=int, default=100, metavar="N", help="spacecraft with an hour of data; 0 skips")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        broker = Broker(Path(scratch))
        try:
            broker.start()
            transactions(broker)
            if args.bulk:
                bulk(broker, Path(scratch), args.bulk, 3600)
            for count in args.live:
                live(broker, Path(scratch) / f"live{count}", count, args.partitions, args.seconds)
        finally:
            broker.kill()


if __name__ == "__main__":
    main()
