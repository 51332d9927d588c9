"""A run that gives estimates still says which sensor was of no use."""

import pytest
from structlog.testing import capture_logs

from boresight.pipeline.app import sensor_warnings
from boresight.pipeline.app.run import run
from boresight.pipeline.stages.reorder import stage as reorder
from boresight.pipeline.tools.simulator import Gyro, Outage, Tracker, nadir_pointing, packets_of, write_mission
from boresight.schemas.mission import load_mission
from tests.pipeline.running import running, sending
from tests.pipeline.test_reload import live_source

FLIGHT = nadir_pointing(minutes=1, name="sat1").with_sensors(Gyro(), Tracker(), Tracker(name="spare"))
APID, VALUES, SPARE = 1, 20, 102  # two places in a packet, and an APID


def warnings_in(logs):
    return [entry["event"] for entry in logs if entry["event"].startswith("Sensor ")]


def run_with(spoil, folder):
    packets = [spoil(packet) if packet[APID] == SPARE else packet for packet in packets_of(FLIGHT).tolist()]
    path = write_mission(FLIGHT, folder, {"path": "all.bin"})
    (folder / "all.bin").write_bytes(b"".join(packets))
    with capture_logs() as logs:
        assert run(load_mission(path), folder / "out")["estimates"]
    return warnings_in(logs)


def reversed_parts(packet):
    return packet[:VALUES] + b"".join(packet[at : at + 8] for at in range(len(packet) - 8, VALUES - 1, -8))


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda packet: b"", "has given no sample"),
        (lambda packet: packet[:VALUES] + bytes(32), "had 60 of 60 samples rejected"),
        (lambda packet: packet + reversed_parts(packet), "had 60 of 120 samples left out"),
        (reversed_parts, "disagrees with the filter"),
    ],
)
def test_a_sensor_of_no_use_is_named(spoil, said, tmp_path):
    assert any(warning.startswith(f'Sensor "spare" of sat1 {said}') for warning in run_with(spoil, tmp_path))


def test_repeats_are_no_fault(tmp_path):
    assert run_with(lambda packet: packet * 3, tmp_path) == []


def test_a_live_run_warns_once_and_not_of_a_spacecraft_that_waits_for_its_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(sensor_warnings, "_LOOK_EVERY_S", 0.1)
    monkeypatch.setattr(reorder, "_NOTICE_EVERY_S", 0.05)
    port, source = live_source("tcp")
    path = write_mission([FLIGHT, FLIGHT.but(name="sat2")], tmp_path, source, max_delay=1)
    packets = packets_of(FLIGHT.with_faults(Outage(at=0, sensor="spare"))).tolist()
    with capture_logs() as logs, running(path, tmp_path / "out") as live:
        with sending("tcp", port, packets):
            pass
        live.until(lambda: warnings_in(logs))
    assert [warning.partition(".")[0] for warning in warnings_in(logs)] == [
        'Sensor "spare" of sat1 has given no sample'
    ]
