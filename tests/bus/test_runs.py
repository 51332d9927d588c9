"""Whole runs on Kafka, by real processes, against the same packets on the embedded bus."""

import json
import signal
import socket
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from kafka import KafkaProducer

from boresight.pipeline.bus.interface import GROUPS, BusUnavailable
from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import (
    MountingShift,
    Noisier,
    nadir_pointing,
    packets_of,
    simulate,
    write_mission,
)
from tests.support import BORESIGHT, boresight, eventually, free_port

FAULTS = {0: [MountingShift(at=100, angle=0.01)], 1: [Noisier(at=60, factor=4)]}
FLEET = [nadir_pointing(minutes=4, seed=n, name=f"sat{n:02}").with_faults(*FAULTS.get(n % 10, [])) for n in range(50)]
SETTLED = ("estimates", "innovations", "events", "measurements")


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedded")
    mission = simulate(FLEET, folder, truth_step=None)
    totals = json.loads(boresight("run", mission, "--out", folder / "out", "--json").stdout)
    return mission, folder / "out", totals


@pytest.fixture
def start(tmp_path):
    """Starts `boresight run`, and ends it with the test."""
    started = []

    def start(mission, url, *options):
        log = tmp_path / f"worker{len(started)}.log"
        with log.open("w") as output:
            command = [*BORESIGHT, "run", mission, "--out", tmp_path / "out", "--bus", url, *options]
            started.append(subprocess.Popen(command, stderr=output))
        started[-1].log = log
        return started[-1]

    start.processes = started
    yield start
    for process in started:
        process.kill()
        process.wait()
        print(f"{process.log.name}, status {process.returncode}:\n{process.log.read_text()[-6000:]}")


def assert_same_bits(one, other):
    for product in SETTLED:
        expected, found = Archive(one).table(product), Archive(other).table(product)
        assert len(found) == len(expected) > 0, product
        for name in set(expected.column_names) - {"revision"}:
            a, b = expected[name], found[name]
            if a.type == "double":
                a, b = (column.to_numpy().tobytes() for column in (a, b))
            same = a == b  # apart from the assert, which would take minutes to explain a difference
            assert same, f"{product}.{name}"


def status(out):
    return json.loads(boresight("status", out, "--json").stdout)


def test_a_finite_run_split_by_stage_gives_the_embedded_result(embedded, url, start, tmp_path):
    mission, reference, totals = embedded
    front = start(mission, url, "--stage", "ingest", "--stage", "reorder")
    assert front.wait(300) == 0
    halfway = status(tmp_path / "out")
    assert halfway["stages"]["estimate"]["lag_messages"] > 0 == halfway["stages"]["reorder"]["lag_messages"]
    assert {row["health"] for row in halfway["spacecraft"]} == {"initializing"}

    rest = [start(mission, url, "--stage", "estimate", "--stage", "monitor", "--stage", "archive") for _ in range(2)]
    assert [process.wait(300) for process in rest] == [0, 0]
    assert_same_bits(reference, tmp_path / "out")
    again = boresight("run", mission, "--out", tmp_path / "out", "--bus", url, "--json")
    assert json.loads(again.stdout) == totals

    on_kafka, on_sqlite = status(tmp_path / "out"), status(reference)
    assert all(stage["finished"] for result in (on_kafka, on_sqlite) for stage in result["stages"].values())
    for row in (*on_kafka["spacecraft"], *on_sqlite["spacecraft"]):
        del row["heard_at"]
    assert on_kafka["spacecraft"] == on_sqlite["spacecraft"]


def test_status_puts_the_worst_spacecraft_first(embedded):
    _, out, totals = embedded
    lines = boresight("status", out).stdout.splitlines()
    assert f"{totals['received']:,} received" in lines[1]
    rows = [line for line in lines if line.startswith("sat")]
    assert len(rows) == 40 and "10 more" in lines[-1]
    assert {row.split()[0] for row in rows[:5]} == {"sat01", "sat11", "sat21", "sat31", "sat41"}
    assert boresight("status", out, "--all").stdout.count("\nsat") == 50


