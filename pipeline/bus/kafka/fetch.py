"""Reading a partition: where it starts and ends, and its records without those of aborted transactions."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from kafka.errors import CorruptRecordError, UnsupportedCodecError
from kafka.protocol.consumer import FetchRequest, ListOffsetsRequest
from kafka.record import MemoryRecords

from boresight.pipeline.bus.kafka.client import Client, Place, by_topic
from boresight.pipeline.bus.kafka.errors import Transient, check
from boresight.schemas.errors import BoresightError

FIRST, END = -2, -1  # as ListOffsets spells them
PARTITION_BYTES = 4 << 20

# kafka-python's record batch and record.
Batch = Any
Record = Any


def offsets(client: Client, places: Iterable[Place], which: int, *, committed: bool = False) -> dict[Place, int]:
    """With `committed`, the end is where the oldest open transaction starts."""
    topic = ListOffsetsRequest.ListOffsetsTopic
    found = {}
    for address, share in client.by_leader(dict.fromkeys(places)).items():
        topics = [
            topic(name=name, partitions=[topic.ListOffsetsPartition(partition_index=p, timestamp=which) for p in parts])
            for name, parts in by_topic(share)
        ]
        request = ListOffsetsRequest(version=6, replica_id=-1, isolation_level=int(committed), topics=topics)
        for answer in client.connection(address).ask(request).topics:
            for part in answer.partitions:
                place = Place(answer.name, part.partition_index)
                check(part.error_code, str(place))
                found[place] = part.offset
    return found


def fetch_request(positions: Mapping[Place, int], wait_s: float, max_bytes: int, *, committed: bool) -> FetchRequest:
    topic = FetchRequest.FetchTopic
    topics = [
        topic(
            topic=name,
            partitions=[
                topic.FetchPartition(partition=p, fetch_offset=offset, partition_max_bytes=max_bytes)
                for p, offset in parts.items()
            ],
        )
        for name, parts in by_topic(positions)
    ]
    return FetchRequest(
        version=12,
        max_wait_ms=round(1000 * wait_s),
        min_bytes=1,
        max_bytes=8 * PARTITION_BYTES,
        isolation_level=int(committed),
        topics=topics,
    )


def parts_of(response: Any) -> Iterator[tuple[Place, Any]]:
    check(response.error_code, "a fetch")
    for topic in response.responses:
        for part in topic.partitions:
            yield Place(topic.topic, part.partition_index), part


def batches_of(place: Place, part: Any) -> Iterator[tuple[Batch, list[Record]]]:
    """Each batch of a fetch with its records. Those that the broker lists as aborted have none."""
    check(part.error_code, str(place))
    starts = sorted(((a.first_offset, a.producer_id) for a in part.aborted_transactions or ()), reverse=True)
    aborted = set()
    try:
        for batch in MemoryRecords(part.records or b""):
            if batch.magic < 2:
                raise BoresightError(f"Kafka {place} holds records in a format from before Kafka 0.11")
            if not batch.validate_crc():
                raise Transient(f"{place}: the batch at offset {batch.base_offset} fails its checksum")
            while starts and starts[-1][0] <= batch.last_offset:
                aborted.add(starts.pop()[1])
            if batch.is_control_batch:
                markers = list(batch)
                if markers and markers[0].abort:
                    aborted.discard(batch.producer_id)
                yield batch, markers
            else:
                yield batch, [] if batch.is_transactional and batch.producer_id in aborted else list(batch)
    except (CorruptRecordError, UnsupportedCodecError) as error:
        raise BoresightError(f"Kafka {place} cannot be read: {error}") from None


def fetch(
    client: Client, place: Place, offset: int, *, committed: bool, max_bytes: int = PARTITION_BYTES
) -> list[tuple[Batch, list[Record]]]:
    """Batches from the one that holds `offset`, which must be before the partition's end."""
    request = fetch_request({place: offset}, 0.5, max_bytes, committed=committed)
    response = client.connection(client.leader(place)).ask(request)
    batches = [batch for _, part in parts_of(response) for batch in batches_of(place, part)]
    if not batches:
        raise Transient(f"{place}: offset {offset} cannot be read yet")
    return batches


class Scan:
    """Reads one compacted partition from its start, and later whatever has been added."""

    def __init__(self, place: Place, *, committed: bool) -> None:
        self._place, self._committed, self._position = place, committed, 0

    def catch_up(self, client: Client) -> Iterator[tuple[Batch, list[Record]]]:
        # Unlike a fetch, ListOffsets never reports an end that a new leader has not caught up with.
        end = client.persist(lambda: offsets(client, [self._place], END))[self._place]
        while self._position < end:
            for batch, records in client.persist(
                lambda: fetch(client, self._place, self._position, committed=self._committed)
            ):
                yield batch, records
                self._position = batch.next_offset
