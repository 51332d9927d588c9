"""Boresight and a real Yamcs. What Yamcs was sent is read back with yamcs-client."""

import os
import re
import signal
import socket
import struct
import subprocess
import sys
import tomllib
from collections import Counter
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from boresight.pipeline.app.run import run
from boresight.pipeline.cli import main
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.pipeline.stages.ingest.sources.yamcs import follower
from boresight.pipeline.stages.ingest.sources.yamcs.definitions import warn_if_outdated, with_definitions
from boresight.pipeline.stages.ingest.sources.yamcs.server import connect
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import MountingShift, nadir_pointing, packets_of, simulate
from boresight.pipeline.tools.yamcs.events import EventSender
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import load_mission
from boresight.schemas.time import SECOND, tai_from_unix
from tests.pipeline.running import estimates
from tests.support import BORESIGHT, eventually
from tests.yamcs.station import Station

FLIGHT = nadir_pointing(minutes=12).with_faults(MountingShift(sensor="tracker", at=600, angle=(0.02, 0, 0)))
PACKETS = packets_of(FLIGHT).tolist()
FIRST_SECOND = int.from_bytes(PACKETS[0][6:10])
SETTINGS = 'max_delay = "2 s"\n'


def between(start, end):
    return [packet for packet in PACKETS if start <= int.from_bytes(packet[6:10]) - FIRST_SECOND < end]


def mission_file(folder, name, source=None, output=None, settings=SETTINGS):
    """The simulator's mission, with a url in place of its file and XTCE, or with a [[yamcs]] table."""
    text = (folder / "mission.toml").read_text()
    text = re.sub(r"path = .*\nxtce = .*", source, text) if source else text
    (folder / name).write_text(settings + text + (f"\n[[yamcs]]\n{output}\n" if output else ""))
    return folder / name


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return simulate(FLIGHT, tmp_path_factory.mktemp("station"), truth_step=None).parent


@pytest.fixture(scope="module")
def yamcs(folder):
    with closing(Station(folder)) as station, pytest.MonkeyPatch.context() as patch:
        for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):  # the test's own client would obey them
            patch.delenv(name, raising=False)
        patch.setenv("no_proxy", "127.0.0.1")
        url = f'url = "{station.url}"'
        station.mission = mission_file(folder, "yamcs.toml", url, f'{url}\nstep = "10 s"')
        command = [*BORESIGHT, "xtce", station.mission, "--out", folder / "boresight.xml"]
        subprocess.run(command, check=True)
        station.start()
        yield station


@pytest.fixture
def log_in(yamcs, monkeypatch):
    def as_user(user="boresight", **changes):
        for name, value in (yamcs.environment(user) | {f"BORESIGHT_YAMCS_{k}": v for k, v in changes.items()}).items():
            monkeypatch.setenv(name, value)

    as_user()
    return as_user


