"""A message as a Kafka record: the key is its kind, and the value is plain Arrow IPC."""

from boresight.pipeline.bus.interface import Message
from boresight.pipeline.bus.kafka.fetch import Record
from boresight.pipeline.bus.kafka.produce import Entry

_LAST, _NOT_LAST = ("last", b"1"), ("last", b"0")


def to_entry(message: Message) -> Entry:
    return Entry(message.kind.encode(), message.body, [_LAST if message.last else _NOT_LAST])


def to_message(topic: str, partition: int, record: Record) -> Message:
    return Message(topic, partition, record.key.decode(), record.value, _NOT_LAST not in record.headers, record.offset)
