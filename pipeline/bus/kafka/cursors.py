"""Every group's cursors, in one compacted partition that each transaction writes to.

A reader of committed records stops at the oldest open transaction, so one frozen worker would hide all the others.
This reads past open transactions, and applies the commit markers itself.
"""

import struct
import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.client import PATIENCE_S, Client, Cluster
from boresight.pipeline.bus.kafka.fetch import Scan
from boresight.pipeline.bus.kafka.produce import Entry, describe_transaction
from boresight.pipeline.bus.kafka.topics import CURSORS, Topics
from boresight.schemas.records import check_version

VERSION = 1  # of these records, and of the state that commits with them
_HEAD = struct.Struct("<Bqq")


class Owner(NamedTuple):
    group: str
    partition: int

    def __str__(self) -> str:
        """Its key here, and the end of its transactional id."""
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

    def entry(self, owner: Owner) -> Entry:
        return Entry(str(owner).encode(), _HEAD.pack(VERSION, self.next_offset, self.empty_until) + self.cursor)

    @classmethod
    def parse(cls, value: bytes) -> "Mark":
        check_version(value[0], VERSION, "The state in Kafka")
        return cls(value[_HEAD.size :], *_HEAD.unpack_from(value)[1:])


@dataclass
class _Written:
    mark: Mark
    producer_id: int
    committed: bool = False


class Cursors:
    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._client, self._topics, self._lock = Client(cluster), topics, threading.Lock()
        self._scan = Scan(topics.place(CURSORS), committed=False)
        self._committed: dict[Owner, Mark] = {}
        self._open: dict[Owner, _Written] = {}

    def of(self, owner: Owner) -> Mark | None:
        """For a caller that has just fenced the owner, so that none of its transactions is open."""
        with self._lock:
            self._catch_up()
            return self._committed.get(owner)

    def snapshot(self) -> dict[Owner, Mark]:
        """Holds every commit that finished before the call, and with each commit all that it depends on."""
        with self._lock:
            self._catch_up()
            marks, unsettled = dict(self._committed), dict(self._open)
            self._await_markers(unsettled)
            return marks | {owner: written.mark for owner, written in unsettled.items() if written.committed}

    def close(self) -> None:
        self._client.close()

    def _await_markers(self, unsettled: dict[Owner, _Written]) -> None:
        """A commit returns before its markers are written. Only the coordinator can tell it from an open one."""
        deadline = time.monotonic() + PATIENCE_S
        waiting = list(unsettled)
        while waiting:
            closing = [owner for owner in waiting if not self._is_ongoing(owner)]
            self._catch_up()
            if waiting := [owner for owner in closing if self._open.get(owner) is unsettled[owner]]:
                if time.monotonic() > deadline:
                    raise BusUnavailable(f"Kafka has not yet finished a transaction of {waiting[0]}")
                time.sleep(0.005)

    def _is_ongoing(self, owner: Owner) -> bool:
        name = self._topics.name(str(owner))
        return self._client.persist(lambda: describe_transaction(self._client, name)).transaction_state == "Ongoing"

    def _catch_up(self) -> None:
        for batch, records in self._scan.catch_up(self._client):
            for record in records:
                if batch.is_control_batch:
                    self._settle(batch.producer_id, record.commit)
                else:
                    self._open[Owner.parse(record.key)] = _Written(Mark.parse(record.value), batch.producer_id)

    def _settle(self, producer_id: int, committed: bool) -> None:
        for owner in [owner for owner, written in self._open.items() if written.producer_id == producer_id]:
            written = self._open.pop(owner)
            if committed:
                written.committed, self._committed[owner] = True, written.mark
