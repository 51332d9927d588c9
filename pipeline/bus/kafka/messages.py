"""A message as a Kafka record: the key is its kind, and the value is plain Arrow IPC."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from kafka import TopicPartition

from boresight.pipeline.bus.interface import Message

Record = Any  # the library's ConsumerRecord
_LAST, _NOT_LAST = ("last", b"1"), ("last", b"0")


class Entry(NamedTuple):
    """A record to write."""

    place: TopicPartition
    key: bytes
    value: bytes | memoryview | None
    headers: Sequence[tuple[str, bytes]] = ()


def to_entry(place: TopicPartition, message: Message) -> Entry:
    return Entry(place, message.kind.encode(), message.body, [_LAST if message.last else _NOT_LAST])


def to_message(topic: str, record: Record) -> Message:
    is_last = _NOT_LAST not in record.headers
    return Message(topic, record.partition, record.key.decode(), record.value, is_last, record.offset)
