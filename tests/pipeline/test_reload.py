"""A run takes up a changed mission, and loses nothing that is sent meanwhile."""

import json
import os
import shutil
import signal
import socket
import subprocess

import pytest
from structlog.testing import capture_logs

from boresight.pipeline.app import reload, run
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import nadir_pointing, packets_of, simulate, write_mission
from boresight.schemas.mission import load_mission
from tests.pipeline.rig import Rig, assert_same_bits, filtered
from tests.pipeline.running import estimates, estimates_from_a_file, running, sending
from tests.references import truth
from tests.support import BORESIGHT, eventually, free_port, get

ONE = nadir_pointing(minutes=2, name="one")
TWO = ONE.but(name="two", seed=2)


def live_source(scheme):
    port = free_port(socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM)
    return port, {"url": f"{scheme}://127.0.0.1:{port}"}


def add_one_and_retire_another(folder, scheme, **options):
    """`one` sends through reloads. Then `two` is added, and is retired while its data still waits to settle."""
    port, source = live_source(scheme)
    path = write_mission(ONE, folder, source, max_delay="1 h")
    packets = packets_of([ONE, TWO]).tolist()
    of_one, of_two = ([packet for packet in packets if packet[17] == scid] for scid in (1, 2))
    with running(path, folder / "out", **options) as live:
        with sending(scheme, port, of_one):
            live.reload()
            write_mission([ONE, TWO], folder, source, max_delay="1 h")
            live.reload()
        assert [row["name"] for row in json.loads(get(f"{live.url}/api/v1/fleet"))["spacecraft"]] == ["one", "two"]
        with sending(scheme, port, of_two):
            pass
        write_mission(ONE, folder, source, max_delay="1 h")
        live.reload()
        live.until(lambda: live.metric("health", spacecraft="one"))
        assert not live.metric("health", spacecraft="two")
    assert live.totals["received"] == live.totals["decoded"] == len(packets)
    assert estimates(folder / "out") == estimates_from_a_file([ONE, TWO], folder / "file")


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_spacecraft_come_and_go_and_no_packet_is_lost(scheme, tmp_path):
    add_one_and_retire_another(tmp_path, scheme)


def test_a_wrong_file_is_refused_and_the_old_one_runs_on(tmp_path):
    port, source = live_source("udp")
    path = write_mission(ONE, tmp_path, source)
    good, packets = path.read_text(), packets_of(ONE).tolist()
    with socket.socket(type=socket.SOCK_DGRAM) as taken, capture_logs() as logs:
        taken.bind(("127.0.0.1", 0))
        mistakes = {
            "not valid TOML": good[:-30] + '"',
            'no field "RATE_Q"': good.replace('"RATE_X"', '"RATE_Q"'),
            "cannot listen": good.replace(f":{port}", f":{taken.getsockname()[1]}"),
        }
        with running(path, tmp_path / "out") as live, sending("udp", port, packets):
            before = Archive(tmp_path / "out").mission
            for cause, text in mistakes.items():
                path.write_text(text)
                live.reload("refused")
                assert cause in [entry["event"] for entry in logs if entry["log_level"] == "error"][-1]
                assert live.metric("last_reload_successful") == 0
                assert Archive(tmp_path / "out").mission == before
            path.write_text(good)
            live.reload()
            assert live.metric("last_reload_successful") == 1
    assert live.totals["decoded"] == len(packets)
    assert estimates(tmp_path / "out") == estimates_from_a_file(ONE, tmp_path / "file")


def test_a_new_tle_is_picked_up_although_another_spacecraft_has_a_wrong_one(tmp_path, monkeypatch):
    monkeypatch.setattr(reload, "_LOOK_EVERY_S", 0.1)
    (tmp_path / "in").mkdir()
    sensor = (
        '[[spacecraft.sensor]]\nname = "{0}"\nkind = "vector"\nfields = ["{0}x", "{0}y", "{0}z"]\n'
        'time = {{ fields = ["time"] }}\nreference = "{0}"\nsigma = "1 deg"\n'
    )
    (tmp_path / "mission.toml").write_text(
        'max_delay = 1\n[[spacecraft]]\nname = ["a", "b"]\ntle = "{name}.tle"\nestimator = "mekf"\n'
        '[[spacecraft.source]]\npath = "in/*.csv"\nwatch = true\n'
        '[[spacecraft.sensor]]\nname = "gyro"\nkind = "gyro"\nfields = ["wx", "wy", "wz"]\n'
        'time = { fields = ["time"] }\nangle_random_walk = 1e-4\n' + sensor.format("nadir") + sensor.format("magnetic")
    )
    for name in "ab":
        (tmp_path / f"{name}.tle").write_text(truth.tle(truth.after(-30 * 86_400)))
    utc = truth.after(range(60))
    position = truth.orbit(truth.tle(), utc)
    rows = zip(utc, -position, truth.field(utc, position), strict=True)
    table = "time,wx,wy,wz,nadirx,nadiry,nadirz,magneticx,magneticy,magneticz\n" + "".join(
        ",".join(map(str, [time, 0, 0, 0, *down, *field])) + "\n" for time, down, field in rows
    )
    with running(tmp_path / "mission.toml", tmp_path / "out") as live:
        (tmp_path / "b.tle").write_text(truth.tle().replace("97.5", "79.6"))
        (tmp_path / "a.tle").write_text(truth.tle())
        live.until(lambda: live.metric("reloads_total", result="applied"))
        assert live.metric("last_reload_successful") == 0
        (tmp_path / "in" / "pass.csv").write_text(table)
        live.until(lambda: live.metric("decoded_total") == 60)
    assert [len(estimates(tmp_path / "out", name)) for name in "ab"] == [60, 0]


