"""Packets through the whole pipeline."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from structlog.testing import capture_logs

from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import nadir_pointing, packets_of, write_mission
from boresight.schemas.mission import load_mission
from tests.support import ROOT, eventually, free_port, shared_data


def example(name, out):
    shared_data(name)
    totals = run(load_mission(ROOT / "examples" / f"{name}.toml"), out)
    archive = Archive(out)
    estimates = archive.table("estimates")
    rate = np.degrees(np.column_stack([estimates[axis] for axis in ("wx", "wy", "wz")]))
    assert "diverged" not in estimates["health"].to_pylist()
    assert not {"diverged", "reset"} & set(archive.table("events")["kind"].to_pylist())
    return totals, estimates, rate


def test_jpss1_turns_once_an_orbit_with_no_spike_at_the_sign_flip(tmp_path):
    totals, estimates, rate = example("jpss1", tmp_path)
    assert (totals["received"], totals["decoded"], len(set(estimates["tai_ns"].to_pylist()))) == (7200, 7200, 7200)
    assert rate[10:].mean(axis=0) == pytest.approx([0, -0.05914, 0], abs=2e-5)
    assert np.abs(rate[10:] - [0, -0.05914, 0]).max() < 0.003


def test_lunar_flashlight_spins_about_z(tmp_path):
    totals, estimates, rate = example("lunar-flashlight", tmp_path)
    assert (totals["decoded"], totals["measurements"], len(estimates)) == (755, 2 * 755, 755)
    assert rate.mean(axis=0) == pytest.approx([-0.0079, 0.0017, 0.2414], abs=5e-4)
    assert rate[:, 2].min() > 0.2 and rate[:, 2].max() < 0.29


def send(scheme, port, packets):
    if scheme == "tcp":
        with socket.create_connection(("127.0.0.1", port)) as sender:
            sender.sendall(b"".join(packets))
        return
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for count, packet in enumerate(packets):
            sender.sendto(packet, ("127.0.0.1", port))
            time.sleep(0.01 * (count % 100 == 0))


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_a_live_run_gives_the_same_estimates_as_the_file(tmp_path, scheme):
    fleet = [nadir_pointing(minutes=1, name=name, seed=seed) for seed, name in enumerate("ab")]
    packets = packets_of(fleet).tolist()
    from_file = load_mission(write_mission(fleet, tmp_path / "file", {"path": "all.bin"}, max_delay="1 s"))
    (tmp_path / "file/all.bin").write_bytes(b"".join(packets))
    run(from_file, tmp_path / "file/out")
    expected = Archive(tmp_path / "file/out").table("estimates").drop(["revision"])

    port, stop = free_port(socket.SOCK_STREAM if scheme == "tcp" else socket.SOCK_DGRAM), threading.Event()
    live = load_mission(write_mission(fleet, tmp_path, {"url": f"{scheme}://127.0.0.1:{port}"}, max_delay="1 s"))
    with capture_logs() as logs, ThreadPoolExecutor() as pool:
        running = pool.submit(run, live, tmp_path / "out", stop=stop)
        try:
            eventually(lambda: running.done() or any(entry["event"] == "listening" for entry in logs))
            send(scheme, port, packets)
            eventually(lambda: running.done() or Archive(tmp_path / "out").totals.get("estimates", 0) >= len(expected))
        finally:
            stop.set()
    assert running.result()["decoded"] == len(packets)
    archive = Archive(tmp_path / "out")
    assert len(expected) > 1000
    assert archive.table("estimates").drop(["revision"]).equals(expected)
    assert len(archive.table("live")) > 0
