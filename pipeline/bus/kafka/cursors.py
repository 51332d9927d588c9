"""Every group's cursors, in one compacted partition that each transaction writes to."""

import struct
import threading
from typing import NamedTuple

from kafka import TopicPartition

from boresight.pipeline.bus.kafka.client import Cluster
from boresight.pipeline.bus.kafka.messages import Entry
from boresight.pipeline.bus.kafka.scan import Scanner
from boresight.schemas.records import check_version

VERSION = 1  # of these records, and of the state that commits with them
_HEAD = struct.Struct("<Bqq")
_ABORT_CHECK_S = 10.0  # how often brokers look for expired transactions, by default
_PATIENCE_S = 5.0


class Owner(NamedTuple):
    group: str
    partition: int

    def __str__(self) -> str:
        return f"{self.group}.{self.partition}"

    @classmethod
    def parse(cls, key: bytes) -> "Owner":
        group, _, partition = key.decode().rpartition(".")
        return cls(group, int(partition))


class Mark(NamedTuple):
    cursor: bytes
    next_offset: int
    # From `next_offset` up to this there are only markers and aborted records, which retention may delete unread.
    empty_until: int

    def entry(self, place: TopicPartition, owner: Owner) -> Entry:
        return Entry(place, str(owner).encode(), _HEAD.pack(VERSION, self.next_offset, self.empty_until) + self.cursor)

    @classmethod
    def parse(cls, value: bytes) -> "Mark":
        check_version(value[0], VERSION, "The state in Kafka")
        return cls(value[_HEAD.size :], *_HEAD.unpack_from(value)[1:])


class Cursors:
    def __init__(self, cluster: Cluster, place: TopicPartition, transaction_timeout_s: float) -> None:
        self.place, self._cluster, self._lock = place, cluster, threading.Lock()
        self._scanner = Scanner(cluster.consumer(f"topic {place.topic}"), [place])
        self._marks: dict[Owner, Mark] = {}
        self._position = 0
        # A command that has just started outwaits a dead worker's transaction. A running one has other work to do.
        self._patience_s = transaction_timeout_s + _ABORT_CHECK_S + _PATIENCE_S

    def snapshot(self) -> dict[Owner, Mark]:
        """Holds every commit that finished before the call, and with each commit all that it depends on."""
        end = self._cluster.end(self.place)
        with self._lock:
            for records, position in self._scanner.read(self.place, self._position, end, self._patience_s):
                newest = {record.key: record.value for record in records}
                self._marks |= {Owner.parse(key): Mark.parse(value) for key, value in newest.items()}
                self._position = position
            self._patience_s = _PATIENCE_S
            return dict(self._marks)

    def close(self) -> None:
        self._scanner.client.close()
