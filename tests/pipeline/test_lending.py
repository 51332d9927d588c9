"""A large live fleet's archive works in a process of its own. Here any fleet counts as large."""

import pytest
from structlog.testing import capture_logs

from boresight.pipeline.app import archive_process
from boresight.pipeline.app.archive_process import ArchiveProcess, ArchiveWorker
from boresight.pipeline.runtime import worker
from boresight.pipeline.tools.simulator import nadir_pointing
from tests.pipeline.rig import Rig, assert_same_bits, filtered

FLIGHT = nadir_pointing(minutes=3)


@pytest.fixture
def process(tmp_path, monkeypatch):
    process, plain = ArchiveProcess(tmp_path / "out"), worker.Worker

    def join(bus, group, make):
        return ArchiveWorker(bus, group, make, process) if group.startswith("archive") else plain(bus, group, make)

    monkeypatch.setattr(archive_process, "stages_rows", lambda *_: True)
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
