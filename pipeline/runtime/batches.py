"""Between a stage's batches and the bus's messages."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa

from boresight.pipeline.bus.interface import Message
from boresight.pipeline.runtime.stage import InputBatch
from boresight.schemas import records


def to_messages(batches: Sequence[pa.RecordBatch], topic: str, partition: int, max_bytes: int) -> list[Message]:
    bodies = [(records.kind_of(b), body) for b in batches if b.num_rows for body in _bodies(b, max_bytes)]
    return [Message(topic, partition, kind, body, count == len(bodies)) for count, (kind, body) in enumerate(bodies, 1)]


def _bodies(batch: pa.RecordBatch, max_bytes: int) -> Iterator[memoryview]:
    size = batch.get_total_buffer_size()
    if size > max_bytes:
        size = batch.nbytes  # slower, but right for a slice
    body = records.to_bytes(batch) if size <= max_bytes or batch.num_rows == 1 else None
    if body is not None and (body.nbytes <= max_bytes or batch.num_rows == 1):
        yield body
        return
    rows = max(1, batch.num_rows // (size * 9 // (max_bytes * 8) + 2))
    for start in range(0, batch.num_rows, rows):
        yield from _bodies(batch.slice(start, rows), max_bytes)


def to_input_batches(messages: Iterable[Message], kinds: frozenset[str] | None = None) -> list[InputBatch]:
    """Several ingest workers write to a partition at once, so theirs must be batches of one message each."""
    inputs: list[InputBatch] = []
    pieces: list[pa.RecordBatch] = []
    for message in messages:
        if kinds is None or message.kind in kinds:
            pieces.append(records.from_bytes(message.body))
        if message.last:
            inputs.append(InputBatch(by_kind(pieces), message.offset))
            pieces = []
    return inputs


def by_kind(batches: Iterable[pa.RecordBatch]) -> dict[str, pa.RecordBatch]:
    pieces: dict[str, list[pa.RecordBatch]] = {}
    for batch in batches:
        pieces.setdefault(records.kind_of(batch), []).append(batch)
    return {kind: some[0] if len(some) == 1 else pa.concat_batches(some) for kind, some in pieces.items()}
