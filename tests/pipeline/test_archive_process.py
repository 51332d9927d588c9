"""A large live fleet's archive steps run in a process of their own. Here every step of some size counts as large."""

import subprocess
import sys

import pytest
from structlog.testing import capture_logs

from boresight.pipeline.stages.archive import own_process, stage
from boresight.pipeline.tools.simulator import nadir_pointing
from tests.pipeline.rig import Rig, assert_same_bits, filtered

FLIGHT = nadir_pointing(minutes=3)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(stage, "_LARGE_FLEET", 0)
    monkeypatch.setattr(stage, "_LARGE_STEP_ROWS", 1100)  # a minute gives 660 measurements, and 600 estimates twice
    return Rig(tmp_path, FLIGHT, max_delay=0)


def fly(rig, minute):
    samples = FLIGHT.samples(60 * minute, 60 * minute + 60)
    rig.deliver(samples, received=samples[:, 0], wait=None)
    for archiver in rig.stages("archive.products"):
        archiver.linger_s = 1000
    rig.wait(5)
    rig.wait(5)
    rig.wait(1000)


def assert_whole(rig, minutes):
    expected = filtered(rig.mission, FLIGHT.samples(0, 60 * minutes))
    assert_same_bits(rig.drain().table(), expected)
    assert rig.table("live")["tai_ns"].to_pylist() == expected.tai_ns.tolist()
    assert rig.totals["estimates"] == len(expected.tai_ns)


def test_it_stores_what_the_stage_would_and_tells_of_damage_that_it_meets(rig, monkeypatch):
    write_step = stage.write_step

    def write_all_but_products(journal, *step):
        assert journal.owner.topic != "products"
        return write_step(journal, *step)

    monkeypatch.setattr(stage, "write_step", write_all_but_products)
    fly(rig, 0)
    rig.restart()
    assert_whole(rig, 1)
    next(rig.out.glob("live/*/*/*.parquet")).write_bytes(b"rot")
    with capture_logs() as logs:
        fly(rig, 1)
    assert [each["event"] for each in logs if each["log_level"] == "error"] == ["an archive file was set aside"]


def test_the_stage_takes_over_from_one_that_dies(rig, monkeypatch):
    start = subprocess.Popen
    monkeypatch.setattr(
        subprocess,
        "Popen",
        lambda _, **more: start([sys.executable, "-c", "import sys; sys.stdin.buffer.read(100)"], **more),
    )
    with capture_logs() as logs:
        fly(rig, 0)
    assert any("takes it over" in each["event"] for each in logs)
    assert_whole(rig, 1)


def test_nothing_is_stored_twice_if_it_dies_just_after_its_commit(rig, monkeypatch):
    def unheard(*step):
        assert own_process.write_in_own_process(*step).has_new_rows
        return own_process.Written()

    monkeypatch.setattr(stage, "write_in_own_process", unheard)
    fly(rig, 0)
    assert_whole(rig, 1)
