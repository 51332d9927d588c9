"""Writing records, alone or in a transaction. Each batch is acknowledged before the next is built."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from kafka.protocol.admin import DescribeTransactionsRequest
from kafka.protocol.producer import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
    ProduceRequest,
    TxnOffsetCommitRequest,
)
from kafka.record.default_records import DefaultRecordBatchBuilder

from boresight.pipeline.bus.interface import PartitionLost
from boresight.pipeline.bus.kafka.client import GROUP, TRANSACTION, Client, Place, by_topic
from boresight.pipeline.bus.kafka.errors import Disconnected, check

BATCH_BYTES = 1 << 20
TRANSACTION_TIMEOUT_S = 60  # matters only when a worker dies in a transaction and none takes its place


class Entry(NamedTuple):
    key: bytes
    value: bytes | memoryview | None
    headers: Sequence[tuple[str, bytes]] = ()


def describe_transaction(client: Client, name: str) -> Any:
    request = DescribeTransactionsRequest(version=0, transactional_ids=[name])
    (state,) = client.coordinator(TRANSACTION, name).ask(request).transaction_states
    check(state.error_code, f"transactional id {name}")
    return state


class Producer:
    """Writes outside any transaction. A retry may write a record twice."""

    name: str | None = None
    _id = _epoch = -1

    def __init__(self, client: Client) -> None:
        self._client = client
        self._sequences: Counter[Place] = Counter()

    def write(self, entries: Mapping[Place, Sequence[Entry]], batch_bytes: int = BATCH_BYTES) -> dict[Place, list[int]]:
        """Gives the offset of each entry."""
        written: dict[Place, list[int]] = {place: [] for place in entries}
        streams = {place: self._batches(place, entries[place], batch_bytes) for place in entries}
        # A request takes one batch for each partition.
        while batches := {place: batch for place, stream in streams.items() if (batch := next(stream, None))}:
            unsent = {place: data for place, (data, _) in batches.items()}
            starts: dict[Place, int] = {}
            self._client.persist(partial(self._send, unsent, starts))
            for place, (_, count) in batches.items():
                written[place] += range(starts[place], starts[place] + count)
        return written

    def _batches(self, place: Place, entries: Sequence[Entry], batch_bytes: int) -> Iterator[tuple[bytes, int]]:
        done = 0
        while done < len(entries):
            sequence = self._sequences[place] % 2**31 if self.name else -1
            builder = DefaultRecordBatchBuilder(
                2, DefaultRecordBatchBuilder.CODEC_LZ4, bool(self.name), self._id, self._epoch, sequence, batch_bytes
            )
            count = 0
            while done + count < len(entries) and builder.append(count, None, *entries[done + count]):
                count += 1
            self._sequences[place] += count
            done += count
            yield builder.build(), count

    def _send(self, unsent: dict[Place, bytes], starts: dict[Place, int]) -> None:
        topic = ProduceRequest.TopicProduceData
        for address, share in self._client.by_leader(unsent).items():
            data = [
                topic(name=name, partition_data=[topic.PartitionProduceData(*part) for part in parts.items()])
                for name, parts in by_topic(share)
            ]
            request = ProduceRequest(version=9, transactional_id=self.name, acks=-1, timeout_ms=10_000, topic_data=data)
            for answer in self._client.connection(address).ask(request).responses:
                for part in answer.partition_responses:
                    place = Place(answer.name, part.index)
                    check(part.error_code, str(place), part.error_message)
                    starts[place] = part.base_offset
                    del unsent[place]


class TransactionalProducer(Producer):
    """Making one fences every earlier one of its name, and settles the transaction that it left open.

    After any failure it must be dropped: the next one aborts what it began.
    """

    name: str

    def __init__(self, client: Client, name: str) -> None:
        super().__init__(client)
        self.name, self._about = name, f"transactional id {name}"
        timeout_ms = 1000 * TRANSACTION_TIMEOUT_S
        answer = self._ask(InitProducerIdRequest(version=4, transactional_id=name, transaction_timeout_ms=timeout_ms))
        self._id, self._epoch = answer.producer_id, answer.producer_epoch
        self._signed = {"transactional_id": name, "producer_id": self._id, "producer_epoch": self._epoch}

    def begin(self, places: Sequence[Place]) -> None:
        """Open a transaction that writes to these partitions."""
        topic = AddPartitionsToTxnRequest.AddPartitionsToTxnTopic
        topics = [topic(name=name, partitions=list(parts)) for name, parts in by_topic(dict.fromkeys(places))]
        fields = {f"v3_and_below_{name}": value for name, value in {**self._signed, "topics": topics}.items()}
        request = AddPartitionsToTxnRequest(version=3, **fields)

        def add() -> None:
            for answer in self._client.coordinator(TRANSACTION, self.name).ask(request).results_by_topic_v3_and_below:
                for part in answer.results_by_partition:
                    check(part.partition_error_code, f"{self._about}, topic {answer.name}")

        self._client.persist(add)

    def set_group_offset(self, group: str, place: Place, offset: int) -> None:
        """It names no generation: the epoch fences, and a rebalance should not cost a partition that stays."""
        self._ask(AddOffsetsToTxnRequest(version=3, group_id=group, **self._signed))
        topic = TxnOffsetCommitRequest.TxnOffsetCommitRequestTopic
        part = topic.TxnOffsetCommitRequestPartition(partition_index=place.partition, committed_offset=offset)
        request = TxnOffsetCommitRequest(
            version=3, group_id=group, topics=[topic(name=place.topic, partitions=[part])], **self._signed
        )

        def commit_offset() -> None:
            answer = self._client.coordinator(GROUP, group).ask(request)
            check(answer.topics[0].partitions[0].error_code, f"group {group}")

        self._client.persist(commit_offset)

    def commit(self) -> None:
        request = EndTxnRequest(version=3, committed=True, **self._signed)

        def end() -> None:
            coordinator = self._client.coordinator(TRANSACTION, self.name)
            try:
                check(coordinator.ask(request).error_code, self._about)
            except Disconnected as error:
                # The lost request could still arrive, and would then commit half of the next transaction.
                raise PartitionLost(f"a commit got no answer: {error}") from None

        self._client.persist(end)

    def is_fenced(self) -> bool:
        state = self._client.persist(lambda: describe_transaction(self._client, self.name))
        return (state.producer_id, state.producer_epoch) != (self._id, self._epoch)

    def _ask(self, request: Any) -> Any:
        def ask() -> Any:
            answer = self._client.coordinator(TRANSACTION, self.name).ask(request)
            check(answer.error_code, self._about)
            return answer

        return self._client.persist(ask)
