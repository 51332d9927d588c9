"""The bus interface on one prefix of one Kafka cluster."""

import time
from collections.abc import Iterator, Sequence

import structlog
from kafka import OffsetSpec, TopicPartition

from boresight.pipeline.bus.interface import GROUPS, Member, Message, Tail
from boresight.pipeline.bus.kafka import upgrade
from boresight.pipeline.bus.kafka.board import Board
from boresight.pipeline.bus.kafka.client import Cluster, describe
from boresight.pipeline.bus.kafka.cursors import Cursors, Owner
from boresight.pipeline.bus.kafka.follower import PARTITION_BYTES, Follower, Track
from boresight.pipeline.bus.kafka.member import KafkaMember
from boresight.pipeline.bus.kafka.messages import to_message
from boresight.pipeline.bus.kafka.security import Security
from boresight.pipeline.bus.kafka.settings import Settings
from boresight.pipeline.bus.kafka.topics import BOARD, CURSORS, Topics
from boresight.pipeline.bus.recent import RecentMessages

OLDEST_BROKER = (3, 0)  # the first that lists and describes transactions
_CHECK_TOPICS_S = 30.0
_RECENT_BYTES, _RECENT_TRUSTED_S = 256 << 20, 5.0

log = structlog.get_logger()


class KafkaBus:
    max_message_bytes = 1_000_000  # within what a consumer with default settings fetches
    poll_s = refresh_s = 0.2

    def __init__(self, url: str, retention_s: float, create: bool = True) -> None:
        self._settings = Settings.parse(url)
        self._cluster = Cluster(self._settings.servers, Security.from_environment("BORESIGHT_KAFKA_"))
        try:
            self._cluster.check_version(OLDEST_BROKER)
            self._topics = topics = Topics(self._cluster, self._settings, retention_s, create)
            self.identity, self.partition_count = topics.identity, topics.partition_count
            self._cluster.in_use = create
            if create:
                owners = (Owner(group, partition) for group in GROUPS for partition in range(self.partition_count))
                upgrade.abort_open_transactions(self._cluster, [topics.name(str(owner)) for owner in owners])
            self.missing_copies()
        except BaseException:
            self._cluster.close()
            raise
        self._cursors = Cursors(self._cluster, topics.place(CURSORS), self._settings.transaction_timeout_s)
        self._recent = RecentMessages(_RECENT_BYTES, _RECENT_TRUSTED_S)
        self._board = Board(self._cluster, topics.place(BOARD))

    def join(self, group: str, topic: str) -> Member:
        return KafkaMember(self._cluster, self._topics, self._cursors, self._settings, self._recent, group, topic)

    def cursors(self) -> dict[tuple[str, int], bytes]:
        if time.monotonic() > self._checked_at + _CHECK_TOPICS_S:  # every run asks for its cursors all the time
            self.missing_copies()
        return {(group, partition): mark.cursor for (group, partition), mark in self._cursors.snapshot().items()}

    def post(self, key: str, value: bytes) -> None:
        self._board.post(key, value)

    def board(self) -> dict[str, bytes]:
        return self._board.read()

    def tail(self, topics: Sequence[str]) -> Tail:
        names = {self._topics.place(topic, p): topic for topic in topics for p in range(self.partition_count)}
        ends = self._cluster.offsets(names, OffsetSpec.LATEST, isolation_level="read_committed")
        return KafkaTail(self._cluster, names, ends)

    def missing_copies(self) -> int:
        self._checked_at = time.monotonic()
        return self._topics.missing_copies()

    def sync(self) -> None:
        """Nothing to do: a commit has reached every in-sync replica, which is how Kafka survives a power cut."""

    def close(self) -> None:
        for part in (self._cursors, self._board, self._cluster):
            part.close()


class KafkaTail:
    def __init__(self, cluster: Cluster, names: dict[TopicPartition, str], starts: dict[TopicPartition, int]) -> None:
        self._names = names
        self._follower = Follower(cluster, "a live view", self._on_deleted)
        self._follower.tracks = {place: Track(offset) for place, offset in starts.items()}

    def poll(self, seconds: float) -> Iterator[Message]:
        self._follower.wait(seconds)
        for place, topic in self._names.items():
            if self._follower.tracks[place].records:
                for record in self._follower.take(place, PARTITION_BYTES):
                    yield to_message(topic, record)

    def close(self) -> None:
        self._follower.close()

    @staticmethod
    def _on_deleted(place: TopicPartition, offset: int, first: int) -> None:
        log.warning("a live view fell behind Kafka's retention", place=describe(place), skipped_offsets=first - offset)
