"""The topics of one deployment: their names, their creation, and how many copies they have."""

import hashlib
import time
from collections.abc import Mapping
from typing import Any

import structlog
from kafka import TopicPartition, errors
from kafka.admin import ConfigResource

from boresight.pipeline.bus.interface import SOURCES, TOPICS, BusUnavailable
from boresight.pipeline.bus.kafka.client import Cluster
from boresight.pipeline.bus.kafka.errors import raise_if_refusal
from boresight.pipeline.bus.kafka.settings import Settings
from boresight.pipeline.bus.kafka.topic_configs import Plan, check, compacted_plan, data_plan
from boresight.schemas.errors import BoresightError

CURSORS, BOARD = "cursors", "board"
COPIES = 3
_STATE = ("index", "values")
_CREATION_PATIENCE_S = 30.0
_DISALLOWED = (errors.PolicyViolationError, errors.InvalidConfigurationError)

log = structlog.get_logger()


class Topics:
    """Finds or makes the topics that every group shares."""

    def __init__(self, cluster: Cluster, settings: Settings, retention_s: float, create: bool) -> None:
        self._cluster, self._settings, self._create = cluster, settings, create
        self._names: list[str] = []
        self._warned: set[str] = set()
        self._was_short = False
        # One topic is made first, so that workers that start together with different options agree on the count.
        sources = self._provide({SOURCES: data_plan(settings.partitions, retention_s)})[SOURCES]
        self.partition_count = len(sources["partitions"])
        plans = dict.fromkeys(TOPICS, data_plan(self.partition_count, retention_s))
        plans |= {CURSORS: compacted_plan(1, 1, 1 / 60), BOARD: compacted_plan(1, 16, 24)}
        found = self._require(plans)
        ids = " ".join(found[topic]["topic_id"] for topic in sorted(plans) if topic != BOARD)
        self.identity = hashlib.sha256(ids.encode()).hexdigest()[:32]

    def name(self, short: str) -> str:
        """The full name of a topic, group or transactional id."""
        return f"{self._settings.prefix}.{short}"

    def place(self, topic: str, partition: int = 0) -> TopicPartition:
        return TopicPartition(self.name(topic), partition)

    def state_places(self, group: str, partition: int) -> list[TopicPartition]:
        """The index, and the values."""
        return [self.place(f"{group}.{part}", partition) for part in _STATE]

    def provide_state(self, group: str) -> None:
        self._require({f"{group}.{part}": compacted_plan(self.partition_count, 64, 6) for part in _STATE})

    def missing_copies(self) -> int:
        """Of the partition that has the fewest in sync. It also finds a topic that was deleted, or made anew."""
        wanted, topics = self._settings.replication or COPIES, self._cluster.topics(self._names)
        counts = ((len(part["isr_nodes"]), name) for name, topic in topics.items() for part in topic["partitions"])
        fewest, name = min(counts, default=(0, self._names[0]))
        if fewest < wanted and not self._was_short and self._create:
            log.warning("a Kafka topic has too few copies in sync", topic=name, copies=fewest, wanted=wanted)
        self._was_short = fewest < wanted
        return max(wanted - fewest, 0)

    def _require(self, plans: Mapping[str, Plan]) -> dict[str, Any]:
        found = self._provide(plans)
        for topic, plan in plans.items():
            if (count := len(found[topic]["partitions"])) != plan.partitions:
                raise BoresightError(
                    f"Kafka topic {self.name(topic)} has {count} partitions and must have {plan.partitions}. "
                    "The count cannot change, because state follows it; start anew under another prefix"
                )
        if self._create:
            self._check_configs({self.name(topic): plan for topic, plan in plans.items()})
        self._names = list(dict.fromkeys([*self._names, *map(self.name, plans)]))
        return found

    def _provide(self, plans: Mapping[str, Plan]) -> dict[str, Any]:
        """Make the topics that are missing, and give each one's metadata."""
        names, deadline = {self.name(topic): topic for topic in plans}, time.monotonic() + _CREATION_PATIENCE_S
        found = self._cluster.topics(names)
        missing = [name for name in names if found[name]["error_code"] == errors.UnknownTopicOrPartitionError.errno]
        if missing and not self._create:
            raise BoresightError(f"Kafka at {self._settings.servers[0]} has no topic {missing[0]}; check the prefix")
        if missing:
            self._make({name: plans[names[name]] for name in missing})
        while faults := [(name, errors.for_code(t["error_code"])()) for name, t in found.items() if t["error_code"]]:
            name, error = faults[0]
            raise_if_refusal(error, f"topic {name}")
            if time.monotonic() > deadline:
                raise BusUnavailable(f"Kafka is unavailable: topic {name}: {error}")
            time.sleep(0.02)
            found = self._cluster.topics(names)
        return {names[name]: topic for name, topic in found.items()}

    def _make(self, plans: Mapping[str, Plan]) -> None:
        """The cluster, which counts brokers that are down too, says whether it can hold that many copies."""
        copies, is_managed = self._settings.replication or COPIES, False
        while refusal := self._try_to_make(plans, copies, is_managed):
            kind = errors.for_code(refusal["error_code"])
            if kind is errors.InvalidReplicationFactorError and not self._settings.replication and copies > 1:
                copies -= 1
            elif kind in _DISALLOWED and not is_managed:
                is_managed = True
            else:
                cause = refusal["error_message"] or kind.message
                raise BoresightError(f"Kafka refused to create topic {refusal['name']}: {cause}")

    def _try_to_make(self, plans: Mapping[str, Plan], copies: int, is_managed: bool) -> Any:
        """Gives the first refusal, if there is one."""
        wanted = {}
        for name, plan in plans.items():
            configs = {"min.insync.replicas": min(2, copies - 1) or 1, **plan.portable}
            configs |= {**({} if is_managed else plan.preferred), **self._settings.topic_configs}
            texts = {key: str(value) for key, value in configs.items() if value != ""}
            wanted[name] = {"num_partitions": plan.partitions, "replication_factor": copies, "configs": texts}

        def make(admin: Any) -> Any:
            for made in admin.create_topics(wanted, raise_errors=False)["topics"]:
                kind = errors.for_code(made["error_code"])
                if issubclass(kind, errors.RetriableError):
                    raise kind(made["error_message"])
                if kind not in (errors.NoError, errors.TopicAlreadyExistsError):
                    return made
            return None

        return self._cluster.admin.call(make, _CREATION_PATIENCE_S)

    def _check_configs(self, plans: Mapping[str, Plan]) -> None:
        """A user who may not see a topic's settings is given none, and so they pass."""
        resources = [ConfigResource("TOPIC", name) for name in plans]
        found = self._cluster.admin.call(lambda admin: admin.describe_configs(resources, config_filter="all"))
        for name, configs in found.get("topic", {}).items():
            for warning in {*check(name, plans[name], {key: c["value"] for key, c in configs.items()})} - self._warned:
                self._warned.add(warning)
                log.warning(f"a Kafka topic's {warning}", topic=name)
