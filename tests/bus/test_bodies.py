"""The files of large messages are written over once the bus has forgotten them, but never under a reader."""

import os

import pytest

from boresight.pipeline.bus.bodies import Bodies
from boresight.pipeline.core.checksums import Damaged

FIRST, SECOND = b"1" * (3 << 20), b"2" * (2 << 20)


def test_a_forgotten_file_is_used_again_and_holds_only_the_new_body(tmp_path):
    bodies = Bodies(tmp_path)
    old = bodies.write("ingest", FIRST)
    with (tmp_path / old).open("rb") as same_file:
        bodies.release("reorder", [old])
        new = bodies.write("ingest", SECOND)
        assert same_file.read(len(SECOND)) == SECOND
    assert bodies.fetch(new) == SECOND
    assert os.listdir(tmp_path) == [new]
    with pytest.raises(Damaged, match="missing"):
        bodies.fetch(old)


def test_a_body_that_is_still_being_read_does_not_change(tmp_path):
    bodies = Bodies(tmp_path)
    old = bodies.write("ingest", FIRST)
    being_read = Bodies(tmp_path).fetch(old)[-10:]
    bodies.release("reorder", [old])
    bodies.write("ingest", SECOND)
    assert being_read == FIRST[-10:]


def test_a_copy_made_with_hard_links_does_not_change(tmp_path):
    bodies = Bodies(tmp_path / "bodies")
    old = bodies.write("ingest", FIRST)
    os.link(tmp_path / "bodies" / old, tmp_path / "copy")
    bodies.release("reorder", [old])
    bodies.write("ingest", SECOND)
    assert (tmp_path / "copy").read_bytes() == FIRST


@pytest.mark.parametrize("crashes", [False, True])
def test_spares_outlast_neither_the_run_nor_its_restart(crashes, tmp_path):
    bodies = Bodies(tmp_path)
    old, kept = bodies.write("ingest", FIRST), bodies.write("ingest", SECOND)
    bodies.release("reorder", [old])
    assert len(os.listdir(tmp_path)) == 2
    Bodies(tmp_path).sweep("reorder", {kept}) if crashes else bodies.delete_spares()
    assert os.listdir(tmp_path) == [kept]


def test_a_file_is_used_again_once_its_reader_has_done(tmp_path):
    bodies = Bodies(tmp_path)
    old = bodies.write("ingest", FIRST)
    being_read = bodies.fetch(old)
    bodies.release("reorder", [old])
    del being_read
    assert [bodies.write("ingest", SECOND)] == os.listdir(tmp_path)


@pytest.mark.parametrize("size", [60_001, (1 << 20) + 1], ids=["read", "mapped"])
def test_a_body_is_whole_and_no_more_in_a_longer_file_and_leaves_a_far_longer_one_alone(size, tmp_path):
    bodies, body = Bodies(tmp_path), os.urandom(size)
    bodies.release("reorder", [bodies.write("ingest", b"1" * length) for length in (size * 3 // 2, size * 3)])
    first, second = (bodies.write("ingest", body) for _ in range(2))
    assert (bodies.fetch(first), bodies.fetch(second)) == (body, body)
    assert (tmp_path / first).stat().st_size >= size * 3 // 2 > (tmp_path / second).stat().st_size