def test_packets_sent_while_the_run_is_still_starting_are_kept(tmp_path, monkeypatch):
    port, source = live_source("udp")
    packets, check = packets_of(ONE).tolist(), run._check_before_starting

    def slow_check(*arguments):
        with sending("udp", port, packets):
            check(*arguments)

    monkeypatch.setattr(run, "_check_before_starting", slow_check)
    with running(write_mission(ONE, tmp_path, source), tmp_path / "out") as live:
        pass
    assert live.totals["decoded"] == len(packets)


def test_sighup_reloads_the_command(tmp_path):
    (_, source), port = live_source("udp"), free_port()
    command = [*BORESIGHT, "run", write_mission(ONE, tmp_path, source), "--out", tmp_path / "out"]
    with subprocess.Popen([*command, "--listen", str(port)], stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: get(f"http://127.0.0.1:{port}/readyz"))
            write_mission([ONE, TWO], tmp_path, source)
            process.send_signal(signal.SIGHUP)
            eventually(lambda: len(Archive(tmp_path / "out").mission.spacecraft) == 2 or process.poll())
        finally:
            process.terminate()
    assert process.returncode == 0


def test_a_killed_folder_with_a_tle_resumes_after_a_move(tmp_path):
    rig = Rig(tmp_path / "a", ONE)
    (tmp_path / "a/in/one.tle").write_text(truth.tle())
    rig.path.write_text(rig.path.read_text().replace('name = "one"', 'name = "one"\ntle = "one.tle"'))
    rig.restart()
    rig.deliver(ONE.samples(0, 60))
    rig.close()
    (tmp_path / "a").rename(tmp_path / "b")
    rig.path, rig.out, rig._workers, rig._bus = tmp_path / "b/in/mission.toml", tmp_path / "b/out", [], None
    rig.restart()
    rig.deliver(ONE.samples(60))
    assert_same_bits(rig.drain().table(), filtered(rig.mission, ONE.samples()))


def test_copies_of_tle_files_go_a_day_after_their_last_use(tmp_path):
    path = simulate(ONE.but(duration=5), tmp_path, truth_step=None)
    path.write_text(path.read_text().replace('name = "one"', 'name = "one"\ntle = "one.tle"'))
    for day in range(4):
        (tmp_path / "one.tle").write_text(truth.tle(anomaly=day))
        run.run(load_mission(path), tmp_path / "out")
        for copy in (copies := list((tmp_path / "out/orbits").iterdir())):
            os.utime(copy, (0, copy.stat().st_mtime - 90_000))
    assert {copy.read_text() for copy in copies} == {truth.tle(anomaly=2), truth.tle(anomaly=3)}


def test_a_unit_that_is_dated_after_the_fact_is_said_to_need_reprocessing(tmp_path):
    path = simulate(ONE.but(duration=5), tmp_path, truth_step=None)
    run.run(load_mission(path), tmp_path / "out")
    path.write_text(path.read_text() + '[[spacecraft.sensor.change]]\nfrom = "2026-01-01T00:00:02Z"\nunit = -1\n')
    for warnings in (1, 0):
        with capture_logs() as logs:
            run.run(load_mission(path), tmp_path / "out")
        said = "Decoding settings changed for one from 2026-01-01T00:00:02.000Z"
        assert sum(entry["event"].startswith(said) for entry in logs) == warnings


def test_so_is_a_dated_layout_in_a_list_of_files(tmp_path):
    path = simulate(ONE.but(duration=5), tmp_path, truth_step=None)
    run.run(load_mission(path), tmp_path / "out")
    shutil.copy(tmp_path / "packets.xml", tmp_path / "v2.xml")
    path.write_text(path.read_text() + '[[spacecraft.source.change]]\nfrom = "2026-01-02"\nxtce = ["v2.xml"]\n')
    with capture_logs() as logs:
        run.run(load_mission(path), tmp_path / "out")
    assert any(entry["event"].startswith("Decoding settings changed for one from 2026-01-02") for entry in logs)
