"""A large live fleet's workers lend their turns to other processes. Here any fleet counts as large."""

import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
from structlog.testing import capture_logs

from boresight.pipeline.app import teams
from boresight.pipeline.app.lending import Borrower, LendingWorker
from boresight.pipeline.app.run import run
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.runtime import worker
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import nadir_pointing, simulate
from boresight.pipeline.tools.upkeep.verify import verify
from boresight.schemas.mission import load_mission
from tests.pipeline.rig import Rig, assert_same_bits, filtered, without_revision
from tests.pipeline.running import running
from tests.support import free_port

FLIGHT = nadir_pointing(minutes=3)


@pytest.fixture
def process(tmp_path, monkeypatch):
    process, plain = Borrower(tmp_path / "out", idles=True), worker.Worker

    def join(bus, group, make):
        return LendingWorker(bus, group, make, process) if group.startswith("archive") else plain(bus, group, make)

    monkeypatch.setattr(worker, "Worker", join)
    yield process
    process.end()


def fly(rig, minute):
    samples = FLIGHT.samples(60 * minute, 60 * minute + 60)
    rig.deliver(samples, received=samples[:, 0])
    rig.drain()


def test_it_stores_all_and_tells_of_damage_and_the_run_takes_over_when_it_dies(process, tmp_path):
    rig = Rig(tmp_path, FLIGHT, max_delay=0)
    fly(rig, 0)
    assert len(rig.table("live")) == 600
    next(rig.out.glob("live/*/*/*.parquet")).write_bytes(b"rot")
    with capture_logs() as logs:
        fly(rig, 1)
    assert [each["event"] for each in logs if each["log_level"] == "error"] == ["an archive file was set aside"]
    assert not rig.stages("archive.products")

    process._child.kill()
    with capture_logs() as logs:
        fly(rig, 2)
    assert sum("takes over" in each["event"] for each in logs) == 1
    expected = filtered(rig.mission, FLIGHT.samples())
    assert_same_bits(rig.table(), expected)
    assert rig.totals["estimates"] == len(expected.tai_ns)


@pytest.mark.parametrize("cores", [2, 4])
def test_shared_partitions_give_the_same_rows_through_a_reload_and_the_death_of_a_child(cores, tmp_path, monkeypatch):
    fleet = [nadir_pointing(minutes=3, name=f"sat{n}", seed=n) for n in range(8)]
    from_files = simulate(fleet, tmp_path / "in", one_stream=True, truth_step=None, max_delay=1)
    run(load_mission(from_files), tmp_path / "truth")
    port, data = free_port(), (tmp_path / "in" / "telemetry" / "fleet.bin").read_bytes()
    path, out = from_files.with_name("live.toml"), tmp_path / "out"
    path.write_text(from_files.read_text().replace('path = "telemetry/fleet.bin"', f'url = "tcp://127.0.0.1:{port}"'))
    monkeypatch.setattr(teams, "_SHARED_FROM", 1)
    monkeypatch.setattr(teams, "usable_cores", lambda: cores)
    others = set(psutil.Process().children())

    def send(third):
        before = live.metric("live_estimates_total", partition="0")
        sender.sendall(data[len(data) * third // 3 : len(data) * (third + 1) // 3])
        live.until(lambda: live.metric("live_estimates_total", partition="0") > before)
        return set(psutil.Process().children()) - others

    with capture_logs() as logs, running(path, out) as live, socket.create_connection(("127.0.0.1", port)) as sender:
        first = send(0)
        assert len(first) == cores - 1
        assert live.metric("stage_partitions", stage="estimate") == 4
        live.reload()
        second = send(1)
        assert not first & second
        assert not any("takes over" in each["event"] for each in logs)
        min(second, key=psutil.Process.create_time).kill()
        send(2)
        live.until(lambda: live.metric("decoded_total") == Archive(tmp_path / "truth").totals["decoded"])
    assert sum("takes over" in each["event"] for each in logs) == 1
    for product in ("estimates", "innovations"):
        rows, expected = (without_revision(Archive(each).table(product)) for each in (out, tmp_path / "truth"))
        assert rows == expected
    assert not verify(out).problems
    assert not os.listdir(out / "bus" / "bodies")
    assert set(psutil.Process().children()) == others


def test_a_run_waits_until_the_guests_of_a_killed_one_have_gone(tmp_path):
    with closing(EmbeddedBus(tmp_path)) as bus, closing(EmbeddedBus(tmp_path, is_guest=True)) as guests_bus:
        guest, has_left = guests_bus.join("estimate", "ordered"), threading.Event()
        with ThreadPoolExecutor() as pool:
            joining = pool.submit(lambda: (bus.join("estimate", "ordered").close(), has_left.is_set())[1])
            with pytest.raises(TimeoutError):
                joining.result(0.3)
            has_left.set()
            guest.close()
            assert joining.result(60)
