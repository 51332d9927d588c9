"""Raw packets from a Kafka topic, written by kafka-python's own producer."""

import json

import pytest
from kafka import KafkaProducer, TopicPartition

from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.pipeline.tools.simulator import nadir_pointing, packets_of, write_mission
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission
from tests.support import eventually

FLIGHT = nadir_pointing(minutes=0.2)
PACKETS = packets_of(FLIGHT).tolist()


@pytest.fixture
def topic(broker, prefix):
    with broker.admin() as admin:
        admin.create_topics({prefix: {"num_partitions": 2, "replication_factor": 1}})
    return prefix


@pytest.fixture
def send(broker, topic):
    def send(messages, partition=0, **options):
        with KafkaProducer(bootstrap_servers=broker.address, **options) as producer:
            for sent in [producer.send(topic, value, b"key", partition=partition) for value in messages]:
                sent.get(60)

    return send


@pytest.fixture
def reader(broker, tmp_path, own):
    def reader(topic, position=None):
        mission = load_mission(write_mission(FLIGHT, tmp_path, {"url": f"kafka://{broker.address}/{topic}"}))
        return own(open_reader(mission, mission.feeds[0], json.loads(json.dumps(position))))

    return reader


def take(reader, count):
    """The number of packets decoded, once it is `count` or more, and the dead letters."""
    chunks = []

    def enough():
        chunks.extend(iter(reader.read, None))
        return sum(chunk.decoded for chunk in chunks) >= count

    eventually(enough)
    return sum(chunk.decoded for chunk in chunks), [letter for chunk in chunks for letter in chunk.dead_letters]


def test_a_new_reader_goes_on_where_the_last_stopped_and_finds_new_partitions(broker, topic, send, reader):
    send(PACKETS[:10], compression_type="gzip")
    send([b"".join(PACKETS[10:30]), None, b"\xffjunk"], partition=1)
    first = reader(topic)
    decoded, [letter] = take(first, 30)
    assert (decoded, letter.source, letter.offset) == (30, f"kafka://{broker.address}/{topic}/1", 2)
    assert letter.data == b"\xffjunk"
    with broker.admin() as admin:
        admin.create_partitions({topic: 3})
        eventually(lambda: len(admin.describe_topics([topic])[0]["partitions"]) == 3)
    send(PACKETS[30:35])
    send(PACKETS[35:37], partition=2)
    assert take(reader(topic, first.position()), 7) == (7, [])


def test_packets_that_expired_unread_are_on_record(broker, topic, send, reader):
    send(PACKETS[:3])
    first = reader(topic)
    take(first, 3)
    send(PACKETS[3:10])
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): 8})
    decoded, [letter] = take(reader(topic, first.position()), 2)
    assert (decoded, letter.reason) == (2, "Kafka deleted offsets 3 to 7 before they were read")
    assert take(reader(topic), 2) == (2, [])


def test_a_topic_made_anew_is_read_from_its_start(broker, topic, send, reader):
    send(PACKETS[:3])
    first = reader(topic)
    take(first, 3)
    with broker.admin() as admin:
        admin.delete_topics([topic])
        admin.create_topics({topic: {"num_partitions": 1, "replication_factor": 1}})
    send(PACKETS[3:10])
    assert take(reader(topic, first.position()), 7) == (7, [])


@pytest.mark.parametrize(("name", "message"), [("misspelt", "no such topic"), ("", "kafka://HOST:PORT/TOPIC")])
def test_a_wrong_topic_is_a_usage_error(reader, name, message):
    with pytest.raises(UsageError, match=message):
        reader(name)
