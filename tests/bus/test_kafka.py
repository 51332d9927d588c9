"""What only Kafka can do, or do wrong: several workers, fencing, compaction, retention and outages."""

import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.admin import ConfigResource
from structlog.testing import capture_logs

from boresight.pipeline.bus.interface import ARRIVALS, SOURCES, BusUnavailable, PartitionLost
from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.bus.kafka.group import share_out
from boresight.schemas.errors import BoresightError
from tests.bus.members import arrivals, bodies, commit, join, read
from tests.support import ROOT, eventually

# Commits one step, then stops itself with all of a second one written but not committed.
FREEZES_IN_A_TRANSACTION = """
import os, signal, sys
from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.bus.kafka.produce import TransactionalProducer
from tests.bus.members import arrivals, commit, join

member = join(KafkaBus(sys.argv[1], 3600), "ingest")
commit(member, cursor=b"first", messages=arrivals(b"first"), state={"small": b"1", "large": b"1" * 700_000})
end = TransactionalProducer.commit
TransactionalProducer.commit = lambda self: (os.kill(os.getpid(), signal.SIGSTOP), end(self))
commit(member, cursor=b"zombie", messages=arrivals(b"zombie"), state={"small": None, "large": b"z" * 9000, "z": b""})
"""


@given(st.integers(1, 40), st.lists(st.lists(st.integers(0, 39), unique=True), min_size=1, max_size=9))
@settings(derandomize=True, deadline=None)
def test_shares_are_even_and_complete_whatever_members_claim(count, claims):
    shares = share_out(count, dict(enumerate(claims)))
    assert sorted(partition for share in shares.values() for partition in share) == list(range(count))
    assert max(map(len, shares.values())) - min(map(len, shares.values())) <= 1
    joined = share_out(count, {**shares, 99: []})
    assert all(set(joined[member]) <= set(shares[member]) for member in shares)


def test_a_joining_worker_takes_half_and_does_not_disturb_the_rest(kafka, own):
    first = own(join(kafka, "ingest"))
    before = dict(first.partitions())
    for partition in before:
        commit(first, partition, cursor=b"%d" % partition, state={"key": b"%d" % partition})
    second = kafka.join("ingest", SOURCES)
    [moved] = eventually(second.partitions)
    assert (second.cursor(moved), second.get(moved, "key")) == (b"%d" % moved,) * 2
    with pytest.raises(PartitionLost):
        commit(first, moved, cursor=b"too late")
    eventually(lambda: first.partitions() == {1 - moved: before[1 - moved]})
    commit(second, moved, state={"key": b"changed"})
    second.close()
    eventually(lambda: moved in first.partitions())
    assert first.partitions()[moved] != before[moved]
    assert first.get(moved, "key") == b"changed"


def test_a_worker_frozen_in_a_transaction_blocks_nobody_and_is_fenced(broker, prefix, url, kafka, own):
    command = [sys.executable, "-c", FREEZES_IN_A_TRANSACTION, f"{url}&group_timeout=3"]
    zombie = subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True)
    try:
        assert os.WIFSTOPPED(os.waitpid(zombie.pid, os.WUNTRACED)[1]), zombie.stderr.read()
        reader = own(join(kafka, "reorder"))
        commit(reader, cursor=b"later")
        assert kafka.cursors() == {("ingest", 0): b"first", ("reorder", 0): b"later"}
        heir = own(join(kafka, "ingest"))
        assert [heir.cursor(0), heir.get(0, "small"), heir.get(0, "large")] == [b"first", b"1", b"1" * 700_000]
        assert heir.keys(0, "", "~") == ["large", "small"]
        commit(heir, cursor=b"heir", messages=arrivals(b"heir"))
        zombie.send_signal(signal.SIGCONT)
        assert "PartitionLost" in zombie.communicate(timeout=120)[1]
    finally:
        zombie.kill()
    commit(heir, cursor=b"last", messages=arrivals(b"last"))
    assert bodies(read(reader, 3)) == [b"first", b"heir", b"last"]
    assert [record.value for record in broker.records(f"{prefix}.arrivals")] == [b"first", b"heir", b"last"]
    assert own(KafkaBus(url, 3600)).cursors()["ingest", 0] == b"last"


def test_a_step_longer_than_the_group_timeout_keeps_its_partitions(url, own):
    member = own(join(own(KafkaBus(f"{url}&group_timeout=4", 3600)), "estimate"))
    before = dict(member.partitions())
    time.sleep(5)  # the step
    commit(member)
    assert member.partitions() == before