@pytest.fixture
def silent_url():
    """Of a server that takes connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"yamcs://127.0.0.1:{listener.getsockname()[1]}/sim"


@contextmanager
def process(mission, out):
    with open(f"{out}.log", "a") as log:
        running = subprocess.Popen([*BORESIGHT, "run", mission, "--out", out], stderr=log)
    try:
        yield running
    finally:
        running.kill()
        running.wait()


def test_a_pass_and_a_dump_survive_a_crash_of_each_side(yamcs, log_in, folder, tmp_path, capsys):
    out, raised = tmp_path / "out", []

    def has_estimated(*packets):
        times = {packet[6:14] for part in packets for packet in part}
        eventually(lambda: running.poll() is not None or (out / "estimates").exists(), pause=0.3)
        eventually(lambda: running.poll() is not None or len(estimates(out)) == len(times), pause=0.3)
        assert running.poll() is None, (tmp_path / "out.log").read_text()

    yamcs.receive("PASS", between(0, 120))
    with process(yamcs.mission, out) as running:
        has_estimated(between(0, 120))
        yamcs.receive("PASS", between(300, 400))
        has_estimated(between(0, 120), between(300, 400))
    yamcs.receive("PASS", between(400, 500))
    yamcs.receive("DUMP", between(120, 200))
    with process(yamcs.mission, out) as running:
        has_estimated(between(0, 200), between(300, 500))
        yamcs.kill()
        eventually(lambda: "a source cannot be read" in (tmp_path / "out.log").read_text())
        running.send_signal(signal.SIGSTOP)  # so that Yamcs is back, and receives, before Boresight is
        yamcs.start()
        yamcs.receive("PASS", between(500, 560))
        yamcs.client.create_event_subscription("sim", raised.append)
        values = yamcs.client.get_processor("sim", "realtime").create_parameter_subscription(
            [f"/Boresight/sat/{name}" for name in ("qx", "wy", "sigma_az", "health")], on_data=(shown := []).append
        )
        running.send_signal(signal.SIGCONT)
        has_estimated(between(0, 200), between(300, 560))
        yamcs.receive("PASS", between(560, 720))
        eventually(lambda: any(event.event_type == "diverged" for event in raised))
        yamcs.receive("DUMP", between(200, 300))
        has_estimated(PACKETS)
        running.terminate()
        assert running.wait(120) == 0
    assert not re.search("definitions have changed|Yamcs answers|Traceback", (tmp_path / "out.log").read_text())

    run(load_mission(mission_file(folder, "file.toml")), tmp_path / "file")
    assert estimates(out).equals(estimates(tmp_path / "file"))

    # The dump made the filter go over the divergence again, and operators were told once.
    [stored] = [row for row in Archive(out).table("events").to_pylist() if row["kind"] == "diverged"]
    [told] = [event for event in raised if event.event_type == "diverged"]
    assert stored["revision"] > int(told.extra["revision"])
    assert (told.severity, told.source, told.extra["spacecraft"]) == ("CRITICAL", "Boresight", "sat")
    assert abs(told.generation_time - stored["time"]) < timedelta(seconds=2)
    kinds = Counter(event.event_type for event in yamcs.archive.list_events(source="Boresight"))
    assert kinds["initialized"] == kinds["diverged"] == 1

    live = {row["time"]: row for row in Archive(out).table("live").to_pylist()}
    received = [value for data in shown for value in data.parameters]
    assert received and values.get_value("/Boresight/sat/health").eng_value in ("nominal", "diverged", "suspect")
    for value in received:
        assert value.eng_value == live[value.generation_time][value.name.rpartition("/")[2]]
    steps = [value.generation_time.timestamp() // 10 for value in received if value.name.endswith("qx")]
    assert steps == sorted(set(steps))

    # The bytes and the definitions were kept, so reprocessing needs nothing of Yamcs.
    log_in(PASSWORD="wrong")
    with capture_logs() as logs:
        totals = run(load_mission(yamcs.mission), tmp_path / "again", reprocess=out)
    assert totals["decoded"] >= len(PACKETS) and estimates(tmp_path / "again").equals(estimates(out))
    assert any("definitions that Yamcs gave last" in entry["event"] for entry in logs)

    log_in()
    assert main(["init", yamcs.url, "--out", str(tmp_path / "draft.toml")]) == 0
    [craft] = tomllib.loads((tmp_path / "draft.toml").read_text())["spacecraft"]
    assert craft["source"] == [{"url": yamcs.url}]
    assert [(sensor["kind"], sensor.get("unit")) for sensor in craft["sensor"]] == [
        ("gyro", "rad/s"),
        ("quaternion", None),
    ]
    assert main(["check", str(yamcs.mission), "--samples", "500", "--wait", "60"]) == 0
    assert '"gyro" (gyro): 500 samples' in capsys.readouterr().out


def other_packets(apid, count, days_before, size=1000):
    """Of no sensor, and from before the flight."""
    seconds = FIRST_SECOND - days_before * 86_400
    return [struct.pack(">3HI", apid, 0xC000 | n, size - 7, seconds + n).ljust(size, b"\1") for n in range(count)]


def read_until(reader, condition):
    """The messages that the reader gives to be kept."""
    found = []

    def is_done():
        while chunk := reader.read():
            for each in chunk.deliveries:
                found.extend(each.data[start:stop] for start, stop in zip([0, *each.stops], each.stops, strict=False))
        return condition(found)

    eventually(is_done)
    return found


@pytest.mark.parametrize(("user", "apid"), [("chief", 900), ("boresight", 901)])
def test_a_reader_that_is_dropped_for_being_slow_loses_nothing(yamcs, log_in, folder, monkeypatch, user, apid):
    log_in(user)
    monkeypatch.setattr(follower, "_BUFFER_BYTES", 50_000)
    path = mission_file(folder, "slow.toml", f'url = "{yamcs.url}"', settings='backfill = "60 d"\n')
    mission, burst = load_mission(path), other_packets(apid, 8000, days_before=30)
    recent, ancient = other_packets(apid, 1, days_before=20), other_packets(apid, 1, days_before=90)
    unset = other_packets(apid, 1, days_before=FIRST_SECOND // 86_400)
    yamcs.receive("DUMP", recent + ancient + unset)
    with capture_logs() as logs, closing(open_reader(mission, mission.feeds[0])) as reader:
        at_start = read_until(reader, lambda _: not reader.is_behind)
        yamcs.receive("DUMP", burst)
        read_until(reader, lambda found: set(burst) <= set(found))
    assert recent[0] in at_start and unset[0] in at_start and ancient[0] not in at_start
    assert any("its archive will fill the gap" in entry["event"] for entry in logs)


def test_a_catch_up_that_is_cut_short_goes_on_from_where_it_was(yamcs, log_in, folder):
    log_in("chief")
    mission = load_mission(mission_file(folder, "cut.toml", f'url = "{yamcs.url}"', settings='backfill = "60 d"\n'))
    yamcs.receive("DUMP", packets := other_packets(902, 3000, days_before=40))
    with closing(open_reader(mission, mission.feeds[0])) as reader:
        first = []
        while len(first) < 2:
            first += [each.data for each in eventually(reader.read).deliveries]
        position, count = reader.position(), len(b"".join(first)) // 1000
    assert 1 < count < len(packets) and b"".join(first) == b"".join(packets[:count])
    with closing(open_reader(mission, mission.feeds[0], position)) as reader:
        rest = read_until(reader, lambda found: packets[-1] in found)
    assert rest[: len(packets) - count + 1] == packets[count - 1 :]


def test_definitions_that_differ_from_the_servers_are_noticed(yamcs, log_in, tmp_path):
    source = with_definitions(load_mission(yamcs.mission), tmp_path).feeds[0].source
    kept = next(Path(file) for file in source.xtce if file.endswith("Simulation.xml"))
    kept.write_text(kept.read_text().replace('sizeInBits="32"', 'sizeInBits="24"'))
    with capture_logs() as logs, connect(yamcs.url) as server:
        warn_if_outdated(source, server)
    assert "definitions have changed" in logs[0]["event"]


def test_a_rerun_raises_only_what_is_new(yamcs, log_in):
    output = load_mission(yamcs.mission).yamcs[0].model_copy(update={"system": "Rerun"})
    start, raised = datetime(2025, 6, 1, tzinfo=UTC), []
    yamcs.client.create_event_subscription("sim", raised.append)

    def tell(revision, *seconds):
        sender = EventSender(output)  # as after a restart
        event = {"spacecraft": "sat", "kind": "gap", "sensor": None, "severity": "warning", "revision": revision}
        times = [int(tai_from_unix(int(start.timestamp() + at) * SECOND)) for at in seconds]
        sender.take(event | {"tai_ns": time, "detail": f"in revision {revision}"} for time in times)
        with connect(yamcs.url) as server:
            sender.send(server)

    tell(0, 100, 110)
    tell(0, 100, 110)
    tell(1, 20, 100, 112, 118)
    tell(1, 999)
    eventually(lambda: raised and raised[-1].generation_time > start + timedelta(seconds=900))
    assert [(event.generation_time - start).seconds for event in raised] == [100, 110, 20, 118, 999]


def test_events_that_yamcs_missed_are_sent_by_the_next_run(yamcs, log_in, folder, tmp_path):
    output = f'url = "{yamcs.url}"\nsystem = "Later"'
    mission = load_mission(mission_file(folder, "later.toml", output=output))
    log_in(PASSWORD="wrong")
    run(mission, tmp_path)
    assert not list(yamcs.archive.list_events(source="Later"))
    log_in()
    run(mission, tmp_path)
    told = [(event.event_type, event.severity.lower()) for event in yamcs.archive.list_events(source="Later")]
    stored = [(row["kind"], row["severity"]) for row in Archive(tmp_path).table("events").to_pylist()]
    assert sorted(told) == sorted(stored) and ("diverged", "critical") in told


@pytest.mark.parametrize(
    ("changes", "instance", "message"),
    [
        ({"PASSWORD": "wrong"}, "sim", "401: the user or the password is wrong"),
        ({"USERNAME": "", "PASSWORD": ""}, "sim", "401: .* Set BORESIGHT_YAMCS_USERNAME"),
        ({"USERNAME": "", "PASSWORD": "", "API_KEY": "wrong"}, "sim", "401"),
        ({"CA_FILE": "", "TLS": "true"}, "sim", "certificate verify failed"),
        ({"CA_FILE": ""}, "sim", "credentials would go unencrypted"),
        ({}, "other", "404: .*other"),
    ],
)
def test_check_says_why_it_cannot_get_in(yamcs, log_in, folder, capsys, changes, instance, message):
    log_in(**changes)
    path = mission_file(folder, "refused.toml", f'url = "{yamcs.url.removesuffix("sim")}{instance}"')
    assert main(["check", str(path)]) != 0
    assert re.search(message, capsys.readouterr().err)


def test_a_yamcs_that_never_answers_holds_up_nothing(folder, silent_url, tmp_path):
    mission = load_mission(mission_file(folder, "silent.toml", output=f'url = "{silent_url}"'))
    assert run(mission, tmp_path)["estimates"] == len({packet[6:14] for packet in PACKETS})
    mission = load_mission(mission_file(folder, "silent.toml", f'url = "{silent_url}"\nxtce = "packets.xml"'))
    with closing(open_reader(mission, mission.feeds[0])) as reader:
        assert reader.read() is None and reader.trouble is None  # it is still waiting, on its own thread


def test_mistakes_are_named_before_any_call(folder, silent_url, tmp_path, monkeypatch):
    with pytest.raises(UsageError, match="takes no credentials") as refusal:
        load_mission(mission_file(folder, "wrong.toml", 'url = "yamcs://me:secret@127.0.0.1:1/sim"'))
    assert "secret" not in str(refusal.value)
    with pytest.raises(UsageError, match="yamcs://HOST:PORT/INSTANCE"):
        load_mission(mission_file(folder, "wrong.toml", output='url = "yamcs://127.0.0.1:1"'))
    output = f'url = "{silent_url}"\nspacecraft = "sat9"'
    with pytest.raises(UsageError, match=r'no spacecraft "sat9"\. Did you mean "sat"'):
        run(load_mission(mission_file(folder, "wrong.toml", output=output)), tmp_path)
    monkeypatch.setitem(sys.modules, "yamcs", None)
    with pytest.raises(BoresightError, match=r"pip install .boresight\[yamcs\]"):
        run(load_mission(mission_file(folder, "wrong.toml", f'url = "{silent_url}"')), tmp_path)
    assert not os.listdir(tmp_path)
