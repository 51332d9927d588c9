"""What the worker loop relies on, on both engines."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import ARRIVALS, FINDINGS, ORDERED, PRODUCTS, Message
from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.runtime.stage import Stage
from boresight.pipeline.runtime.task import Task
from boresight.pipeline.tools.simulator import nadir_pointing, simulate
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import load_mission
from tests.bus.members import arrivals, bodies, commit, join, read
from tests.support import eventually


@pytest.fixture(params=["embedded", "kafka"])
def open_bus(request, tmp_path, own):
    """Opens the same storage each time, or other storage for another name."""
    if request.param == "embedded":
        return lambda name="", create=True: own(EmbeddedBus(tmp_path / f"bus{name}", 2, create))
    url = request.getfixturevalue("url")
    return lambda name="", create=True: own(KafkaBus(url.replace("prefix=", f"prefix={name}"), 3600, create))


@pytest.fixture
def bus(open_bus):
    return open_bus()


def test_messages_reach_every_group_in_order_and_intact(bus, own):
    sent = [
        Message(ARRIVALS, 0, "arrivals", b"one", last=False),
        Message(ARRIVALS, 1, "arrivals", b"elsewhere"),
        Message(ORDERED, 0, "spans", b"another topic"),
        Message(ARRIVALS, 0, "dead_letters", memoryview(b"\x00two\xff")),
    ]
    writer = own(join(bus, "ingest"))
    commit(writer, messages=sent)
    commit(writer, 1, messages=arrivals(b"three"))
    for group in ("reorder", "archive.arrivals"):
        reader = own(join(bus, group))
        found = read(reader, 3)
        assert [message._replace(offset=-1) for message in found] == [sent[0], sent[3], *arrivals(b"three")]
        assert found[0].offset < found[1].offset < found[2].offset
        assert bodies(read(reader, 1, partition=1)) == [b"elsewhere"]
        assert reader.read(0, found[-1].offset + 1, 1000) == []


def test_reading_stops_at_the_size_asked_for_and_can_go_back(bus, own):
    sent = [bytes([number]) * 1000 for number in range(10)]
    commit(own(join(bus, "ingest")), messages=arrivals(*sent))
    reader = own(join(bus, "reorder"))
    offsets = [message.offset for message in read(reader, 10)]
    commit(reader, offset=offsets[-1] + 1, keep_from=offsets[2])
    assert bodies(eventually(lambda: reader.read(0, offsets[2], 2500))) == sent[2:5]
    assert bodies(eventually(lambda: reader.read(0, offsets[7], 1))) == sent[7:8]
    assert bodies(read(reader, 7, offset=offsets[2] + 1)) == sent[3:]


def test_a_backlog_that_is_read_in_pieces_still_makes_one_step(bus, own, tmp_path):
    sent = [random.Random(seed).randbytes(2000) for seed in range(3000)]
    commit(own(join(bus, "ingest")), messages=arrivals(*sent))
    reader = own(join(bus, "reorder"))
    read(reader, len(sent))  # all of it is there
    mission = load_mission(simulate(nadir_pointing(1), tmp_path / "mission"))
    task = Task(bus, reader, "reorder", 0, mission, Stage)
    assert bodies(eventually(lambda: task.fetch(32 << 20))) == sent


def test_a_step_may_send_many_of_the_largest_messages(bus, own):
    sent = [random.Random(seed).randbytes(min(bus.max_message_bytes, 2 << 20)) for seed in range(12)]
    commit(own(join(bus, "ingest")), messages=arrivals(*sent))
    assert bodies(read(own(join(bus, "reorder")), 12)) == sent


def test_state_and_cursor_follow_a_dictionary_across_restarts(open_bus):
    dice, expected = random.Random(1), {}
    keys = ["", "a", "a#0", "a#1", "a/1", "a/10", "a/2", "b", "z", "é", "\U0001f6f0"]
    for life in range(3):
        member = join(open_bus(), "reorder")
        assert member.cursor(0) == (f"{life - 1}.3".encode() if life else None)
        for step in range(4):
            assert {key: member.get(0, key) for key in keys} == {key: expected.get(key) for key in keys}
            assert member.keys(0, "a/", "z") == [k for k in keys if "a/" <= k < "z" and expected.get(k) is not None]
            sizes = {key: dice.choice([None, 0, 7, 1024, 1025, 30_000, 600_000, 2_500_000]) for key in keys}
            changes = {k: None if sizes[k] is None else dice.randbytes(sizes[k]) for k in dice.sample(keys, 6)}
            commit(member, cursor=f"{life}.{step}".encode(), state=changes)
            expected |= changes
            assert member.cursor(0) == f"{life}.{step}".encode()
        member.close()


def test_state_belongs_to_one_partition_of_one_group(bus, own):
    reorder, estimate = own(join(bus, "reorder")), own(join(bus, "estimate"))
    held = dict(reorder.partitions())
    commit(reorder, 1, cursor=b"c", state={"key": b"value"})
    assert [reorder.get(1, "key"), reorder.get(0, "key"), estimate.get(1, "key")] == [b"value", None, None]
    assert [reorder.cursor(0), estimate.cursor(1)] == [None, None]
    assert reorder.partitions() == held


def test_cursors_are_never_stale_while_other_threads_commit(open_bus, own):
    bus, watcher = open_bus(), open_bus()
    assert watcher.cursors() == {}

    def count(group, member):
        for number in range(30):
            commit(member, 1, cursor=b"%d" % number)
            assert watcher.cursors()[group, 1] == b"%d" % number

    members = {group: own(join(bus, group)) for group in ("ingest", "archive.products")}
    with ThreadPoolExecutor() as threads:
        list(threads.map(count, members, members.values()))
    assert open_bus().cursors() == {("ingest", 1): b"29", ("archive.products", 1): b"29"}


def test_the_newest_notice_wins(open_bus):
    first, second = open_bus(), open_bus()
    assert second.board() == {}
    first.post("monitor/0", b"old")
    first.post("monitor/1", b"other")
    assert second.board() == {"monitor/0": b"old", "monitor/1": b"other"}
    second.post("monitor/0", b"new")
    assert first.board() == second.board() == {"monitor/0": b"new", "monitor/1": b"other"}


def test_a_tail_sees_only_what_is_new_on_its_topics(bus, own):
    writer = own(join(bus, "estimate"))
    commit(writer, messages=[Message(PRODUCTS, 0, "live", b"before")])
    read(own(join(bus, "monitor")), 1)
    tail, seen = own(bus.tail([PRODUCTS, FINDINGS])), []
    assert list(tail.poll(0.01)) == []
    wanted = [Message(FINDINGS, 1, "events", b"1"), Message(PRODUCTS, 0, "live", b"2")]
    commit(writer, messages=[*arrivals(b"no"), *wanted])
    eventually(lambda: seen.extend(tail.poll(0.2)) or len(seen) >= 2)
    assert sorted(message._replace(offset=-1) for message in seen) == wanted


def test_two_buses_share_nothing(open_bus, own):
    one, other = open_bus(), open_bus("other")
    assert one.identity == open_bus(create=False).identity != other.identity
    one.post("key", b"value")
    commit(own(join(one, "ingest")), cursor=b"c", messages=arrivals(b"one's"), state={"key": b"value"})
    one.sync()
    writer = own(join(other, "ingest"))
    assert (other.cursors(), other.board(), writer.get(0, "key")) == ({}, {}, None)
    commit(writer, messages=arrivals(b"other's"))
    assert bodies(read(own(join(other, "reorder")), 1)) == [b"other's"]


def test_looking_at_a_bus_does_not_make_one(open_bus):
    for _ in range(2):
        with pytest.raises(BoresightError, match=r"no bus|no topic"):
            open_bus(create=False)