def test_an_unreachable_broker_is_one_line_and_leaves_nothing(embedded, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    done = boresight("run", embedded[0], "--out", tmp_path / "out", "--bus", f"kafka://{address}", status=1)
    assert done.stderr == f"boresight: Kafka is unavailable: {address}: Connection refused\n"
    assert not (tmp_path / "out").exists()


class Station:
    """Sends the fleet's packets to a topic, a little at a time. One stretch comes last, long after its time."""

    def __init__(self, broker, topic, workers, step_s=0.1):
        packets = packets_of(FLEET).tolist()
        self.last_packet = packets.pop()
        pieces = [packets[part[0] : part[-1] + 1] for part in np.array_split(range(len(packets)), 600)]
        self.pieces = [*pieces[:100], *pieces[130:], *pieces[40:50], *pieces[100:130]]
        self.repeats, self.sent, self._topic = sum(map(len, pieces[40:50])), 0, topic
        self._workers, self._step_s = workers, step_s
        self._producer = KafkaProducer(bootstrap_servers=broker.address, reconnect_backoff_max_ms=500)

    def send(self, packets):
        self._producer.send(self._topic, b"".join(packets), partition=self.sent % 2).get(120)
        self.sent += len(packets)

    def until(self, condition):
        """Keep the pipeline at work until something has happened."""
        allowed = self.pieces[:80]

        def happened():
            assert all((worker.poll() or 0) <= 0 for worker in self._workers), "a worker failed"
            if allowed:
                allowed.pop()
                self.send(self.pieces.pop(0))
            return condition()

        eventually(happened, 300, pause=self._step_s)

    def close(self):
        self._producer.close(timeout=1)


def test_chaos_changes_no_bit(embedded, broker, prefix, start, tmp_path, own):
    _, reference, totals = embedded
    url, topic = f"kafka://{broker.address}?prefix={prefix}&partitions=4&group_timeout=4", f"{prefix}-packets"
    with broker.admin() as admin:
        admin.create_topics({topic: {"num_partitions": 2, "replication_factor": 1}})
    mission = write_mission(FLEET, tmp_path / "sim", {"url": f"kafka://{broker.address}/{topic}"}, max_delay=2)
    station, bus = own(Station(broker, topic, start.processes)), own(KafkaBus(url, 3600))

    def total(group, name):
        with suppress(BusUnavailable):
            return read_progress(bus).groups[group].totals[name]
        return 0

    def members_are(count):
        with broker.admin() as admin:
            groups = admin.describe_groups([f"{prefix}.{group}" for group in GROUPS]).values()
        return all(group["group_state"] == "Stable" and len(group["members"]) == count for group in groups)

    def work_goes_on():
        before = total("estimate", "estimates")
        station.until(lambda: total("estimate", "estimates") > before)

    first = start(mission, url)
    work_goes_on()
    second, third = start(mission, url), start(mission, url)
    station.until(lambda: members_are(3))
    work_goes_on()

    first.kill()
    second.send_signal(signal.SIGSTOP)
    station.until(lambda: members_are(1))
    work_goes_on()
    second.send_signal(signal.SIGCONT)
    station.until(lambda: members_are(2))
    work_goes_on()

    broker.kill()
    eventually(lambda: all("Connection refused" in worker.log.read_text() for worker in (second, third)))
    broker.start()
    station.until(lambda: members_are(2))
    while station.pieces:
        station.send(station.pieces.pop(0))
    station.until(lambda: total("reorder", "reruns"))
    second.kill()
    station.until(lambda: total("archive.ordered", "measurements") == totals["measurements"] - 1)

    eventually(lambda: time.time() - read_progress(bus).groups["ingest"].updated_at > 5)  # idle past the timeout
    station.send([station.last_packet])
    station.until(lambda: total("archive.ordered", "measurements") == totals["measurements"])
    station.until(lambda: not any(g.lag.total() for g in read_progress(bus).groups.values()))
    third.terminate()
    assert third.wait(120) == 0
    assert (total("ingest", "received"), total("reorder", "duplicates")) == (station.sent, station.repeats)

    assert_same_bits(reference, tmp_path / "out")
    archive = Archive(tmp_path / "out")
    assert max(archive.table("estimates")["revision"].to_pylist()) > 0
    assert {"diverged", "recovered", "inconsistent"} <= set(archive.table("events")["kind"].to_pylist())


def test_with_the_broker_down_memory_is_bounded_and_a_signal_is_obeyed(broker, url, kafka, start, tmp_path, own):
    address, sender = ("127.0.0.1", free_port(socket.SOCK_DGRAM)), own(socket.socket(type=socket.SOCK_DGRAM))
    mission = write_mission(FLEET, tmp_path / "sim", {"url": f"udp://127.0.0.1:{address[1]}"})
    datagram, worker = b"".join(packets_of(FLEET).tolist()[:1000]), start(mission, url, "--stage", "ingest")
    sent = 0

    def send():
        nonlocal sent
        assert worker.poll() is None
        sent += sender.sendto(datagram, address)

    eventually(lambda: send() or read_progress(kafka).groups["ingest"].totals["decoded"] > 20_000, 300)
    broker.kill()
    before, sent = psutil.Process(worker.pid).memory_info().rss, 0
    reason = f"{broker.address}: Connection refused"
    eventually(lambda: send() or (sent > 300e6 and reason in worker.log.read_text()), 300, pause=0.001)
    assert psutil.Process(worker.pid).memory_info().rss < before + 100e6
    worker.terminate()
    assert worker.wait(120) == 0
