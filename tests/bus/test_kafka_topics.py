"""How topics are made, and what is asked of those that were made by hand."""

import os
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from kafka.admin import ConfigResource
from structlog.testing import capture_logs

from boresight.pipeline.bus.kafka import KafkaBus
from boresight.schemas.errors import BoresightError
from tests.bus.broker import Broker
from tests.bus.members import arrivals, bodies, commit, join, read
from tests.support import eventually, program


def configs_of(broker, topic):
    with broker.admin() as admin:
        found = admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")["topic"][topic]
    return {name: config["value"] for name, config in found.items()}


def make_by_hand(broker, topic, **configs):
    configs = {name.replace("_", "."): value for name, value in configs.items()}
    with broker.admin() as admin:
        admin.create_topics({topic: {"num_partitions": 2, "replication_factor": 1, "configs": configs}})
        eventually(lambda: topic in admin.list_topics())


def test_a_cluster_with_limits_and_defaults_of_its_own_takes_the_topics(broker, tmp_path, own):
    jars = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").glob("boresight/*/kafka-clients-*.jar")
    source = Path(__file__).with_name("ManagedPolicy.java")
    subprocess.run([program("javac"), "-cp", max(jars), "-d", tmp_path, source], check=True)
    strict = Broker(tmp_path, "\ncreate.topic.policy.class.name=ManagedPolicy\nlog.cleanup.policy=compact\n")
    strict.variables["CLASSPATH"] = str(tmp_path)
    try:
        strict.start()
        url = f"kafka://{strict.address}?partitions=1&prefix="
        with closing(KafkaBus(f"{url}managed", 3600)) as bus, closing(join(bus, "ingest")) as writer:
            commit(writer, messages=arrivals(b"taken"))
            with closing(join(bus, "reorder")) as reader:
                assert bodies(read(reader, 1)) == [b"taken"]
        assert configs_of(strict, "managed.cursors")["segment.bytes"] == str(50 << 20)
        with pytest.raises(BoresightError, match=r"refused to create topic managed-2.sources: .*not allowed here"):
            KafkaBus(f"{url}managed-2&topic.segment.bytes=2000000", 3600)
    finally:
        strict.kill()


def test_the_url_overrides_a_setting_or_leaves_it_to_the_broker(broker, prefix, url, own):
    own(KafkaBus(f"{url}&topic.segment.bytes=200000000&topic.max.message.bytes=", 3600))
    configs = configs_of(broker, f"{prefix}.cursors")
    assert (configs["segment.bytes"], configs["max.message.bytes"]) == ("200000000", "1048588")


def test_a_topic_made_by_hand_is_used_as_it_is(broker, prefix, url, own):
    make_by_hand(broker, f"{prefix}.arrivals", unclean_leader_election_enable="true")
    with capture_logs() as logs:
        bus = own(KafkaBus(f"{url}&replication=1", 3600))
    assert [(line["topic"], "unclean" in line["event"]) for line in logs] == [(f"{prefix}.arrivals", True)]
    largest = os.urandom(bus.max_message_bytes)
    commit(own(join(bus, "ingest")), messages=arrivals(largest))
    assert bodies(read(own(join(bus, "reorder")), 1)) == [largest]


@pytest.mark.parametrize(
    ("topic", "configs", "message"),
    [
        ("ordered", {"cleanup_policy": "compact"}, "ordered has cleanup.policy=compact, which would lose data"),
        ("reorder.index", {}, "index has cleanup.policy=delete, which would lose data. Set it to compact"),
        ("products", {"max_message_bytes": "100000"}, "products has max.message.bytes=100000"),
    ],
)
def test_a_topic_that_would_lose_or_refuse_data_is_named(broker, prefix, url, own, topic, configs, message):
    make_by_hand(broker, f"{prefix}.{topic}", **configs)
    with pytest.raises(BoresightError, match=message):
        own(KafkaBus(url, 3600)).join("reorder", "arrivals")


def test_too_few_copies_is_a_warning_unless_it_was_asked_for(url, own):
    with capture_logs() as logs:
        assert [own(KafkaBus(url + more, 3600)).missing_copies() for more in ("", "&replication=1")] == [2, 0]
    assert [(line["copies"], line["wanted"]) for line in logs] == [(1, 3)]


def test_a_topic_that_is_made_anew_under_a_run_stops_it(broker, prefix, kafka):
    with broker.admin() as admin:
        admin.delete_topics([f"{prefix}.ordered"])
        eventually(lambda: f"{prefix}.ordered" not in admin.list_topics())
    make_by_hand(broker, f"{prefix}.ordered")
    with pytest.raises(BoresightError, match="ordered was deleted and made anew"):
        kafka.missing_copies()
