"""Stages in one process hand messages on in memory. What they get must be what Kafka holds, whoever else writes."""

import pytest
from kafka import KafkaProducer
from kafka.errors import KafkaTimeoutError

from boresight.pipeline.bus.interface import SOURCES, PartitionLost
from boresight.pipeline.bus.kafka import KafkaBus
from tests.bus.members import arrivals, commit, join, read
from tests.support import eventually


class Reader:
    def __init__(self, member):
        self.member, self.got = member, []

    def until(self, count):
        offset = self.got[-1].offset + 1 if self.got else 0
        self.got += read(self.member, count - len(self.got), offset=offset)
        return [(message.offset, bytes(message.body)) for message in self.got]


def send(member, body, partition=0):
    """A body that is still a view has not been through Kafka."""
    commit(member, partition, messages=arrivals(memoryview(body)))


@pytest.fixture
def pair(kafka, own):
    sender, reader = own(join(kafka, "ingest")), Reader(own(join(kafka, "reorder")))
    for count in (1, 2):
        send(sender, b"first")
        reader.until(count)
    assert isinstance(reader.got[-1].body, memoryview)
    return sender, reader


def held(broker, prefix):
    return [(record.offset, record.value) for record in broker.records(f"{prefix}.arrivals")]


def test_a_second_sender_is_not_passed_over_while_it_is_there_or_after(broker, prefix, url, pair, own):
    (sender, reader), other = pair, own(KafkaBus(url, 3600)).join("ingest", SOURCES)
    [theirs] = eventually(other.partitions)
    eventually(lambda: list(sender.partitions()) == [1 - theirs])
    for _ in range(2):
        send(sender, b"ours", 1 - theirs)
        send(other, b"theirs", theirs)
    other.close()
    eventually(lambda: len(sender.partitions()) == 2)
    send(sender, b"alone again")
    assert reader.until(7) == held(broker, prefix)


def test_one_that_came_and_went_between_two_commits_is_not_passed_over(broker, prefix, url, pair, own):
    (sender, reader), other = pair, own(KafkaBus(url, 3600)).join("ingest", SOURCES)
    [theirs] = eventually(other.partitions)
    send(other, b"theirs", theirs)
    other.close()
    eventually(lambda: len(sender._membership.assignment().tokens) == 2)  # `partitions` would tell it of the change
    send(sender, b"ours", 1 - theirs)
    assert reader.until(4) == held(broker, prefix)


def test_a_commit_whose_answer_was_lost_is_not_passed_over(broker, prefix, pair, monkeypatch):
    (sender, reader), commit_transaction = pair, KafkaProducer.commit_transaction

    def unanswered(producer):
        monkeypatch.undo()
        commit_transaction(producer)
        raise KafkaTimeoutError

    monkeypatch.setattr(KafkaProducer, "commit_transaction", unanswered)
    with pytest.raises(PartitionLost):
        send(sender, b"committed after all")
    eventually(lambda: 0 in sender.partitions())
    send(sender, b"next")
    assert reader.until(4) == held(broker, prefix)
