"""The topics of one deployment: their names, settings and creation."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

from kafka.errors import TopicAlreadyExistsError, UnknownTopicOrPartitionError
from kafka.protocol.admin import CreateTopicsRequest

from boresight.pipeline.bus.interface import SOURCES, TOPICS
from boresight.pipeline.bus.kafka.client import Client, Place
from boresight.pipeline.bus.kafka.errors import check
from boresight.pipeline.bus.kafka.settings import Settings
from boresight.schemas.errors import BoresightError

CURSORS, BOARD = "cursors", "board"
_MIB, _HOUR_MS = 1 << 20, 3_600_000
_CREATION_PATIENCE_S = 30.0

# Every process reads these two from their start, so small segments keep the uncompacted part short.
_CURSORS = {"cleanup.policy": "compact", "segment.bytes": _MIB, "delete.retention.ms": 60_000}
_BOARD = {"cleanup.policy": "compact", "segment.bytes": 16 * _MIB}
_STATE = {"cleanup.policy": "compact", "segment.bytes": 64 * _MIB, "delete.retention.ms": 6 * _HOUR_MS}


class Plan(NamedTuple):
    partitions: int
    configs: Mapping[str, object]


class Topics:
    """Finds or makes the topics that every group shares."""

    def __init__(self, client: Client, settings: Settings, retention_s: float, create: bool) -> None:
        self._settings, self._create = settings, create
        data = {
            "cleanup.policy": "delete",
            "retention.ms": max(int(retention_s * 1000), 24 * _HOUR_MS),  # or a short outage would lose input
            "retention.bytes": -1,
            "segment.ms": 24 * _HOUR_MS,
        }
        # One topic is made first, so that workers that start together with different options agree on the count.
        self.partition_count = self._provide(client, {SOURCES: Plan(settings.partitions, data)})[SOURCES]
        plans = dict.fromkeys(TOPICS, Plan(self.partition_count, data))
        plans |= {CURSORS: Plan(1, _CURSORS), BOARD: Plan(1, _BOARD)}
        self._require(client, plans)
        ids = " ".join(client.cluster.topic_ids[self.name(topic)] for topic in sorted(plans) if topic != BOARD)
        self.identity = hashlib.sha256(ids.encode()).hexdigest()[:32]

    def name(self, short: str) -> str:
        """The full name of a topic, group or transactional id."""
        return f"{self._settings.prefix}.{short}"

    def place(self, topic: str, partition: int = 0) -> Place:
        return Place(self.name(topic), partition)

    def provide_state(self, client: Client, group: str) -> None:
        plan = Plan(self.partition_count, _STATE)
        self._require(client, {f"{group}.index": plan, f"{group}.values": plan})

    def _require(self, client: Client, plans: Mapping[str, Plan]) -> None:
        for topic, count in self._provide(client, plans).items():
            if count != plans[topic].partitions:
                raise BoresightError(
                    f"Kafka topic {self.name(topic)} has {count} partitions and must have {plans[topic].partitions}. "
                    "The count cannot change, because state follows it; start anew under another prefix"
                )

    def _provide(self, client: Client, plans: Mapping[str, Plan]) -> dict[str, int]:
        """Make the topics that are missing, and give each one's partition count."""
        names = {self.name(topic): topic for topic in plans}
        found = client.persist(lambda: client.describe(names))
        missing = [name for name in names if found[name].error_code == UnknownTopicOrPartitionError.errno]
        if missing and not self._create:
            raise BoresightError(f"Kafka at {self._settings.servers[0]} has no topic {missing[0]}; check the prefix")
        if missing:
            client.persist(lambda: self._make(client, {name: plans[names[name]] for name in missing}))

        def counts() -> dict[str, int]:
            described = client.describe(names)
            for name, topic in described.items():
                check(topic.error_code, f"topic {name}")
            return {names[name]: len(topic.partitions) for name, topic in described.items()}

        return client.persist(counts, _CREATION_PATIENCE_S)

    def _make(self, client: Client, plans: Mapping[str, Plan]) -> None:
        copies = self._settings.replication or min(3, max(1, len(client.cluster.brokers)))
        common = {
            "max.message.bytes": 8 * _MIB,
            "min.insync.replicas": min(2, copies - 1) or 1,
            "unclean.leader.election.enable": "false",
        }
        topic = CreateTopicsRequest.CreatableTopic
        wanted = [
            topic(
                name=name,
                num_partitions=plan.partitions,
                replication_factor=copies,
                assignments=[],
                configs=[topic.CreatableTopicConfig(k, str(v)) for k, v in {**common, **plan.configs}.items()],
            )
            for name, plan in plans.items()
        ]
        for made in client.ask_any(CreateTopicsRequest(version=5, topics=wanted, timeout_ms=10_000)).topics:
            if made.error_code != TopicAlreadyExistsError.errno:
                check(made.error_code, f"to create topic {made.name}", made.error_message)
