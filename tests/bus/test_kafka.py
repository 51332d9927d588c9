"""What only Kafka can do, or do wrong: several workers, fencing, compaction, retention and outages."""

import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from kafka import KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import KafkaTimeoutError, ProducerFencedError
from structlog.testing import capture_logs

from boresight.pipeline.bus.interface import ARRIVALS, SOURCES, BusUnavailable, PartitionLost
from boresight.pipeline.bus.kafka import KafkaBus
from boresight.schemas.errors import BoresightError
from tests.bus.members import arrivals, bodies, commit, join, read
from tests.support import ROOT, eventually

# Commits one step, then stops itself with all of a second one written but not committed.
FREEZES_IN_A_TRANSACTION = """
import signal, sys, threading
from boresight.pipeline.bus.kafka import KafkaBus
from kafka import KafkaProducer
from tests.bus.members import arrivals, commit, join

member = join(KafkaBus(sys.argv[1], 3600), "ingest")
commit(member, cursor=b"first", messages=arrivals(b"first"), state={"small": b"1", "large": b"1" * 700_000})
call = getattr(KafkaProducer, sys.argv[2])
# Sent to the process, the signal might go to another thread, and let this one run on for a moment.
freeze = lambda: signal.pthread_kill(threading.get_ident(), signal.SIGSTOP)
setattr(KafkaProducer, sys.argv[2], lambda *given: (freeze(), call(*given)))
commit(member, cursor=b"zombie", messages=arrivals(b"zombie"), state={"small": None, "large": b"z" * 9000, "z": b""})
"""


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


@pytest.mark.parametrize("before", ["send_offsets_to_transaction", "commit_transaction"])
def test_a_worker_frozen_in_a_transaction_is_outwaited_and_fenced(broker, prefix, url, kafka, own, before):
    command = [sys.executable, "-c", FREEZES_IN_A_TRANSACTION, f"{url}&group_timeout=3", before]
    reader = own(join(kafka, "reorder"))
    zombie = subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True)
    try:
        assert os.WIFSTOPPED(os.waitpid(zombie.pid, os.WUNTRACED)[1]), zombie.stderr.read()
        commit(reader, cursor=b"later")
        assert own(KafkaBus(url, 0, create=False)).cursors() == {("ingest", 0): b"first", ("reorder", 0): b"later"}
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


def test_a_worker_that_wakes_between_transactions_cannot_commit(url, kafka, own):
    command = [sys.executable, "-c", FREEZES_IN_A_TRANSACTION, f"{url}&group_timeout=3", "begin_transaction"]
    zombie = subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True)
    try:
        assert os.WIFSTOPPED(os.waitpid(zombie.pid, os.WUNTRACED)[1]), zombie.stderr.read()
        heir = own(join(kafka, "ingest"))
        zombie.send_signal(signal.SIGCONT)
        assert "PartitionLost" in zombie.communicate(timeout=120)[1]
    finally:
        zombie.kill()
    eventually(lambda: 0 in heir.partitions())
    assert (kafka.cursors()["ingest", 0], heir.get(0, "small")) == (b"first", b"1")


def test_the_steps_of_a_turn_share_a_transaction_and_one_that_has_moved_is_left_out(kafka, own, monkeypatch):
    monkeypatch.setattr("boresight.pipeline.bus.kafka.commit_queue._GATHER_S", 600)
    first = own(join(kafka, "ingest"))
    with first.commit_together():
        for partition in (0, 1):
            commit(first, partition, cursor=b"held back", state={"key": bytes(5000)})
        assert kafka.cursors() == {}
        [moved] = eventually(own(kafka.join("ingest", SOURCES)).partitions)
    assert kafka.cursors() == {("ingest", 1 - moved): b"held back"}
    assert (list(first.partitions()), first.get(1 - moved, "key")) == ([1 - moved], bytes(5000))


def test_a_large_step_commits_behind_the_next_and_its_failure_drops_only_its_partition(kafka, own, monkeypatch):
    member, go_on, commit_transaction = own(join(kafka, "ingest")), threading.Event(), KafkaProducer.commit_transaction
    before, large = dict(member.partitions()), {"key": bytes(5_000_000)}

    def held_up(producer):
        assert go_on.wait(60)
        commit_transaction(producer)

    monkeypatch.setattr(KafkaProducer, "commit_transaction", held_up)
    with member.commit_together():
        commit(member, 0, cursor=b"first", state=large)
        commit(member, 1, cursor=b"second", state=large)
        go_on.set()
        assert member.get(0, "key") == large["key"]
    assert kafka.cursors() == {("ingest", 0): b"first", ("ingest", 1): b"second"}

    def fails_once(_):
        monkeypatch.undo()
        raise KafkaTimeoutError

    monkeypatch.setattr(KafkaProducer, "commit_transaction", fails_once)
    with member.commit_together():
        commit(member, 0, cursor=b"failed", state=large)
    eventually(lambda: member.partitions().get(0, before[0]) != before[0])
    assert (member.cursor(0), member.partitions()[1]) == (b"first", before[1])


