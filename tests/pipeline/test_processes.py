"""Real processes, really killed."""

import json
import os
import platform
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from boresight.pipeline.app.run import run
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.runtime import worker_pool
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.stages.archive.stage import Archiver
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import Downlink, nadir_pointing, packets_of, simulate, write_mission
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import load_mission
from tests.pipeline.rig import without_revision
from tests.support import BORESIGHT, boresight, eventually, free_port


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    downlink = Downlink(duplicates=0.05, pass_every="50 min", pass_duration="10 min")
    flights = [nadir_pointing(minutes=120, name=f"sat{n}", seed=n).but(downlink=downlink) for n in range(12)]
    mission = simulate(flights, folder / "in", truth_step=None)
    totals = run(load_mission(mission), folder / "out")
    return mission, totals, folder / "out"


def assert_finishes_the_same(fleet, out):
    mission, totals, reference = fleet
    resumed = json.loads(boresight("run", mission, "--out", out, "--json").stdout)
    assert resumed | {"late": 0} == totals | {"late": 0}
    for product in ("estimates", "innovations", "events"):
        assert without_revision(Archive(out).table(product)) == without_revision(Archive(reference).table(product))


def counted(out, group, total):
    try:
        bus = EmbeddedBus(out / "bus", create=False)
    except BoresightError:
        return 0
    try:
        return read_progress(bus).groups[group].totals[total]
    finally:
        bus.close()


def start(mission, out, *more):
    return subprocess.Popen([*BORESIGHT, "run", mission, "--out", out, *more], stderr=subprocess.PIPE, text=True)


def test_kill_9_again_and_again_loses_and_repeats_nothing(fleet, tmp_path):
    killed = 0
    for group, total, beyond in [
        ("ingest", "received", 0),
        ("estimate", "estimates", 300_000),
        ("archive.products", "estimates", 0),
    ]:
        with start(fleet[0], tmp_path) as process:
            eventually(lambda: counted(tmp_path, group, total) > beyond or process.poll() is not None, pause=0.01)  # noqa: B023
            process.kill()
        killed += process.returncode == -signal.SIGKILL
    assert killed >= 2
    assert_finishes_the_same(fleet, tmp_path)


def test_a_full_disk_is_one_clear_line_and_loses_nothing(fleet, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20 << 20, 20 << 20))

    last_line = boresight("run", fleet[0], "--out", tmp_path, status=1, preexec_fn=limit).stderr.splitlines()[-1]
    assert str(tmp_path) in last_line
    assert "make room and run again" in last_line
    assert_finishes_the_same(fleet, tmp_path)


def test_stages_run_one_at_a_time_or_side_by_side(fleet, tmp_path):
    boresight("run", fleet[0], "--out", tmp_path, "--stage", "ingest")
    with start(fleet[0], tmp_path, "--stage", "archive", "--stage", "monitor") as later:
        boresight("run", fleet[0], "--out", tmp_path, "--stage", "reorder", "--stage", "estimate")
        assert later.wait(120) == 0
    assert counted(tmp_path, "archive.products", "estimates") == fleet[1]["estimates"]
    assert_finishes_the_same(fleet, tmp_path)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_live_run_refuses_a_second_and_settles_what_it_has_when_stopped(stop, tmp_path):
    flight, port, out = nadir_pointing(minutes=0.25), free_port(socket.SOCK_DGRAM), tmp_path / "out"
    mission = write_mission(flight, tmp_path / "in", {"url": f"udp://127.0.0.1:{port}"})
    packets = packets_of(flight).tolist()
    with start(mission, out) as process, socket.socket(type=socket.SOCK_DGRAM) as sender:
        try:

            def heard():
                sender.sendto(b"".join(packets), ("127.0.0.1", port))
                time.sleep(0.2)
                return counted(out, "ingest", "received") > 0

            eventually(heard)
            assert (
                "another run is already using this folder" in boresight("run", mission, "--out", out, status=1).stderr
            )
            process.send_signal(stop)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in said) == (0, False)
    assert len(Archive(out).table()) == 150


def test_a_stopping_run_archives_everything_however_long_a_step_takes(tmp_path, monkeypatch):
    flight, port, out = nadir_pointing(minutes=0.25), free_port(socket.SOCK_DGRAM), tmp_path / "out"
    mission = load_mission(write_mission(flight, tmp_path / "in", {"url": f"udp://127.0.0.1:{port}"}))
    stop, step, slowed = threading.Event(), Archiver.step, []

    def stop_in_a_long_step(self, given):
        if not slowed and any("live" in input_batch.batches for input_batch in given.inputs):
            slowed.append(True)
            stop.set()
            time.sleep(5)
        return step(self, given)

    monkeypatch.setattr(worker_pool, "_SETTLE_PATIENCE_S", 3.0)
    monkeypatch.setattr(Archiver, "step", stop_in_a_long_step)
    with ThreadPoolExecutor() as pool, socket.socket(type=socket.SOCK_DGRAM) as sender:
        running = pool.submit(run, mission, out, stop=stop)
        try:
            datagram = b"".join(packets_of(flight).tolist())
            eventually(lambda: sender.sendto(datagram, ("127.0.0.1", port)) and stop.is_set(), pause=0.2)
        finally:
            stop.set()
        assert running.result()["estimates"] == 150


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the settings are glibc's")
def test_a_run_has_one_heap_which_arrow_shares(tmp_path):
    """With one for each thread and one for Arrow, a live run grew for months."""
    script = (
        "import ctypes; from boresight.pipeline.cli import main; main(['run', 'none.toml', '--out', 'out']);"
        "import pyarrow; print(pyarrow.default_memory_pool().backend_name); ctypes.CDLL(None).malloc_stats()"
    )
    environment = {name: value for name, value in os.environ.items() if name != "ARROW_DEFAULT_MEMORY_POOL"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr.count("Arena ")) == ("system\n", 1)
