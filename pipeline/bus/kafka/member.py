"""One worker's place in a group: takes partitions as they are assigned, reads them, and commits their steps."""

import itertools
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import structlog

from boresight.pipeline.bus.interface import BusUnavailable, Message, PartitionLost, Transaction
from boresight.pipeline.bus.kafka.client import Client, Cluster, Place
from boresight.pipeline.bus.kafka.cursors import Cursors, Mark, Owner
from boresight.pipeline.bus.kafka.follower import Follower, Track
from boresight.pipeline.bus.kafka.group import Membership
from boresight.pipeline.bus.kafka.messages import to_entry, to_message
from boresight.pipeline.bus.kafka.produce import Entry, TransactionalProducer
from boresight.pipeline.bus.kafka.settings import Settings
from boresight.pipeline.bus.kafka.state import State
from boresight.pipeline.bus.kafka.topics import CURSORS, Topics
from boresight.schemas.errors import BoresightError

_IDLE_S = 60.0
_RENEW_S = 86_400.0  # brokers forget a transactional id that is unused for a week

log = structlog.get_logger()


@dataclass
class _Holding:
    number: int
    token: object
    producer: TransactionalProducer
    state: State
    mark: Mark | None
    read_until: int | None = None  # one past the last message handed out
    committed_at: float = field(default_factory=time.monotonic)


class KafkaMember:
    def __init__(self, cluster: Cluster, topics: Topics, cursors: Cursors, settings: Settings, group: str, topic: str):
        self._topics, self._cursors, self._group, self._topic = topics, cursors, group, topic
        self._skip_lost = settings.skip_lost
        self._client, self._follower = Client(cluster), Follower(cluster, self._on_deleted)
        self._holdings: dict[int, _Holding] = {}
        self._numbers = itertools.count(1)
        topics.provide_state(self._client, group)
        self._membership = Membership(
            cluster, topics.name(group), topics.name(topic), topics.partition_count, settings.group_timeout_s
        )

    def partitions(self) -> Mapping[int, int]:
        assigned = self._membership.assigned()
        for partition in [p for p, holding in self._holdings.items() if assigned.get(p) is not holding.token]:
            self._drop(partition)
        for partition in sorted(assigned.keys() - self._holdings.keys()):
            if self._membership.is_current and self._membership.assigned() is assigned:
                with suppress(BusUnavailable, PartitionLost):
                    self._holdings[partition] = self._take(partition, assigned[partition])
        self._renew_marks(_IDLE_S)
        return {partition: holding.number for partition, holding in self._holdings.items()}

    def cursor(self, partition: int) -> bytes | None:
        with self._holding(partition) as holding:
            return holding.mark.cursor if holding.mark else None

    def get(self, partition: int, key: str) -> bytes | None:
        with self._holding(partition) as holding:
            return holding.state.get(key)

    def keys(self, partition: int, start: str, stop: str) -> list[str]:
        with self._holding(partition) as holding:
            return holding.state.keys(start, stop)

    def read(self, partition: int, offset: int, max_bytes: int) -> list[Message]:
        place = self._input(partition)
        with self._holding(partition) as holding:
            if offset != holding.read_until:
                mark = holding.mark
                start = max(offset, mark.empty_until) if mark and offset >= mark.next_offset else offset
                self._follower.tracks[place] = Track(start)
            records = self._follower.take(place, max_bytes)
            holding.read_until = records[-1].offset + 1 if records else offset
        return [to_message(self._topic, partition, record) for record in records]

    def commit(self, transaction: Transaction) -> None:
        partition, next_offset = transaction.partition, transaction.next_offset
        entries: dict[Place, list[Entry]] = defaultdict(list)
        for message in transaction.messages:
            entries[self._topics.place(message.topic, message.partition)].append(to_entry(message))
        with self._holding(partition) as holding:
            mark = Mark(transaction.cursor, next_offset, self._empty_until(partition, next_offset))
            entries[self._topics.place(CURSORS)].append(mark.entry(Owner(self._group, partition)))
            holding.producer.begin([*entries, *holding.state.places(transaction.state)])
            if transaction.state:
                holding.state.write(transaction.state)
            holding.producer.write(entries)
            holding.producer.set_group_offset(self._membership.name, self._input(partition), mark.empty_until)
            holding.producer.commit()
            holding.mark, holding.committed_at = mark, time.monotonic()

    def wait(self, seconds: float) -> None:
        if self._follower.tracks:
            self._follower.wait(seconds)
        else:
            self._membership.changed.wait(seconds)

    def close(self) -> None:
        if self._membership.has_left:
            return
        try:
            self._renew_marks(0.0)
        finally:
            for partition in list(self._holdings):
                self._drop(partition)
            self._membership.leave(self._client)
            self._follower.close()
            self._client.close()

    def _input(self, partition: int) -> Place:
        return self._topics.place(self._topic, partition)

    def _take(self, partition: int, token: object) -> _Holding:
        """Fence first: only then is what the last owner committed final."""
        owner = Owner(self._group, partition)
        producer = TransactionalProducer(self._client, self._topics.name(str(owner)))
        mark = self._cursors.of(owner)
        index, values = (self._topics.place(f"{self._group}.{part}", partition) for part in ("index", "values"))
        return _Holding(next(self._numbers), token, producer, State(self._client, producer, index, values), mark)

    def _drop(self, partition: int) -> None:
        self._holdings.pop(partition).state.close()
        self._follower.tracks.pop(self._input(partition), None)

    @contextmanager
    def _holding(self, partition: int) -> Iterator[_Holding]:
        if partition not in self._holdings:
            raise PartitionLost(f"partition {partition} of {self._group} is not held")
        try:
            yield self._holdings[partition]
        except BaseException as error:
            self._drop(partition)
            if isinstance(error, BusUnavailable):
                raise PartitionLost(str(error)) from None
            raise

    def _empty_until(self, partition: int, next_offset: int) -> int:
        holding = self._holdings[partition]
        if holding.read_until == next_offset:
            return self._follower.tracks[self._input(partition)].next_offset
        return holding.mark.empty_until if holding.mark and holding.mark.next_offset == next_offset else next_offset

    def _renew_marks(self, idle_s: float) -> None:
        """Record that idle partitions have passed markers, so that their deletion is not taken for lost input."""
        for partition, holding in list(self._holdings.items()):
            mark, idle_for = holding.mark, time.monotonic() - holding.committed_at
            if mark is None or idle_for < idle_s:
                continue
            if idle_for > _RENEW_S or self._empty_until(partition, mark.next_offset) > mark.empty_until:
                with suppress(PartitionLost):
                    self.commit(Transaction(partition, mark.cursor, mark.next_offset, mark.next_offset))

    def _on_deleted(self, place: Place, offset: int, first: int) -> None:
        loss = f"Kafka deleted offsets {offset} to {first - 1} of {place}, which {self._group} still had to read"
        if not self._skip_lost:
            raise BoresightError(
                f"{loss}. Run the sources again under a new prefix, or accept the loss with skip_lost=true in the URL"
            )
        log.error(f"{loss}; going on without them")