def test_state_survives_compaction_and_what_was_replaced_is_freed(broker, prefix, url, kafka, own):
    member, dice = join(kafka, "reorder"), random.Random(2)
    topics = [f"{prefix}.reorder.values", f"{prefix}.reorder.index", f"{prefix}.cursors"]
    eager = {"segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    with broker.admin() as admin:
        admin.alter_configs([ConfigResource("TOPIC", topic, eager) for topic in topics])
    kept = {"shrunk": dice.randbytes(5000), "still": dice.randbytes(1_200_000), "small": b"new"}
    commit(member, state={"shrunk": bytes(2_000_000), "gone": bytes(5000), "still": kept["still"], "small": b"old"})
    commit(member, state={"shrunk": kept["shrunk"], "gone": None, "small": kept["small"]})

    def compacted():
        commit(member, cursor=b"newest", state={"filler": bytes(2000)})
        chunks = [r.key for r in broker.records(topics[0]) if r.value and not r.key.startswith(b"filler")]
        return sorted(chunks) == [b"shrunk#0", b"still#0", b"still#1", b"still#2"]

    eventually(compacted)
    member.close()
    heir = own(join(own(KafkaBus(url, 3600)), "reorder"))
    assert {key: heir.get(0, key) for key in heir.keys(0, "g", "z")} == kept
    assert heir.cursor(0) == b"newest"


def test_input_deleted_unread_stops_the_worker_unless_the_loss_is_accepted(broker, prefix, url, kafka, own):
    writer = own(join(kafka, "ingest"))
    commit(writer, messages=arrivals(b"lost", b"lost too", b"kept"))
    reader = join(kafka, "reorder")
    read(own(join(kafka, "archive.arrivals")), 3)
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(f"{prefix}.arrivals", 0): 2})
    with pytest.raises(BoresightError, match=rf"deleted offsets 0 to 1 of topic {prefix}.arrivals.*skip_lost=true"):
        read(reader, 1)
    reader.close()
    with capture_logs() as logs:
        assert bodies(read(own(join(own(KafkaBus(f"{url}&skip_lost=true", 3600)), "reorder")), 1)) == [b"kept"]
    assert ["deleted offsets 0 to 1" in line["event"] for line in logs if line["log_level"] == "error"] == [True]


def test_a_topic_that_was_read_and_then_expired_whole_is_no_loss(broker, prefix, kafka, own):
    writer, reader = own(join(kafka, "ingest")), join(kafka, "reorder")
    commit(writer, messages=arrivals(b"old"))
    offset = read(reader, 1)[0].offset + 1
    commit(reader, offset=offset)
    reader.close()
    place = TopicPartition(f"{prefix}.arrivals", 0)
    with broker.admin() as admin:
        admin.delete_records({place: offset + 1})  # past the transaction's marker
        group = f"{prefix}.reorder"
        eventually(lambda: place in admin.list_group_offsets(group)[group])
        assert admin.list_group_offsets(group)[group][place].offset == offset + 1
    commit(writer, messages=arrivals(b"new"))
    assert bodies(read(own(join(kafka, "reorder")), 1, offset=offset)) == [b"new"]


def test_workers_that_start_together_agree_on_the_partition_count(url, own):
    with ThreadPoolExecutor() as threads:
        buses = list(threads.map(lambda count: KafkaBus(f"{url}&partitions={count}", 3600), (1, 2, 3)))
    assert len({(own(bus).identity, bus.partition_count) for bus in buses}) == 1


def test_a_topic_that_was_given_more_partitions_is_refused(broker, prefix, url, kafka):
    with broker.admin() as admin:
        admin.create_partitions({f"{prefix}.ordered": 3})
        eventually(lambda: len(admin.describe_topics([f"{prefix}.ordered"])[0]["partitions"]) == 3)
    with pytest.raises(BoresightError, match="ordered has 3 partitions and must have 2"):
        KafkaBus(url, 3600)


def test_no_call_hangs_in_an_outage_and_all_goes_on_after_it(broker, kafka, own):
    writer, reader, tail = own(join(kafka, "ingest")), own(join(kafka, "reorder")), own(kafka.tail([ARRIVALS]))
    commit(writer, cursor=b"before", messages=arrivals(b"before"), state={"key": bytes(5000)})
    offset = read(reader, 1)[0].offset + 1
    broker.kill()

    def lose():
        with pytest.raises(PartitionLost, match="Connection refused"):
            commit(writer, cursor=b"during", messages=arrivals(b"during"))

    def look():
        with pytest.raises(BusUnavailable, match=f"{broker.address}: Connection refused"):
            kafka.cursors()

    calls = [lose, look, lambda: kafka.post("key", b""), lambda: reader.wait(0.1), lambda: list(tail.poll(0.1))]
    with capture_logs() as logs, ThreadPoolExecutor(len(calls)) as threads:
        list(threads.map(lambda call: call(), calls))
    assert 0 not in writer.partitions()
    assert reader.read(0, offset, 1000) == []
    assert f"{broker.address}: Connection refused" in [line.get("reason") for line in logs]

    broker.start()
    eventually(lambda: 0 in writer.partitions())
    assert (writer.cursor(0), writer.get(0, "key")) == (b"before", bytes(5000))
    commit(writer, messages=arrivals(b"after"))
    assert bodies(read(reader, 1, offset=offset)) == [b"after"]
    assert bodies(eventually(lambda: list(tail.poll(0.1))))[0] == b"before"
