"""The bus interface on one prefix of one Kafka cluster."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress

import structlog

from boresight.pipeline.bus.interface import BusUnavailable, Member, Message, Tail
from boresight.pipeline.bus.kafka.client import Client, Cluster, Place
from boresight.pipeline.bus.kafka.cursors import Cursors
from boresight.pipeline.bus.kafka.fetch import END, PARTITION_BYTES, Scan, offsets
from boresight.pipeline.bus.kafka.follower import Follower, Track
from boresight.pipeline.bus.kafka.member import KafkaMember
from boresight.pipeline.bus.kafka.messages import to_message
from boresight.pipeline.bus.kafka.produce import Entry, Producer
from boresight.pipeline.bus.kafka.settings import Security, Settings
from boresight.pipeline.bus.kafka.topics import BOARD, Topics

log = structlog.get_logger()


class KafkaBus:
    max_message_bytes = 1_000_000  # within what a consumer with default settings fetches
    poll_s = 0.2

    def __init__(self, url: str, retention_s: float, create: bool = True) -> None:
        self._settings = Settings.parse(url)
        self._cluster = Cluster(self._settings.servers, Security.from_environment("BORESIGHT_KAFKA_"))
        self._client, self._lock = Client(self._cluster), threading.Lock()
        self._topics = Topics(self._client, self._settings, retention_s, create)
        self._cluster.in_use = create
        self.identity, self.partition_count = self._topics.identity, self._topics.partition_count
        self._cursors = Cursors(self._cluster, self._topics)
        self._board_scan = Scan(self._topics.place(BOARD), committed=False)
        self._board: dict[str, bytes] = {}

    def join(self, group: str, topic: str) -> Member:
        return KafkaMember(self._cluster, self._topics, self._cursors, self._settings, group, topic)

    def cursors(self) -> dict[tuple[str, int], bytes]:
        return {(group, partition): mark.cursor for (group, partition), mark in self._cursors.snapshot().items()}

    def post(self, key: str, value: bytes) -> None:
        with self._lock, suppress(BusUnavailable):
            Producer(self._client).write({self._topics.place(BOARD): [Entry(key.encode(), value)]})

    def board(self) -> dict[str, bytes]:
        with self._lock:
            for _, records in self._board_scan.catch_up(self._client):
                self._board.update((record.key.decode(), record.value) for record in records)
            return dict(self._board)

    def tail(self, topics: Sequence[str]) -> Tail:
        names = {self._topics.place(topic, p): topic for topic in topics for p in range(self.partition_count)}
        with self._lock:
            ends = self._client.persist(lambda: offsets(self._client, names, END, committed=True))
        return KafkaTail(self._cluster, names, ends)

    def sync(self) -> None:
        """Nothing to do: a commit has reached every in-sync replica, which is how Kafka survives a power cut."""

    def close(self) -> None:
        self._cursors.close()
        self._client.close()


class KafkaTail:
    def __init__(self, cluster: Cluster, names: dict[Place, str], starts: dict[Place, int]) -> None:
        self._names = names
        self._follower = Follower(cluster, self._on_deleted)
        self._follower.tracks = {place: Track(offset) for place, offset in starts.items()}

    def poll(self, seconds: float) -> Iterator[Message]:
        self._follower.wait(seconds)
        for place, topic in self._names.items():
            if self._follower.tracks[place].records:
                for record in self._follower.take(place, PARTITION_BYTES):
                    yield to_message(topic, place.partition, record)

    def close(self) -> None:
        self._follower.close()

    @staticmethod
    def _on_deleted(place: Place, offset: int, first: int) -> None:
        log.warning("a live view fell behind Kafka's retention", place=str(place), skipped_offsets=first - offset)