def test_a_worker_says_what_keeps_it_from_restoring(broker, prefix, kafka, own, monkeypatch):
    monkeypatch.setattr("boresight.pipeline.bus.kafka.state.PATIENCE_S", 0.2)
    join(kafka, "ingest").close()
    stranger = own(KafkaProducer(bootstrap_servers=broker.address, transactional_id=prefix))
    stranger.init_transactions()
    stranger.begin_transaction()
    stranger.send(f"{prefix}.ingest.index", b"open", b"key", partition=0).get(60)
    member = own(kafka.join("ingest", SOURCES))
    with capture_logs() as logs:
        eventually(lambda: member.partitions() or any("cause" in line for line in logs))
    assert f"{prefix}.ingest.index, partition 0 cannot be read past offset 0" in logs[-1]["cause"]
    stranger.abort_transaction()
    eventually(lambda: len(member.partitions()) == 2)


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


@pytest.mark.parametrize("from_memory", [False, True])
def test_a_topic_that_was_read_and_then_expired_whole_is_no_loss(broker, prefix, kafka, own, from_memory):
    writer, reader = own(join(kafka, "ingest")), join(kafka, "reorder")
    if from_memory:
        commit(writer, messages=arrivals(b"older"))
    start = read(reader, 1)[0].offset + 1 if from_memory else 0
    commit(writer, messages=arrivals(b"old"))
    offset = read(reader, 1, offset=start)[0].offset + 1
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


def test_a_transaction_left_open_by_an_earlier_release_is_aborted_and_its_worker_fenced(
    broker, prefix, url, kafka, own
):
    """That release had an id for each partition, and a minute's timeout."""
    earlier = [
        own(KafkaProducer(bootstrap_servers=broker.address, transactional_id=f"{prefix}.ingest.{p}")) for p in (0, 1)
    ]
    for producer in earlier:
        producer.init_transactions()
    earlier[0].begin_transaction()
    earlier[0].send(f"{prefix}.arrivals", b"open", b"arrivals", partition=0).get(60)
    earlier[0].send(f"{prefix}.cursors", b"open", b"ingest.0").get(60)

    bus = own(KafkaBus(url, 3600))
    with broker.admin() as admin:
        assert admin.describe_transactions([f"{prefix}.ingest.0"])[f"{prefix}.ingest.0"].state != "Ongoing"
    commit(own(join(bus, "ingest")), messages=arrivals(b"next"))
    assert bodies(read(own(join(bus, "reorder")), 1)) == [b"next"]
    earlier[1].begin_transaction()  # it was frozen between two
    with pytest.raises(ProducerFencedError):
        earlier[1].send(f"{prefix}.arrivals", b"late", b"arrivals", partition=1).get(60)


def test_no_call_hangs_in_an_outage_and_all_goes_on_after_it(broker, url, kafka, own):
    patient = own(join(own(KafkaBus(f"{url}&group_timeout=300", 3600)), "estimate"))
    commit(patient)
    writer, reader, tail = own(join(kafka, "ingest")), own(join(kafka, "reorder")), own(kafka.tail([ARRIVALS]))
    commit(writer, cursor=b"before", messages=arrivals(b"before"), state={"key": bytes(5000)})
    offset = read(reader, 1)[0].offset + 1
    broker.kill()
    outlasting = ThreadPoolExecutor().submit(commit, patient, cursor=b"outlasted")

    def lose():
        with pytest.raises(PartitionLost, match="Kafka is unavailable"):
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
    outlasting.result()
    assert patient.cursor(0) == b"outlasted"
    eventually(lambda: 0 in writer.partitions())
    assert (writer.cursor(0), writer.get(0, "key")) == (b"before", bytes(5000))
    commit(writer, messages=arrivals(b"after"))
    assert bodies(read(reader, 1, offset=offset)) == [b"after"]
    assert bodies(eventually(lambda: list(tail.poll(0.1))))[0] == b"before"
