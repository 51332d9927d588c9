"""The faults of kafka-python that the engine works around. Each test fails without its workaround."""

import os
import subprocess
import sys
import threading

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import KafkaTimeoutError
from kafka.record import MemoryRecords
from structlog.testing import capture_logs

from boresight.pipeline.bus.interface import GROUPS
from boresight.pipeline.bus.kafka import KafkaBus, workarounds
from tests.bus.members import join
from tests.support import ROOT, eventually, free_port


def threads_of(client_id):
    return [thread for thread in threading.enumerate() if client_id in thread.name]


def test_a_client_that_cannot_connect_leaves_no_thread():
    options = {"bootstrap_servers": f"127.0.0.1:{free_port()}", "bootstrap_timeout_ms": 50, "client_id": "unconnected"}
    with pytest.raises(KafkaTimeoutError):
        workarounds.construct(KafkaAdminClient, **options)
    assert not threads_of("unconnected")


def test_asking_about_a_topic_does_not_make_it(broker, prefix, own):
    consumer = own(workarounds.construct(KafkaConsumer, bootstrap_servers=broker.address))
    with pytest.raises(KafkaTimeoutError):
        consumer.end_offsets([TopicPartition(prefix, 0)], timeout_ms=1000)
    with broker.admin() as admin:
        assert prefix not in admin.list_topics()


def test_a_producer_with_an_unsent_record_can_be_closed(broker, prefix, kafka):
    options = {"bootstrap_servers": broker.address, "client_id": "unsent", "transactional_id": prefix}
    producer = workarounds.construct(KafkaProducer, linger_ms=60_000, **options)
    producer.init_transactions()
    producer.begin_transaction()
    producer.send(f"{prefix}.arrivals", b"unsent")
    workarounds.close(producer)
    eventually(lambda: not threads_of("unsent"), 20)


def test_a_lone_worker_joins_once(kafka, own):
    membership = own(join(kafka, "reorder"))._membership
    assert membership.assignment().generation.generation_id == 1


def test_a_join_that_the_library_forgets_is_begun_anew(url, own, monkeypatch):
    """Each group's first consumer joins before it knows the topic, and its second join outlasts a poll."""
    learn, tried = KafkaConsumer.beginning_offsets, set()

    def learn_the_second_time(consumer, *given):
        if (group := consumer.config["group_id"]) in tried:
            learn(consumer, *given)
        tried.add(group)

    monkeypatch.setattr(KafkaConsumer, "beginning_offsets", learn_the_second_time)
    monkeypatch.setattr("boresight.pipeline.bus.kafka.group._POLL_MS", 3)
    monkeypatch.setattr("boresight.pipeline.bus.kafka.group._JOIN_MARGIN_S", -2)
    bus = own(KafkaBus(f"{url}&group_timeout=2", 3600))
    members = [own(bus.join(group, topic)) for group, topic in GROUPS.items()]
    eventually(lambda: all(len(member.partitions()) == 2 for member in members), 90)


def test_a_large_message_is_read_in_large_pieces(kafka, own, monkeypatch):
    sizes, receive = [], workarounds._Socket.recv

    def counted(*given):
        sizes.append(len(data := receive(*given)))
        return data

    monkeypatch.setattr(workarounds._Socket, "recv", counted)
    kafka.post("key", value := os.urandom(500_000))
    assert kafka.board() == {"key": value}
    assert max(sizes) > 4096


def test_a_library_that_has_changed_is_named_and_still_carries_a_step(url):
    script = """
import sys, kafka
del kafka.net.KafkaNetClient, kafka.net.KafkaNetSocket
from boresight.pipeline.bus.kafka import KafkaBus
from tests.bus.members import commit, join
bus = KafkaBus(sys.argv[1], 3600)
commit(join(bus, "ingest"), cursor=b"carried")
print(bus.cursors())
"""
    said = subprocess.run([sys.executable, "-c", script, url], cwd=ROOT, capture_output=True, text=True, check=True)
    assert "carried" in said.stdout
    assert said.stdout.count("has changed: ") == 3 and "reading may be slow" in said.stdout


def test_the_installed_library_has_all_that_is_relied_on():
    with capture_logs() as logs:
        workarounds.check_library.__wrapped__()
    assert logs == []


def test_a_marker_that_compaction_has_emptied_can_be_read_past(broker, prefix, kafka, own):
    def batches():
        segments = (broker.folder / "data/logs" / f"{prefix}.board-0").glob("*.log")
        return [batch for segment in segments for batch in MemoryRecords(segment.read_bytes())]

    eager = {"segment.ms": "1", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "0"}
    with broker.admin() as admin:
        admin.alter_configs([ConfigResource("TOPIC", f"{prefix}.board", eager)])
    producer = own(KafkaProducer(bootstrap_servers=broker.address, transactional_id=prefix))
    producer.init_transactions()
    producer.begin_transaction()
    producer.send(f"{prefix}.board", b"aborted", b"key").get(60)
    own(KafkaProducer(bootstrap_servers=broker.address, transactional_id=prefix)).init_transactions()  # as if it died

    def has_empty_marker():
        kafka.post("key", b"kept")  # each round of compaction needs something new
        return any(batch.is_control_batch and not list(batch) for batch in batches())

    eventually(has_empty_marker, 60, pause=0.3)
    assert kafka.board() == {"key": b"kept"}
