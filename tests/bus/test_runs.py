"""Whole runs on Kafka, by real processes, against the same packets on the embedded bus."""

import json
import signal
import socket

import psutil

from boresight.pipeline.bus.interface import GROUPS
from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import (
    packets_of,
    write_mission,
)
from tests.bus.runs import FLEET, Station, assert_same_bits
from tests.support import boresight, eventually, free_port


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


def test_chaos_changes_no_bit(embedded, broker, prefix, start, tmp_path, own):
    _, reference, totals = embedded
    url, topic = f"kafka://{broker.address}?prefix={prefix}&partitions=4&group_timeout=4", f"{prefix}-packets"
    with broker.admin() as admin:
        admin.create_topics({topic: {"num_partitions": 2, "replication_factor": 1}})
    mission = write_mission(FLEET, tmp_path / "sim", {"url": f"kafka://{broker.address}/{topic}"}, max_delay=2)
    station = own(Station(broker, topic, own(KafkaBus(url, 3600)), start.processes))
    total = station.total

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
    # Kafka's default. Kafka 4.4 was seen to abort a transaction while starting, and write none of its markers.
    broker.start("transaction.abort.timed.out.transaction.cleanup.interval.ms=10000")
    station.until(lambda: members_are(2))
    station.send_the_rest()
    station.until(lambda: total("reorder", "reruns"))
    second.kill()
    station.finish(third, totals["measurements"])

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
